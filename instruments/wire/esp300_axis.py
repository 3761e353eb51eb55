"""One axis of the ESP300 motion controller: its units, limits and rates, and the moves that they allow."""

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.robot.axis import Rates
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.instruments.sim.robot.positioner import PARKED
from sartwin.instruments.wire import esp300_errors as errors
from sartwin.instruments.wire.esp300_errors import CommandError

_ROLL_INDEX = 3
_MIN_RATE = 1e-4  # the lowest speed or acceleration, in mm or degrees, and seconds

# The size of each unit that `SN` selects, in mm or in degrees. An encoder count is 0.1 µm.
LENGTH_UNITS = {0: 1e-4, 1: 1e-4, 2: 1.0, 3: 1e-3, 4: 25.4, 5: 25.4e-3, 6: 25.4e-6}
ANGLE_UNITS = {7: 1.0, 8: 0.9, 9: 57.29577951308232, 10: 57.29577951308232e-3, 11: 57.29577951308232e-6}
_MILLIMETRES = 2
_DEGREES = 7

# The modes of `OR`. Modes 3 to 6 seek a limit switch, which the probe could reach only through the tank.
_FIND_ZERO_POSITION = 0
_FIND_HOME_SWITCH = (1, 2)


class ControllerAxis:
    """The controller's settings for one axis of the gantry.

    Methods take and return values in the selected unit. Attributes are in mm or degrees of the robot's frame.

    Attributes:
        index: The axis's index, which counts from 0 where the commands count from 1.
        unit: The code of the selected unit.
        enabled: Whether the motor has power.
        low_limit: The lower software limit.
        high_limit: The upper software limit.
        max_speed: The highest speed that may be set.
        max_acceleration: The highest acceleration or deceleration that may be set.
    """

    def __init__(self, env: BenchEnvironment, robot: Gantry, index: int) -> None:
        self._env = env
        self._robot = robot
        self.index = index
        self._units = ANGLE_UNITS if index == _ROLL_INDEX else LENGTH_UNITS
        self.unit = _DEGREES if index == _ROLL_INDEX else _MILLIMETRES
        self.enabled = True
        self.low_limit, self.high_limit = robot.travel[index]
        self._top_rates = robot.top_rates[index]
        self.max_speed = self._top_rates.speed
        self.max_acceleration = self._top_rates.acceleration
        self._zero = 0.0
        self._defined_position = 0.0

    @property
    def scale(self) -> float:
        """The size of the selected unit, in mm or degrees."""
        return self._units[self.unit]

    def error_code(self, axis_error: int) -> int:
        """Return the code under which the controller reports an error of this axis."""
        return 100 * (self.index + 1) + axis_error

    def to_frame(self, position: float) -> float:
        """Convert a client's position to the robot's frame."""
        return position * self.scale + self._zero

    def from_frame(self, position: float) -> float:
        """Convert a position in the robot's frame to the client's."""
        return (position - self._zero) / self.scale

    def position(self) -> float:
        return self.from_frame(self._robot.axis_position(self.index))

    def target(self) -> float:
        return self.from_frame(self._robot.axis_target(self.index))

    def velocity(self) -> float:
        return self._robot.axis_velocity(self.index) / self.scale + 0.0  # adding 0 turns −0 into 0

    def speed(self) -> float:
        return self._robot.rates(self.index).speed / self.scale

    def acceleration(self) -> float:
        return self._robot.rates(self.index).acceleration / self.scale

    def deceleration(self) -> float:
        return self._robot.rates(self.index).deceleration / self.scale

    def defined_position(self) -> float:
        return self._defined_position / self.scale

    def move_to(self, position: float) -> None:
        self._move(self.to_frame(position))

    def move_by(self, distance: float) -> None:
        self._move(distance * self.scale + self._robot.axis_position(self.index))

    def go_home(self, mode: float = _FIND_HOME_SWITCH[0]) -> None:
        """Move to the home switch and count from there again, or in mode 0 to a zero that the client has defined."""
        home = (*PARKED.point, 0.0)[self.index]
        if self._env.format_1:  # the mode is ignored, and even a refused move resets the zero
            self._zero = 0.0
            self._move(home)
        elif mode == _FIND_ZERO_POSITION:
            self._move(self._zero or home)
        elif mode in _FIND_HOME_SWITCH:
            self._move(home)
            self._zero = 0.0
        else:
            raise CommandError(self.error_code(errors.BAD_AXIS_PARAMETER))

    def stop(self) -> None:
        self._robot.stop_axis(self.index)

    def switch_on(self) -> None:
        self.enabled = True

    def switch_off(self) -> None:
        """Cut the motor's power. The axis's brake is assumed to be as strong as its motor."""
        self._robot.stop_axis(self.index, self._top_rates.deceleration)
        self.enabled = False

    def define_position(self, position: float = 0.0) -> None:
        self._defined_position = position * self.scale
        self._zero = self._robot.axis_position(self.index) - self._defined_position

    def set_unit(self, code: float) -> None:
        if code not in self._units:
            raise CommandError(self.error_code(errors.BAD_AXIS_PARAMETER))
        self.unit = int(code)

    def set_low_limit(self, position: float) -> None:
        self.low_limit = self._within_travel(position)

    def set_high_limit(self, position: float) -> None:
        self.high_limit = self._within_travel(position)

    def set_speed(self, value: float) -> None:
        self._change_rates(speed=self._rate(value, self.max_speed, errors.VELOCITY_EXCEEDED))

    def set_acceleration(self, value: float) -> None:
        self._change_rates(acceleration=self._rate(value, self.max_acceleration, errors.ACCELERATION_EXCEEDED))
        if self._env.format_1:  # one setting serves for both
            self.set_deceleration(value)

    def set_deceleration(self, value: float) -> None:
        self._change_rates(deceleration=self._rate(value, self.max_acceleration, errors.ACCELERATION_EXCEEDED))

    def set_max_speed(self, value: float) -> None:
        self.max_speed = self._rate(value, self._top_rates.speed, errors.VELOCITY_EXCEEDED)
        self._change_rates()

    def set_max_acceleration(self, value: float) -> None:
        self.max_acceleration = self._rate(value, self._top_rates.acceleration, errors.ACCELERATION_EXCEEDED)
        self._change_rates()

    def _change_rates(self, **changes: float) -> None:
        """Change some of the robot's rates, and lower any that is above its maximum."""
        rates = self._robot.rates(self.index)._replace(**changes)
        highest = (self.max_speed, self.max_acceleration, self.max_acceleration)
        self._robot.set_rates(self.index, Rates(*map(min, rates, highest)))

    def _rate(self, value: float, highest: float, error_if_exceeded: int) -> float:
        """Convert a speed or an acceleration to mm or degrees, or refuse it."""
        rate = value * self.scale
        if rate < _MIN_RATE:
            raise CommandError(self.error_code(errors.BAD_AXIS_PARAMETER))
        if rate > highest:
            raise CommandError(self.error_code(error_if_exceeded))
        return rate

    def _within_travel(self, position: float) -> float:
        low_end, high_end = self._robot.travel[self.index]
        return min(max(self.to_frame(position), low_end), high_end)

    def _move(self, target: float) -> None:
        if not self.enabled:
            raise CommandError(self.error_code(errors.MOTOR_OFF))
        if target > self.high_limit:
            raise CommandError(self.error_code(errors.POSITIVE_SOFTWARE_LIMIT))
        if not target >= self.low_limit:  # written so that NaN is refused too
            raise CommandError(self.error_code(errors.NEGATIVE_SOFTWARE_LIMIT))
        self._robot.start_axis(self.index, target)
