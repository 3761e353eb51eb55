"""SCPI for the readout: a bench voltmeter's commands, with a choice of the probe's three sensors."""

import math
import re
from typing import Any

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.probe.readout import INTEGRATION_S, SimReadout
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

OVERLOAD = 9.9e37
MOST_READINGS = 512
_LINE_HZ = 50
_VOLTS = "[SENSe:]VOLTage[:DC]:"


def _channels(text: str) -> str:
    """Return a channel list such as `(@1:3)` with its ranges spelt out."""
    if not re.fullmatch(r"\(@[123](:[123])?(,[123](:[123])?){0,2}\)", text := text.replace(" ", "")):
        raise ScpiError(-224, f"{text} is not a list of the channels 1 to 3")
    channels = [n for part in text[2:-1].split(",") for n in range(int(part[0]), int(part[-1]) + 1)]
    if not channels:
        raise ScpiError(-224, text)
    return f"(@{','.join(map(str, channels))})"


class ReadoutCommands(ScpiInstrument):
    def __init__(self, env: BenchEnvironment, readout: SimReadout) -> None:
        super().__init__(env, "readout")
        self._readout = readout
        self._readings: list[float] = []
        self._triggers_wanted = 0
        self.add(
            {
                _VOLTS + "RANGe": lambda volts: self.change(range=self._range(volts), auto_range=False),
                _VOLTS + "NPLCycles": self._set_cycles,
                _VOLTS + "NPLCycles?": lambda: self._settings["aperture"] * _LINE_HZ,
                "[SENSe:]ZERO:AUTO": self._set_auto_zero,
                "CALibration:ZERO": readout.zero,
                "CONFigure[:VOLTage][:DC]": self._configure,
                "MEASure[:VOLTage][:DC]?": self._measure,
                "ROUTe:CLOSe": lambda text: self.change(channels=_channels(text)),
                "ROUTe:TERMinals?": lambda: "FRON",
                "INITiate[:IMMediate]": self._initiate,
                "*TRG": self._trigger,
                "FETCh?": self._fetch,
                "READ?": self._read,
                "DATA:POINts?": self._count,
                "SYSTem:BEEPer": lambda: None,
            }
        )
        self.setting(
            "function", "[SENSe:]FUNCtion", lambda t: scpi.choice(t, "VOLTage", "VOLTage:DC") and '"VOLT"', '"VOLT"'
        )
        self.setting("channels", "ROUTe:SCAN", _channels, "(@1)")
        self.setting("range", _VOLTS + "RANGe", self._range, readout.ranges_v[-1])
        self.setting("auto_range", _VOLTS + "RANGe:AUTO", scpi.boolean, True)
        self.setting(
            "aperture",
            _VOLTS + "APERture",
            lambda t: scpi.number(t, *INTEGRATION_S, scpi.SECONDS),
            readout.integration_s,
        )
        self.setting(
            "resolution", _VOLTS + "RESolution", lambda t: scpi.number(t, 0, 10, scpi.VOLTS), 1e-7
        )  # no effect
        self.setting("samples", "SAMPle:COUNt", lambda t: round(scpi.number(t, 1, MOST_READINGS)), 1)
        self.setting("triggers", "TRIGger:COUNt", lambda t: round(scpi.number(t, 1, MOST_READINGS)), 1)
        self.setting("delay_s", "TRIGger:DELay", lambda t: scpi.number(t, 0, 3600, scpi.SECONDS), 0.0)
        self.setting("trigger", "TRIGger:SOURce", lambda t: scpi.choice(t, "IMMediate", "BUS"), "IMM")
        for name in (
            "[SENSe:]ZERO:AUTO",
            "INPut:IMPedance:AUTO",
            "DISPlay",
            "SYSTem:BEEPer:STATe",
            "TRIGger:DELay:AUTO",
        ):
            self.setting(name, name, scpi.boolean, True)  # kept for drivers that set them, and without effect

    def apply(self, settings: dict[str, Any]) -> None:
        self._readout.set_integration_time(settings["aperture"])
        self._readout.set_range(None if settings["auto_range"] else settings["range"])

    def _range(self, text: str) -> float:
        volts = scpi.number(text, 0, self._readout.ranges_v[-1], scpi.VOLTS, self._readout.ranges_v[-1])
        return next(full for full in self._readout.ranges_v if full >= volts)

    def _set_cycles(self, text: str) -> None:
        self.change(aperture=scpi.number(text, 0.02, 100, default=self._defaults["aperture"] * _LINE_HZ) / _LINE_HZ)

    def _set_auto_zero(self, text: str) -> Process[None]:
        once = text.upper() == "ONCE"
        self.change(**{"[SENSe:]ZERO:AUTO": not once and scpi.boolean(text)})
        if once:
            yield from self._readout.zero()

    def _configure(self, volts: str = "AUTO", resolution: str = "DEF") -> None:
        auto = volts.upper() in ("AUTO", "DEF", "DEFAULT")
        self.change(range=self._range("MAX" if auto else volts), auto_range=auto, samples=1, triggers=1, trigger="IMM")

    def _measure(self, volts: str = "AUTO", resolution: str = "DEF") -> Process[list[float]]:
        self._configure(volts, resolution)
        return (yield from self._read())

    def _initiate(self) -> None:
        if self.busy:
            raise ScpiError(-213)
        triggers = self._settings["triggers"]
        if triggers * self._settings["samples"] > MOST_READINGS:
            raise ScpiError(-221, f"the memory holds {MOST_READINGS} samples")
        self._readings, self._triggers_wanted = [], triggers * (self._settings["trigger"] == "BUS")
        if not self._triggers_wanted:
            self.begin(self._sample(triggers))

    def _trigger(self) -> Process[None]:
        yield from self.finish()
        if not self._triggers_wanted:
            raise ScpiError(-211)
        self._triggers_wanted -= 1
        self.begin(self._sample(1))

    def _sample(self, triggers: int) -> Process[None]:
        sensors = [int(channel) - 1 for channel in self._settings["channels"][2:-1].split(",")]
        for _ in range(triggers * self._settings["samples"]):
            if self._settings["delay_s"]:
                yield self._env.timeout(self._settings["delay_s"])
            for volts, overloaded in (yield from self._readout.scan(sensors)):
                self._readings.append(math.copysign(OVERLOAD, volts) if overloaded else volts)

    def _fetch(self) -> Process[list[float]]:
        yield from self.finish()
        if self._triggers_wanted or not self._readings:
            raise ScpiError(-214 if self._triggers_wanted else -230)
        return self._readings

    def _read(self) -> Process[list[float]]:
        yield from self.finish()
        self._initiate()
        return (yield from self._fetch())

    def _count(self) -> Process[int]:
        yield from self.poll()
        return len(self._readings)
