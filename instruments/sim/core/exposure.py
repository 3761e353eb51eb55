"""`IncidentField`: what a probe's tip is put into, be it a solved field or a calibration rig."""

from collections.abc import Callable
from dataclasses import dataclass

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom


@dataclass(frozen=True)
class IncidentField:
    e_at: Callable[[Reals], Phasors]  # rms V/m for one watt, at points [..., 3] in mm
    frequency_mhz: float
    vessel: FlatPhantom | Shell
    liquid: Liquid | None  # None in air
    shell_permittivity: float | None = None  # None where no boundary is near
    per_forward_watt: bool = False  # or else per watt accepted

    @classmethod
    def of(cls, field: Field) -> "IncidentField":
        scene = field.scene
        vessel = field.shell or scene.liquid_container
        assert isinstance(vessel, FlatPhantom | Shell)
        forward = field.port.normalisation == "forward"
        return cls(
            field.e_at, scene.frequency_mhz, vessel, scene.liquid, scene.liquid_container.shell_permittivity, forward
        )
