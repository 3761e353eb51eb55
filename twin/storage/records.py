"""The stored result of a calibration or a study: one JSON file, named after its kind, that includes its scenario."""

from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.storage import checksums, stale_reports
from sartwin.twin.storage.json_files import read_json, write_json
from sartwin.twin.storage.run_folder import check_writable, scenario_text

FORMAT = 1
Kind = Literal["calibration", "liquid", "budget", "sweep", "campaign", "comparison"]
BUDGET_WORKBOOK = "budget.xlsx"
_COMPANION_FILES = {
    "calibration": ["certificate.toml"],
    "liquid": ["liquid.csv"],
    "budget": [BUDGET_WORKBOOK],
    "sweep": ["sweep.png"],
    "comparison": ["comparison.png"],
}


def check_not_overwriting(folder: Path, kind: Kind, overwrite: bool) -> None:
    """Raise `InputError` if the folder is not writable, or holds an earlier result and `overwrite` is false."""
    check_writable(folder)
    for name in (f"{kind}.json", *_COMPANION_FILES.get(kind, [])):
        if (folder / name).exists() and not overwrite:
            raise InputError(f"--out {folder}: it holds an earlier {name}; choose another folder, or add --overwrite")


def save(folder: Path, kind: Kind, scenario: Scenario, summary: dict[str, Any]) -> None:
    """Write `KIND.json` in a folder: the summary, the format and sartwin versions, and the scenario as TOML.

    It also holds the checksums of the files that accompany it, which must have been written already.
    """
    path = folder / f"{kind}.json"
    record = {"kind": kind, "format": FORMAT, "sartwin": metadata.version("sartwin")} | summary
    record["scenario_toml"] = scenario_text(scenario)
    is_replacing = path.exists()
    write_json(path, checksums.with_checksums(record, _companions(folder, kind)))
    if is_replacing:
        stale_reports.remove_reports(folder)


def discard(folder: Path, kind: str) -> None:
    """Remove any earlier result of one kind from a folder, with the files that accompany it and the reports on it."""
    path = folder / f"{kind}.json"
    if path.exists():
        stale_reports.remove_reports(folder)
        for stale in (*_companions(folder, kind), path):
            stale.unlink(missing_ok=True)


def open_record(folder: Path, kind: str) -> dict[str, Any]:
    """Read `KIND.json`, and raise `InputError` if a file of that result is missing, cut short or changed."""
    path = folder / f"{kind}.json"
    record = read_json(path, FORMAT)
    if checksums.has_checksums(record):
        checksums.verify(path, record)
    else:
        for companion in _companions(folder, kind):
            if companion.suffix not in (".png", ".xlsx"):  # a report needs neither, and sartwin 0.1 had no workbook
                checksums.whole_lines(companion)
    return record


def listed_files(folder: Path, kind: Kind) -> list[Path]:
    """Return the files that a folder's stored result lists as its own. There are none without a result or a list."""
    path = folder / f"{kind}.json"
    record = read_json(path, FORMAT) if path.exists() else {}
    return checksums.listed_files(path, record) if checksums.has_checksums(record) else []


def _companions(folder: Path, kind: str) -> list[Path]:
    return [folder / name for name in _COMPANION_FILES.get(kind, [])]
