"""`BenchFollower`: makes the auditor's `Trace` from a bench's recorded traffic.

The twin's interpreters execute the SCPI commands, but only to keep track of the settings. Each voltage, power, position
and time in the trace comes from the transcript.
"""

import math
from collections import Counter
from dataclasses import dataclass

from sartwin.instruments.api.trace import MeterTuning, ReadoutSample, Trace, Zeroing
from sartwin.instruments.sim.rf.chain import Meter
from sartwin.instruments.sim.robot.positioner import PARKED
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.dispatch import Job
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.transcript import RecordedCommand
from sartwin.twin.config.instruments.table import INSTRUMENTS, ServedPowerMeter
from sartwin.twin.remote.outside.exchanges import (
    Exchange,
    NotFollowedError,
    check_no_error,
    exchanges,
    numbers,
    readings,
)
from sartwin.twin.remote.outside.power import MeteredFeed
from sartwin.twin.remote.outside.robots import FollowedArm, FollowedGantry, Stay
from sartwin.twin.remote.served_lab import ServedLab

_MAX_EVENTS = 100_000  # that the twin may take over one command
_OVERLOAD_V = 9e37  # SCPI reports an overload as 9.9E37
_METER_NOISE_W = 1e-6  # a meter in watts may read this far below zero

# The settings whose recorded value replaces the twin's, if the software asks for it.
_ADOPTED = {
    "generator": ("FREQ?", "POW?", "OUTP?", "OUTP:MOD?", "PULM:STAT?"),
    "readout": ("ROUT:SCAN?", "VOLT:APER?", "VOLT:NPLC?", "TRIG:DEL?", "SAMP:COUN?", "FORM?", "FORM:BORD?"),
    "base_station": ("CALL?",),
}
_ADOPTED_BY_METER = ("UNIT:POW?", "FREQ?")

# What must be known of the generator, whose state before the recording is not, and the commands that tell it.
_GENERATOR_STATE = {
    "output": ("OUTP", "OUTP?", "*RST"),
    "frequency": ("FREQ", "FREQ?"),
    "level": ("POW", "POW?", "POW:POW"),
}


@dataclass
class _Trigger:
    """The state of the bench when the readout was triggered, until its readings are fetched."""

    start: ReadoutSample
    steady_since_s: float
    stay: Stay
    sensors: list[int]
    sample_count: int
    sample_s: float  # the least time that each sample takes
    fetched_s: float = math.inf
    disturbed_s: float = math.inf  # when the robot moved or the RF was switched, if that was before the fetch


