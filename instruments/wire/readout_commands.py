"""SCPI commands of the readout: those of a bench voltmeter, with one channel for each of the probe's sensors."""

import math
import re
from typing import Any

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.probe.readout import INTEGRATION_S, SimReadout
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

MAX_READINGS = 512
_LINE_HZ = 50  # NPLC counts cycles of the power line
_VOLTS = "[SENSe:]VOLTage[:DC]:"
_AUTO_ZERO = "[SENSe:]ZERO:AUTO"
_CHANNEL_LIST = r"\(@[123](:[123])?(,[123](:[123])?){0,2}\)"

# Voltmeter drivers set these switches, so they are stored and reported. They have no effect on a reading.
_SWITCHES_WITHOUT_EFFECT = (_AUTO_ZERO, "INPut:IMPedance:AUTO", "DISPlay", "SYSTem:BEEPer:STATe", "TRIGger:DELay:AUTO")


def _parse_channels(text: str) -> str:
    """Return a channel list with its ranges written out, so that `(@1:3)` becomes `(@1,2,3)`."""
    text = text.replace(" ", "")
    if not re.fullmatch(_CHANNEL_LIST, text):
        raise ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, f"{text} is not a list of the channels 1 to 3")
    channels = [n for span in _channel_items(text) for n in range(int(span[0]), int(span[-1]) + 1)]
    if not channels:
        raise ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, text)
    return f"(@{','.join(map(str, channels))})"


def _channel_items(channel_list: str) -> list[str]:
    return channel_list.removeprefix("(@").removesuffix(")").split(",")


def _parse_function(text: str) -> str:
    scpi.choice(text, "VOLTage", "VOLTage:DC")  # raises for any other function
    return '"VOLT"'


