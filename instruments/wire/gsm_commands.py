"""The base station's GSM cell, in the commands that the `RsCmwGsmSig` driver sends."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.rf import cellular
from sartwin.instruments.sim.rf.call import Uplink
from sartwin.instruments.sim.rf.cellular import GsmBand
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.cell_commands import (
    Cell,
    Domain,
    Settings,
    check_channel,
    check_level,
    decibels,
    parse_channel,
    parse_level,
)
from sartwin.instruments.wire.scpi import ScpiError

_GSM_BANDS = {
    "G085": cellular.GSM_BANDS["GSM850"],
    "G09": cellular.EXTENDED_GSM900,
    "G18": cellular.GSM_BANDS["DCS1800"],
    "G19": cellular.GSM_BANDS["PCS1900"],
}
_SLOTS = 8


class GsmCell(Cell):
    """A GSM cell, with a voice call in one time slot, or a GPRS connection in several."""

    name = "GSM"
    bands: ClassVar[Mapping[str, GsmBand]] = _GSM_BANDS
    _domains = (Domain("CSWitched", "SYNC", "ALER", "CEST"), Domain("PSWitched", "ATT", "CTIP", "TBF"))

    def _band_settings(self, band_name: str) -> dict[str, Any]:
        return super()._band_settings(band_name) | {"broadcast_channel": self.bands[band_name].channels[0]}

    def _add_commands(self) -> None:
        own = self._settings
        self._add_band("BAND:BCCH")
        self._station.add({"SENSe:GSM:SIGNaling:BAND:TCH?": lambda: self._settings["band"]})
        self._add_setting("channel", "RFSettings:CHANnel:TCH[:CARRier]", parse_channel, own["channel"])
        self._add_setting("level", "RFSettings:PCL:TCH:CSWitched", parse_level, 10)
        self._add_setting("highest_level", "RFSettings:PMAX:BCCH", parse_level, 0)
        slots_on = tuple("ON" if slot == 3 else "OFF" for slot in range(_SLOTS))
        self._add_slots("slots_on", "ENABle", lambda text: "ON" if scpi.boolean(text) else "OFF", slots_on)
        self._add_slots("gammas", "GAMMa", parse_level, (13,) * _SLOTS)

        # These would not change a SAR reading.
        self._add_setting("broadcast_channel", "RFSettings:CHANnel:BCCH", parse_channel, own["broadcast_channel"])
        self._add_setting("voice_slot", "CONNection:CSWitched:TSLot", lambda text: scpi.integer(text, 1, 7), 3)
        self._add_setting("service", "CONNection:PSWitched:SERVice", lambda text: scpi.choice(text, "TMA"), "TMA")
        self._add_setting("downlink_dbm", "RFSettings:LEVel:TCH[:CARRier]", decibels(-100, 0), -80.0)
        self._add_setting("input_db", "RFSettings:EATTenuation:INPut", decibels(-50, 90), 0.0)
        self._add_setting("output_db", "RFSettings:EATTenuation:OUTPut", decibels(-50, 90), 0.0)

    def _add_slots(self, key: str, node: str, parse: Callable[[str], Any], default: tuple[Any, ...]) -> None:
        """Add a setting that has one value for each uplink time slot."""

        def set_slots(s0: str, s1: str, s2: str, s3: str, s4: str, s5: str, s6: str, s7: str) -> None:
            self._change(**{key: tuple(map(parse, (s0, s1, s2, s3, s4, s5, s6, s7)))})

        self._add_state(key, default)
        self._configure(f"CONNection:PSWitched:SCONfig:{node}:UL", set_slots, lambda: self._settings[key])

    @staticmethod
    def _packet_gammas(own: Settings) -> list[int]:
        return [gamma for gamma, state in zip(own["gammas"], own["slots_on"], strict=True) if state == "ON"]

    def _check_call(self, own: Settings) -> None:
        if own["domain"] == "PSWitched" and len(set(self._packet_gammas(own))) > 1:
            raise ScpiError(scpi.SETTINGS_CONFLICT, "the enabled uplink slots must have the same gamma")

    def _uplink(self, own: Settings) -> Uplink:
        band = self.bands[own["band"]]
        check_channel(own["band"], band, own["broadcast_channel"])
        check_level(own["band"], band, own["level"])
        check_level(own["band"], band, own["highest_level"])
        gammas = self._packet_gammas(own)
        if not gammas or own["slots_on"][0] == "ON":
            raise ScpiError(scpi.DATA_OUT_OF_RANGE, "enable at least one uplink slot, and not slot 0")
        if own["on"] and self._is_in_call:
            self._check_call(own)
        is_packet = own["domain"] == "PSWitched"
        signal = Signal(kind="gsm", slots=len(gammas) if is_packet else 1)
        ordered_dbm = band.packet_dbm(gammas[0]) if is_packet else band.level_dbm(own["level"])
        burst_dbm = self._limits.gsm_burst_dbm(band, min(ordered_dbm, band.level_dbm(own["highest_level"])))
        return Uplink(band.uplink_mhz(own["channel"]), signal, 10 ** (burst_dbm / 10 - 3) * signal.on_fraction)
