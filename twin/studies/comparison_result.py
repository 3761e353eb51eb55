"""The labs of a comparison, the verdict on each and on all, and their conversion to plain data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from sartwin.twin.formats.lab_results import ReportedResult
from sartwin.twin.measurement.results import Check
from sartwin.twin.studies.agreement import MAX_EN, MIN_LABS, Estimate, ReferenceValue, reference_value

CRITERION = "IEC 62209-1 Annex E, as |En| ≤ 1 for the 1 g SAR of every lab"
_MAX_EXPANDED_PERCENT = 30.0  # IEC 62209-2, 7.3.2. Without a limit, a lab could agree by stating any uncertainty.
_MIN_K_FOR_95_PERCENT = 1.96  # the limit is for 95 % coverage, which no smaller coverage factor gives
_MAX_POWER_OFFSET_DB = 0.3  # IEC 62209-1, Annex E


@dataclass(frozen=True)
class Participant:
    """One lab of a comparison.

    Attributes:
        result: What the lab reports.
        seed: The seed of a simulated lab, or `None` for a lab from a table.
        known_faults: What is wrong with its measurement or its budget, beyond what `result` shows.
    """

    result: ReportedResult
    seed: int | None = None
    known_faults: tuple[str, ...] = ()

    @property
    def estimate(self) -> Estimate | None:
        """The lab's SAR with its standard uncertainty, or `None` if it lacks either."""
        sar, expanded_percent, k = self.result.sar_1g_w_per_kg, self.result.expanded_percent, self.result.k
        if sar and sar > 0 and expanded_percent and k:
            return Estimate(sar, sar * expanded_percent / 100 / k)
        return None

    @property
    def faults(self) -> list[str]:
        """The reasons why the lab cannot pass, however well its result agrees."""
        result = self.result
        faults = list(self.known_faults)
        if not result.sar_1g_w_per_kg or result.sar_1g_w_per_kg < 0:
            faults.append("it has no SAR result")
        elif not (result.expanded_percent and result.k):
            faults.append("it states no expanded uncertainty with a coverage factor")
        elif result.expanded_percent > _MAX_EXPANDED_PERCENT:
            faults.append(f"its expanded uncertainty is over {_MAX_EXPANDED_PERCENT:g} %")
        elif _MIN_K_FOR_95_PERCENT * result.expanded_percent / result.k > _MAX_EXPANDED_PERCENT:
            faults.append(
                f"its uncertainty of {result.expanded_percent:g} % with k = {result.k:g} is over "
                f"{_MAX_EXPANDED_PERCENT:g} % when it is expanded to 95 %"
            )
        if result.power_offset_db is not None and abs(result.power_offset_db) > _MAX_POWER_OFFSET_DB:
            faults.append(
                f"its conducted power is {result.power_offset_db:+g} dB from the agreed value; "
                f"allowed ±{_MAX_POWER_OFFSET_DB:g} dB"
            )
        return faults


@dataclass(frozen=True)
class LabVerdict:
    """A lab's result against the reference value. The figures are `None` if the lab could not be compared."""

    participant: Participant
    en: float | None = None
    deviation_percent: float | None = None
    share: float | None = None

    @property
    def name(self) -> str:
        return self.participant.result.lab

    @property
    def agrees(self) -> bool:
        return self.en is not None and abs(self.en) <= MAX_EN

    @property
    def reasons(self) -> list[str]:
        """Why the lab fails. The list is empty if it passes."""
        faults = self.participant.faults
        if self.en is None:
            return faults or ["no other lab has a result to compare it with"]
        return faults if self.agrees else [f"|En| is over {MAX_EN:g}", *faults]

    def to_dict(self) -> dict[str, Any]:
        result, seed = self.participant.result, self.participant.seed
        return {
            "name": self.name,
            "simulated": seed is not None,
            "seed": seed,
            "sar_1g_w_per_kg": result.sar_1g_w_per_kg,
            "expanded_1g_percent": result.expanded_percent,
            "k": result.k,
            "power_offset_db": result.power_offset_db,
            "deviation_percent": self.deviation_percent,
            "share": self.share,
            "en": self.en,
            "passed": not self.reasons,
            "reasons": self.reasons,
        }


@dataclass(frozen=True)
class Comparison:
    """The verdicts on all labs, and the reference value, which is `None` if fewer than two labs can be compared."""

    labs: list[LabVerdict]
    reference: ReferenceValue | None

    @classmethod
    def of(cls, participants: Sequence[Participant]) -> "Comparison":
        """Compare some labs. Those without faults make the reference value, or all do if fewer than two have none."""
        estimates = {lab.result.lab: estimate for lab in participants if (estimate := lab.estimate)}
        if len(estimates) < MIN_LABS:
            return cls([LabVerdict(lab) for lab in participants], None)
        sound = [lab.result.lab for lab in participants if not lab.faults]
        reference = reference_value(estimates, sound if len(sound) >= MIN_LABS else list(estimates))
        return cls([_verdict(lab, reference) for lab in participants], reference)

    @property
    def checks(self) -> list[Check]:
        count = len(self.labs)
        agreeing = sum(lab.agrees for lab in self.labs)
        sound = sum(not lab.participant.faults for lab in self.labs)
        return [
            Check("agreement", agreeing == count, f"{agreeing} of {count} labs have |En| ≤ {MAX_EN:g}"),
            Check("valid results", sound == count, f"{sound} of {count} labs have no fault in measurement or budget"),
        ]

    def to_dict(self) -> dict[str, Any]:
        reference = None
        if self.reference:
            reference = {
                "sar_1g_w_per_kg": self.reference.sar_w_per_kg,
                "expanded_1g_percent": self.reference.expanded_percent,
                "labs": len(self.reference.shares),
            }
        return {
            "passed": all(check.passed for check in self.checks),
            "criterion": CRITERION,
            "reference": reference,
            "labs": [lab.to_dict() for lab in self.labs],
            "checks": [asdict(check) for check in self.checks],
        }


def _verdict(lab: Participant, reference: ReferenceValue) -> LabVerdict:
    name, estimate = lab.result.lab, lab.estimate
    if estimate is None:
        return LabVerdict(lab)
    deviation_percent = 100 * (estimate.sar_w_per_kg / reference.sar_w_per_kg - 1)
    return LabVerdict(lab, reference.en(name, estimate), deviation_percent, reference.shares.get(name, 0.0))
