"""SCPI commands of the base-station simulator, which controls a handset's transmitter over the air."""

import math
from typing import Any

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.rf import cellular
from sartwin.instruments.sim.rf.call import Call, CallSpec, CallState, Uplink
from sartwin.instruments.sim.rf.cellular import Band, GsmBand
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.cell_commands import (
    MAX_CHANNEL,
    MAX_FREQUENCY_OFFSET,
    HandsetLimits,
    check_channel,
    check_level,
    parse_level,
)
from sartwin.instruments.wire.gsm_commands import GsmCell
from sartwin.instruments.wire.lte_commands import LteCell
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_MAX_GSM_CHANNEL = 1023
_BANDS: dict[str, Band] = {
    **cellular.GSM_BANDS,
    "EGSM900": cellular.EXTENDED_GSM900,
    **{f"LTE{number}": band for number, band in cellular.LTE_BANDS.items()},
}


class BaseStationCommands(ScpiInstrument):
    """The command interpreter that calls a handset, and sets its band, channel, mode and power.

    The `CALL` commands reach the handset directly. The GSM and LTE cells have commands and settings of their own. Only
    one of the three can be in use at a time.

    Args:
        env: The bench's clock.
        call: The call to the handset, or None where the generator feeds the source. A call is then refused.
        spec: The times that a cell and the handset's registration take.
        frequency_mhz: The scenario's frequency, in MHz. A `CALL` is made there until a band or a channel is set.
    """

    def __init__(self, env: BenchEnvironment, call: Call | None, spec: CallSpec, frequency_mhz: float) -> None:
        super().__init__(env, "base station")
        self._call = call
        if call:
            call.handset.on_unsolved.append(
                lambda error: self.queue_error(ScpiError(scpi.DEVICE_SPECIFIC_ERROR, str(error)))
            )
        signal, power_w = (call.handset.signal, call.handset.power_w) if call else (Signal(), 1e-3)
        self._limits = HandsetLimits(frequency_mhz, signal, power_w)
        self._modes = {
            "CW": Signal(),
            "GSM": Signal(kind="gsm"),
            "WCDMA": Signal(kind="noise-like", peak_to_average_db=2.91),
            "LTE": cellular.LTE_SIGNAL,
            "OWN": signal,
        }
        mode = next(name for name in self._modes if self._modes[name] == signal)
        band = min(cellular.GSM_BANDS, key=lambda name: cellular.offset_from(_BANDS[name], frequency_mhz))
        channel = cellular.nearest_channel(_BANDS[band], frequency_mhz)
        dbm = 30 + 10 * math.log10(power_w)
        self.add(
            {
                "CALL:BAND": self._set_band,
                "CALL:CHANnel": self._set_channel,
                "CALL:FREQuency?": lambda: 1e6 * self._uplink_mhz(self.settings),
                "CALL:PCLevel": self._set_level,
                "CALL:PROGress?": lambda: (call.state if call else CallState.IDLE).name,
            }
        )
        if not env.format_1:
            self.add({"CALL[:STATe]": self._switch, "CALL[:STATe]?": self._is_connected})
        self.add_setting("band", "CALL:BAND", lambda text: scpi.choice(text, *_BANDS), band)
        self.add_setting("channel", "CALL:CHANnel", self._parse_channel, channel)
        self.add_setting("mode", "CALL:MODE", lambda text: scpi.choice(text, *self._modes), mode)
        self.add_setting("dbm", "CALL:POWer", lambda text: scpi.number(text, -60, max(36, dbm), scpi.DECIBELS), dbm)
        self.add_setting("on", "CALL[:STATe]", scpi.boolean, False)
        self.settings["channel_is_set"] = self.defaults["channel_is_set"] = False
        self._cells = GsmCell(self, call, spec, self._limits), LteCell(self, call, spec, self._limits)

    def apply(self, settings: dict[str, Any]) -> None:
        direct_uplink = self._direct_uplink(settings)
        cell_uplinks = {cell: cell.uplink(settings) for cell in self._cells}
        cells_on = [cell for cell in self._cells if cell.is_on(settings)]
        if len(cells_on) + settings["on"] > 1:
            raise ScpiError(scpi.SETTINGS_CONFLICT, "only one of CALL, the GSM cell and the LTE cell can be on")
        if self._call is None:
            if settings["on"]:
                raise ScpiError(scpi.HARDWARE_MISSING, "this scenario's source is fed by the generator")
        elif cells_on:
            self._call.set_uplink(cell_uplinks[cells_on[0]])
        elif self.env.format_1:
            self._apply_as_in_format_1(self._call, direct_uplink, settings["on"])
        else:
            if not settings["on"]:
                self._call.hang_up()
            self._call.set_uplink(direct_uplink)
        for cell in self._cells:
            cell.apply(settings)

    def _apply_as_in_format_1(self, call: Call, uplink: Uplink, on: bool) -> None:
        """Switch the handset at once, and leave the field as it is whatever the channel."""
        if call.state is not CallState.IDLE:  # a cell's call
            call.hang_up()
        handset = call.handset
        handset.set_signal(uplink.signal)
        if not math.isclose(uplink.power_w, handset.power_w):
            handset.set_power(uplink.power_w)
        handset.set_output(on)

    def _direct_uplink(self, settings: dict[str, Any]) -> Uplink:
        """Return what the `CALL` settings order, or raise `ScpiError` to refuse them."""
        name = settings["band"]
        check_channel(name, _BANDS[name], settings["channel"])
        uplink_mhz = self._uplink_mhz(settings)
        own_mhz = self._limits.frequency_mhz
        if name != self.defaults["band"] and abs(uplink_mhz / own_mhz - 1) > MAX_FREQUENCY_OFFSET:
            raise ScpiError(scpi.SETTINGS_CONFLICT, f"the field was solved at {own_mhz:g} MHz, too far from {name}")
        return Uplink(uplink_mhz, self._modes[settings["mode"]], 10 ** (settings["dbm"] / 10 - 3))

    def _uplink_mhz(self, settings: dict[str, Any]) -> float:
        if settings["channel_is_set"] or self.env.format_1:
            return _BANDS[settings["band"]].uplink_mhz(settings["channel"])
        return self._limits.frequency_mhz

    def _switch(self, text: str) -> None:
        on = text.upper() not in ("DEF", "DEFAULT") and scpi.boolean(text)
        self.change(on=on)
        if self._call and on:
            self._call.dial()
            self.begin(self._call.wait_for_answer())
        elif self._call:
            self._call.hang_up()  # a cell's call too, so that this one command always makes the handset safe

    def _is_connected(self) -> bool:
        return self._call is not None and self._call.state is CallState.CONNECTED

    def _set_band(self, text: str) -> None:
        name = scpi.choice(text, *_BANDS)
        self.change(band=name, channel=_BANDS[name].middle_channel, channel_is_set=True)

    def _parse_channel(self, text: str) -> int:
        is_gsm = isinstance(_BANDS[self.settings["band"]], GsmBand)
        return scpi.integer(text, 0, _MAX_GSM_CHANNEL if is_gsm else MAX_CHANNEL)

    def _set_channel(self, text: str) -> None:
        is_default = text.upper() in ("DEF", "DEFAULT")
        self.change(channel=self.defaults["channel"] if is_default else self._parse_channel(text), channel_is_set=True)

    def _set_level(self, text: str) -> None:
        """Set the mode to GSM, and the mean power to that of one time slot at a power control level."""
        name = self.settings["band"]
        band = _BANDS[name]
        if not isinstance(band, GsmBand):
            raise ScpiError(scpi.SETTINGS_CONFLICT, f"{name} has no power control levels")
        level = parse_level(text)
        check_level(name, band, level)
        burst_dbm = self._limits.gsm_burst_dbm(band, band.level_dbm(level))
        self.change(mode="GSM", dbm=burst_dbm + 10 * math.log10(self._modes["GSM"].on_fraction))
