"""Run folders without a list of their files: those of sartwin 0.1, and those whose `result.json` is damaged."""

import math
import re
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from sartwin.twin.storage.checksums import DamagedResultError, whole_lines

_SCAN_HEADER = b"x_mm,y_mm,z_mm,sar_w_per_kg"
_USERS_PROCEDURE = re.compile(rb'^\[procedure\]\s+kind = "[^"]*:', re.MULTILINE)
_LAST_TABLE_OF_EVERY_SCENARIO = b"[liquid_meter]"
_REFERENCE_READINGS = 2


def own_scans(folder: Path) -> list[Path]:
    """Return the scan tables that the run in a folder wrote. A file in doubt counts as the user's."""
    zooms = takewhile(Path.exists, (folder / f"scan-zoom-{number}.csv" for number in count(1)))
    candidates = {folder / "scan-area.csv", folder / "scan-zoom-model.csv", *zooms}
    first, last = folder / "scenario.toml", folder / "result.json"
    # A user's procedure names its own scans. They were written between these two files.
    if first.is_file() and _USERS_PROCEDURE.search(first.read_bytes()):
        start_s, end_s = first.stat().st_mtime, last.stat().st_mtime
        candidates |= {path for path in shown_scans(folder) if start_s <= path.stat().st_mtime <= end_s}
    return [path for path in shown_scans(folder) if path in candidates]


def shown_scans(folder: Path) -> list[Path]:
    """Return every table in a folder that has the name and the header of a run's scan."""
    tables = filter(Path.is_file, sorted(folder.glob("scan-*.csv")))
    return [path for path in tables if path.read_bytes().startswith(_SCAN_HEADER)]


def check_consistent(folder: Path, record: dict[str, Any]) -> list[str]:
    """Raise `InputError` if a run's files contradict its record, and return warnings on what cannot be settled."""
    if _LAST_TABLE_OF_EVERY_SCENARIO not in whole_lines(folder / "scenario.toml"):
        raise DamagedResultError(folder / "scenario.toml", "it has been cut short")
    reading_count = len(whole_lines(folder / "readings.csv")) - 1
    if reading_count != record.get("points", reading_count):
        raise DamagedResultError(folder / "readings.csv", f"it has {reading_count} of {record['points']} readings")
    details = " ".join(check["detail"] for check in record.get("checks", []) if check["name"] == "cube")
    is_full_scan = details.endswith("the zoom scans")
    expected = []
    if is_full_scan or details.endswith("the model"):  # the wording of the two built-in scans
        expected = [folder / "scan-area.csv", folder / ("scan-zoom-1.csv" if is_full_scan else "scan-zoom-model.csv")]
    point_count = sum(map(_count_points, sorted({*expected, *own_scans(folder)})))
    if is_full_scan and point_count + _REFERENCE_READINGS < reading_count:
        return [f"the scan tables hold only {point_count} of the {reading_count} readings, so a part may be lost"]
    return []


def _count_points(path: Path) -> int:
    """Return the number of points in a scan table, or raise `InputError` if they do not fill its grid."""
    points = [line.split(b",")[:3] for line in whole_lines(path)[1:]]
    if not points or len(points) < math.prod(len(set(axis)) for axis in zip(*points, strict=False)):
        raise DamagedResultError(path, "it has been cut short")
    return len(points)
