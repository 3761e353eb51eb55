"""The field that the probe is exposed to, whether it is a solved field or that of a calibration rig."""

from collections.abc import Callable
from dataclasses import dataclass

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom


@dataclass(frozen=True)
class IncidentField:
    """The field around the probe, with the medium and the container that the probe is in.

    Attributes:
        e_at: A function that returns E in V/m rms for one watt, at points in mm shaped [..., 3].
        frequency_mhz: The frequency in MHz.
        vessel: The container, whose floor and walls the probe can hit.
        liquid: The true liquid, or None in air.
        shell_permittivity: The shell's relative permittivity, for the boundary effect. None means that no boundary is
            near.
        per_forward_watt: True if the field is for one watt of forward power, and False if for one watt of accepted
            power.
    """

    e_at: Callable[[Reals], Phasors]
    frequency_mhz: float
    vessel: FlatPhantom | Shell
    liquid: Liquid | None
    shell_permittivity: float | None = None
    per_forward_watt: bool = False

    @classmethod
    def of(cls, field: Field) -> "IncidentField":
        """Return the incident field for a probe in a solved field's phantom."""
        scene = field.scene
        vessel = field.shell or scene.liquid_container
        assert isinstance(vessel, FlatPhantom | Shell)
        per_forward_watt = field.port.normalisation == "forward"
        return cls(
            field.e_at,
            scene.frequency_mhz,
            vessel,
            scene.liquid,
            scene.liquid_container.shell_permittivity,
            per_forward_watt,
        )
