"""One axis of a robot: the trapezoidal profile that its encoder follows, and the true position of its carriage."""

import math
from typing import NamedTuple, Self

# The first mechanical mode of the arm and probe (assumed).
_RING_HZ = 12.0
_RING_DECAY_S = 0.05
_RING_S = 6 * _RING_DECAY_S  # after which the ringing is neglected

_STANDSTILL = 1e-6  # in mm/s or °/s; a lower speed's braking distance would be lost in rounding


class Rates(NamedTuple):
    """The limits of a speed profile, in mm or degrees, and seconds."""

    speed: float
    acceleration: float
    deceleration: float


class Move:
    """A move from rest to rest with a trapezoidal speed profile. Positions are in mm, or in degrees for a rotation.

    An axis that is already moving joins such a move part of the way through, where the move has the axis's velocity.
    """

    def __init__(self, start_s: float, start: float, end: float, rates: Rates) -> None:
        speed, acceleration, deceleration = rates
        self.start, self.end = start, end
        self.deceleration = deceleration
        self._acceleration = acceleration
        self._start_s = start_s
        self._distance = distance = abs(end - start)
        ramp_distance = distance * (2 * deceleration / (acceleration + deceleration))
        self._ramp_s = ramp_s = min(speed / acceleration, math.sqrt(ramp_distance / acceleration))
        self._braking_s = ramp_s * (acceleration / deceleration)
        duration_s = (ramp_s + self._braking_s) / 2 + distance / (acceleration * ramp_s) if ramp_s else 0.0
        self.end_s = start_s + duration_s

    @classmethod
    def through(cls, time_s: float, position: float, velocity: float, end: float, rates: Rates) -> Self:
        """Return the move that has this position and velocity at a time. There must be room to stop at `end`."""
        run_up_s = abs(velocity) / rates.acceleration
        return cls(time_s - run_up_s, position - velocity * run_up_s / 2, end, rates)

    @classmethod
    def braking(cls, time_s: float, position: float, velocity: float, deceleration: float) -> Self:
        """Return the move that begins to brake at a time, position and velocity, and so ends v²/2a further on."""
        end = position + velocity * abs(velocity) / (2 * deceleration)
        return cls.through(time_s, position, velocity, end, Rates(abs(velocity), deceleration, deceleration))

    @property
    def direction(self) -> float:
        """1 for a move towards higher positions, and otherwise −1."""
        return math.copysign(1, self.end - self.start)

    def progress(self, time_s: float) -> float:
        """Return the fraction of the distance that has been covered at a time."""
        if time_s >= self.end_s or not self._distance:
            return 1.0
        ramp_s = self._ramp_s
        elapsed_s = time_s - self._start_s
        remaining_s = self.end_s - time_s
        scale = self._acceleration / self._distance
        if elapsed_s < ramp_s:  # accelerating
            return scale * max(elapsed_s, 0) ** 2 / 2
        if remaining_s > self._braking_s:  # cruising
            return scale * ramp_s * (elapsed_s - ramp_s / 2)
        return 1 - self.deceleration / self._distance * remaining_s**2 / 2

    def velocity(self, time_s: float) -> float:
        """Return the signed velocity at a time during the move."""
        rising = self._acceleration * min(time_s - self._start_s, self._ramp_s)
        falling = self.deceleration * (self.end_s - time_s)
        return self.direction * max(min(rising, falling), 0.0)


