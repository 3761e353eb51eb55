"""The base station's LTE cell, in the commands that the `RsCmwLteSig` driver sends."""

import math
from collections.abc import Mapping
from typing import ClassVar

from sartwin.instruments.sim.rf import cellular
from sartwin.instruments.sim.rf.call import Uplink
from sartwin.instruments.sim.rf.cellular import LteBand
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.cell_commands import (
    Cell,
    Domain,
    Settings,
    decibels,
    parse_channel,
)

_BANDWIDTHS_MHZ = {f"B{round(10 * mhz):03}": mhz for mhz in cellular.RESOURCE_BLOCKS}


class LteCell(Cell):
    """An LTE FDD cell with one carrier. The handset takes the whole power reduction that its allocation allows."""

    name = "LTE"
    bands: ClassVar[Mapping[str, LteBand]] = {f"OB{number}": band for number, band in cellular.LTE_BANDS.items()}
    _domains = (Domain("PSWitched", "ATT", "CONN", "CEST"),)

    def _add_commands(self) -> None:
        self._add_band("[PCC:]BAND")
        self._add_setting("channel", "RFSettings[:PCC]:CHANnel:UL", parse_channel, self._settings["channel"])
        self._configure("RFSettings[:PCC]:CHANnel:DL", self._set_downlink_channel, self._downlink_channel)
        self._add_state("bandwidth", "B100")
        self._configure("CELL:BANDwidth[:PCC]:DL", self._set_bandwidth, lambda: self._settings["bandwidth"])
        self._add_state("allocation", ("N50", "QPSK", "KEEP"))
        self._configure("CONNection[:PCC]:RMC:UL", self._set_allocation, lambda: self._settings["allocation"])
        self._add_setting(
            "tpc", "UL[:PCC]:PUSCh:TPC:SET", lambda text: scpi.choice(text, "MAXPower", "MINPower", "CLOop"), "CLO"
        )
        self._add_setting("target_dbm", "UL[:PCC]:PUSCh:TPC:CLTPower", decibels(-50, 33), -20.0)
        self._add_setting("highest_dbm", "UL[:PCC]:PMAX", self._parse_highest_power, "OFF")

        # These would not change a SAR reading.
        self._add_setting("duplex", "[PCC:]DMODe", lambda text: scpi.choice(text, "FDD"), "FDD")
        self._add_setting("downlink_dbm", "DL[:PCC]:RSEPre:LEVel", decibels(-120, 0), -85.0)
        self._add_setting("input_db", "RFSettings[:PCC]:EATTenuation:INPut", decibels(-50, 90), 0.0)
        self._add_setting("output_db", "RFSettings[:PCC]:EATTenuation:OUTPut", decibels(-50, 90), 0.0)

    @staticmethod
    def _parse_highest_power(text: str) -> float | str:
        return "OFF" if text.upper() == "OFF" else scpi.number(text, -30, 33, scpi.DECIBELS)

    def _uplink_minus_downlink(self) -> int:
        band = self.bands[self._settings["band"]]
        return band.channels.start - band.first_downlink_channel

    def _downlink_channel(self) -> int:
        return int(self._settings["channel"]) - self._uplink_minus_downlink()

    def _set_downlink_channel(self, text: str) -> None:
        self._change(channel=parse_channel(text) + self._uplink_minus_downlink())

    def _set_bandwidth(self, text: str) -> None:
        if (bandwidth := scpi.choice(text, *_BANDWIDTHS_MHZ)) != self._settings["bandwidth"]:
            every_block = f"N{cellular.RESOURCE_BLOCKS[_BANDWIDTHS_MHZ[bandwidth]]}"
            self._change(bandwidth=bandwidth, allocation=(every_block, *self._settings["allocation"][1:]))

    def _set_allocation(self, blocks: str, modulation: str, block_size: str) -> None:
        available = cellular.RESOURCE_BLOCKS[_BANDWIDTHS_MHZ[self._settings["bandwidth"]]]
        allocation = (
            scpi.choice(blocks, *(f"N{count}" for count in range(1, available + 1))),
            scpi.choice(modulation, "QPSK", "Q16"),
            scpi.choice(block_size, "KEEP", "ZERO", *(f"T{index}" for index in range(1, 38))),
        )
        self._change(allocation=allocation)

    def _obstacle(self, own: Settings) -> str | None:
        bandwidth_mhz = _BANDWIDTHS_MHZ[own["bandwidth"]]
        if not self.bands[own["band"]].holds(own["channel"], bandwidth_mhz):
            return f"{own['band']} has no carrier of {bandwidth_mhz:g} MHz on channel {own['channel']}"
        return super()._obstacle(own)

    def _uplink(self, own: Settings) -> Uplink:
        blocks, modulation, _ = own["allocation"]
        reduction_db = cellular.power_reduction_db(
            _BANDWIDTHS_MHZ[own["bandwidth"]], int(blocks.removeprefix("N")), is_16qam=modulation == "Q16"
        )
        highest_dbm = self._limits.full_power_dbm(cellular.LTE_SIGNAL, cellular.LTE_MAX_DBM) - reduction_db
        if own["highest_dbm"] != "OFF":
            highest_dbm = min(highest_dbm, own["highest_dbm"])
        ordered_dbm = {"MAXP": math.inf, "MINP": -math.inf, "CLO": own["target_dbm"]}[own["tpc"]]
        dbm = min(max(ordered_dbm, cellular.LTE_MIN_DBM), highest_dbm)
        return Uplink(self.bands[own["band"]].uplink_mhz(own["channel"]), cellular.LTE_SIGNAL, 10 ** (dbm / 10 - 3))
