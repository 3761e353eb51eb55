"""What a procedure reports."""

from dataclasses import dataclass, field

from sartwin.twin.measurement.evaluation.volume import Volume


@dataclass(frozen=True)
class Check:
    """One requirement, and what was seen."""

    name: str
    passed: bool
    detail: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "passed", bool(self.passed))  # NumPy's is not JSON's


@dataclass(frozen=True)
class Result:
    """A measurement. Only the two SAR values are required of a user's procedure.

    They are for the liquid and the power as they were at the start, and so compare directly with the
    truth. `details` holds further figures by name, among them the same values in the target liquid.
    """

    sar_1g_w_per_kg: float
    sar_10g_w_per_kg: float
    drift_db: float | None = None
    checks: tuple[Check, ...] = ()
    warnings: tuple[str, ...] = ()
    details: dict[str, float] = field(default_factory=dict)
    scans: dict[str, Volume] = field(default_factory=dict, repr=False)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)
