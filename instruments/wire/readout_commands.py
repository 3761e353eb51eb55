"""SCPI commands of the readout: those of a bench voltmeter, with one channel for each of the probe's sensors."""

import re
from typing import Any

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.probe.readout import INTEGRATION_S, SimReadout
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.acquisition import Acquisition
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError
from sartwin.instruments.wire.status import CALIBRATING

_LINE_HZ = 50  # NPLC counts cycles of the power line
_VOLTS = "[SENSe:]VOLTage[:DC]:"
_AUTO_ZERO = "[SENSe:][VOLTage[:DC]:]ZERO:AUTO"
_CHANNEL_LIST = r"\(@[123](:[123])?(,[123](:[123])?){0,2}\)"

# The resolution of a 6½-digit voltmeter as a fraction of its range, by the number of power-line cycles.
_RESOLUTION_BY_CYCLES = {0.02: 1e-4, 0.2: 1e-5, 1.0: 3e-6, 10.0: 1e-6, 100.0: 3e-7}
_ROUNDING = 1.001  # so that a value that was read as text selects its own row

# Its automatic trigger delay, in seconds.
_AUTO_DELAY_S = 1.5e-3
_AUTO_DELAY_UNDER_ONE_CYCLE_S = 1e-3

# The settings that `CONFigure` and `MEASure?` restore under a strict grammar. A lenient one leaves them as they are.
_PRESET_BY_CONFIGURE = ("aperture", "auto_zero", "high_impedance", "delay_s", "auto_delay", "filter", "relative")

# A real voltmeter's reading does not depend on these either.
_SWITCHES_WITHOUT_EFFECT = ("DISPlay[:WINDow][:STATe]", "SYSTem:BEEPer:STATe")
_COMMANDS_WITHOUT_EFFECT = ("SYSTem:REMote", "SYSTem:LOCal", "SYSTem:RWLock")
_DISPLAY_TEXT = "DISPlay[:WINDow]:TEXT[:DATA]"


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


def _parse_text(text: str) -> str:
    return scpi.quoted(scpi.string(text))


def _parse_aperture(text: str) -> float:
    return scpi.number(text, *INTEGRATION_S, scpi.SECONDS)


def _parse_delay(text: str) -> float:
    return scpi.number(text, 0, 3600, scpi.SECONDS)


def readout_commands(env: BenchEnvironment, readout: SimReadout) -> "ReadoutCommands":
    """Return the readout's command interpreter for the scenario's format."""
    return (Format1ReadoutCommands if env.format_1 else ReadoutCommands)(env, readout)


