"""The base class of the RF sources: the generator's chain and the battery-powered transmitter."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.api.trace import FeedSetting
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Observed


@dataclass(frozen=True)
class FeedMismatch:
    """The antenna or waveguide, as the load on its feed.

    Attributes:
        frequency_mhz: The frequency at which the rest holds.
        reflection: The complex reflection coefficient at the connector.
        field_is_per_forward_watt: True if the solved field is for one watt of forward power, and False if for one watt
            of accepted power.
    """

    frequency_mhz: float
    reflection: complex = 0j
    field_is_per_forward_watt: bool = False

    def field_watts(self, forward_w: float, reflection: complex) -> float:
        """Return the power in W by which the solved field is scaled: the forward power, or its accepted part."""
        return forward_w if self.field_is_per_forward_watt else forward_w * max(0.0, 1 - abs(reflection) ** 2)


class TunableSource(Protocol):
    """The antenna or waveguide at any frequency. Either method may raise `InstrumentError` if a solve fails."""

    def radiate_at(self, frequency_mhz: float) -> complex:
        """Put the probe into the field of this frequency, and return the reflection coefficient at the connector."""

    def source_reflection(self, frequency_mhz: float) -> complex:
        """Return the reflection coefficient at the connector, without solving the field of this very frequency."""


class RfSource(Observed, ABC):
    """A source of RF power. Its observers are called just before its output changes.

    Attributes:
        signal: The modulation.
        output: Whether the output was last switched on.
        switched_at_s: The bench time at which `output` or the frequency last changed, in seconds.
        frequency_mhz: The carrier's frequency. Use `tune` to change it.
        source: What this supply feeds, or None if it feeds nothing that can follow its frequency.
        on_unsolved: Functions that are given the error when a reading needs a field that cannot be solved.
    """

    def __init__(self, env: BenchEnvironment, signal: Signal, antenna: FeedMismatch) -> None:
        super().__init__()
        self._env = env
        self._faults = env.faults.active
        self.signal = signal
        self.output = False
        self.switched_at_s = 0.0
        self.frequency_mhz = antenna.frequency_mhz
        self.source: TunableSource | None = None
        self.on_unsolved: list[Callable[[InstrumentError], None]] = []
        self._antenna = antenna
        self._has_field = True

    def tune(self, frequency_mhz: float) -> None:
        """Set the carrier's frequency. This costs nothing: the field is solved when a reading first needs it.

        In a scenario of format 1, the field stays that of the scenario's frequency.
        """
        if frequency_mhz != self.frequency_mhz and not self._env.format_1:
            self._before_change()
            self.frequency_mhz = frequency_mhz
            if self.output:
                self.switched_at_s = float(self._env.now)

    def update_field(self) -> None:
        """Bring the field and the mismatch to the carrier's frequency, if the RF is on. Call this before a reading.

        At a frequency that cannot be solved there is no field, and `on_unsolved` is told why.
        """
        if self.frequency_mhz == self._antenna.frequency_mhz or not (self.source and self._is_radiating):
            return
        try:
            reflection = self.source.radiate_at(self.frequency_mhz)
            self._has_field = True
        except InstrumentError as error:
            reflection = 1 + 0j
            self._has_field = False
            self._report_unsolved(error)
        self._antenna = replace(self._antenna, frequency_mhz=self.frequency_mhz, reflection=reflection)
        self._update_mismatch()

    def _report_unsolved(self, error: InstrumentError) -> None:
        logging.getLogger(__name__).warning("%s; the source is taken to reflect all the power", error)
        for listener in self.on_unsolved:
            listener(error)

    @property
    def _is_radiating(self) -> bool:
        return self.output

    @abstractmethod
    def _update_mismatch(self) -> None:
        """Work out how much of the output reaches the field, from `_antenna` and `_has_field`."""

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
