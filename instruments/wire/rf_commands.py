"""SCPI commands of the signal generator and the power meters."""

import math
from typing import Any

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.chain import LEVELS_DBM, Meter, RfChain
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError
from sartwin.instruments.wire.status import CALIBRATING, MEASURING

_AUTO_AVERAGES = {1: 1, 2: 1, 3: 4, 4: 16}  # by the resolution, in digits of a reading in watts
_DEFAULT_RESOLUTION = 3
_LEVEL = "[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]"
_MEASUREMENT = "[:SCALar][:POWer][:AC][:AVG]"


def _parse_hertz(text: str) -> float:
    return scpi.number(text, 250e3, 20e9, scpi.HERTZ)


def _is_default(text: str) -> bool:
    return text.upper() in ("DEF", "DEFAULT")


def _parse_pulse_shape(text: str) -> str:
    shape = scpi.choice(text, "FRUN", "SQUare", "TRIGgered", "DOUBlet", "GATEd")
    if shape not in ("FRUN", "SQU"):
        raise ScpiError(scpi.HARDWARE_MISSING, "nothing is connected to this generator's trigger input")
    return shape


class GeneratorCommands(ScpiInstrument):
    """The command interpreter of the signal generator. It starts at `frequency_mhz`."""

    def __init__(self, env: BenchEnvironment, chain: RfChain, frequency_mhz: float) -> None:
        super().__init__(env, "generator")
        self._chain = chain
        chain.on_unsolved.append(lambda error: self.queue_error(ScpiError(scpi.DEVICE_SPECIFIC_ERROR, str(error))))
        signal = chain.signal
        self._signal_without_pulses = Signal() if signal.kind == "pulsed" else signal
        self.add_setting("hz", "[SOURce:]FREQuency[:CW][:FIXed]", _parse_hertz, frequency_mhz * 1e6)
        self._add_level_commands()
        self.add_setting("on", "OUTPut[:STATe]", scpi.boolean, False)
        self.add_setting("modulated", "OUTPut:MODulation[:STATe]", scpi.boolean, True)
        self._add_pulse_commands(signal)
        self.add_setting("low_frequency", "[SOURce:]LFOutput:STATe", scpi.boolean, False)  # a socket with no cable
        self.add_setting("am", "[SOURce:]AM:STATe", scpi.boolean, False)

    def _add_level_commands(self) -> None:
        def parse_level(text: str) -> float:
            return scpi.number(text, *LEVELS_DBM, scpi.DECIBELS)

        self.add({_LEVEL: self._set_level, _LEVEL + "?": self._query_level})
        self.add_setting("dbm", "[SOURce:]POWer:POWer", parse_level, self._chain.level_dbm)  # without the offset
        self.add_setting(
            "offset_db",
            "[SOURce:]POWer[:LEVel][:IMMediate]:OFFSet",
            lambda text: scpi.number(text, -100, 100, scpi.DECIBELS),
            0.0,
        )
        self.add_setting("limit_dbm", "[SOURce:]POWer:LIMit[:AMPLitude]", parse_level, LEVELS_DBM[1])
        del self.defaults["limit_dbm"]  # the limit protects what is connected, so it outlasts `*RST`

    def _parse_shown_level(self, text: str) -> float:
        offset_db = self.settings["offset_db"]
        low, high = (dbm + offset_db for dbm in LEVELS_DBM)
        return scpi.number(text, low, high, scpi.DECIBELS)

    def _set_level(self, text: str) -> None:
        dbm = self.defaults["dbm"] if _is_default(text) else self._parse_shown_level(text) - self.settings["offset_db"]
        self.change(dbm=min(max(dbm, LEVELS_DBM[0]), LEVELS_DBM[1]))  # against rounding at the ends of the range

    def _query_level(self, limit: str = "") -> float:
        return self._parse_shown_level(limit) if limit else float(self.settings["dbm"] + self.settings["offset_db"])

    def _add_pulse_commands(self, signal: Signal) -> None:
        self.add_setting("pulsed", "[SOURce:]PULM:STATe", scpi.boolean, signal.kind == "pulsed")
        self.add_setting(
            "rate",
            "[SOURce:]PULM:INTernal:FREQuency",
            lambda text: scpi.number(text, 0.01, 1e5, scpi.HERTZ),
            signal.rate_hz,
        )
        self.add_setting(
            "percent",
            "[SOURce:]PULM:INTernal:DCYCle",
            lambda text: scpi.number(text, 0.1, 100, {"PCT": 1}),
            100 * signal.duty,
        )
        self.add_setting("source", "[SOURce:]PULM:SOURce", lambda text: scpi.choice(text, "INTernal"), "INT")
        self.add_setting("shape", "[SOURce:]PULM:SOURce:INTernal", _parse_pulse_shape, "FRUN")
        for header in ("[SOURce:]PULM[:INTernal]:WIDTh", "[SOURce:]PULM:INTernal:PWIDth"):
            self.add({header: self._set_width, header + "?": self._width_s})
        period = "[SOURce:]PULM[:INTernal]:PERiod"
        self.add({period: self._set_period, period + "?": lambda: 1 / self.settings["rate"]})

    def _width_s(self) -> float:
        return float(self.settings["percent"] / 100 / self.settings["rate"])

    def _set_width(self, text: str) -> None:
        default_s = self.defaults["percent"] / 100 / self.defaults["rate"]
        width_s = scpi.number(text, 1e-8, 100, scpi.SECONDS, default_s)
        self.change(percent=100 * width_s * self.settings["rate"])

    def _set_period(self, text: str) -> None:
        """Set the period and keep the width, which may exceed it until it is set in its turn."""
        period_s = scpi.number(text, 1e-5, 100, scpi.SECONDS, 1 / self.defaults["rate"])
        self.change(rate=1 / period_s, percent=100 * self._width_s() / period_s)

    def apply(self, settings: dict[str, Any]) -> None:
        if settings["am"]:
            raise ScpiError(scpi.HARDWARE_MISSING, "this generator has no amplitude modulator")
        duty = 0.5 if settings["shape"] == "SQU" else min(settings["percent"] / 100, 1.0)
        if not settings["modulated"]:
            signal = Signal()
        elif settings["pulsed"]:
            # Unchecked, because a width and a period may give a lower duty cycle than a scenario can state.
            signal = Signal.model_construct(kind="pulsed", duty=duty, rate_hz=settings["rate"])
        else:
            signal = self._signal_without_pulses
        self._chain.set_signal(signal)
        self._chain.tune(settings["hz"] / 1e6)
        self._chain.set_level(min(settings["dbm"], settings["limit_dbm"]))
        self._chain.set_output(settings["on"])


