"""Sources: what radiates into the phantom, and where it sits in the phantom's frame."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom
from sartwin.fdtd.sources import standard_tables


class _Source(Spec):
    """What every source has: a place under the phantom, standard values, and limits on its geometry."""

    offset_x_mm: float = 0.0
    offset_y_mm: float = 0.0

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        """Return the standard's value for each key that has one at this frequency."""
        return {}

    @property
    def outline_mm(self) -> tuple[float, float]:
        """The extent along x and y of a source that cannot be turned."""
        raise NotImplementedError

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        """Raise `InputError` if this source cannot be built under this phantom."""
        if not isinstance(phantom, FlatPhantom):
            if not isinstance(self, Dipole | Handset):
                raise InputError(f"phantom.kind: only a dipole or a handset can go under a {phantom.kind} phantom")
            return
        for key, offset, size in (
            ("offset_x_mm", self.offset_x_mm, phantom.length_mm),
            ("offset_y_mm", self.offset_y_mm, phantom.width_mm),
        ):
            if abs(offset) >= size / 2:
                raise InputError(f"source.{key}: {offset:g} mm is beyond the phantom's wall at {size / 2:g} mm")


class Balun(Spec):
    """A choke: two posts that run from the feed away from the phantom, shorted at their far end."""

    length_mm: float = Field(ge=5, le=3000)
    diameter_mm: float = Field(ge=0.1, le=50)


class Spacer(Spec):
    """A lossless block that stands on the feed, cut short where it would enter the shell.

    The standard gives no dimensions. These are assumed: a PTFE post small enough for its rule that a spacer
    moves SAR by about 1 % at most below 3 GHz (IEC 62209-2, B.2).
    """

    permittivity: float = Field(default=2.1, ge=1, le=12)
    length_mm: float = Field(default=6.0, ge=1, le=100)  # along the arms
    width_mm: float = Field(default=6.0, ge=1, le=100)
    height_mm: float = Field(default=8.0, ge=1, le=250)  # from the arms' axis


class Dipole(_Source):
    """A centre-fed metal cylinder, along x unless it is rotated. A positive tilt lifts its +x arm towards the shell."""

    kind: Literal["dipole"] = "dipole"
    length_mm: float = Field(ge=2, le=6000)
    diameter_mm: float = Field(ge=0.01, le=50)
    spacing_mm: float = Field(gt=0, le=250)  # from the feed to the liquid
    gap_mm: float = Field(default=2.0, ge=0.05, le=20)
    tilt_deg: float = Field(default=0.0, ge=-90, le=90)
    rotation_deg: float = Field(default=0.0, ge=-360, le=360)  # of the arms about the normal, from x towards y
    balun: Balun | None = None
    spacer: Spacer | None = None

    @field_validator("balun", "spacer", mode="before")
    @classmethod
    def _false_is_absent(cls, given: Any) -> Any:
        return None if given is False else given  # TOML has no null

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        values: dict[str, Any] = {
            "spacing_mm": standard_tables.dipole_spacing_mm(frequency_mhz),
            "diameter_mm": 6.35 if frequency_mhz < 800 else 3.6,
        }
        if row := standard_tables.nearest_dipole(frequency_mhz, shell_mm):
            values |= {"length_mm": row.length_mm, "diameter_mm": row.diameter_mm}
            # The standard does not give the gap. Assumed: the balun's posts stand one diameter apart.
            values["gap_mm"] = row.balun_diameter_mm
            values["balun"] = {"length_mm": row.balun_mm, "diameter_mm": row.balun_diameter_mm}
            if row.frequency_mhz > 3000:  # there the spacer counts as part of the dipole (B.2)
                values["spacer"] = {}
        return values

    def clearance_mm(self, phantom: Phantom) -> float:
        """Return the air gap between a flat shell and the nearest metal."""
        tilt = math.radians(self.tilt_deg)
        reach = (self.length_mm * abs(math.sin(tilt)) + self.diameter_mm * math.cos(tilt)) / 2
        return self.spacing_mm - phantom.shell_mm - reach

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        for key, size in (("gap_mm", self.gap_mm), ("diameter_mm", self.diameter_mm)):
            if size > self.length_mm / 3:
                raise InputError(
                    f"source.{key}: {size:g} mm is over a third of source.length_mm ({self.length_mm:g} mm)"
                )
        if self.balun and self.gap_mm + 2 * self.balun.diameter_mm > self.length_mm:
            raise InputError("source.balun: its posts are wider than the dipole; set source.balun = false")
        if self.balun and self.balun.length_mm < self.diameter_mm:
            raise InputError("source.balun.length_mm: shorter than source.diameter_mm")
        clearance = self.clearance_mm(phantom)
        if clearance < -1e-9 and isinstance(phantom, FlatPhantom):
            tilted = f" at source.tilt_deg = {self.tilt_deg:g}" if self.tilt_deg else ""
            raise InputError(
                f"source.spacing_mm: {self.spacing_mm:g} mm puts the dipole inside the "
                f"{phantom.shell_mm:g} mm shell{tilted}; it needs at least {self.spacing_mm - clearance:.4g} mm"
            )