class ReadoutCommands(ScpiInstrument):
    """The command interpreter of the readout. Readings are in volts, less the stored zero.

    At power-on it reads as the readout of a run without sockets does. Its trigger system is an `Acquisition`.
    """

    def __init__(self, env: BenchEnvironment, readout: SimReadout) -> None:
        super().__init__(env, "readout")
        self._readout = readout
        self._acquisition = Acquisition(self, readout, self._sensors, self._trigger_delay_s)
        self.add(
            {
                _VOLTS + "RANGe[:UPPer]": lambda volts: self.change(range=self._parse_range(volts), auto_range=False),
                _VOLTS + "NPLCycles": self._set_cycles,
                _VOLTS + "NPLCycles?": lambda: self.settings["aperture"] * _LINE_HZ,
                _VOLTS + "APERture": self._set_aperture,
                _VOLTS + "APERture:ENABled?": lambda: self.settings["in_seconds"],
                _AUTO_ZERO: self._set_auto_zero,
                "TRIGger[:SEQuence]:DELay": self._set_delay,
                "CALibration:ZERO": self._zero,
                "CONFigure[:VOLTage][:DC]": self._configure,
                "CONFigure?": lambda: f'"VOLT {self.settings["range"]:+.6E},{self._resolution_v():+.6E}"',
                "MEASure[:VOLTage][:DC]?": self._measure,
                "ROUTe:CLOSe": lambda text: self.change(channels=_parse_channels(text)),
                "ROUTe:TERMinals?": lambda: "FRON",
                "SYSTem:LFRequency?": lambda: _LINE_HZ,
                "SYSTem:BEEPer[:IMMediate]": lambda hertz="", seconds="": None,
                "DISPlay[:WINDow]:TEXT:CLEar": lambda: self.change(text='""'),
                **dict.fromkeys(_COMMANDS_WITHOUT_EFFECT, lambda: None),
            }
        )
        self.add_setting("function", "[SENSe:]FUNCtion", _parse_function, '"VOLT"')
        self.add_setting("channels", "ROUTe:SCAN", _parse_channels, "(@1)")
        self.add_setting("range", _VOLTS + "RANGe[:UPPer]", self._parse_range, readout.ranges_v[-1])
        self.add_setting("auto_range", _VOLTS + "RANGe:AUTO", scpi.boolean, True)
        self.add_setting("aperture", _VOLTS + "APERture", _parse_aperture, readout.integration_s)
        self.settings["in_seconds"] = self.defaults["in_seconds"] = False  # whether `APERture` last set the aperture
        self.add_setting("auto_zero", _AUTO_ZERO, scpi.boolean, env.format_1)
        self.add_setting("high_impedance", "INPut:IMPedance:AUTO", scpi.boolean, True)
        self.add_setting("high_impedance", _VOLTS + "IMPedance:AUTO", scpi.boolean, True)
        self.add_setting("delay_s", "TRIGger[:SEQuence]:DELay", _parse_delay, 0.0)
        self.add_setting("auto_delay", "TRIGger[:SEQuence]:DELay:AUTO", scpi.boolean, env.format_1)
        self._add_resolution()
        self.add_setting("text", _DISPLAY_TEXT, _parse_text, '""')
        for header in _SWITCHES_WITHOUT_EFFECT:
            self.add_setting(header, header, scpi.boolean, True)

    def apply(self, settings: dict[str, Any]) -> None:
        self._acquisition.apply(settings)
        self._readout.set_integration_time(settings["aperture"])
        self._readout.set_range(None if settings["auto_range"] else settings["range"])
        self._apply_to_input(settings)

    def abort(self) -> None:
        super().abort()
        self._acquisition.disarm()

    def device_clear(self) -> None:
        """Also end the acquisition, as a voltmeter does."""
        super().device_clear()
        self.abort()

    def _reset(self) -> None:
        """Also drop the readings. The zero of `CALibration:ZERO` is calibration data, which `*RST` must not change."""
        super()._reset()
        self._acquisition.drop_readings()

    def _apply_to_input(self, settings: dict[str, Any]) -> None:
        self._readout.set_high_impedance(settings["high_impedance"])
        self._readout.auto_zero = settings["auto_zero"]
        if settings["auto_zero"]:
            self._readout.report_auto_zero()

    def _sensors(self) -> list[int]:
        return [int(channel) - 1 for channel in _channel_items(self.settings["channels"])]

    def _parse_range(self, text: str) -> float:
        """Return the full scale, in volts, of the smallest range that reaches the given voltage."""
        ranges_v = self._readout.ranges_v
        volts = scpi.number(text, 0, ranges_v[-1], scpi.VOLTS, default=ranges_v[-1])
        return next(full_scale for full_scale in ranges_v if full_scale >= volts)

    def _set_cycles(self, text: str) -> None:
        cycles = scpi.number(text, 0.02, 100, default=self.defaults["aperture"] * _LINE_HZ)
        self.change(aperture=cycles / _LINE_HZ, in_seconds=False)

    def _set_aperture(self, text: str) -> None:
        seconds = self.defaults["aperture"] if scpi.is_keyword(text, "DEFault") else _parse_aperture(text)
        self.change(aperture=seconds, in_seconds=True)

    def _add_resolution(self) -> None:
        self.add(
            {
                _VOLTS + "RESolution": lambda text: self.change(
                    aperture=self._aperture_for(text, self.settings["range"]), in_seconds=False
                ),
                _VOLTS + "RESolution?": self._query_resolution,
            }
        )

    def _query_resolution(self, limit: str = "") -> float:
        if not limit:
            return self._resolution_v()
        word = scpi.choice(limit, "MINimum", "MAXimum")
        return self._resolution_v(self._aperture_for(word, self.settings["range"]))

    def _resolution_v(self, aperture_s: float | None = None) -> float:
        """Return the resolution on the set range, for an integration time or else the present one."""
        cycles = (aperture_s or self.settings["aperture"]) * _LINE_HZ * _ROUNDING
        reached = [fraction for least, fraction in _RESOLUTION_BY_CYCLES.items() if cycles >= least]
        return self.settings["range"] * min(reached, default=max(_RESOLUTION_BY_CYCLES.values()))

    def _aperture_for(self, resolution: str, range_v: float) -> float:
        """Return the shortest integration time that gives a resolution, or the longest if none does."""
        if scpi.is_keyword(resolution, "DEFault"):
            return self.defaults["aperture"]
        asked = scpi.number(resolution, 0, 10, scpi.VOLTS) / range_v * _ROUNDING
        enough = [cycles for cycles, fraction in _RESOLUTION_BY_CYCLES.items() if fraction <= asked]
        return min(enough, default=max(_RESOLUTION_BY_CYCLES)) / _LINE_HZ

    def _set_delay(self, text: str) -> None:
        delay_s = self.defaults["delay_s"] if scpi.is_keyword(text, "DEFault") else _parse_delay(text)
        self.change(delay_s=delay_s, auto_delay=self.settings["auto_delay"] and self.env.format_1)

    def _trigger_delay_s(self) -> float:
        if self.env.format_1 or not self.settings["auto_delay"]:
            return self.settings["delay_s"]
        return _AUTO_DELAY_S if self.settings["aperture"] * _LINE_HZ >= 1 else _AUTO_DELAY_UNDER_ONE_CYCLE_S

    def _zero(self) -> Process[None]:
        with self.status.operation.during(CALIBRATING):
            yield from self._readout.zero()

    def _set_auto_zero(self, text: str) -> Process[None]:
        once = text.upper() == "ONCE"
        self.change(auto_zero=not once and scpi.boolean(text))
        if once:
            yield from self._zero_once()

    def _zero_once(self) -> Process[None]:
        with self.status.operation.during(CALIBRATING):
            yield from self._readout.zero_amplifier(range(3))
        self._readout.report_auto_zero()

    def _configure(self, volts: str = "AUTO", resolution: str = "DEF") -> None:
        auto = volts.upper() in ("AUTO", "DEF", "DEFAULT")
        full_scale = self._parse_range("MAX" if auto else volts)
        presets = {name: self.defaults[name] for name in _PRESET_BY_CONFIGURE if self.strict}
        if not (self.env.format_1 or scpi.is_keyword(resolution, "DEFault")):
            presets["aperture"] = self._aperture_for(resolution, full_scale)
        if "aperture" in presets:
            presets["in_seconds"] = False
        self.change(
            range=full_scale, auto_range=auto, samples=1, triggers=1, trigger="IMM", continuous=False, **presets
        )

    def _measure(self, volts: str = "AUTO", resolution: str = "DEF") -> Process[list[float] | str]:
        self._configure(volts, resolution)
        return (yield from self._acquisition.read())


class Format1ReadoutCommands(ReadoutCommands):
    """The readout of scenario format 1, whose input, auto-zero and resolution are only stored."""

    def _reset(self) -> None:
        ScpiInstrument._reset(self)

    def _apply_to_input(self, settings: dict[str, Any]) -> None:
        pass

    def _add_resolution(self) -> None:
        self.add_setting("resolution", _VOLTS + "RESolution", lambda text: scpi.number(text, 0, 10, scpi.VOLTS), 1e-7)

    def _zero_once(self) -> Process[None]:
        return self._zero()
