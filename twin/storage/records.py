"""The result of a calibration or a study on disk: one JSON file that is named for its kind, beside its scenario."""

import json
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.text import read_text
from sartwin.twin.storage.run_folder import check_writable, scenario_text

FORMAT = 1
Kind = Literal["calibration", "liquid", "budget", "sweep", "campaign"]
_BESIDE = {"calibration": ["certificate.toml"], "liquid": ["liquid.csv"], "sweep": ["sweep.png"]}


def check_not_overwriting(folder: Path, kind: Kind, overwrite: bool) -> None:
    """Raise `InputError` unless a record could be saved in a folder without losing anything unasked."""
    check_writable(folder)
    for name in (f"{kind}.json", *_BESIDE.get(kind, [])):
        if (folder / name).exists() and not overwrite:
            raise InputError(f"--out {folder}: it holds an earlier {name}; choose another, or add --overwrite")


def save(folder: Path, kind: Kind, scenario: Scenario, summary: dict[str, Any]) -> None:
    record = {"kind": kind, "format": FORMAT, "sartwin": metadata.version("sartwin")} | summary
    with atomic_write(folder / f"{kind}.json") as scratch:
        scratch.write_text(json.dumps(record | {"scenario_toml": scenario_text(scenario)}, indent=2) + "\n")


def read_json(path: Path, newest_format: int = FORMAT) -> dict[str, Any]:
    """Return a stored JSON object whose format this release knows."""
    try:
        record = json.loads(read_text(path, limit_mb=200))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    version = record.get("format") if isinstance(record, dict) else None
    if version not in range(1, newest_format + 1):
        raise InputError(f"{path}: format: this sartwin reads format {newest_format}, not {version!r}")
    return record
