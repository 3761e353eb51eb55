"""`Finding`, and the limits that each part of the standard sets on a scan."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, SupportsFloat

from sartwin.twin.measurement.audit.rule_table import AUDIT_RULES
from sartwin.twin.measurement.bench import Bench

Part = Literal[1, 2]


@dataclass(frozen=True)
class Finding:
    """One violation of an audit rule, as `Run.audit` and `Control.audit` return it. `str()` gives it as one line.

    Attributes:
        rule: The name of the rule that was broken, such as "zoom-step". The reference lists every audit rule.
        clause: The standard and the clause that set the rule, such as "IEC 62209-2, 6.3.1".
        limit: The maximum or the minimum that the rule allows, in `unit`.
        seen: The value that the auditor observed, in `unit`.
        unit: The unit of `limit` and `seen`, such as "mm" or "dB". It is empty for some counts.
        detail: What was wrong, in words.
    """

    rule: str
    clause: str
    limit: float
    seen: float
    unit: str
    detail: str

    def __str__(self) -> str:
        figures = f"saw {self.seen:.3g} {self.unit}".rstrip() + f", where the limit is {self.limit:.3g}"
        return f"{self.rule}: {self.detail} ({figures}; {self.clause})"


class AuditLimits(NamedTuple):
    """The limits on a scan in IEC 62209-1, 6.3 or IEC 62209-2, 6.3.1, at one frequency."""

    part: Part
    max_area_step_mm: float
    max_first_point_mm: float  # from the sensors to the shell
    max_first_point_variation_mm: float  # either way, over the area scan
    max_reference_depth_mm: float
    max_probe_angle_deg: float  # from the shell's normal
    min_zoom_side_mm: float
    max_zoom_step_mm: float
    max_zoom_z_step_mm: float  # in a uniform grid
    max_graded_z_step_mm: float  # the first gap of a graded grid

    @classmethod
    def for_part(cls, part: Part, bench: Bench) -> "AuditLimits":
        """Return the limits of one part of the standard, for the bench's frequency and liquid."""
        if part == 1:
            return cls(
                part=1,
                max_area_step_mm=20,
                max_first_point_mm=8,
                max_first_point_variation_mm=1,
                max_reference_depth_mm=10,
                max_probe_angle_deg=30,
                min_zoom_side_mm=30,
                max_zoom_step_mm=8,
                max_zoom_z_step_mm=5,
                max_graded_z_step_mm=5,
            )
        mhz = bench.device.frequency_mhz
        below_3_ghz = mhz < 3000
        return cls(
            part=2,
            max_area_step_mm=20 if below_3_ghz else 60e3 / mhz,
            max_first_point_mm=5 if below_3_ghz else bench.liquid.penetration_depth_mm(mhz) * math.log(2) / 2,
            max_first_point_variation_mm=1 if below_3_ghz else 0.5,
            max_reference_depth_mm=8,
            max_probe_angle_deg=5,
            min_zoom_side_mm=30 if below_3_ghz else 22,
            max_zoom_step_mm=min(8, 24e3 / mhz),
            max_zoom_z_step_mm=min(5, 8 - mhz / 1e3),
            max_graded_z_step_mm=min(4, 12e3 / mhz),
        )

    def finding(self, rule: str, limit: float, seen: SupportsFloat, unit: str, detail: str) -> Finding:
        """Return a finding that cites this part's clause. Raise `LookupError` if `AUDIT_RULES` has no such rule.

        A served twin's reply to `AUD?` contains `detail`, and `sartwin replay` compares replies letter for letter.
        Rewording a detail therefore makes the stored transcripts that contain it fail to replay.
        """
        if rule not in AUDIT_RULES:
            raise LookupError(f"the audit rule {rule!r} is not declared; add it to AUDIT_RULES")
        clause = AUDIT_RULES[rule].part_1_clause if self.part == 1 else AUDIT_RULES[rule].part_2_clause
        if clause is None:
            raise LookupError(f"the audit rule {rule!r} has no clause for Part {self.part} in AUDIT_RULES")
        return Finding(rule, f"IEC 62209-{self.part}, {clause}", float(limit), round(float(seen), 4), unit, detail)
