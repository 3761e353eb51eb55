"""A run on disk. docs/files.md describes the folder."""

import csv
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.interfaces import Pose, Reading
from sartwin.instruments.sim.robot.positioner import Collision
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.scan_table import write_scan
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.reading_log import LoggedReading

FORMAT = 1
_RESULT = "result.json"
_FILES = (_RESULT, "scenario.toml", "readings.csv", "scan-*.csv")
_READING_COLUMNS = (
    "time_s",
    "x_mm",
    "y_mm",
    "z_mm",
    "roll_deg",
    "tilt_deg",
    "azimuth_deg",
    "v1_v",
    "v2_v",
    "v3_v",
    "overloaded",
)


@contextmanager
def reserve_folder(chosen: Path | None, parent: Path, name: str) -> Iterator[Path]:
    """Yield the user's chosen folder, or make a new numbered one, which goes again if it stays empty."""
    if chosen is not None:
        yield chosen
        return
    check_writable(parent)
    for number in count(1):
        folder = parent / f"{name}-{number:03}"
        with suppress(FileExistsError):  # making it is what claims it, against a run beside this one
            folder.mkdir(parents=True)
            break
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()
            parent.rmdir()


def check_writable(folder: Path) -> None:
    """Raise `InputError` unless a folder can be made and written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"--out {folder}: {nearest} is not a folder that can be written to")


def check_free(folder: Path, overwrite: bool) -> None:
    """Raise `InputError` unless a run could be saved in a folder without losing anything unasked."""
    check_writable(folder)
    taken = [path.name for pattern in _FILES for path in folder.glob(pattern)]
    if _RESULT in taken and not overwrite:
        raise InputError(f"--out {folder}: it holds an earlier run; choose another, or add --overwrite")
    if taken and _RESULT not in taken:
        raise InputError(f"--out {folder}: it holds a {taken[0]} that no run made; choose another")


class RunRecord(NamedTuple):
    """What a run leaves, however it ends."""

    scenario: Scenario
    bench: Bench
    readings: list[LoggedReading]
    collisions: list[Collision]


def save(folder: Path, run: RunRecord, summary: dict[str, Any], scans: Mapping[str, Volume], overwrite: bool) -> None:
    """Write a run. Its files are made aside, and the result goes in last, so a run that has one is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    try:
        (draft / "scenario.toml").write_text(scenario_text(run.scenario), encoding="utf-8")
        with (draft / "readings.csv").open("w", newline="") as file:
            rows = ((t, *astuple(pose), *reading.volts, int(reading.overloaded)) for t, pose, reading in run.readings)
            csv.writer(file).writerows([_READING_COLUMNS, *rows])
        for name, scan in scans.items():
            write_scan(scan, draft / f"scan-{re.sub(r'[^A-Za-z0-9_.-]', '_', name)}.csv")
        record = {"format": FORMAT, "sartwin": metadata.version("sartwin")} | summary
        record["certificate"] = run.bench.certificate.model_dump()
        record["measured_liquid"] = run.bench.liquid.model_dump()
        record["collisions"] = [{"time_s": t, "part": part} | asdict(pose) for t, pose, part in run.collisions]
        (draft / _RESULT).write_text(json.dumps(record, indent=2) + "\n")
        if (folder / _RESULT).exists():
            if not overwrite:
                raise InputError(f"--out {folder}: another run was saved there while this one ran")
            for stale in (folder / _RESULT, *folder.glob("scan-*.csv")):
                stale.unlink()
        for path in sorted(draft.iterdir(), key=lambda path: path.name == _RESULT):
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(draft)


def read_readings(path: Path) -> list[LoggedReading]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [[float(row[name]) for name in _READING_COLUMNS] for row in csv.DictReader(file)]
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: not as a run saved it ({error!r})") from error
    return [LoggedReading(row[0], Pose(*row[1:7]), Reading((row[7], row[8], row[9]), bool(row[10]))) for row in rows]


def scenario_text(scenario: Scenario, *, brief: bool = False) -> str:
    """Return a scenario as a file with its defaults written out, but for the grids that follow the frequency.

    `brief` leaves out what the standard or a default would give, which then follows any key that is changed.
    """
    keys = scenario.model_dump(mode="json", exclude_none=True, exclude_defaults=brief)
    source, mhz = scenario.source, scenario.frequency_mhz
    keys["source"] |= {key: False for key in ("balun", "spacer") if getattr(source, key, True) is None}
    if ":" not in scenario.procedure.kind:
        keys.get("procedure", {}).pop("folder", None)
    if brief:
        standard = {"balun": False, "spacer": False} | source.standard_values(mhz, scenario.phantom.shell_mm)
        own = {key: getattr(source, key) for key, value in standard.items() if isinstance(value, float)}
        given = (own | keys["source"] | {"kind": source.kind}).items()
        keys["source"] = {key: value for key, value in given if standard.get(key) != value}
        keys["liquid"] = dict(set(scenario.liquid) - set(Liquid.target(mhz)))
        keys["phantom"] = keys.get("phantom", {}) | {"kind": scenario.phantom.kind}
    return tomli_w.dumps({"format": keys.pop("format", scenario.format)} | keys)
