"""`Scene`: everything that decides a field, and nothing else."""

import hashlib
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sartwin.fdtd.base.atomic_write import fingerprint
from sartwin.fdtd.base.spec import InputError, Spec, merge_tables
from sartwin.fdtd.phantom.liquids import HIGHEST_MHZ, LOWEST_MHZ, Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom, MeshPhantom, Phantom
from sartwin.fdtd.sources.base import Engine as Engine
from sartwin.fdtd.sources.context import curved_shell
from sartwin.fdtd.sources.registry import DEFAULT_KIND, SOURCES, AnySource

Quality = Literal["draft", "standard", "fine"]

_DENSITIES = {"draft": 2 / 3, "standard": 1.0, "fine": 1.5}
_DIGEST_LENGTH = 24


class Solver(Spec):
    """How the field is solved: the engine, the density of its mesh, and how much of the liquid the field covers.

    Beyond that region the field is zero, and a run that reads there says so. A mesh may have 50 million cells at most.
    """

    engine: Engine | None = Field(
        default=None,
        description="The engine. `yee` is the built-in FDTD solver, `meep` is an independent one that is installed "
        "separately, and `closed-form` takes the field from a formula or a file. A calibration guide can use all "
        "three. Left unset, it is `yee`, or `closed-form` for a source without a body.",
    )
    quality: Quality = Field(
        default="standard",
        description="The mesh's density: 2/3 for `draft`, 1 for `standard` and 1.5 for `fine`. Twice the density "
        "halves every step.",
    )
    ranks: int = Field(default=1, ge=1, le=4096, description="The number of MPI processes, for the `meep` engine only.")
    refinement: float = Field(
        default=1.0, ge=0.5, le=20, description="A factor that multiplies the density that `quality` gives."
    )
    margin_mm: float = Field(
        default=60.0,
        ge=30,
        le=1000,
        description="How far the field reaches beyond the source's outline, in mm. It reaches 0.15 free-space "
        "wavelengths, or 1.5 times a dipole's spacing, if that is more.",
    )
    depth_mm: float = Field(
        default=40.0,
        ge=40,
        le=1000,
        description="How far the field reaches into the liquid, in mm. It reaches three penetration depths if that is "
        "more. The lower limit is what a zoom scan needs.",
    )

    @property
    def density(self) -> float:
        """How many times finer this mesh is than the standard mesh."""
        return _DENSITIES[self.quality] * self.refinement