class HolderError(Spec):
    """How a handset lies off its nominal position, in the phantom's frame. It keeps its separation."""

    x_mm: float = Field(default=0.0, ge=-20, le=20)
    y_mm: float = Field(default=0.0, ge=-20, le=20)
    pitch_deg: float = Field(default=0.0, ge=-20, le=20)  # lifts the lower end
    roll_deg: float = Field(default=0.0, ge=-20, le=20)
    yaw_deg: float = Field(default=0.0, ge=-20, le=20)


class Handset(_Source):
    """A generic phone, 110 × 48 × 16 mm. Its position defaults to the cheek where there is an ear."""

    kind: Literal["handset"] = "handset"
    model: Literal["monopole", "inverted-f", "slider"] = "monopole"
    state: Literal["closed", "open"] = "closed"
    antenna_mm: float | None = Field(default=None, ge=5, le=300)  # by default, resonant
    tuned_mhz: float | None = Field(default=None, ge=700, le=2700)  # where it is resonant; by default, the scene's
    position: Literal["cheek", "tilt", "body"] | None = None
    face: Literal["front", "back", "left", "right", "top", "bottom"] = "front"  # towards the shell, at the body
    turn_deg: float = Field(default=0.0, ge=-360, le=360)  # about the line along the shell, at the body
    separation_mm: float = Field(default=0.0, ge=0, le=200)
    holder: HolderError = HolderError()
    clamp_permittivity: float = Field(default=1.0, ge=1, le=12)  # of the holder's jaws; at 1 there are none

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        if not 700 <= frequency_mhz <= 2700:
            raise InputError(f"frequency_mhz: the handsets work from 700 to 2700 MHz, not at {frequency_mhz:g}")
        if self.state == "open" and self.model != "slider":
            raise InputError('source.state: only source.model = "slider" opens')
        if (self.face != "front" or self.turn_deg) and (
            self.position or ("cheek" if phantom.kind == "sam" else "body")
        ) != "body":
            key = "turn_deg" if self.turn_deg else "face"
            raise InputError(f'source.{key}: applies only where source.position is "body"')


class _Guide(_Source):
    """A rectangular guide along z, broad side along x, whose mouth is filled by a lossless slab."""

    width_mm: float = Field(gt=0, le=3000)
    height_mm: float = Field(ge=10, le=1500)
    slab_mm: float = Field(ge=0.5, le=1000)
    slab_permittivity: float = Field(ge=1, le=40)

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.width_mm, self.height_mm

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        half_wave = math.pi / wavenumber_per_mm(frequency_mhz)
        if not 1.1 * half_wave <= self.width_mm <= 2.8 * half_wave:
            raise InputError(
                f"source.width_mm: at {frequency_mhz:g} MHz a TE10 feed needs a guide {1.1 * half_wave:.1f} "
                f"to {2.8 * half_wave:.1f} mm wide, not {self.width_mm:g} mm"
            )
        if self.height_mm > self.width_mm:
            raise InputError("source.height_mm: the narrow side exceeds source.width_mm, the broad side")


