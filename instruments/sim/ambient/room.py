"""What the room adds to the field at the probe: ambient RF noise, and reflections of the source's own wave."""

import cmath

from pydantic import Field

from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.sim.core.error_sources import ErrorSources

_NOISE_INTERVAL_S = 60.0  # the noise is constant for this long
_NOISE_INTERVALS = 64  # after which the noise repeats


class RoomSpec(Spec):
    """The RF environment of the lab: ambient noise from other transmitters, and reflections."""

    noise_w_per_kg: float = Field(
        default=1e-4,
        ge=0,
        le=10,
        description="The mean SAR that external transmitters cause at the probe, in W/kg. The level changes every "
        "minute, so zeroing the readout does not remove it. The default is assumed. The error source is "
        "`ambient_noise`.",
    )
    reflection_percent: float = Field(
        default=1.0,
        ge=0,
        le=30,
        description="The largest change in SAR that each of two reflections causes, in percent. One comes from the "
        "walls, and the other from the robot, with a phase that follows the robot's position. The "
        "default is assumed. The error source is `ambient_reflections`.",
    )


class Room:
    """The ambient noise and the reflections of one simulated lab."""

    def __init__(self, spec: RoomSpec, frequency_mhz: float, errors: ErrorSources) -> None:
        noise = errors.stream("ambient_noise")
        self._noise = (spec.noise_w_per_kg * noise.normals(1, _NOISE_INTERVALS) ** 2).tolist()
        reflections = errors.stream("ambient_reflections")
        amplitude = spec.reflection_percent / 200  # SAR goes as E², so it changes by twice the field's relative change
        self._wall_reflection = reflections.phasor(amplitude)
        self._robot_reflection = reflections.phasor(amplitude)
        self.tune(frequency_mhz)

    def tune(self, frequency_mhz: float) -> None:
        """Set the frequency of the wave that the room reflects."""
        self._phase_per_mm = -2j * wavenumber_per_mm(frequency_mhz)

    def noise_w_per_kg(self, time_s: float) -> float:
        """Return the SAR from external transmitters. It varies with time, so zeroing does not remove it."""
        return self._noise[int(time_s / _NOISE_INTERVAL_S) % _NOISE_INTERVALS]

    def gain(self, pose: Pose) -> float:
        """Return the factor by which reflections from the walls and from the moving robot change SAR at a pose."""
        from_robot = self._robot_reflection * cmath.exp(self._phase_per_mm * (pose.x_mm + pose.z_mm))
        return abs(1 + self._wall_reflection + from_robot) ** 2
