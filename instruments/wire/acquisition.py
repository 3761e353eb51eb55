"""The readout's trigger system, and what it does with each reading: filter, reference, memory and trace buffer."""

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean
from typing import Any

from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.probe.readout import SimReadout, Values
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.data_format import DataFormat
from sartwin.instruments.wire.operation import Operation
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError
from sartwin.instruments.wire.status import MEASURING, VOLTAGE_OVERLOAD, WAITING_FOR_TRIGGER
from sartwin.instruments.wire.trace_buffer import TraceBuffer

MAX_READINGS = 512
_MAX_FILTER_COUNT = 100
_VOLTS = "[SENSe:]VOLTage[:DC]:"
_TRIGGER = "TRIGger[:SEQuence]:"

Reply = list[float] | str


def _parse_count(text: str) -> int:
    return scpi.integer(text, 1, MAX_READINGS)


class Acquisition:
    """Adds the commands that take and fetch readings to the readout's interpreter.

    A sample has one reading for each channel. With `INITiate:CONTinuous ON` the readout runs freely, and the auditor
    sees only the samples that a client fetches.

    Args:
        instrument: The interpreter, which holds the settings and runs an acquisition as its overlapped operation.
        readout: The model.
        sensors: Returns the indices of the sensors that a sample reads.
        delay_s: Returns the delay before each sample, in seconds.
    """

    def __init__(
        self,
        instrument: ScpiInstrument,
        readout: SimReadout,
        sensors: Callable[[], list[int]],
        delay_s: Callable[[], float],
    ) -> None:
        self._instrument = instrument
        self._env = instrument.env
        self._readout = readout
        self._sensors = sensors
        self._delay_s = delay_s
        self._format = DataFormat(instrument)
        self._buffer = TraceBuffer(instrument, self._format)
        self._readings: list[float] = []
        self._latest_sample: list[float] = []
        self._is_fresh = False  # whether the latest sample has yet to be fetched
        self._confirmations: list[Callable[[], None]] = []  # which tell the auditor of the latest free-running sample
        self._filter_stack: deque[Values] = deque()
        self._pending_triggers = 0
        self._free_run: Operation | None = None
        self._progress = self._env.event()  # happens at each new sample, and when the acquisition is aborted
        self._add_commands()

    def _add_commands(self) -> None:
        self._instrument.add(
            {
                "INITiate[:IMMediate]": self._initiate,
                "ABORt": self._instrument.abort,
                "*TRG": self._trigger,
                "FETCh?": self._fetch,
                "READ?": self.read,
                "DATA:POINts?": self._count_readings,
                "[SENSe:]DATA[:LATest]?": self._fetch_latest,
                "[SENSe:]DATA:FRESh?": self._fetch_fresh,
                _VOLTS + "REFerence:ACQuire": self._acquire_reference,
            }
        )
        add_setting = self._instrument.add_setting
        add_setting("samples", "SAMPle:COUNt", _parse_count, 1)
        add_setting("sample_source", "SAMPle:SOURce", lambda text: scpi.choice(text, "IMMediate"), "IMM")
        add_setting("triggers", _TRIGGER + "COUNt", _parse_count, 1)
        add_setting("trigger", _TRIGGER + "SOURce", lambda text: scpi.choice(text, "IMMediate", "BUS", "TIMer"), "IMM")
        add_setting("timer_s", _TRIGGER + "TIMer", lambda text: scpi.number(text, 1e-3, 3600, scpi.SECONDS), 0.1)
        add_setting("continuous", "INITiate:CONTinuous", scpi.boolean, False)
        add_setting("filter", _VOLTS + "AVERage:STATe", scpi.boolean, False)
        add_setting("filter_count", _VOLTS + "AVERage:COUNt", lambda text: scpi.integer(text, 1, _MAX_FILTER_COUNT), 10)
        add_setting(
            "filter_kind", _VOLTS + "AVERage:TCONtrol", lambda text: scpi.choice(text, "REPeat", "MOVing"), "REP"
        )
        add_setting("relative", _VOLTS + "REFerence:STATe", scpi.boolean, False)
        add_setting("reference_v", _VOLTS + "REFerence", lambda text: scpi.number(text, -1e3, 1e3, scpi.VOLTS), 0.0)
        add_setting("elements", "FORMat:ELEMents", lambda text: scpi.choice(text, "READing"), "READ")

    @property
    def _settings(self) -> dict[str, Any]:
        return self._instrument.settings

    def apply(self, settings: dict[str, Any]) -> None:
        """Start, restart or stop running freely, for settings that are about to take effect."""
        if settings["continuous"] and (settings["trigger"] == "BUS" or settings["samples"] > 1):
            raise ScpiError(scpi.SETTINGS_CONFLICT, "continuous initiation takes single samples without bus triggers")
        if settings == self._settings:
            return
        self._stop_running_freely()
        if settings["continuous"]:
            ScpiInstrument.abort(self._instrument)
            self._set_pending_triggers(0)
            self._start_running_freely()

    def disarm(self) -> None:
        """Return to idle once the overlapped operation is aborted. A free run starts again (SCPI-99 volume 2, 24.5)."""
        self._set_pending_triggers(0)
        self._stop_running_freely()
        self._set_measuring(False)
        if self._settings["continuous"]:
            self._start_running_freely()

    def drop_readings(self) -> None:
        """Empty the memory."""
        self._readings = []
        self._latest_sample = []
        self._is_fresh = False
        self._confirmations = []
        self._filter_stack.clear()

    def read(self) -> Process[Reply]:
        """Take the readings that are set up, and return them."""
        yield from self._instrument.finish()
        self._initiate()
        return (yield from self._fetch())

    def _set_measuring(self, is_measuring: bool) -> None:
        self._instrument.status.operation.set_condition(MEASURING, is_measuring)

    def _set_pending_triggers(self, count: int) -> None:
        self._pending_triggers = count
        self._instrument.status.operation.set_condition(WAITING_FOR_TRIGGER, count > 0)

    def _note_progress(self) -> None:
        if self._progress.callbacks:
            self._progress.succeed()
            self._progress = self._env.event()

    def _initiate(self) -> None:
        if (
            self._instrument.busy
            or self._settings["continuous"]
            or (self._pending_triggers and self._instrument.strict)
        ):
            raise ScpiError(scpi.INIT_IGNORED)
        triggers = self._settings["triggers"]
        if triggers * self._settings["samples"] > MAX_READINGS:
            raise ScpiError(scpi.SETTINGS_CONFLICT, f"the memory holds {MAX_READINGS} samples")
        self.drop_readings()
        if self._settings["trigger"] == "BUS":
            self._set_pending_triggers(triggers)
        else:
            self._pending_triggers = 0
            self._begin(triggers)

    def _trigger(self) -> Process[None]:
        yield from self._instrument.finish()
        if not self._pending_triggers:
            raise ScpiError(scpi.TRIGGER_IGNORED)
        self._pending_triggers -= 1
        self._begin(1)

    def _begin(self, triggers: int) -> None:
        self._instrument.status.operation.set_condition(WAITING_FOR_TRIGGER, False)
        self._set_measuring(True)
        self._instrument.begin(self._acquire(triggers))

    def _acquire(self, triggers: int) -> Process[None]:
        sensors = self._sensors()
        samples = self._settings["samples"]
        triggered_s = -math.inf
        for _ in range(triggers):
            triggered_s = yield from self._wait_for_timer(triggered_s)
            for _ in range(samples):
                self._readings += yield from self._take_sample(sensors, confirmations=None)
        self._set_measuring(False)
        self._set_pending_triggers(self._pending_triggers)

    def _start_running_freely(self) -> None:
        self.drop_readings()
        self._set_measuring(True)
        self._free_run = Operation(self._env, self._run_freely())

    def _stop_running_freely(self) -> None:
        if self._free_run:
            self._free_run.abort()
            self._free_run = None
            self._set_measuring(False)
        self._note_progress()

    def _run_freely(self) -> Process[None]:
        triggered_s = -math.inf
        while True:
            triggered_s = yield from self._wait_for_timer(triggered_s)
            confirmations: list[Callable[[], None]] = []
            self._readings = yield from self._take_sample(self._sensors(), confirmations)
            self._confirmations = confirmations

    def _wait_for_timer(self, last_trigger_s: float) -> Process[float]:
        """Wait for the next trigger if the timer is its source, and return the trigger's time."""
        wait_s = last_trigger_s + self._settings["timer_s"] - self._env.now
        if self._settings["trigger"] == "TIM" and wait_s > 0:
            yield self._env.timeout(wait_s)
        return self._env.now

    def _take_sample(self, sensors: list[int], confirmations: list[Callable[[], None]] | None) -> Process[list[float]]:
        """Return a reading of each sensor. With a list for their confirmations, the scans are provisional."""
        if delay_s := self._delay_s():
            yield self._env.timeout(delay_s)
        count = self._settings["filter_count"] if self._settings["filter"] else 1
        stack = self._filter_stack
        if self._settings["filter_kind"] == "REP" or (stack and len(stack[0]) != len(sensors)):
            stack.clear()
        while len(stack) >= count:
            stack.popleft()
        while len(stack) < count:
            if confirmations is None:
                stack.append((yield from self._readout.scan(sensors)))
            else:
                values, more = yield from self._readout.scan_provisionally(sensors)
                stack.append(values)
                confirmations += more
        sample = [self._reading_of(conversions) for conversions in zip(*stack, strict=True)]
        self._instrument.status.questionable.set_condition(VOLTAGE_OVERLOAD, scpi.INFINITY in map(abs, sample))
        self._latest_sample = sample
        self._is_fresh = True
        self._buffer.store(sample)
        self._note_progress()
        return sample

    def _reading_of(self, conversions: tuple[tuple[float, bool], ...]) -> float:
        """Return the mean of one channel's conversions less any reference, or infinity if one overloaded."""
        for volts, overloaded in conversions:
            if overloaded:
                return math.copysign(scpi.INFINITY, volts)
        mean_v = conversions[0][0] if len(conversions) == 1 else fmean(volts for volts, _ in conversions)
        return mean_v - self._reference_v()

    def _reference_v(self) -> float:
        return self._settings["reference_v"] if self._settings["relative"] else 0.0

    def _acquire_reference(self) -> None:
        if len(self._latest_sample) != 1 or abs(self._latest_sample[0]) == scpi.INFINITY:
            raise ScpiError(scpi.EXECUTION_ERROR, "a reference needs a valid reading of one channel")
        self._instrument.change(reference_v=self._latest_sample[0] + self._reference_v())

    def _fetch(self) -> Process[Reply]:
        yield from self._instrument.finish()
        while self._free_run and not self._readings:
            yield self._progress
        if self._pending_triggers or not self._readings:
            raise ScpiError(scpi.TRIGGER_DEADLOCK if self._pending_triggers else scpi.DATA_CORRUPT_OR_STALE)
        return self._deliver(self._readings)

    def _fetch_latest(self) -> Reply:
        if not self._latest_sample:
            raise ScpiError(scpi.DATA_CORRUPT_OR_STALE)
        return self._deliver(self._latest_sample)

    def _fetch_fresh(self) -> Process[Reply]:
        while not self._is_fresh and (self._free_run or self._instrument.busy):
            yield self._progress
        if not self._is_fresh:
            raise ScpiError(scpi.DATA_CORRUPT_OR_STALE)
        return self._deliver(self._latest_sample)

    def _deliver(self, readings: list[float]) -> Reply:
        self._is_fresh = False
        for confirm in self._confirmations:
            confirm()
        self._confirmations = []
        return self._format.reply(readings)

    def _count_readings(self) -> Process[int]:
        yield from self._instrument.poll()
        return len(self._readings)
