"""What the generator's chain and the battery-fed transmitter have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Observed


@dataclass(frozen=True)
class FeedMismatch:
    """The source as its feed sees it."""

    reflection: complex = 0j
    field_is_per_forward_watt: bool = False

    def field_watts(self, forward_w: float, reflection: complex) -> float:
        """Return the power that the field is normalised to."""
        return forward_w if self.field_is_per_forward_watt else forward_w * max(0.0, 1 - abs(reflection) ** 2)


class RfSource(Observed, ABC):
    """A source of RF power."""

    def __init__(self, env: BenchEnvironment, signal: Signal) -> None:
        super().__init__()
        self._env, self.signal, self._faults = env, signal, env.faults.active
        self.output, self.switched_s = False, 0.0  # as last commanded, and when that changed

    def set_signal(self, signal: Signal) -> None:
        if signal != self.signal:
            self._before_change()
            self.signal = signal

    @property
    def _dropped_out(self) -> bool:
        return bool(self._env.faults.active and self._env.faults.find("rf-dropout"))

    def set_output(self, on: bool) -> None:
        self._before_change()
        if on != self.output:
            self.output, self.switched_s = on, float(self._env.now)

    @abstractmethod
    def burst_watts(self, time_s: float) -> float:
        """Return the watts that scale the field while the signal is on, at a time since the last change."""