class Scene(Spec):
    """A source under a liquid-filled phantom. Whatever is left out takes the standard's value for the frequency.

    >>> Scene(frequency_mhz=2450, source={"spacing_mm": 15}).source.length_mm
    51.5
    """

    frequency_mhz: float = Field(
        ge=LOWEST_MHZ, le=HIGHEST_MHZ, description="The frequency, in MHz. It is the only key that is always required."
    )
    phantom: Phantom = Field(
        default=FlatPhantom(),
        discriminator="kind",
        description="The phantom that holds the liquid. Left unset, it is flat. The origin of a flat phantom's frame "
        "is the centre of its inner surface, x runs along its long axis, and z points into the liquid.",
    )
    liquid: Liquid = Field(
        description="The tissue-equivalent liquid. Left unset, it is the head liquid of IEC 62209-2 Table 1, "
        "interpolated to the frequency."
    )
    source: AnySource = Field(
        discriminator="kind",
        description="What radiates into the phantom. Left unset, it is the standard's reference dipole.",
    )
    solver: Solver = Field(default=Solver(), description="How the field is solved.")

    @model_validator(mode="before")
    @classmethod
    def _fill_in_standard_values(cls, keys: Any) -> Any:
        # Anything malformed passes through untouched, so that its own field refuses it by name.
        mhz = keys.get("frequency_mhz") if isinstance(keys, dict) else None
        if not isinstance(mhz, int | float) or not LOWEST_MHZ <= mhz <= HIGHEST_MHZ:
            return keys
        if isinstance(keys.get("phantom"), dict):
            keys = keys | {"phantom": {"kind": "flat"} | keys["phantom"]}
        liquid = keys.get("liquid", {})
        if isinstance(liquid, dict):
            liquid = Liquid.target(mhz).model_dump() | liquid
        source = keys.get("source", {})
        if isinstance(source, dict):
            kind = str(source.get("kind", DEFAULT_KIND))
            if source_class := SOURCES.get(kind):
                source = merge_tables({"kind": kind} | source_class.standard_values(mhz, _shell_mm(keys)), source)
        return keys | {"liquid": liquid, "source": source}

    @model_validator(mode="after")
    def _check_source_and_engine(self) -> Self:
        self.source.check(self.frequency_mhz, self.phantom)
        engine = self.engine
        if self.solver.ranks > 1 and engine != "meep":
            raise InputError(f"solver.ranks: only the meep engine runs under MPI, and this scene uses {engine}")
        if engine not in self.source.engines:
            cause = "has no closed form" if engine == "closed-form" else f"source cannot be solved by {engine}"
            raise InputError(f"solver.engine: a {self.source.kind} {cause}; use {' or '.join(self.source.engines)}")
        return self

    @property
    def engine(self) -> Engine:
        """The engine that will solve this scene."""
        return self.solver.engine or self.source.engines[0]

    @property
    def liquid_container(self) -> Phantom:
        """What holds the liquid: the phantom, or a calibration guide with its slab as the shell."""
        return self.source.liquid_container(self.phantom)

    @property
    def vessel(self) -> Phantom:
        """Another name for `liquid_container`."""
        return self.liquid_container

    @property
    def shell(self) -> Shell | None:
        """The shape of a curved phantom, or None for a flat one."""
        return curved_shell(self.phantom)

    def with_solver(self, **changes: Any) -> Self:
        """Return the same scene with some solver settings changed.

        Args:
            **changes: Keys of `Solver`, with their new values.

        Returns:
            A checked copy of the scene.

        Raises:
            ValueError: If a key is unknown, or a value does not suit the scene.
        """
        return self.replace(solver=self.solver.replace(**changes))

    def at_frequency(self, frequency_mhz: float) -> Self:
        """Return the same physical source, phantom and liquid at another frequency.

        Args:
            frequency_mhz: The other frequency, in MHz.

        Returns:
            A checked copy of the scene, whose source keeps its dimensions and whose liquid is `Liquid.dispersed`.

        Raises:
            ValueError: If the source cannot be modelled at that frequency.
        """
        return self.replace(
            frequency_mhz=frequency_mhz,
            liquid=self.liquid.dispersed(self.frequency_mhz, frequency_mhz),
            source=self.source.as_built(self.frequency_mhz),
        )

    def digest(self) -> str:
        """Return a hash that is the same in every process for scenes that have the same field.

        A file that the scene names counts by its content, and not by its path.

        Returns:
            24 hexadecimal digits.

        Raises:
            InputError: If such a file cannot be read.
        """
        scene = self.with_solver(engine=self.engine)
        if isinstance(self.phantom, MeshPhantom):
            scene = scene.replace(phantom=self.phantom.replace(path=fingerprint("phantom.path", self.phantom.path)))
        if hashes := {key: fingerprint(f"source.{key}", getattr(self.source, key)) for key in self.source.file_keys}:
            scene = scene.replace(source=self.source.replace(**hashes))
        companions = "".join(fingerprint("source", str(path)) for path in self.source.companion_files())
        return hashlib.sha256((scene.model_dump_json() + companions).encode()).hexdigest()[:_DIGEST_LENGTH]


def _shell_mm(keys: dict[str, Any]) -> float:
    """Return the shell's thickness from a scene's unchecked keys, or the default if they give no usable one."""
    phantom = keys.get("phantom")
    shell_mm = dict(phantom).get("shell_mm") if isinstance(phantom, dict | Spec) else None
    return shell_mm if isinstance(shell_mm, int | float) else FlatPhantom().shell_mm
