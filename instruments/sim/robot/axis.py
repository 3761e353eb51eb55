"""One axis of a robot: the trapezoidal profile that its encoder follows, and the true position of its carriage."""

import math

# The first mechanical mode of the arm and probe (assumed).
_RING_HZ = 12.0
_RING_DECAY_S = 0.05
_RING_S = 6 * _RING_DECAY_S  # after which the ringing is neglected


class Move:
    """A move from rest to rest with a trapezoidal speed profile. Positions are in mm, or in degrees for a rotation."""

    def __init__(self, start_s: float, start: float, end: float, speed: float, acceleration: float) -> None:
        self.start, self.end = start, end
        self.acceleration = acceleration
        self._start_s = start_s
        self._distance = abs(end - start)
        self._ramp_s = min(speed / acceleration, math.sqrt(self._distance / acceleration))
        duration_s = self._ramp_s + self._distance / (acceleration * self._ramp_s) if self._ramp_s else 0.0
        self.end_s = start_s + duration_s

    def progress(self, time_s: float) -> float:
        """Return the fraction of the distance that has been covered at a time."""
        if time_s >= self.end_s:
            return 1.0
        ramp_s = self._ramp_s
        elapsed_s = time_s - self._start_s
        remaining_s = self.end_s - time_s
        scale = self.acceleration / self._distance
        if elapsed_s < ramp_s:  # accelerating
            return scale * max(elapsed_s, 0) ** 2 / 2
        if remaining_s > ramp_s:  # cruising
            return scale * ramp_s * (elapsed_s - ramp_s / 2)
        return 1 - scale * remaining_s**2 / 2


class Axis:
    """One axis, whose carriage stops short by half the backlash, has a random error, and rings after each move.

    Attributes:
        end_position: The encoder position at which the latest move ends.
        max_excursion: The greatest distance from zero during the latest move.
        end_s: The time at which the encoder stops.
        at_rest_s: The time at which the carriage stops ringing.
    """

    def __init__(self, position: float, backlash: float = 0.0, rings: bool = False) -> None:
        self._move = Move(-math.inf, position, position, 1, 1)
        self._backlash = backlash
        self._ringing_s = _RING_S if rings else 0.0
        self._error_before = self._error = 0.0
        self._halt_s = self.end_s = self.at_rest_s = -math.inf
        self.end_position = position
        self.max_excursion = abs(position)

    def start(self, now_s: float, target: float, speed: float, acceleration: float, random_error: float = 0.0) -> None:
        """Begin a move from where the last one ended. The carriage will end `random_error` from its usual place."""
        if target == self.end_position:
            return
        self._error_before = self._error_at(self._move.progress(self._halt_s))
        self._error = random_error - math.copysign(self._backlash / 2, target - self.end_position)
        self.max_excursion = max(abs(self.end_position), abs(target))
        self._move = Move(now_s, self.end_position, target, speed, acceleration)
        self.end_position = target
        self._halt_s = self.end_s = self._move.end_s
        self.at_rest_s = self.end_s + self._ringing_s

    def halt(self, time_s: float) -> None:
        """Stop instantly at a time during the move under way."""
        if time_s < self.at_rest_s:
            self.end_position = self.encoder(time_s)
            self._halt_s = self.end_s = min(time_s, self.end_s)
            self.at_rest_s = time_s

    def encoder(self, time_s: float) -> float:
        """Return the position that the encoder reports at a time."""
        if time_s >= self.end_s:
            return self.end_position
        return self._move.start + (self._move.end - self._move.start) * self._move.progress(time_s)

    def carriage(self, time_s: float) -> float:
        """Return the true position at a time, with backlash, random error and ringing."""
        if time_s >= self.at_rest_s and self.end_position == self._move.end:
            return self.end_position + self._error
        position = self.encoder(time_s) + self._error_at(self._move.progress(min(time_s, self._halt_s)))
        if self.end_s < time_s < self.at_rest_s:
            # When the braking force ends, it releases the deflection a/ω² that it caused.
            omega = 2 * math.pi * _RING_HZ
            elapsed_s = time_s - self.end_s
            deflection = math.copysign(self._move.acceleration / omega**2, self._move.end - self._move.start)
            position += deflection * math.exp(-elapsed_s / _RING_DECAY_S) * math.sin(omega * elapsed_s)
        return position

    def _error_at(self, progress: float) -> float:
        return self._error_before + (self._error - self._error_before) * progress
