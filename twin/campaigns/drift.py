"""The battery's drift over several tests on one charge, by the three methods of IEC 62209-2 6.1.3.2."""

from dataclasses import dataclass, field

import numpy as np

from sartwin.twin.config.campaign import DriftMethod
from sartwin.twin.measurement.procedures.checks import MAX_DRIFT_DB


@dataclass
class DriftTracker:
    """Falls are positive, in dB. `curve` is a discharge logged beforehand, as seconds and falls."""

    method: DriftMethod
    curve: list[tuple[float, float]] = field(default_factory=list)
    tests: int = 0  # on this charge
    _seconds: float = 0.0
    _summed_db: float = 0.0

    def add(self, transmitted_s: float, own_fall_db: float, returned_fall_db: float | None = None) -> float:
        """Note a test, and return the fall to correct it by. For `return`, give the first test's point as it is now."""
        self.tests += 1
        self._seconds += transmitted_s
        self._summed_db += max(own_fall_db, 0)
        if self.method == "curve":
            return max(float(np.interp(self._seconds, *np.transpose(self.curve))), 0.0)
        return self._summed_db if returned_fall_db is None else max(returned_fall_db, 0.0)

    def is_too_much(self, fall_db: float) -> bool:
        """Return whether the last test has to be dropped."""
        return fall_db >= MAX_DRIFT_DB if self.method == "return" else fall_db > MAX_DRIFT_DB + 1e-12

    def recharge(self) -> None:
        self.tests, self._seconds, self._summed_db = 0, 0.0, 0.0
