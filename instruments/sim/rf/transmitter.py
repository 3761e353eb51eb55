"""The base class of the RF sources: the generator's chain and the battery-powered transmitter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.api.trace import FeedSetting
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Observed


@dataclass(frozen=True)
class FeedMismatch:
    """The antenna or waveguide, as the load on its feed.

    Attributes:
        reflection: The complex reflection coefficient at the connector.
        field_is_per_forward_watt: True if the solved field is for one watt of forward power, and False if for one watt
            of accepted power.
    """

    reflection: complex = 0j
    field_is_per_forward_watt: bool = False

    def field_watts(self, forward_w: float, reflection: complex) -> float:
        """Return the power in W by which the solved field is scaled: the forward power, or its accepted part."""
        return forward_w if self.field_is_per_forward_watt else forward_w * max(0.0, 1 - abs(reflection) ** 2)


class RfSource(Observed, ABC):
    """A source of RF power. Its observers are called just before its output changes.

    Attributes:
        signal: The modulation.
        output: Whether the output was last switched on.
        switched_at_s: The bench time at which `output` last changed, in seconds.
    """

    def __init__(self, env: BenchEnvironment, signal: Signal) -> None:
        super().__init__()
        self._env = env
        self._faults = env.faults.active
        self.signal = signal
        self.output = False
        self.switched_at_s = 0.0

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
            self.output = on
            self.switched_at_s = float(self._env.now)

    def feed_setting(self) -> FeedSetting | None:
        """Return what the generator and the power meters show, or None if the source has neither."""
        return None

    @abstractmethod
    def burst_watts(self, time_s: float) -> float:
        """Return the power in W that scales the field during a burst. `time_s` must not precede the last change."""
