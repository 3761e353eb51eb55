"""How the bench's clock follows the wall's: in step, N times as fast, or not at all."""

import math
import time

from sartwin.instruments.sim.core.environment import BenchEnvironment


class Pacer:
    """With `speed` None time is virtual: it stands still except while a command waits, and then it jumps."""

    def __init__(self, env: BenchEnvironment, speed: float | None) -> None:
        self.speed, self._paused = speed, False
        self.follow(env)

    def follow(self, env: BenchEnvironment) -> None:
        """Pace a world from its present time on."""
        self.env, self._wall_s, self._bench_s = env, time.monotonic(), env.now
        env.polls_jump = self.jumps

    @property
    def paused(self) -> bool:
        return self._paused

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self.follow(self.env)

    @property
    def jumps(self) -> bool:
        return self.speed is None and not self._paused

    def advance_to(self, time_s: float) -> None:
        """Run everything that happens up to and at a time."""
        due = self.env.timeout(max(time_s - self.env.now, 0))
        while not due.processed:
            self.env.step()
        while self.env.peek() <= time_s:
            self.env.step()

    def catch_up(self) -> None:
        if self.speed is not None and not self._paused:
            self.advance_to(self._bench_s + (time.monotonic() - self._wall_s) * self.speed)

    def seconds_to_next_event(self) -> float:
        """Return how long the wall's clock may run before the bench needs attention."""
        if self.speed is None or self._paused:
            return math.inf
        return self._wall_s + (self.env.peek() - self._bench_s) / self.speed - time.monotonic()
