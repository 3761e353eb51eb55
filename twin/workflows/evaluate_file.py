"""Evaluate a zoom scan from a user's file, and compare its grid with a rule set."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.rule_files import read_rule_file
from sartwin.twin.formats.scan_table import read_scan
from sartwin.twin.formats.scans.points import option
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.measurement.evaluation.cube import Cube, check_measured, find_cubes
from sartwin.twin.measurement.evaluation.grid_limits import LOOSEST_FREQUENCY_MHZ, coarse_grid_warnings
from sartwin.twin.measurement.evaluation.resolution import Resolution, zoom_resolution
from sartwin.twin.measurement.procedures.checks import resolution_checks
from sartwin.twin.measurement.rules.rule_sets import resolve_rules


class FileEvaluation(NamedTuple):
    """The result of evaluating a scan's file.

    Attributes:
        cubes: The highest cubes, by their mass in grams.
        resolution: How well the scan resolves its peak, if it has one.
        points: The number of points that were evaluated.
        notes: What was assumed, left out or replaced in reading the file.
        warnings: Why the result may be wrong.
    """

    cubes: dict[int, Cube]
    resolution: Resolution | None
    points: int
    notes: list[str]
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        """Return what `sartwin evaluate --json` prints."""
        report: dict[str, Any] = {f"sar_{mass}g_w_per_kg": cube.sar_w_per_kg for mass, cube in self.cubes.items()}
        report |= {f"cube_{mass}g_mm": [cube.x_mm, cube.y_mm] for mass, cube in self.cubes.items()}
        if self.resolution:
            report |= self.resolution.as_details()
        return report | {"points": self.points, "notes": self.notes, "warnings": self.warnings}


def evaluate_file(path: Path, rule_set: str, frequency_mhz: float | None, **options: Any) -> FileEvaluation:
    """Evaluate a scan's file under a built-in rule set or a rule file. The options are those of `read_scan`."""
    if frequency_mhz is not None and math.isnan(frequency_mhz):
        raise InputError("--frequency-mhz should be a number, not nan")
    choice = read_rule_file(Path(rule_set)) if Path(rule_set).suffix else rule_set
    rules = resolve_rules(choice, frequency_mhz or LOOSEST_FREQUENCY_MHZ, at_head=False)
    volume = read_scan(path, **options)
    with prefix_errors_with_path(path):
        check_measured(volume)
        cubes = dict(zip((1, 10), find_cubes(volume), strict=True))

    notes = list(volume.notes)
    if options.get("surface_z_mm") is None:
        notes.append(f"the liquid was taken to begin at z = 0; if it does not, give {option('surface_z_mm')}")
    where = f"at {frequency_mhz:g} MHz" if frequency_mhz else "even below 2 GHz"
    resolution = zoom_resolution(volume)
    warnings = [
        f"the highest {mass} g cube touches the scan's edge, so a higher one may lie outside (IEC 62209-2, 6.4.4)"
        for mass, cube in cubes.items()
        if cube.touches_edge
    ]
    warnings += coarse_grid_warnings(volume, rules, cubes[1].sar_w_per_kg, where)
    warnings += [
        check.detail for check in resolution_checks(resolution, cubes[1].sar_w_per_kg, rules) if not check.passed
    ]
    return FileEvaluation(cubes, resolution, volume.sar_w_per_kg.size, notes, warnings)
