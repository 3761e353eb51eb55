"""One axis of a robot: a trapezoidal profile for the encoder, and what the carriage really does."""

import math

_RING_HZ, _RING_DECAY_S = 12.0, 0.05  # assumed: the first mode of the arm and probe
_RING_S = 6 * _RING_DECAY_S


class Move:
    """From rest to rest at limited speed and acceleration."""

    def __init__(self, start_s: float, start: float, end: float, speed: float, acceleration: float) -> None:
        self.start, self.end, self.acceleration = start, end, acceleration
        self._start_s, self._distance = start_s, abs(end - start)
        self._ramp_s = min(speed / acceleration, math.sqrt(self._distance / acceleration))
        self.end_s = start_s + (self._ramp_s and self._ramp_s + self._distance / (acceleration * self._ramp_s))

    def progress(self, time_s: float) -> float:
        """Return the share of the distance covered."""
        if time_s >= self.end_s:
            return 1.0
        ramp, gone, left = self._ramp_s, time_s - self._start_s, self.end_s - time_s
        scale = self.acceleration / self._distance
        if gone < ramp:
            return scale * max(gone, 0) ** 2 / 2
        return scale * ramp * (gone - ramp / 2) if left > ramp else 1 - scale * left**2 / 2


class Axis:
    """The carriage stops short by half the backlash, misses by a random amount, and rings for a moment."""

    def __init__(self, position: float, backlash: float = 0.0, rings: bool = False) -> None:
        self._move = Move(-math.inf, position, position, 1, 1)
        self._backlash, self._rings = backlash, rings
        self._error_before = self._error = 0.0
        self._halt_s = self.end_s = self.still_s = -math.inf
        self.rest, self.farthest = position, abs(position)  # where the move ends, and its greatest reach

    def start(self, now_s: float, target: float, speed: float, acceleration: float, miss: float = 0.0) -> None:
        """Begin a move from where the last one ended."""
        if target == self.rest:
            return
        self._error_before = self._error_at(self._move.progress(self._halt_s))
        self._error = miss - math.copysign(self._backlash / 2, target - self.rest)
        self.farthest = max(abs(self.rest), abs(target))
        self._move, self.rest = Move(now_s, self.rest, target, speed, acceleration), target
        self._halt_s = self.end_s = self._move.end_s
        self.still_s = self.end_s + _RING_S * self._rings

    def halt(self, time_s: float) -> None:
        """Stop dead at a moment of the move under way."""
        if time_s < self.still_s:
            self.rest = self.encoder(time_s)
            self._halt_s = self.end_s = min(time_s, self.end_s)
            self.still_s = time_s

    def encoder(self, time_s: float) -> float:
        if time_s >= self.end_s:
            return self.rest
        return self._move.start + (self._move.end - self._move.start) * self._move.progress(time_s)

    def carriage(self, time_s: float) -> float:
        if time_s >= self.still_s and self.rest == self._move.end:
            return self.rest + self._error
        position = self.encoder(time_s) + self._error_at(self._move.progress(min(time_s, self._halt_s)))
        if self.end_s < time_s < self.still_s:
            # When the braking force ends, the flexure a/ω² that it held is let go.
            omega, since = 2 * math.pi * _RING_HZ, time_s - self.end_s
            flexure = math.copysign(self._move.acceleration / omega**2, self._move.end - self._move.start)
            position += flexure * math.exp(-since / _RING_DECAY_S) * math.sin(omega * since)
        return position

    def _error_at(self, progress: float) -> float:
        return self._error_before + (self._error - self._error_before) * progress