class ReadoutCommands(ScpiInstrument):
    """The command interpreter of the readout. Readings are in volts, less the stored zero."""

    def __init__(self, env: BenchEnvironment, readout: SimReadout) -> None:
        super().__init__(env, "readout")
        self._readout = readout
        self._readings: list[float] = []
        self._pending_triggers = 0
        self.add(
            {
                _VOLTS + "RANGe": lambda volts: self.change(range=self._parse_range(volts), auto_range=False),
                _VOLTS + "NPLCycles": self._set_cycles,
                _VOLTS + "NPLCycles?": lambda: self.settings["aperture"] * _LINE_HZ,
                _AUTO_ZERO: self._set_auto_zero,
                "CALibration:ZERO": readout.zero,
                "CONFigure[:VOLTage][:DC]": self._configure,
                "MEASure[:VOLTage][:DC]?": self._measure,
                "ROUTe:CLOSe": lambda text: self.change(channels=_parse_channels(text)),
                "ROUTe:TERMinals?": lambda: "FRON",
                "INITiate[:IMMediate]": self._initiate,
                "*TRG": self._trigger,
                "FETCh?": self._fetch,
                "READ?": self._read,
                "DATA:POINts?": self._count_readings,
                "SYSTem:BEEPer": lambda: None,
            }
        )
        self.add_setting("function", "[SENSe:]FUNCtion", _parse_function, '"VOLT"')
        self.add_setting("channels", "ROUTe:SCAN", _parse_channels, "(@1)")
        self.add_setting("range", _VOLTS + "RANGe", self._parse_range, readout.ranges_v[-1])
        self.add_setting("auto_range", _VOLTS + "RANGe:AUTO", scpi.boolean, True)
        self.add_setting(
            "aperture",
            _VOLTS + "APERture",
            lambda text: scpi.number(text, *INTEGRATION_S, scpi.SECONDS),
            readout.integration_s,
        )
        self.add_setting("samples", "SAMPle:COUNt", lambda text: scpi.integer(text, 1, MAX_READINGS), 1)
        self.add_setting("triggers", "TRIGger:COUNt", lambda text: scpi.integer(text, 1, MAX_READINGS), 1)
        self.add_setting("delay_s", "TRIGger:DELay", lambda text: scpi.number(text, 0, 3600, scpi.SECONDS), 0.0)
        self.add_setting("trigger", "TRIGger:SOURce", lambda text: scpi.choice(text, "IMMediate", "BUS"), "IMM")
        # The remaining settings have no effect.
        self.add_setting("resolution", _VOLTS + "RESolution", lambda text: scpi.number(text, 0, 10, scpi.VOLTS), 1e-7)
        for header in _SWITCHES_WITHOUT_EFFECT:
            self.add_setting(header, header, scpi.boolean, True)

    def apply(self, settings: dict[str, Any]) -> None:
        self._readout.set_integration_time(settings["aperture"])
        self._readout.set_range(None if settings["auto_range"] else settings["range"])

    def _parse_range(self, text: str) -> float:
        """Return the full scale, in volts, of the smallest range that reaches the given voltage."""
        ranges_v = self._readout.ranges_v
        volts = scpi.number(text, 0, ranges_v[-1], scpi.VOLTS, default=ranges_v[-1])
        return next(full_scale for full_scale in ranges_v if full_scale >= volts)

    def _set_cycles(self, text: str) -> None:
        cycles = scpi.number(text, 0.02, 100, default=self.defaults["aperture"] * _LINE_HZ)
        self.change(aperture=cycles / _LINE_HZ)

    def _set_auto_zero(self, text: str) -> Process[None]:
        once = text.upper() == "ONCE"
        self.change(**{_AUTO_ZERO: not once and scpi.boolean(text)})
        if once:
            yield from self._readout.zero()

    def _configure(self, volts: str = "AUTO", resolution: str = "DEF") -> None:
        auto = volts.upper() in ("AUTO", "DEF", "DEFAULT")
        full_scale = self._parse_range("MAX" if auto else volts)
        self.change(range=full_scale, auto_range=auto, samples=1, triggers=1, trigger="IMM")

    def _measure(self, volts: str = "AUTO", resolution: str = "DEF") -> Process[list[float]]:
        self._configure(volts, resolution)
        return (yield from self._read())

    def _initiate(self) -> None:
        if self.busy:
            raise ScpiError(scpi.INIT_IGNORED)
        triggers = self.settings["triggers"]
        if triggers * self.settings["samples"] > MAX_READINGS:
            raise ScpiError(scpi.SETTINGS_CONFLICT, f"the memory holds {MAX_READINGS} samples")
        self._readings = []
        if self.settings["trigger"] == "BUS":
            self._pending_triggers = triggers
        else:
            self._pending_triggers = 0
            self.begin(self._sample(triggers))

    def _trigger(self) -> Process[None]:
        yield from self.finish()
        if not self._pending_triggers:
            raise ScpiError(scpi.TRIGGER_IGNORED)
        self._pending_triggers -= 1
        self.begin(self._sample(1))

    def _sample(self, triggers: int) -> Process[None]:
        sensors = [int(channel) - 1 for channel in _channel_items(self.settings["channels"])]
        for _ in range(triggers * self.settings["samples"]):
            if self.settings["delay_s"]:
                yield self.env.timeout(self.settings["delay_s"])
            for volts, overloaded in (yield from self._readout.scan(sensors)):
                self._readings.append(math.copysign(scpi.INFINITY, volts) if overloaded else volts)

    def _fetch(self) -> Process[list[float]]:
        yield from self.finish()
        if self._pending_triggers or not self._readings:
            raise ScpiError(scpi.TRIGGER_DEADLOCK if self._pending_triggers else scpi.DATA_CORRUPT_OR_STALE)
        return self._readings

    def _read(self) -> Process[list[float]]:
        yield from self.finish()
        self._initiate()
        return (yield from self._fetch())

    def _count_readings(self) -> Process[int]:
        yield from self.poll()
        return len(self._readings)
