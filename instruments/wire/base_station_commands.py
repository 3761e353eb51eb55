"""SCPI commands of the base-station simulator, which controls a handset's transmitter over the air."""

import math
from typing import Any, NamedTuple

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.rf.battery import BatteryTransmitter
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_CHANNEL_SPACING_MHZ = 0.2
_MAX_FREQUENCY_OFFSET = 0.1  # of another band from the frequency at which the field was solved, as a fraction


class _Band(NamedTuple):
    """A GSM band's uplink channels (3GPP TS 45.005)."""

    first_channel: int
    last_channel: int
    first_uplink_mhz: float

    @property
    def middle_channel(self) -> int:
        return (self.first_channel + self.last_channel) // 2

    def uplink_mhz(self, channel: int) -> float:
        return self.first_uplink_mhz + _CHANNEL_SPACING_MHZ * (channel - self.first_channel)

    def nearest_channel(self, frequency_mhz: float) -> int:
        channel = self.first_channel + round((frequency_mhz - self.first_uplink_mhz) / _CHANNEL_SPACING_MHZ)
        return min(max(channel, self.first_channel), self.last_channel)


_BANDS = {
    "GSM850": _Band(128, 251, 824.2),
    "GSM900": _Band(1, 124, 890.2),
    "DCS1800": _Band(512, 885, 1710.2),
    "PCS1900": _Band(512, 810, 1850.2),
}


def _nearest_band(frequency_mhz: float) -> str:
    middle_mhz = {name: band.uplink_mhz(band.middle_channel) for name, band in _BANDS.items()}
    return min(middle_mhz, key=lambda name: abs(middle_mhz[name] - frequency_mhz))


class BaseStationCommands(ScpiInstrument):
    """The command interpreter that sets a handset's band, channel, mode and mean power.

    The field stays as it was solved at `frequency_mhz`, whatever the channel. `handset` is None where the generator
    feeds the source, and a call is then refused.
    """

    def __init__(self, env: BenchEnvironment, handset: BatteryTransmitter | None, frequency_mhz: float) -> None:
        super().__init__(env, "base station")
        self._handset = handset
        self._scene_mhz = frequency_mhz
        scenario_signal = handset.signal if handset else Signal()
        self._modes = {
            "CW": Signal(),
            "GSM": Signal(kind="gsm"),
            "WCDMA": Signal(kind="noise-like", peak_to_average_db=2.91),
            "LTE": Signal(kind="noise-like", peak_to_average_db=5.67),
            "OWN": scenario_signal,
        }
        mode = next(name for name, signal in self._modes.items() if signal == scenario_signal)
        band = _nearest_band(frequency_mhz)
        channel = _BANDS[band].nearest_channel(frequency_mhz)
        dbm = 30 + 10 * math.log10(handset.power_w) if handset else 0.0
        self.add({"CALL:BAND": self._set_band, "CALL:FREQuency?": self._uplink_hz})
        self.add_setting("band", "CALL:BAND", lambda text: scpi.choice(text, *_BANDS), band)
        self.add_setting("channel", "CALL:CHANnel", lambda text: scpi.integer(text, 0, 1023), channel)
        self.add_setting("mode", "CALL:MODE", lambda text: scpi.choice(text, *self._modes), mode)
        self.add_setting("dbm", "CALL:POWer", lambda text: scpi.number(text, -60, max(36, dbm), scpi.DECIBELS), dbm)
        self.add_setting("on", "CALL[:STATe]", scpi.boolean, False)

    def apply(self, settings: dict[str, Any]) -> None:
        name = settings["band"]
        band = _BANDS[name]
        if not band.first_channel <= settings["channel"] <= band.last_channel:
            raise ScpiError(scpi.DATA_OUT_OF_RANGE, f"{name} has channels {band.first_channel} to {band.last_channel}")
        offset = abs(band.uplink_mhz(settings["channel"]) / self._scene_mhz - 1)
        if name != self.defaults["band"] and offset > _MAX_FREQUENCY_OFFSET:
            raise ScpiError(
                scpi.SETTINGS_CONFLICT, f"the field was solved at {self._scene_mhz:g} MHz, too far from {name}"
            )
        if self._handset is not None:
            watts = 10 ** (settings["dbm"] / 10 - 3)
            self._handset.set_signal(self._modes[settings["mode"]])
            if not math.isclose(watts, self._handset.power_w):
                self._handset.set_power(watts)
            self._handset.set_output(settings["on"])
        elif settings["on"]:
            raise ScpiError(scpi.HARDWARE_MISSING, "this scenario's source is fed by the generator")

    def _set_band(self, text: str) -> None:
        name = scpi.choice(text, *_BANDS)
        self.change(band=name, channel=_BANDS[name].middle_channel)

    def _uplink_hz(self) -> float:
        return 1e6 * _BANDS[self.settings["band"]].uplink_mhz(self.settings["channel"])
