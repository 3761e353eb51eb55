"""`Scene`: everything that decides a field, and nothing else."""

import hashlib
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from sartwin.fdtd.base.atomic_write import fingerprint
from sartwin.fdtd.base.spec import InputError, Spec, merge_tables
from sartwin.fdtd.phantom.liquids import HIGHEST_MHZ, LOWEST_MHZ, Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom, MeshPhantom, Phantom
from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.registry import PrecomputedSource, Source

Engine = Literal["yee", "meep", "closed-form"]
Quality = Literal["draft", "standard", "fine"]

_DENSITIES = {"draft": 2 / 3, "standard": 1.0, "fine": 1.5}
_SOURCES = {source.model_fields["kind"].default: source for source in get_args(Source)}


class Solver(Spec):
    """How a field is found. Left unset, the engine is `yee`, or `closed-form` for a source that needs it."""

    engine: Engine | None = None
    quality: Quality = "standard"
    ranks: int = Field(default=1, ge=1, le=4096)  # MPI processes, for Meep
    refinement: float = Field(default=1.0, ge=0.5, le=20)  # divides every step of the quality level
    margin_mm: float = Field(default=60.0, ge=30, le=1000)  # least reach of the field beyond the source
    depth_mm: float = Field(default=40.0, ge=40, le=1000)  # and into the liquid: a zoom scan needs 40

    @property
    def density(self) -> float:
        """How many times finer than the standard mesh this one is."""
        return _DENSITIES[self.quality] * self.refinement


class Scene(Spec):
    """A source under a liquid-filled phantom. Whatever is left out takes the standard's value.

    >>> Scene(frequency_mhz=2450, source={"spacing_mm": 15}).source.length_mm
    51.5
    """

    frequency_mhz: float = Field(ge=LOWEST_MHZ, le=HIGHEST_MHZ)
    phantom: Phantom = Field(default=FlatPhantom(), discriminator="kind")
    liquid: Liquid
    source: Source = Field(discriminator="kind")
    solver: Solver = Solver()

    @model_validator(mode="before")
    @classmethod
    def _fill_from_the_standard(cls, given: Any) -> Any:
        # Anything malformed passes through untouched, for its own field to refuse by name.
        mhz = given.get("frequency_mhz") if isinstance(given, dict) else None
        if not isinstance(mhz, int | float) or not LOWEST_MHZ <= mhz <= HIGHEST_MHZ:
            return given
        if isinstance(given.get("phantom"), dict):
            given = given | {"phantom": {"kind": "flat"} | given["phantom"]}
        liquid, source = given.get("liquid", {}), given.get("source", {})
        if isinstance(liquid, dict):
            liquid = Liquid.target(mhz).model_dump() | liquid
        if isinstance(source, dict) and (kind := str(source.get("kind", "dipole"))) in _SOURCES:
            source = merge_tables({"kind": kind} | _SOURCES[kind].standard_values(mhz, _shell_mm(given)), source)
        return given | {"liquid": liquid, "source": source}

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        self.source.check(self.frequency_mhz, self.phantom)
        engine, kind = self.engine, self.source.kind
        if self.solver.ranks > 1 and engine != "meep":
            raise InputError(f"solver.ranks: only the meep engine runs under MPI, and this scene uses {engine}")
        if engine != "closed-form" and isinstance(self.source, PrecomputedSource):
            raise InputError(f"solver.engine: a {kind} source has only a closed form; {engine} cannot solve it")
        if engine == "closed-form" and not isinstance(self.source, PrecomputedSource | CalibrationGuide):
            raise InputError(f"solver.engine: a {kind} has no closed form; use yee or meep")
        return self

    @property
    def engine(self) -> Engine:
        """The engine that will solve this scene."""
        formula_only = isinstance(self.source, PrecomputedSource)
        return self.solver.engine or ("closed-form" if formula_only else "yee")

    @property
    def liquid_container(self) -> Phantom:
        """What holds the liquid: the phantom, or a calibration guide with its slab for a shell."""
        if isinstance(guide := self.source, CalibrationGuide):
            walls = {"length_mm": guide.width_mm, "width_mm": guide.height_mm}
            slab = {"shell_mm": guide.slab_mm, "shell_permittivity": guide.slab_permittivity}
            return self.phantom.model_copy(update=walls | slab)
        return self.phantom

    @property
    def vessel(self) -> Phantom:
        """Another name for `liquid_container`."""
        return self.liquid_container

    @property
    def shell(self) -> Shell | None:
        """The shape of a curved phantom, or None for a flat one."""
        if isinstance(self.phantom, FlatPhantom):
            return None
        from sartwin.fdtd.phantom.shell_builder import build_shell

        return build_shell(self.phantom)

    def with_solver(self, **changes: Any) -> Self:
        """Return the same scene with some solver settings changed."""
        return self.replace(solver=self.solver.replace(**changes))

    def digest(self) -> str:
        """Return a hash that is the same in every process for scenes that have the same field."""
        settled = self.with_solver(engine=self.engine)
        if isinstance(self.phantom, MeshPhantom):  # what counts is the file's content, not where it lies
            settled = settled.replace(phantom=self.phantom.replace(path=fingerprint("phantom.path", self.phantom.path)))
        if isinstance(self.source, ImportedField):
            settled = settled.replace(source=self.source.replace(path=fingerprint("source.path", self.source.path)))
        return hashlib.sha256(settled.model_dump_json().encode()).hexdigest()[:24]


def _shell_mm(given: dict[str, Any]) -> float:
    phantom = given.get("phantom")
    shell = dict(phantom).get("shell_mm") if isinstance(phantom, dict | Spec) else None
    return shell if isinstance(shell, int | float) else FlatPhantom().shell_mm
