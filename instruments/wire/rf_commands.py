"""SCPI commands of the signal generator and the power meters."""

from typing import Any

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.chain import LEVELS_DBM, Meter, RfChain
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_AUTO_AVERAGES = 4


def _parse_hertz(text: str) -> float:
    return scpi.number(text, 250e3, 20e9, scpi.HERTZ)


class GeneratorCommands(ScpiInstrument):
    """The command interpreter of the signal generator. `frequency_mhz` is where the field was solved."""

    def __init__(self, env: BenchEnvironment, chain: RfChain, frequency_mhz: float) -> None:
        super().__init__(env, "generator")
        self._chain = chain
        chain.on_unsolved.append(lambda error: self.queue_error(ScpiError(scpi.DEVICE_SPECIFIC_ERROR, str(error))))
        signal = chain.signal
        self._signal_without_pulses = Signal() if signal.kind == "pulsed" else signal
        self.add_setting("hz", "[SOURce:]FREQuency[:CW][:FIXed]", _parse_hertz, frequency_mhz * 1e6)
        self.add_setting(
            "dbm",
            "[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]",
            lambda text: scpi.number(text, *LEVELS_DBM, scpi.DECIBELS),
            chain.level_dbm,
        )
        self.add_setting("on", "OUTPut[:STATe]", scpi.boolean, False)
        self.add_setting("modulated", "OUTPut:MODulation[:STATe]", scpi.boolean, True)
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
        self.add_setting("low_frequency", "[SOURce:]LFOutput:STATe", scpi.boolean, False)  # has no effect
        self.add_setting("am", "[SOURce:]AM:STATe", scpi.boolean, False)

    def apply(self, settings: dict[str, Any]) -> None:
        if settings["am"]:
            raise ScpiError(scpi.HARDWARE_MISSING, "this generator has no amplitude modulator")
        pulses = Signal(kind="pulsed", duty=settings["percent"] / 100, rate_hz=settings["rate"])
        if not settings["modulated"]:
            signal = Signal()
        elif settings["pulsed"]:
            signal = pulses
        else:
            signal = self._signal_without_pulses
        self._chain.set_signal(signal)
        self._chain.tune(settings["hz"] / 1e6)
        self._chain.set_level(settings["dbm"])
        self._chain.set_output(settings["on"])


class MeterCommands(ScpiInstrument):
    """The command interpreter of one of the RF chain's power meters, which read mean power."""

    def __init__(self, env: BenchEnvironment, chain: RfChain, meter: Meter, frequency_mhz: float) -> None:
        super().__init__(env, f"{meter} power meter")
        self._chain = chain
        self._meter = meter
        self._dbm: float | None = None
        self.add_setting("hz", "[SENSe:]FREQuency", _parse_hertz, frequency_mhz * 1e6)
        self.add_setting(
            "function", "[SENSe:]FUNCtion", lambda text: scpi.quoted(scpi.choice(text, "POWer:AVG")), '"POW:AVG"'
        )
        self.add_setting("averaging", "[SENSe:]AVERage[:STATe]", scpi.boolean, True)
        self.add_setting("count", "[SENSe:]AVERage:COUNt", lambda text: scpi.integer(text, 1, 65536), _AUTO_AVERAGES)
        self.add_setting("auto_count", "[SENSe:]AVERage:COUNt:AUTO", scpi.boolean, True)
        self.add_setting(
            "offset_db", "[SENSe:]CORRection:OFFSet", lambda text: scpi.number(text, -200, 200, scpi.DECIBELS), 0.0
        )
        self.add_setting("offset_on", "[SENSe:]CORRection:OFFSet:STATe", scpi.boolean, False)
        self.add_setting("continuous", "INITiate:CONTinuous", scpi.boolean, False)
        self.add_setting("trigger", "TRIGger:SOURce", lambda text: scpi.choice(text, "IMMediate"), "IMM")
        self.add_setting("unit", "UNIT:POWer", lambda text: scpi.choice(text, "W", "DBM"), "W")
        self.add(
            {"INITiate[:IMMediate]": self._initiate, "FETCh[:SCALar][:POWer][:AVG]?": self._fetch, "READ?": self._read}
        )

    def _initiate(self) -> None:
        if self.busy:
            raise ScpiError(scpi.INIT_IGNORED)
        self.begin(self._measure())

    def _measure(self) -> Process[None]:
        if not self.settings["averaging"]:
            averages = 1
        elif self.settings["auto_count"]:
            averages = _AUTO_AVERAGES
        else:
            averages = self.settings["count"]
        self._dbm = yield from self._chain.read_meter(self._meter, averages)

    def _read(self) -> Process[float]:
        yield from self.finish()
        yield from self._measure()
        return self._result()

    def _fetch(self) -> Process[float]:
        yield from self.finish()
        if self.settings["continuous"]:
            yield from self._measure()
        return self._result()

    def _result(self) -> float:
        """Return the last reading, with any offset, in the unit that is set."""
        if self._dbm is None:
            raise ScpiError(scpi.DATA_CORRUPT_OR_STALE)
        offset_db = self.settings["offset_db"] if self.settings["offset_on"] else 0.0
        dbm = self._dbm + offset_db
        return float(dbm if self.settings["unit"] == "DBM" else 10 ** (dbm / 10 - 3))
