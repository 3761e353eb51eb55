"""A Cartesian robot with x, y, z and roll axes, whose frame is taught to the phantom with small errors."""

import math

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.axis import Axis, Rates
from sartwin.instruments.sim.robot.positioner import PARKED, Positioner, RobotSpec

_HEADROOM_MM = 100.0  # travel above the liquid
_TRAVEL_MM = 2000.0  # travel in every other direction
_OVERTRAVEL_MM = 10  # the limit switches are this far beyond the tank's walls, so the probe can be driven into them
_WALL_MARGIN_MM = 10  # an upright probe this far from the walls cannot touch them
_CURVED_HALF_SIZE_MM = 300.0  # the half-length and half-width that the stage allows for a curved phantom
_ROLL_RATES = Rates(speed=60.0, acceleration=120.0, deceleration=120.0)  # in degrees and seconds
_POSITION_TOLERANCE = 1e-6  # in mm or degrees


class Gantry(Positioner):
    """The simulated gantry. Its axes move independently, so a move takes as long as its slowest axis.

    The axes are indexed 0 to 3 for x, y, z and roll. Lengths are in mm, and roll is in degrees.

    Attributes:
        top_rates: The highest speed, acceleration and deceleration that each axis allows.
        travel: The lower and upper limit of each axis, which the motion controller on the wire enforces.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: RobotSpec,
        vessel: FlatPhantom | Shell,
        tip_radius_mm: float,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, spec, vessel, tip_radius_mm, errors)
        backlash = spec.backlash_mm if "robot_backlash" in errors else 0.0
        rings = "robot_ringing" in errors
        self._axes = [Axis(start, backlash, rings) for start in PARKED.point] + [Axis(0.0)]
        self._repeatability_streams = [errors.stream("robot_repeatability", name) for name in "xyz"]
        acceleration = spec.acceleration_mm_per_s2
        self.top_rates = [Rates(spec.speed_mm_per_s, acceleration, acceleration)] * 3 + [_ROLL_RATES]
        self._own_rates = {3: _ROLL_RATES}  # of the axes that do not follow `speed_mm_per_s`
        if isinstance(vessel, FlatPhantom):
            half_length, half_width = vessel.length_mm / 2, vessel.width_mm / 2
        else:
            half_length = half_width = _CURVED_HALF_SIZE_MM
        self.travel = [
            (-half_length - _OVERTRAVEL_MM, half_length + _OVERTRAVEL_MM),
            (-half_width - _OVERTRAVEL_MM, half_width + _OVERTRAVEL_MM),
            (-50.0, vessel.depth_mm + _HEADROOM_MM),
            (-720.0, 720.0),
        ]
        teaching = errors.stream("frame_teaching")
        self._shift = teaching.normals(spec.teaching_mm, 3).tolist()
        self._slope = teaching.normals(math.radians(spec.teaching_deg), 2).tolist()
        self._tilt_deg = spec.probe_tilt_deg
        self._repeatability_mm = spec.repeatability_mm

        # The region in which no position error, up to eight standard deviations, can make the probe touch anything.
        max_error = max(map(abs, self._shift)) + spec.backlash_mm + 8 * spec.repeatability_mm
        self._safe_half_size_mm = (0.0, 0.0)
        if isinstance(vessel, FlatPhantom) and not self._tilt_deg:
            self._safe_half_size_mm = (
                half_length - _WALL_MARGIN_MM - max_error,
                half_width - _WALL_MARGIN_MM - max_error,
            )
        self._safe_z_mm = max_error + abs(self._slope[0]) * half_length + abs(self._slope[1]) * half_width

    def true_pose(self, time_s: float) -> Pose:
        x_axis, y_axis, z_axis, roll_axis = self._axes
        x, y = x_axis.carriage(time_s), y_axis.carriage(time_s)
        shift = self._shift
        lost = self._lost_mm
        z = z_axis.carriage(time_s) + shift[2] + lost[2] + self._slope[0] * x + self._slope[1] * y
        return Pose(x + shift[0] + lost[0], y + shift[1] + lost[1], z, roll_axis.carriage(time_s), self._tilt_deg)

    def _can_skip_collision_check(self) -> bool:
        z = self._axes[2]
        return min(z.end_position, z.turning_position) > self._safe_z_mm and self._is_clear_of_walls()

    def _turning_times(self) -> list[float]:
        now = self._env.now
        return sorted(axis.slows_until_s for axis in self._axes if now < axis.slows_until_s < axis.end_s)

    def _is_clear_of_walls(self) -> bool:
        """Return whether the probe stays upright and well inside a tank's walls during this move, as is usual."""
        x, y, _, _ = self._axes
        half_length, half_width = self._safe_half_size_mm
        return x.max_excursion < half_length and y.max_excursion < half_width and not any(self._lost_mm)

    def _gaps(self, times_s: list[float]) -> tuple[Reals, Reals]:
        if not self._is_clear_of_walls():
            return super()._gaps(times_s)
        heights = np.array([self.true_pose(time_s).z_mm for time_s in times_s])
        return heights, heights + math.inf  # only the tip can touch, and only the floor

    def _encoder_pose(self, time_s: float) -> Pose:
        x, y, z, roll = [axis.encoder(time_s) for axis in self._axes]
        return Pose(x, y, z, roll, self._tilt_deg)

    def rates(self, n: int) -> Rates:
        """Return the speed, acceleration and deceleration that axis `n` is set to."""
        acceleration = self._spec.acceleration_mm_per_s2
        return self._own_rates.get(n) or Rates(self.speed_mm_per_s, acceleration, acceleration)

    def set_rates(self, n: int, rates: Rates) -> None:
        """Give axis `n` rates of its own. Except in a scenario of format 1, a move under way takes them up at once."""
        self._own_rates[n] = rates
        axis = self._axes[n]
        if self._is_driving(n + 1) and not (axis.is_stopping or self._searching or self._env.format_1):
            self._before_change()
            axis.start(self._env.now, axis.end_position, rates, random_error=None)
            self._update_stop_times()
            self._schedule()

    def axis_velocity(self, n: int) -> float:
        """Return the present signed velocity of axis `n`."""
        return self._axes[n].velocity(self._env.now)

    def axis_target(self, n: int) -> float:
        """Return the encoder position at which axis `n` will stop, or has stopped."""
        return self._axes[n].end_position

    def axis_position(self, n: int) -> float:
        """Return the present encoder position of axis `n`."""
        return self._axes[n].encoder(self._env.now)

    def axis_is_done(self, n: int) -> bool:
        """Return whether axis `n` has stopped and settled."""
        return not self.moving or self._axes[n].end_s + self._spec.settle_s <= self._env.now + 1e-9

    def start_axis(self, n: int, target: float) -> None:
        """Start axis `n`, whatever the other axes are doing. If it cannot stop at the target, it turns back."""
        self._begin_move(lambda: self._start_axes({n: target}, None))

    def stop_axis(self, n: int, deceleration: float | None = None) -> None:
        """Brake axis `n`, at this deceleration or else the one that it is set to, and let the other axes carry on."""
        if self._is_driving(n + 1):
            self._before_change()
            if self._env.format_1:
                self._axes[n].halt(self._env.now)
            else:
                self._axes[n].brake(self._env.now, deceleration or self.rates(n).deceleration)
            self._update_stop_times()
            self._schedule()

    def finish_axis(self, n: int) -> Process[None]:
        """Wait until axis `n` has stopped and settled."""
        while not self.axis_is_done(n):
            yield self._plan_changed | self._env.timeout(self._axes[n].end_s + self._spec.settle_s - self._env.now)

    def pass_position(self, n: int, position: float) -> Process[bool]:
        """Wait until axis `n` has reached a position or has stopped short of it, and return whether it reached it."""
        axis = self._axes[n]

        def beyond(time_s: float) -> float:
            return (axis.encoder(time_s) - position) * axis.direction

        while beyond(now := self._env.now) < -_POSITION_TOLERANCE:
            if now >= axis.end_s:
                return False
            wake_s = optimize.brentq(beyond, now, axis.end_s) if beyond(axis.end_s) > 0 else axis.end_s
            yield self._plan_changed | self._env.timeout(max(wake_s - now, math.ulp(now)))
        return True

    def _plan_move(self, pose: Pose, speed_mm_per_s: float | None) -> None:
        # Convert to float, because a NumPy scalar would spread to the clock and slow the whole simulation.
        x, y, z = float(pose.x_mm), float(pose.y_mm), float(pose.z_mm)
        top = self.travel[2][1]
        if not (abs(x) <= _TRAVEL_MM and abs(y) <= _TRAVEL_MM and -_TRAVEL_MM <= z <= top):
            raise InstrumentError(f"robot: {pose} is beyond its travel, which ends at z = {top:g} mm")
        if pose.tilt_deg not in (0, self._spec.probe_tilt_deg):
            raise InstrumentError(f'robot: a gantry cannot lean the probe to {pose}; set robot.kind = "arm"')
        self._start_axes({0: x, 1: y, 2: z, 3: float(pose.roll_deg)}, speed_mm_per_s)

    def _start_axes(self, targets: dict[int, float], speed_mm_per_s: float | None) -> None:
        now = self._env.now
        moves = [(n, target) for n, target in targets.items() if abs(target - self._axes[n].end_position) > 1e-8]
        if self._env.faults.active:
            for n, _ in moves:
                self._check_not_stalled(n + 1)
        for n, target in moves:
            axis = self._axes[n]
            if self._env.format_1:  # a moving axis starts afresh from where it is
                axis.halt(now)
            random_error = self._repeatability_streams[n].normal(self._repeatability_mm) if n < 3 else 0.0
            rates = self.rates(n)
            axis.start(now, target, rates._replace(speed=speed_mm_per_s) if speed_mm_per_s else rates, random_error)
        self._update_stop_times()

    def _update_stop_times(self) -> None:
        """Set the times at which the whole robot stops and comes to rest, from those of its axes."""
        x, y, z, roll = self._axes
        previous_rest_s = self.at_rest_s if self.at_rest_s <= self._env.now + 1e-9 else 0
        self.at_rest_s = max(previous_rest_s, x.at_rest_s, y.at_rest_s, z.at_rest_s, roll.at_rest_s)
        self._end_s = max(x.end_s, y.end_s, z.end_s, roll.end_s)

    def _is_driving(self, axis: int) -> bool:
        return self._axes[axis - 1].end_s > self._env.now

    def _brake(self, deceleration_mm_per_s2: float | None) -> None:
        for n, axis in enumerate(self._axes):
            given = deceleration_mm_per_s2 if n < 3 else None
            axis.brake(self._env.now, given or self.rates(n).deceleration)
        self._update_stop_times()

    def _halt(self, time_s: float) -> None:
        for axis in self._axes:
            axis.halt(time_s)
