"""The bands, channels and power levels of a handset's uplink: GSM (3GPP TS 45.005) and LTE FDD (3GPP TS 36.101)."""

from collections.abc import Sequence
from dataclasses import dataclass

from sartwin.instruments.api.signals import Signal

LTE_SIGNAL = Signal(kind="noise-like", peak_to_average_db=5.67)
LTE_MAX_DBM = 23.0  # power class 3 (TS 36.101, 6.2.2)
LTE_MIN_DBM = -40.0  # TS 36.101, 6.3.2

# By channel bandwidth in MHz: its resource blocks (TS 36.101, Table 5.6-1), and the most that a handset must transmit
# at full power with QPSK (Table 6.2.3-1).
RESOURCE_BLOCKS = {1.4: 6, 3.0: 15, 5.0: 25, 10.0: 50, 15.0: 75, 20.0: 100}
_FULL_POWER_BLOCKS = {1.4: 5, 3.0: 4, 5.0: 8, 10.0: 12, 15.0: 16, 20.0: 18}

_LTE_RASTER_MHZ = 0.1
_GSM_RASTER_MHZ = 0.2


@dataclass(frozen=True)
class GsmBand:
    """A GSM band's uplink (TS 45.005, clause 2).

    Attributes:
        channels: The channel numbers, in order of frequency.
        first_uplink_mhz: The frequency of the first of them, in MHz.
        top_levels_dbm: The power control levels that are above level 0, by number, in dBm. The upper bands have some.
        reserved_levels: The power control levels that the band does not define.
    """

    channels: Sequence[int]
    first_uplink_mhz: float
    top_levels_dbm: tuple[tuple[int, float], ...] = ()
    reserved_levels: range = range(0)

    @property
    def middle_channel(self) -> int:
        return self.channels[(len(self.channels) - 1) // 2]

    @property
    def _is_upper(self) -> bool:
        return self.first_uplink_mhz > 1000

    @property
    def class_dbm(self) -> float:
        """The nominal maximum power of a handset: power class 1 in the upper bands, and class 4 in the lower."""
        return 30.0 if self._is_upper else 33.0

    def uplink_mhz(self, channel: int) -> float:
        return self.first_uplink_mhz + _GSM_RASTER_MHZ * self.channels.index(channel)

    def level_dbm(self, level: int) -> float:
        """Return the nominal power in a burst at a power control level from 0 to 31 (TS 45.005, 4.1.1)."""
        if self._is_upper:
            return dict(self.top_levels_dbm).get(level, max(30.0 - 2 * level, 0.0))
        return min(max(43.0 - 2 * level, 5.0), 39.0)

    def packet_dbm(self, gamma: int) -> float:
        """Return the power in a GPRS burst for the parameter ΓCH, in steps of 2 dB, with α = 0 (TS 45.008, 10.2.1)."""
        return max(36.0 - 2 * gamma, 0.0) if self._is_upper else max(39.0 - 2 * gamma, 5.0)


@dataclass(frozen=True)
class LteBand:
    """An LTE FDD band's uplink (TS 36.101, Tables 5.6.1-1 and 5.7.3-1).

    Attributes:
        first_uplink_mhz: The band's lower edge, in MHz.
        channels: The uplink channel numbers. The first is at the lower edge.
        first_downlink_channel: The downlink channel that is paired with the first uplink channel.
        narrowest_mhz: The narrowest channel bandwidth that the band allows, in MHz.
        widest_mhz: The widest, in MHz.
    """

    first_uplink_mhz: float
    channels: range
    first_downlink_channel: int
    narrowest_mhz: float
    widest_mhz: float

    @property
    def middle_channel(self) -> int:
        return self.channels[len(self.channels) // 2]

    def uplink_mhz(self, channel: int) -> float:
        return self.first_uplink_mhz + _LTE_RASTER_MHZ * self.channels.index(channel)

    def holds(self, channel: int, bandwidth_mhz: float) -> bool:
        """Return whether the band allows a bandwidth, and a carrier of that width lies within its edges."""
        margin = round(bandwidth_mhz / 2 / _LTE_RASTER_MHZ)
        is_inside = self.channels.start + margin <= channel <= self.channels.stop - margin
        return is_inside and self.narrowest_mhz <= bandwidth_mhz <= self.widest_mhz


Band = GsmBand | LteBand

GSM_BANDS = {
    "GSM850": GsmBand(range(128, 252), 824.2),
    "GSM900": GsmBand(range(1, 125), 890.2),
    "DCS1800": GsmBand(range(512, 886), 1710.2, ((29, 36.0), (30, 34.0), (31, 32.0))),
    "PCS1900": GsmBand(range(512, 811), 1850.2, ((30, 33.0), (31, 32.0)), reserved_levels=range(22, 30)),
}
EXTENDED_GSM900 = GsmBand((*range(975, 1024), *range(125)), 880.2)

LTE_BANDS = {
    1: LteBand(1920.0, range(18000, 18600), 0, 5, 20),
    2: LteBand(1850.0, range(18600, 19200), 600, 1.4, 20),
    3: LteBand(1710.0, range(19200, 19950), 1200, 1.4, 20),
    4: LteBand(1710.0, range(19950, 20400), 1950, 1.4, 20),
    5: LteBand(824.0, range(20400, 20650), 2400, 1.4, 10),
    7: LteBand(2500.0, range(20750, 21450), 2750, 5, 20),
    8: LteBand(880.0, range(21450, 21800), 3450, 1.4, 10),
    12: LteBand(699.0, range(23010, 23180), 5010, 1.4, 10),
    13: LteBand(777.0, range(23180, 23280), 5180, 5, 10),
    14: LteBand(788.0, range(23280, 23380), 5280, 5, 10),
    17: LteBand(704.0, range(23730, 23850), 5730, 5, 10),
    20: LteBand(832.0, range(24150, 24450), 6150, 5, 20),
    25: LteBand(1850.0, range(26040, 26690), 8040, 1.4, 20),
    26: LteBand(814.0, range(26690, 27040), 8690, 1.4, 15),
    28: LteBand(703.0, range(27210, 27660), 9210, 3, 20),
    30: LteBand(2305.0, range(27660, 27760), 9770, 5, 10),
    66: LteBand(1710.0, range(131972, 132672), 66436, 1.4, 20),
    71: LteBand(663.0, range(133122, 133472), 68586, 5, 20),
}


def offset_from(band: Band, frequency_mhz: float) -> float:
    """Return how far the middle of a band is from a frequency, as a fraction of that frequency."""
    return abs(band.uplink_mhz(band.middle_channel) / frequency_mhz - 1)


def nearest_channel(band: Band, frequency_mhz: float) -> int:
    """Return the channel of a band whose uplink is nearest to a frequency."""
    raster_mhz = _GSM_RASTER_MHZ if isinstance(band, GsmBand) else _LTE_RASTER_MHZ
    index = round((frequency_mhz - band.first_uplink_mhz) / raster_mhz)
    return band.channels[min(max(index, 0), len(band.channels) - 1)]


def power_reduction_db(bandwidth_mhz: float, blocks: int, is_16qam: bool) -> float:
    """Return the maximum power reduction that an LTE handset is allowed (TS 36.101, Table 6.2.3-1), in dB."""
    for_allocation_db = 1.0 if blocks > _FULL_POWER_BLOCKS[bandwidth_mhz] else 0.0
    for_modulation_db = 1.0 if is_16qam else 0.0
    return for_allocation_db + for_modulation_db
