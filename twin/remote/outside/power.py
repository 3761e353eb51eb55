"""`MeteredFeed`: the power at the source's connector, as the recorded readings of the power meters show it."""

import math

from sartwin.instruments.api.trace import FeedSetting, MeterTuning
from sartwin.instruments.sim.rf.chain import ChainSpec, Meter

_NO_SIGNAL_DBM = -50.0  # a meter that reads less is not on the cable, or the generator is set very low


class MeteredFeed:
    """Follows the gain from the generator's level to the connector.

    The padded meter measures that gain. The forward meter's next reading ties its scale to the padded meter's, and its
    later ones follow the amplifier's drift. Until then, the scenario's nominal figures stand in.

    Attributes:
        is_on_source: Whether the cable is on the source, as far as the traffic shows.
        has_connector_reading: Whether the padded meter has measured the power.
    """

    def __init__(self, spec: ChainSpec) -> None:
        self._pad_db = spec.pad_db
        self._gain_db = spec.gain_db - spec.cable_loss_db
        self._connector_over_forward_db: float | None = spec.coupling_db - spec.cable_loss_db
        self._tunings: dict[Meter, MeterTuning] = {}
        self._is_metered = False
        self.is_on_source = True
        self.has_connector_reading = False

    def take_reading(self, meter: Meter, dbm: float, mean_level_dbm: float, tuning: MeterTuning) -> None:
        """Take in a reading with the RF on, without the meter's own offset, and the generator's mean level then."""
        self._tunings[meter] = tuning
        if meter == "reflected" or dbm < _NO_SIGNAL_DBM:
            return
        self._is_metered = True
        if meter == "connector":
            self._gain_db = dbm + self._pad_db - mean_level_dbm
            self._connector_over_forward_db = None
            self.has_connector_reading = True
        elif self._connector_over_forward_db is None:
            self._connector_over_forward_db = self._gain_db + mean_level_dbm - dbm
        else:
            self._gain_db = dbm + self._connector_over_forward_db - mean_level_dbm

    def correct_level(self, error_db: float) -> None:
        """Allow for the generator's level having been this much higher than it was taken to be."""
        if self._is_metered:
            self._gain_db -= error_db

    def setting(self, level_dbm: float, on_fraction: float) -> FeedSetting:
        """Return the feed's setting at a level of the generator."""
        power_w = on_fraction * math.pow(10, (level_dbm + self._gain_db) / 10 - 3) if self.is_on_source else 0.0
        return FeedSetting(level_dbm, power_w, self._is_metered, tuple(self._tunings.values()))
