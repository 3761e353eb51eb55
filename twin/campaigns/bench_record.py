"""The record of one test on the bench, and its form in a campaign's checkpoint."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sartwin.twin.campaigns.results import PeakSar
from sartwin.twin.measurement.evaluation.volume import Volume


@dataclass(frozen=True, eq=False)
class BenchRecord:
    """What one procedure measured, before the campaign corrects it for drift or scales it to the power in use.

    Attributes:
        kind: "full" or "fast" for a scan, "spot" for a spot check, "volume" for a volume scan, "curve" for a
            discharge curve, or "system-check".
        sar: The result, corrected to the target liquid.
        power_drop_db: The power drop during this test alone.
        details: The procedure's further figures, by name.
        failed_checks: The detail of each failed check by its name, apart from checks against the SAR limit.
        warnings: The procedure's and the bench's warnings.
        points: The number of readings.
        bench_time_s: The simulated duration.
        wall_time_s: The time that the simulation took.
        calibration: The frequency, the probe's ConvF and the measured liquid parameters, by name.
        battery_state: The battery's state at the end, from which the next test continues.
        scans: The area and zoom scans, by name.
    """

    kind: str
    sar: PeakSar
    power_drop_db: float
    details: dict[str, float]
    failed_checks: dict[str, str]
    warnings: list[str]
    points: int
    bench_time_s: float
    wall_time_s: float
    calibration: dict[str, float]
    battery_state: list[float]
    scans: dict[str, Volume]

    def as_dict(self) -> dict[str, Any]:
        """Return the test as an entry of `campaign-progress.jsonl`."""
        return {
            "kind": self.kind,
            "sar_w_per_kg": list(self.sar),
            "fall_db": self.power_drop_db,
            "details": self.details,
            "failed": self.failed_checks,
            "warnings": self.warnings,
            "points": self.points,
            "bench_time_s": self.bench_time_s,
            "wall_time_s": self.wall_time_s,
            "papers": self.calibration,
            "cell": self.battery_state,
            "scans": {name: scan_as_lists(scan) for name, scan in self.scans.items()},
        }

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        """Return the test that `as_dict` stored."""
        return cls(
            kind=entry["kind"],
            sar=PeakSar(*entry["sar_w_per_kg"]),
            power_drop_db=entry["fall_db"],
            details=entry["details"],
            failed_checks=entry["failed"],
            warnings=entry.get("warnings", []),
            points=entry["points"],
            bench_time_s=entry["bench_time_s"],
            wall_time_s=entry["wall_time_s"],
            calibration=entry["papers"],
            battery_state=entry["cell"],
            scans={name: Volume(*map(np.array, lists)) for name, lists in entry["scans"].items()},
        )


def scan_as_lists(scan: Volume) -> list[Any]:
    """Return a scan's x, y, z and SAR as lists, for JSON."""
    return [scan.x_mm.tolist(), scan.y_mm.tolist(), scan.z_mm.tolist(), scan.sar_w_per_kg.tolist()]