class MeterCommands(ScpiInstrument):
    """The command interpreter of one of the RF chain's power meters, which read mean power."""

    def __init__(self, env: BenchEnvironment, chain: RfChain, meter: Meter, frequency_mhz: float) -> None:
        super().__init__(env, f"{meter} power meter")
        self._chain = chain
        self._meter = meter
        self._dbm: float | None = None
        self.add_setting("hz", "[SENSe:]FREQuency[:CW][:FIXed]", _parse_hertz, frequency_mhz * 1e6)
        self.add_setting(
            "function", "[SENSe:]FUNCtion", lambda text: scpi.quoted(scpi.choice(text, "POWer:AVG")), '"POW:AVG"'
        )
        self._add_averaging_commands()
        self._add_correction_commands()
        self.add_setting("continuous", "INITiate:CONTinuous", scpi.boolean, False)
        self.add_setting("trigger", "TRIGger:SOURce", lambda text: scpi.choice(text, "IMMediate"), "IMM")
        self.add_setting("unit", "UNIT:POWer", lambda text: scpi.choice(text, "W", "DBM"), "W")
        configuration = {"expected_dbm": 20.0, "resolution": _DEFAULT_RESOLUTION}
        self.settings |= configuration
        self.defaults |= configuration
        self.add(
            {
                "INITiate[:IMMediate]": self._initiate,
                "ABORt": self.abort,
                f"FETCh{_MEASUREMENT}?": self._fetch,
                f"READ{_MEASUREMENT}?": self._read,
                f"MEASure{_MEASUREMENT}?": self._configure_and_read,
                f"CONFigure{_MEASUREMENT}": self._configure,
                "CONFigure?": self._query_configuration,
                "CALibration:ZERO[:AUTO]": self._zero,
                "CALibration:ZERO:AUTO?": lambda: False,
            }
        )

    def _add_averaging_commands(self) -> None:
        def parse_count(text: str) -> int:
            return scpi.integer(text, 1, 65536)

        def set_count(text: str) -> None:
            self.change(count=self.defaults["count"] if _is_default(text) else parse_count(text), auto_count=False)

        count = "[SENSe:]AVERage:COUNt"
        if not self.env.format_1:  # entering a count switches the automatic one off
            self.add({count: set_count})
        self.add_setting("averaging", "[SENSe:]AVERage[:STATe]", scpi.boolean, True)
        self.add_setting("count", count, parse_count, 4)
        self.add_setting("auto_count", f"{count}:AUTO", scpi.boolean, True)

    def _add_correction_commands(self) -> None:
        def parse_offset(text: str) -> float:
            return scpi.number(text, -200, 200, scpi.DECIBELS, self.defaults["offset_db"])

        def parse_duty(text: str) -> float:
            return scpi.number(text, 0.001, 99.999, {"PCT": 1}, self.defaults["duty_percent"])

        gain = "[SENSe:]CORRection:GAIN2[:INPut][:MAGNitude]"
        duty = "[SENSe:]CORRection:DCYCle[:INPut][:MAGNitude]"
        # Entering either of these two values also switches its correction on.
        self.add(
            {
                gain: lambda text: self.change(offset_db=parse_offset(text), offset_on=True),
                duty: lambda text: self.change(duty_percent=parse_duty(text), duty_on=True),
            }
        )
        for header in ("[SENSe:]CORRection:OFFSet", gain):
            self.add_setting("offset_db", header, parse_offset, 0.0)
        for header in ("[SENSe:]CORRection:OFFSet:STATe", "[SENSe:]CORRection:GAIN2:STATe"):
            self.add_setting("offset_on", header, scpi.boolean, False)
        self.add_setting("duty_percent", duty, parse_duty, 1.0)
        self.add_setting("duty_on", "[SENSe:]CORRection:DCYCle:STATe", scpi.boolean, False)

    def _reset(self) -> None:
        super()._reset()
        if not self.env.format_1:
            self._dbm = None

    def _zero(self, text: str = "ONCE") -> Process[None]:
        if scpi.choice(text, "ONCE", "OFF") == "ONCE":
            yield from self.finish()
            with self.status.operation.during(CALIBRATING):
                is_zeroed = yield from self._chain.zero_meter(self._meter)
            if not is_zeroed:
                raise ScpiError(scpi.DATA_QUESTIONABLE, "zeroing failed, because there is power at the sensor")

    def _configure(self, expected: str = "DEF", resolution: str = "DEF", channel: str = "(@1)") -> None:
        """Prepare one averaged reading. The sensor has one range, so the expected power is only remembered."""
        if channel.replace(" ", "") != "(@1)":
            raise ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, "this meter has one channel, (@1)")
        expected_dbm = self.settings["expected_dbm"] if _is_default(expected) else self._parse_power_dbm(expected)
        digits = scpi.number(resolution, 0.001, 4, default=self.settings["resolution"])
        if digits < 1:  # a step in dB, such as 0.01
            digits = 1 - math.log10(digits)
        self.abort()
        self._dbm = None
        self.change(
            expected_dbm=expected_dbm, resolution=round(digits), continuous=False, averaging=True, auto_count=True
        )

    def _parse_power_dbm(self, text: str) -> float:
        unit = text.upper()
        if unit.endswith("DBM") or (self.settings["unit"] == "DBM" and not unit.endswith("W")):
            return scpi.number(text, -150, 230, scpi.DECIBELS)
        return 30 + 10 * math.log10(scpi.number(text, 1e-18, 1e20, {"W": 1, "MW": 1e-3, "UW": 1e-6}))

    def _query_configuration(self) -> str:
        expected = self._in_unit(self.settings["expected_dbm"])
        return scpi.quoted(f":POW:AC {expected:+.6E},{self.settings['resolution']},(@1)")

    def _configure_and_read(
        self, expected: str = "DEF", resolution: str = "DEF", channel: str = "(@1)"
    ) -> Process[float]:
        self._configure(expected, resolution, channel)
        return self._read()

    def _initiate(self) -> None:
        if self.busy:
            raise ScpiError(scpi.INIT_IGNORED)
        self._dbm = None
        self.status.operation.set_condition(MEASURING, True)  # for the rest of this line, before the operation starts
        self.begin(self._measure())

    def abort(self) -> None:
        super().abort()
        self.status.operation.set_condition(MEASURING, False)

    def _acquire(self) -> Process[None]:
        """Take a reading and wait for it, in such a way that another connection can abort it."""
        if self.env.format_1:
            yield from self._measure()
        else:
            self._initiate()
            yield from self.finish()

    def _measure(self) -> Process[None]:
        if not self.settings["averaging"]:
            averages = 1
        elif self.settings["auto_count"]:
            averages = _AUTO_AVERAGES[self.settings["resolution"]]
        else:
            averages = self.settings["count"]
        set_mhz = None if self.env.format_1 else self.settings["hz"] / 1e6
        with self.status.operation.during(MEASURING):
            self._dbm = yield from self._chain.read_meter(self._meter, averages, set_mhz)

    def _read(self) -> Process[float]:
        yield from self.finish()
        yield from self._acquire()
        return self._result()

    def _fetch(self) -> Process[float]:
        yield from self.finish()
        if self.settings["continuous"]:
            yield from self._acquire()
        return self._result()

    def _result(self) -> float:
        """Return the last reading, with its corrections, in the unit that is set."""
        if self._dbm is None:
            raise ScpiError(scpi.DATA_CORRUPT_OR_STALE)
        offset_db = self.settings["offset_db"] if self.settings["offset_on"] else 0.0
        duty_db = -10 * math.log10(self.settings["duty_percent"] / 100) if self.settings["duty_on"] else 0.0
        return self._in_unit(self._dbm + offset_db + duty_db)

    def _in_unit(self, dbm: float) -> float:
        return float(dbm if self.settings["unit"] == "DBM" else 10 ** (dbm / 10 - 3))
