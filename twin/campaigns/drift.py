"""The battery's drift over several tests on one charge, by the three methods of IEC 62209-2, 6.1.3.2."""

from dataclasses import dataclass, field

import numpy as np

from sartwin.twin.config.campaign import DriftMethod

_ROUNDING_DB = 1e-12  # so that drops that add up to exactly the limit are allowed


@dataclass
class DriftTracker:
    """Tracks how far the device's power has dropped since the last recharge. A drop is positive, in dB.

    Attributes:
        method: How the drop is determined.
        curve: For the method "curve", a discharge curve as pairs of transmitting time in s and power drop in dB.
        test_count: The number of tests on this charge.
    """

    method: DriftMethod
    curve: list[tuple[float, float]] = field(default_factory=list)
    test_count: int = 0
    _transmitted_s: float = 0.0
    _summed_drop_db: float = 0.0

    def add_test(self, transmitted_s: float, test_drop_db: float, reference_drop_db: float | None = None) -> float:
        """Record a test, and return the power drop in dB that its result must be corrected for.

        Args:
            transmitted_s: How long the device transmitted in this test.
            test_drop_db: The drop that was measured during this test alone.
            reference_drop_db: For the method "return", the drop so far at the first test's reference point.
        """
        self.test_count += 1
        self._transmitted_s += transmitted_s
        self._summed_drop_db += max(test_drop_db, 0)
        if self.method == "curve":
            times_s, drops_db = np.transpose(self.curve)
            return max(float(np.interp(self._transmitted_s, times_s, drops_db)), 0.0)
        return self._summed_drop_db if reference_drop_db is None else max(reference_drop_db, 0.0)

    def exceeds_limit(self, power_drop_db: float, max_drop_db: float) -> bool:
        """Return whether a drop is so large that the last test must be discarded."""
        if self.method == "return":
            return power_drop_db >= max_drop_db
        return power_drop_db > max_drop_db + _ROUNDING_DB

    def recharge(self) -> None:
        """Start again with a full battery. The discharge curve is kept."""
        self.test_count = 0
        self._transmitted_s = 0.0
        self._summed_drop_db = 0.0
