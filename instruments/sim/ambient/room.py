"""What the room adds to the field at the probe: other transmitters, and echoes of the source's own wave."""

import cmath

from pydantic import Field

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.sim.core.error_sources import ErrorSources

_SPELL_S = 60.0
_SPELLS = 64  # after which the traffic repeats


class RoomSpec(Spec):
    noise_w_per_kg: float = Field(default=1e-4, ge=0, le=10)  # its mean
    reflection_percent: float = Field(default=1.0, ge=0, le=30)  # the most by which each of two echoes moves SAR


class Room:
    def __init__(self, spec: RoomSpec, frequency_mhz: float, errors: ErrorSources) -> None:
        noise, echoes = errors.stream("ambient_noise"), errors.stream("ambient_reflections")
        self._noise = (spec.noise_w_per_kg * noise.normals(1, _SPELLS) ** 2).tolist()
        self._walls, self._robot = (echoes.phasor(spec.reflection_percent / 200) for _ in range(2))
        self._phase_per_mm = -2j * wavenumber_per_mm(frequency_mhz)

    def noise_w_per_kg(self, time_s: float) -> float:
        """Return the SAR of outside traffic. It comes and goes, so zeroing does not remove it."""
        return self._noise[int(time_s / _SPELL_S) % _SPELLS]

    def gain(self, pose: Pose) -> float:
        """Return what echoes multiply SAR by: one from the walls, and one from the robot, whose path changes."""
        return abs(1 + self._walls + self._robot * cmath.exp(self._phase_per_mm * (pose.x_mm + pose.z_mm))) ** 2
