"""Pace the bench's clock against the wall clock: in real time, N times as fast, or in virtual time."""

import math
import time

from sartwin.instruments.sim.core.environment import BenchEnvironment

MAX_SPEED = 1e6


class Pacer:
    """Advances the bench's clock as wall-clock time passes.

    Attributes:
        env: The environment that is being paced.
        speed: Bench seconds per wall-clock second, or None for virtual time, which moves only when it is told to.
    """

    def __init__(self, env: BenchEnvironment, speed: float | None) -> None:
        self.speed = speed
        self._paused = False
        self.follow(env)

    def follow(self, env: BenchEnvironment) -> None:
        """Pace an environment from its present time on."""
        self.env = env
        self._wall_start_s = self._wall_s()
        self._bench_start_s = env.now
        env.polls_advance_clock = self.jumps

    def _wall_s(self) -> float:
        return time.monotonic() - self.env.stood_still_s

    @property
    def paused(self) -> bool:
        return self._paused

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self.follow(self.env)

    @property
    def jumps(self) -> bool:
        """Whether any command that waits makes the clock jump, as in the virtual time of scenario format 1."""
        return self.speed is None and not self._paused and self.env.format_1

    @property
    def moves_on_demand(self) -> bool:
        """Whether the clock is virtual, and moves while a client awaits a reply."""
        return self.speed is None and not self._paused and not self.env.format_1

    def advance_to(self, time_s: float) -> None:
        """Process every event up to and including a bench time."""
        env = self.env
        if time_s > env.now and env.peek() != time_s:
            deadline = env.timeout(time_s - env.now)
            while not deadline.processed:
                env.step()
        while env.peek() <= max(time_s, env.now):
            env.step()

    def catch_up(self) -> None:
        """Advance the bench's clock to match the wall clock."""
        if self.speed is not None and not self._paused:
            self.advance_to(self._bench_start_s + (self._wall_s() - self._wall_start_s) * self.speed)

    def seconds_to_next_event(self) -> float:
        """Return the wall-clock seconds until the bench's next event is due."""
        if self.speed is None or self._paused:
            return math.inf
        return self._wall_start_s + (self.env.peek() - self._bench_start_s) / self.speed - self._wall_s()