class Axis:
    """One axis, whose carriage stops short by half the backlash, has a random error, and rings after each move.

    Attributes:
        end_position: The encoder position at which the latest move ends.
        turning_position: The position at which the axis turns back for its target, or else that target.
        max_excursion: The greatest distance from zero during the latest move.
        slows_until_s: The time until which the axis brakes for a new target or speed, before it makes for the target.
        end_s: The time at which the encoder stops.
        at_rest_s: The time at which the carriage stops ringing.
        is_stopping: Whether the latest move was cut short by `brake`.
    """

    def __init__(self, position: float, backlash: float = 0.0, rings: bool = False) -> None:
        self._move = self._slowing = Move(-math.inf, position, position, Rates(1, 1, 1))
        self._backlash = backlash
        self._ringing_s = _RING_S if rings else 0.0
        self._error_before = self._error = 0.0
        self._joined_at = 0.0  # the progress of the move when the axis joined it
        self._halt_s = self.slows_until_s = self.end_s = self.at_rest_s = -math.inf
        self.end_position = self.turning_position = position
        self.max_excursion = abs(position)
        self.is_stopping = False

    @property
    def direction(self) -> float:
        """1 if the latest move ends going towards higher positions, and otherwise −1."""
        return self._move.direction

    def start(self, now_s: float, target: float, rates: Rates, random_error: float | None = 0.0) -> None:
        """Make for a target from the present position and velocity.

        The carriage will end `random_error` from its usual place. With None, it keeps the error of the move under way.
        """
        position, velocity = self.encoder(now_s), self.velocity(now_s)
        if not velocity and target == position:
            self.halt(now_s)
            return
        self._error_before = self._error_at(now_s)
        self.turning_position = target
        joins_s = now_s
        if not velocity:
            move = Move(now_s, position, target, rates)
        elif (target - position) / velocity < abs(velocity) / (2 * rates.deceleration):  # it cannot stop in time
            self._slowing = self._braking(now_s, rates.deceleration)
            if math.isclose(self._slowing.end, target, abs_tol=1e-9):  # it is already braking for this target
                hardest = self._slowing.deceleration
                move = Move.through(now_s, position, velocity, target, Rates(abs(velocity), hardest, hardest))
            else:
                self.turning_position = self._slowing.end
                joins_s = self._slowing.end_s
                move = Move(joins_s, self.turning_position, target, rates)
        else:
            self._slowing = Move.braking(now_s, position, velocity, rates.deceleration)
            allowed = math.copysign(min(abs(velocity), rates.speed), velocity)
            slowing_s = abs(velocity - allowed) / rates.deceleration
            joins_s += slowing_s
            move = Move.through(joins_s, position + (velocity + allowed) / 2 * slowing_s, allowed, target, rates)
        if random_error is not None:
            self._error = random_error - move.direction * self._backlash / 2
        self.max_excursion = max(abs(position), abs(self.turning_position), abs(target))
        self.slows_until_s = joins_s if joins_s > now_s else -math.inf
        self._joined_at = move.progress(joins_s) if velocity else 0.0
        self.is_stopping = False
        self._follow(move)

    def brake(self, now_s: float, deceleration: float) -> None:
        """Brake to a stop. The axis brakes harder if it would otherwise pass the point that it was making for."""
        if not self.velocity(now_s):
            if now_s < self.end_s:
                self.halt(now_s)
            return
        self._error_before = self._error = self._error_at(now_s)
        move = self._braking(now_s, deceleration)
        self.turning_position = move.end
        self.slows_until_s = -math.inf
        self.is_stopping = True
        self._follow(move)

    def halt(self, time_s: float) -> None:
        """Stop instantly at a time during the move under way."""
        if time_s < self.at_rest_s:
            self.end_position = self.turning_position = self.encoder(time_s)
            self._halt_s = self.end_s = min(time_s, self.end_s)
            self.at_rest_s = time_s

    def encoder(self, time_s: float) -> float:
        """Return the position that the encoder reports at a time."""
        if time_s >= self.end_s:
            return self.end_position
        move = self._move_at(time_s)
        return move.start + (move.end - move.start) * move.progress(time_s)

    def velocity(self, time_s: float) -> float:
        """Return the encoder's signed velocity at a time."""
        velocity = 0.0 if time_s >= self.end_s else self._move_at(time_s).velocity(time_s)
        return velocity if abs(velocity) > _STANDSTILL else 0.0

    def carriage(self, time_s: float) -> float:
        """Return the true position at a time, with backlash, random error and ringing."""
        if time_s >= self.at_rest_s and self.end_position == self._move.end:
            return self.end_position + self._error
        position = self.encoder(time_s) + self._error_at(time_s)
        if self.end_s < time_s < self.at_rest_s:
            # When the braking force ends, it releases the deflection a/ω² that it caused.
            omega = 2 * math.pi * _RING_HZ
            elapsed_s = time_s - self.end_s
            deflection = self._move.direction * self._move.deceleration / omega**2
            position += deflection * math.exp(-elapsed_s / _RING_DECAY_S) * math.sin(omega * elapsed_s)
        return position

    def _follow(self, move: Move) -> None:
        self._move = move
        self.end_position = move.end
        self._halt_s = self.end_s = move.end_s
        self.at_rest_s = self.end_s + self._ringing_s

    def _move_at(self, time_s: float) -> Move:
        return self._slowing if time_s < self.slows_until_s else self._move

    def _braking(self, now_s: float, deceleration: float) -> Move:
        """Return the move that brakes from now on, and ends no later than the one under way would have."""
        position, velocity = self.encoder(now_s), self.velocity(now_s)
        under_way = self._move_at(now_s)
        room = abs(under_way.end - position)
        needed = min(velocity**2 / (2 * room), under_way.deceleration) if room else under_way.deceleration
        return Move.braking(now_s, position, velocity, max(deceleration, needed))

    def _error_at(self, time_s: float) -> float:
        """Return the carriage's error, which passes from its old value to its new one in the course of a move."""
        progress = self._move.progress(min(time_s, self._halt_s))
        if 0 < self._joined_at < 1:
            progress = max(progress - self._joined_at, 0) / (1 - self._joined_at)
        return self._error_before + (self._error - self._error_before) * progress