class BenchFollower:
    """Follows a bench through its recorded lines, in the order in which they were sent.

    Args:
        twin: A twin of the bench at time zero, which is of no other use afterwards.

    Attributes:
        feed: The power at the source's connector.
        robot: The robot.
        zeroings_in_field: How often the readout was zeroed while the source radiated.
    """

    def __init__(self, twin: ServedLab) -> None:
        self._twin = twin
        self._lab = lab = twin.lab
        lab.env.faults.clear()
        lab.supply.source = None  # so that no field is solved for another frequency
        lab.readout.on_zero.append(self._note_zeroing)
        arm = twin.interpreters["robot"]
        tilt_deg = lab.scenario.robot.probe_tilt_deg
        self.robot = FollowedArm(arm) if isinstance(arm, ScpiInstrument) else FollowedGantry(tilt_deg)
        self.feed = MeteredFeed(lab.scenario.rf_chain)
        self.zeroings_in_field = 0
        self._unknown = set() if lab.handset else set(_GENERATOR_STATE)
        self._commanded: set[str] = set()  # the instruments whose errors cannot be an earlier client's
        self._was_metered_blind = False  # whether a power was read while the generator's level was unknown
        self._time_s = 0.0
        self._switched_s = 0.0
        self._zeroing: Zeroing | None = None
        self._zeroing_until_s = 0.0
        self._triggers: list[_Trigger] = []
        self._fetched: list[_Trigger] = []  # the latest, whose reply may come after the next few commands
        self._meter_starts: dict[Meter, tuple[float, MeterTuning] | None] = {}
        self._samples: list[tuple[ReadoutSample, _Trigger]] = []
        self._doubts: Counter[str] = Counter()

    def follow(self, command: RecordedCommand) -> None:
        """Take in a line and its reply, or raise `NotFollowedError`."""
        interpreter = self._twin.interpreters.get(command.instrument)
        self._time_s = command.time_s
        if command.line is None:
            raise NotFollowedError("it is too long for the twin")
        if command.instrument == "robot":
            stay = self.robot.stay
            self.robot.follow(command)
            if self.robot.stay is not stay:
                self._disturb()
        elif isinstance(interpreter, ScpiInstrument):
            for exchange in exchanges(interpreter, command):
                self._follow_exchange(command, exchange)
        else:
            raise NotFollowedError("the twin has no such instrument")

    def trace(self) -> Trace:
        """Return the trace so far. A reading with the RF on is left out if its place is unknown."""
        conversions = []
        for sample, trigger in self._samples:
            if trigger.stay.pose or not sample.signal:
                is_disturbed = trigger.disturbed_s < sample.time_s + trigger.sample_s
                steady_s = 0.0 if is_disturbed else max(sample.time_s - trigger.steady_since_s, 0.0)
                conversions.append(sample._replace(pose=trigger.stay.pose or PARKED, steady_s=steady_s))
        return Trace(conversions, self.robot.touches, self.robot.collisions)

    def doubts(self) -> list[str]:
        """Return, in words, what was unknown when the readout was read or zeroed."""
        unplaced = sum(bool(sample.signal and not trigger.stay.pose) for sample, trigger in self._samples)
        counts = self._doubts + Counter({"the probe's position had been neither commanded nor reported": unplaced})
        return [f"at {count} of the readout's acquisitions, {doubt}" for doubt, count in counts.items()]

    @property
    def has_commanded_positions(self) -> bool:
        """Whether a reading was taken at a position that the robot did not report."""
        return any(sample.signal and not trigger.stay.is_reported for sample, trigger in self._samples)

    def _follow_exchange(self, command: RecordedCommand, exchange: Exchange) -> None:
        name = command.instrument
        if name in self._commanded:
            check_no_error(exchange)
        if not exchange.reply:
            self._commanded.add(name)
        entry = INSTRUMENTS[name]
        if name == "control":
            self._follow_control(exchange)
        elif name == "readout":
            self._follow_readout(exchange, command.reply_time_s or command.time_s)
        elif isinstance(entry, ServedPowerMeter):
            self._execute(name, exchange, _ADOPTED_BY_METER)
            self._follow_meter(entry.position, exchange)
        elif name in ("generator", "base_station"):
            self._follow_transmitter(command, exchange)

    def _execute(self, name: str, exchange: Exchange, adopted: tuple[str, ...]) -> None:
        """Execute a command on the twin to its end. For one of the `adopted` queries, set what the bench replied."""
        line = exchange.line
        if exchange.means(*adopted) and not exchange.arguments:
            if self._run(name, line) == exchange.reply:
                return
            line = f"{exchange.header.removesuffix('?')} {exchange.reply}"
        exchange.instrument.last_refusal = ""
        self._run(name, f"{line};*WAI")
        if exchange.instrument.last_refusal:
            raise NotFollowedError(f"the twin refuses it ({exchange.instrument.last_refusal})")

    def _run(self, name: str, line: str) -> str | None:
        job = Job(self._twin, name, line)
        for _ in range(_MAX_EVENTS):
            if job.done or self._lab.env.peek() == math.inf:
                break
            self._lab.env.step()
        if not job.done:
            raise NotFollowedError("the twin does not come to its end")
        return job.reply

    def _follow_control(self, exchange: Exchange) -> None:
        if exchange.means("CABL"):
            self.feed.is_on_source = not (exchange.arguments and scpi.is_keyword(exchange.arguments[0], "METer"))
        elif exchange.means("AUD:CLE"):
            self._samples.clear()
            self._doubts.clear()
            self.robot.collisions.clear()

    def _follow_transmitter(self, command: RecordedCommand, exchange: Exchange) -> None:
        supply = self._lab.supply
        was_on, frequency_mhz, level_dbm = supply.output, supply.frequency_mhz, self._lab.chain.level_dbm
        self._execute(command.instrument, exchange, _ADOPTED[command.instrument])
        if supply.output != was_on or (supply.output and supply.frequency_mhz != frequency_mhz):
            self._switched_s = command.reply_time_s or command.time_s
            self._disturb()
            if self._is_radiating and self._time_s < self._zeroing_until_s:
                self.zeroings_in_field += 1
        if command.instrument == "generator" and not (exchange.reply and exchange.arguments):  # as in `POW? MAX`
            self._learn_of_generator(exchange, level_dbm)

    def _learn_of_generator(self, exchange: Exchange, assumed_level_dbm: float) -> None:
        learnt = {name for name in self._unknown if exchange.means(*_GENERATOR_STATE[name])}
        self._unknown -= learnt
        if exchange.means("*RST") and not self._lab.handset:  # each model has a reset state of its own
            self._unknown |= {"frequency", "level"}
        if "level" in learnt and self._was_metered_blind:
            self._was_metered_blind = False
            if not exchange.reply:
                raise NotFollowedError("the power was read before it, at a level that was neither set nor read")
            self.feed.correct_level(self._lab.chain.level_dbm - assumed_level_dbm)

    @property
    def _is_radiating(self) -> bool:
        return self._lab.supply.output and self.feed.is_on_source

    def _follow_meter(self, meter: Meter, exchange: Exchange) -> None:
        chain = self._lab.chain
        settings = exchange.instrument.settings
        if exchange.means("INIT", "READ?", "MEAS?") or settings["continuous"]:
            mean_level_dbm = chain.level_dbm + 10 * math.log10(chain.signal.on_fraction)
            tuning = MeterTuning(meter, settings["hz"] / 1e6, chain.frequency_mhz)
            self._meter_starts[meter] = (mean_level_dbm, tuning) if chain.output else None
        if not exchange.means("READ?", "MEAS?", "FETC?") or not (start := self._meter_starts.pop(meter, None)):
            return
        (dbm,) = numbers(exchange.reply, 1)
        if settings["unit"] == "W":
            if dbm < -_METER_NOISE_W:
                raise NotFollowedError("its reply is no power in watts, and no other unit was set")
            dbm = 30 + 10 * math.log10(max(dbm, 1e-18))
        dbm -= settings["offset_db"] if settings["offset_on"] else 0.0
        dbm += 10 * math.log10(settings["duty_percent"] / 100) if settings["duty_on"] else 0.0
        if dbm > 100:
            raise NotFollowedError("the meter was overloaded")
        self._was_metered_blind |= "level" in self._unknown
        self.feed.take_reading(meter, dbm, *start)

    def _follow_readout(self, exchange: Exchange, reply_time_s: float) -> None:
        started_s = self._lab.env.now
        self._execute("readout", exchange, _ADOPTED["readout"])
        settings = exchange.instrument.settings
        if exchange.reply:
            self._zeroing_until_s = 0.0
        if exchange.means("CAL:ZERO"):
            self._zeroing_until_s = self._time_s + self._lab.env.now - started_s
            self.zeroings_in_field += self._is_radiating
            self._doubt_generator({"output"})
        if exchange.means("INIT", "READ?", "MEAS?"):
            self._triggers = [] if settings["trigger"] == "BUS" else [self._trigger(exchange, settings["triggers"])]
        elif exchange.means("*TRG"):
            self._triggers.append(self._trigger(exchange, 1))
        if exchange.means("READ?", "MEAS?", "FETC?", "DATA?", "DATA:FRES?", "TRAC:DATA?"):
            if settings["continuous"] or settings["relative"] or exchange.means("TRAC:DATA?"):
                raise NotFollowedError("free-running, buffered and relative readings cannot be placed from outside")
            self._take_readings(readings(exchange.reply, exchange.instrument), reply_time_s)

    def _note_zeroing(self, _: list[float]) -> None:
        # The readout does not tell the voltages that it subtracts.
        self._zeroing = Zeroing(self._time_s, self._lab.supply.output, (0.0, 0.0, 0.0))

    def _doubt_generator(self, needed: set[str]) -> None:
        self._doubts.update(f"the generator's {name} had been neither set nor read" for name in needed & self._unknown)

    def _trigger(self, exchange: Exchange, trigger_count: int) -> _Trigger:
        supply = self._lab.supply
        settings = exchange.instrument.settings
        self._doubt_generator(set(_GENERATOR_STATE) if supply.output else {"output"})
        if supply.output and math.inf in self.robot.stopped_s:
            self._doubts["no reply had shown that the robot had stopped"] += 1
        start = ReadoutSample(
            self._time_s + settings["delay_s"],
            PARKED,
            0.0,
            supply.signal if supply.output else None,
            volts={},
            overloaded=False,
            zeroing=self._zeroing,
            feed=None if self._lab.handset else self.feed.setting(self._lab.chain.level_dbm, supply.signal.on_fraction),
            frequency_mhz=supply.frequency_mhz,
        )
        sensors = [int(channel) - 1 for channel in settings["channels"].strip("(@)").split(",")]
        sample_s = settings["delay_s"] + len(sensors) * settings["aperture"]
        steady_since_s = max(*self.robot.stopped_s, self._switched_s)
        return _Trigger(start, steady_since_s, self.robot.stay, sensors, trigger_count * settings["samples"], sample_s)

    def _disturb(self) -> None:
        for trigger in (*self._triggers, *self._fetched):
            if self._time_s < trigger.fetched_s:
                trigger.disturbed_s = min(trigger.disturbed_s, self._time_s)

    def _take_readings(self, volts: list[float], time_s: float) -> None:
        """Give fetched voltages to the triggers that caused them. Those that are fetched again are passed over."""
        triggers, self._triggers = self._triggers, []
        expected = sum(len(trigger.sensors) * trigger.sample_count for trigger in triggers)
        if triggers and len(volts) != expected:
            raise NotFollowedError(f"it got {len(volts)} readings, where the recorded settings give {expected}")
        values = iter(volts)
        self._fetched = triggers
        for trigger in triggers:
            trigger.fetched_s = time_s
            for index in range(trigger.sample_count):
                read = {sensor: next(values) for sensor in trigger.sensors}
                full_scale_v = self._lab.readout.ranges_v[-1]
                overloads = {n: math.copysign(full_scale_v, v) for n, v in read.items() if abs(v) > _OVERLOAD_V}
                sample = trigger.start._replace(
                    time_s=min(trigger.start.time_s + index * trigger.sample_s, time_s),
                    volts=read | overloads,
                    overloaded=bool(overloads),
                )
                self._samples.append((sample, trigger))
