"""The stored result of a calibration or a study: one JSON file, named after its kind, that includes its scenario."""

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
_COMPANION_FILES = {"calibration": ["certificate.toml"], "liquid": ["liquid.csv"], "sweep": ["sweep.png"]}


def check_not_overwriting(folder: Path, kind: Kind, overwrite: bool) -> None:
    """Raise `InputError` if the folder is not writable, or holds an earlier result and `overwrite` is false."""
    check_writable(folder)
    for name in (f"{kind}.json", *_COMPANION_FILES.get(kind, [])):
        if (folder / name).exists() and not overwrite:
            raise InputError(f"--out {folder}: it holds an earlier {name}; choose another folder, or add --overwrite")


def save(folder: Path, kind: Kind, scenario: Scenario, summary: dict[str, Any]) -> None:
    """Write `KIND.json` in a folder: the summary, the format and sartwin versions, and the scenario as TOML."""
    record = {"kind": kind, "format": FORMAT, "sartwin": metadata.version("sartwin")} | summary
    with atomic_write(folder / f"{kind}.json") as scratch:
        scratch.write_text(json.dumps(record | {"scenario_toml": scenario_text(scenario)}, indent=2) + "\n")


def read_json(path: Path, newest_format: int = FORMAT) -> dict[str, Any]:
    """Read a stored JSON object, or raise `InputError` if its `format` is not from 1 to `newest_format`."""
    try:
        record = json.loads(read_text(path, limit_mb=200))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    version = record.get("format") if isinstance(record, dict) else None
    if version not in range(1, newest_format + 1):
        raise InputError(f"{path}: format: this sartwin reads format {newest_format}, not {version!r}")
    return record