class Waveguide(_Guide):
    """The open-ended, flanged guide that touches the shell (IEC 62209-2, B.3.3 and Table D.3)."""

    kind: Literal["waveguide"] = "waveguide"
    width_mm: float = Field(default=40.39, gt=0, le=3000)
    height_mm: float = Field(default=20.19, ge=10, le=1500)
    slab_permittivity: float = Field(default=6.0, ge=1, le=40)
    flange_width_mm: float = Field(default=81.03, le=4000)
    flange_height_mm: float = Field(default=61.98, le=4000)

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        row = standard_tables.nearest(standard_tables.WAVEGUIDES, frequency_mhz)
        return {"slab_mm": row.slab_mm} if row else {}

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        for side in ("width_mm", "height_mm"):
            if getattr(self, f"flange_{side}") < getattr(self, side) + 4:
                raise InputError(f"source.flange_{side}: must exceed source.{side} by at least 4 mm")


class CalibrationGuide(_Guide):
    """The upright guide in which liquid stands on a matching slab (IEC 62209-1, Annex B).

    It is its own vessel, so the scene's phantom gives only the liquid's depth.
    """

    kind: Literal["calibration-guide"] = "calibration-guide"

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        row = standard_tables.nearest(standard_tables.GUIDES, frequency_mhz)
        if row is None:
            return {}
        return {
            "width_mm": row.width_mm,
            "height_mm": row.width_mm / 2,
            "slab_mm": row.slab_mm,
            "slab_permittivity": row.slab_permittivity,
        }

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        if self.offset_x_mm or self.offset_y_mm:
            key = "offset_x_mm" if self.offset_x_mm else "offset_y_mm"
            raise InputError(f"source.{key}: a calibration guide holds the liquid itself, and cannot be offset")


class PlaneWave(_Source):
    """A plane wave polarised along x that meets the shell head-on. A watt is spread over `area_mm2`."""

    kind: Literal["plane-wave"] = "plane-wave"
    area_mm2: float = Field(default=10_000.0, gt=0)

    @property
    def outline_mm(self) -> tuple[float, float]:
        return 0.0, 0.0


FunctionName = Literal[
    "part1-f1", "part1-f2", "part1-f3", "part2-f1-one-peak", "part2-f1-two-peaks", "part2-f2", "part2-f3"
]


class ReferenceFunction(_Source):
    """One of the standards' post-processing test functions, as the SAR of a watt polarised along x."""

    kind: Literal["reference-function"] = "reference-function"
    function: FunctionName

    @property
    def outline_mm(self) -> tuple[float, float]:
        return (100.0 if self.function == "part2-f1-two-peaks" else 40.0), 40.0


class _Sampled(_Source):
    """A field that is given, under a flat phantom."""

    file_power_w: float = Field(default=1.0, gt=0)  # that its values are for
    length_mm: float = Field(default=40.0, ge=0, le=2000)  # of what radiates, for the area scan to cover
    width_mm: float = Field(default=40.0, ge=0, le=2000)

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.length_mm, self.width_mm


class ImportedField(_Sampled):
    """Another solver's field, in an HDF5 or VTK file."""

    kind: Literal["imported"] = "imported"
    path: str
    units: Literal["mm", "cm", "m"] = "mm"
    amplitude: Literal["rms", "peak"] = "rms"


_Values = Annotated[tuple[float, ...], Field(strict=False, min_length=3)]


class Scan(Spec):
    """SAR on a grid that starts at the surface, with z running fastest."""

    x_mm: _Values
    y_mm: _Values
    z_mm: _Values
    sar_w_per_kg: _Values = Field(repr=False)

    @model_validator(mode="after")
    def _fills_its_grid(self) -> Self:
        axes = self.x_mm, self.y_mm, self.z_mm
        rising = all(a < b for axis in axes for a, b in pairwise(axis)) and self.z_mm[0] == 0
        if not rising or len(self.sar_w_per_kg) != math.prod(map(len, axes)) or max(self.sar_w_per_kg) <= 0:
            raise InputError("source.scan: give the path of a scan table")
        return self


class MeasuredScan(_Sampled):
    """A volume scan from a real lab."""

    kind: Literal["measured"] = "measured"
    scan: Scan  # in a file, a table's path will do


PrecomputedSource = PlaneWave | ReferenceFunction | ImportedField | MeasuredScan  # no engine is needed
Source = Dipole | Handset | Waveguide | CalibrationGuide | PrecomputedSource
