"""`Finding`, and the limits of the two parts of the standard."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, SupportsFloat

from sartwin.twin.measurement.bench import Bench

Part = Literal[1, 2]


@dataclass(frozen=True)
class Finding:
    """A rule that was broken. `limit` and `seen` are in `unit`."""

    rule: str
    clause: str
    limit: float
    seen: float
    unit: str
    detail: str

    def __str__(self) -> str:
        figures = f"saw {self.seen:.3g} {self.unit}".rstrip() + f", where the limit is {self.limit:.3g}"
        return f"{self.rule}: {self.detail} ({figures}; {self.clause})"


class Rules(NamedTuple):
    """Lengths are in mm."""

    part: Part
    area_step: float
    first_point: float
    first_point_spread: float
    reference_depth: float
    angle_deg: float
    zoom_side: float
    zoom_step: float
    zoom_z_step: float
    graded_z_step: float

    @classmethod
    def of(cls, part: Part, bench: Bench) -> "Rules":
        if part == 1:
            return cls(1, 20, 8, 1, 10, 30, 30, 8, 5, 5)
        mhz = bench.device.frequency_mhz
        steps = min(8, 24e3 / mhz), min(5, 8 - mhz / 1e3), min(4, 12e3 / mhz)
        if mhz < 3000:
            return cls(2, 20, 5, 1, 8, 5, 30, *steps)
        return cls(2, 60e3 / mhz, bench.liquid.penetration_depth_mm(mhz) * math.log(2) / 2, 0.5, 8, 5, 22, *steps)

    def finding(self, rule: str, limit: float, seen: SupportsFloat, unit: str, detail: str) -> Finding:
        clause = f"IEC 62209-{self.part}, {_CLAUSES.get(rule, _SCAN)[self.part - 1]}"
        return Finding(rule, clause, float(limit), round(float(seen), 4), unit, detail)


_SCAN, _POST_PROCESSING, _PROBE = ("6.3", "6.3.1"), ("6.4", "6.4"), ("Annex B", "7.2.2.1")
_CLAUSES = {
    "dwell": ("clause 5", "7.2.2.8"),
    "overload": ("clause 5", "7.2.2.3"),
    "zoom-place": ("6.4", "6.4.4"),
    "drift": ("6.3", "7.2.2.10"),
    "compression": ("Annex B", "7.2.2.3"),
    "crest-factor": ("Annex B", "7.2.2.4"),
    "boundary": ("Annex B", "7.2.2.6"),
    "conv-f": _PROBE,
    "dead-sensor": _PROBE,
    "sensor-offset": ("6.4", "7.2.3.3"),
    "extrapolation": _POST_PROCESSING,
    "result": _POST_PROCESSING,
}
