"""`Result` and `Check`: what a procedure reports."""

from dataclasses import dataclass, field

from sartwin.twin.measurement.evaluation.volume import Volume


@dataclass(frozen=True)
class Check:
    """The verdict on one requirement of a measurement.

    Attributes:
        name: A short name for the requirement, such as "drift". Baselines compare failed checks by this name.
        passed: True if the requirement was met. One failed check fails the run.
        detail: What was measured and what is allowed, in words, such as "-0.12 dB; allowed ±1 dB".
    """

    name: str
    passed: bool
    detail: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "passed", bool(self.passed))  # a NumPy bool cannot be written as JSON


@dataclass(frozen=True)
class Result:
    """What a procedure returns. Only the two SAR values are required, and every number must be finite.

    Report the SAR for the liquid as measured and for the power at the start of the measurement: correct it for drift,
    but not for the liquid, and do not normalise it to 1 W. It then compares directly with the truth, and the auditor
    can check it against the readings. Put corrected or normalised values in `details`. An uncertainty budget reads
    `power_w` from there, and the pair `corrected_1g_w_per_kg` and `corrected_10g_w_per_kg`.

    Attributes:
        sar_1g_w_per_kg: The peak spatial-average SAR over 1 g, in W/kg.
        sar_10g_w_per_kg: The peak spatial-average SAR over 10 g, in W/kg.
        drift_db: The last reference reading over the first, in dB. A power drop is negative. None if it is unknown.
        checks: The verdicts on the procedure's requirements.
        warnings: Statements that a reader of the result should see, but that do not fail the run.
        details: Further numbers by name. `scan` lists those that the built-in procedures give.
        scans: The scans by name, such as "area" and "zoom-1". A saved run has each as `scan-NAME.csv`.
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
        """True if no check failed, which includes a result that has no checks."""
        return all(check.passed for check in self.checks)
