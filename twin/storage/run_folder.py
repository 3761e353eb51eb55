"""A run's folder on disk: `result.json`, `scenario.toml`, `readings.csv`, and a table for each scan."""

import csv
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple
from importlib import metadata
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from sartwin.fdtd.base.atomic_write import draft_folder, writing_to
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.sources.base import optional_tables
from sartwin.instruments.api.interfaces import Pose, Reading
from sartwin.instruments.sim.robot.positioner import Collision
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.scan_table import write_scan
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.reading_log import LoggedReading
from sartwin.twin.storage import checksums, stale_reports, unlisted_runs
from sartwin.twin.storage.json_files import read_json, write_json

FORMAT = 1
_RESULT = "result.json"
_FILE_PATTERNS = (_RESULT, "scenario.toml", "readings.csv", "scan-*.csv")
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
    """Yield the folder that the user chose, or else a new `parent/name-NNN`, which is removed if it stays empty."""
    if chosen is not None:
        yield chosen
        return
    check_writable(parent)
    for number in count(1):
        folder = parent / f"{name}-{number:03}"
        with writing_to(folder), suppress(FileExistsError):  # atomic, so two runs cannot take the same number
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
    """Raise `InputError` unless a run can be saved in a folder. `overwrite` allows only an earlier run's loss."""
    check_writable(folder)
    existing = [path.name for pattern in _FILE_PATTERNS for path in folder.glob(pattern)]
    if _RESULT in existing and not overwrite:
        raise InputError(f"--out {folder}: it holds an earlier run; choose another, or add --overwrite")
    if existing and not _holds_a_run(folder):
        raise InputError(f"--out {folder}: it holds a {existing[0]} that no run made; choose another")


def _holds_a_run(folder: Path) -> bool:
    """Return whether a folder has a run's `result.json`, however damaged, and not another file of that name."""
    result = folder / _RESULT
    return result.is_file() and (b'"sartwin":' in result.read_bytes() or (folder / "readings.csv").is_file())


class RunRecord(NamedTuple):
    """What is saved of every run, whether or not its procedure finished.

    Attributes:
        scenario: The scenario, with the run's seed.
        bench: The bench that the procedure was given.
        readings: Every raw reading, with its time and pose.
        collisions: Every collision of the probe.
    """

    scenario: Scenario
    bench: Bench
    readings: list[LoggedReading]
    collisions: list[Collision]


def save(folder: Path, run: RunRecord, summary: dict[str, Any], scans: Mapping[str, Volume], overwrite: bool) -> None:
    """Write a run's folder.

    The files are written to a draft folder first, and `result.json` is moved in last, so a run that has it is complete.
    Of an earlier run, the scans and the reports are removed too. No other file is touched.

    Raises:
        InputError: If another run has been saved there meanwhile, and `overwrite` is false.
    """
    earlier_scans = _earlier_scans(folder) if (folder / _RESULT).exists() else []
    taken = {path.name.lower() for path in folder.glob("scan-*.csv") if path not in earlier_scans}
    with draft_folder(folder) as draft:
        (draft / "scenario.toml").write_text(scenario_text(run.scenario), encoding="utf-8", errors="replace")
        _write_readings(run.readings, draft / "readings.csv")
        for name, scan in scans.items():
            file_name = _scan_file_name(name, taken)
            taken.add(file_name.lower())
            write_scan(scan, draft / file_name)
        _write_result(run, summary, draft / _RESULT)
        if (folder / _RESULT).exists():
            if not overwrite:
                raise InputError(f"--out {folder}: another run was saved there while this one ran")
            stale_reports.remove_reports(folder)
            stale_reports.remove_view(folder)
            for stale in earlier_scans:
                stale.unlink(missing_ok=True)
        for path in sorted(draft.iterdir(), key=lambda path: path.name == _RESULT):
            path.replace(folder / path.name)


def _scan_file_name(name: str, taken: set[str]) -> str:
    """Return a scan's file name. It gets a number if a user's file or another scan has it, in either case."""
    stem = f"scan-{re.sub(r'[^A-Za-z0-9_.-]', '_', name)}"
    names = chain([f"{stem}.csv"], (f"{stem}.{number}.csv" for number in count(2)))
    return next(name for name in names if name.lower() not in taken)


def _earlier_scans(folder: Path) -> list[Path]:
    """Return the scan tables of the run that is about to be replaced, which may be damaged."""
    with suppress(InputError):
        return _scans_among(checksums.listed_files(folder / _RESULT, read_json(folder / _RESULT, FORMAT)))
    return unlisted_runs.own_scans(folder)


def _scans_among(files: list[Path]) -> list[Path]:
    return sorted(path for path in files if path.match("scan-*.csv"))


class StoredRun(NamedTuple):
    """A run's folder that has been checked.

    Attributes:
        record: The content of `result.json`.
        scan_files: The run's own scan tables.
        warnings: Doubts about whether the folder is whole.
    """

    record: dict[str, Any]
    scan_files: list[Path]
    warnings: list[str]


def open_run(folder: Path) -> StoredRun:
    """Read a run's `result.json`, and raise `InputError` if a file of the run is missing, cut short or changed."""
    record = read_json(folder / _RESULT, FORMAT)
    if checksums.has_checksums(record):
        return StoredRun(record, _scans_among(checksums.verify(folder / _RESULT, record)), [])
    try:
        warnings = unlisted_runs.check_consistent(folder, record)
    except (KeyError, TypeError) as error:
        raise checksums.DamagedResultError(folder / _RESULT, "it has been changed") from error
    return StoredRun(record, unlisted_runs.shown_scans(folder), warnings)


def _write_result(run: RunRecord, summary: dict[str, Any], path: Path) -> None:
    record = {"format": FORMAT, "sartwin": metadata.version("sartwin")} | summary
    record["certificate"] = run.bench.certificate.model_dump()
    record["measured_liquid"] = run.bench.liquid.model_dump()
    record["collisions"] = [{"time_s": time_s, "part": part} | asdict(pose) for time_s, pose, part in run.collisions]
    write_json(path, checksums.with_checksums(record, sorted(path.parent.iterdir())))


def _write_readings(readings: list[LoggedReading], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_READING_COLUMNS)
        for time_s, pose, reading in readings:
            writer.writerow((time_s, *astuple(pose), *reading.volts, int(reading.overloaded)))


def read_readings(path: Path) -> list[LoggedReading]:
    """Return the readings in a run's `readings.csv`. A file of another layout raises `InputError`."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [[float(row[name]) for name in _READING_COLUMNS] for row in csv.DictReader(file)]
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: not as a run saved it ({error!r})") from error
    return [
        LoggedReading(time_s, Pose(*pose), Reading((v1, v2, v3), bool(overloaded)))
        for time_s, *pose, v1, v2, v3, overloaded in rows
    ]


def scenario_text(scenario: Scenario, *, brief: bool = False) -> str:
    """Return a scenario as TOML, with its defaults written out, except for the scan grids that follow the frequency.

    `brief` leaves out whatever the standard or a default would give, so that it follows any key that is changed later.
    """
    keys = scenario.model_dump(mode="json", exclude_none=True, exclude_defaults=brief)
    keys.pop("serve", None)  # most scenarios are never served, so only what they change is written
    if served := scenario.serve.model_dump(mode="json", exclude_defaults=True):
        keys["serve"] = served
    source = scenario.source
    # An optional table that is absent is written as false, or else the standard's would be filled in on loading.
    keys["source"] |= {key: False for key in optional_tables(type(source)) if getattr(source, key) is None}
    if ":" not in scenario.procedure.kind:  # only a user's own procedure is looked for in a folder
        keys.get("procedure", {}).pop("folder", None)
    if brief:
        keys["source"] = _without_standard_values(scenario, keys["source"])
        target = Liquid.target(scenario.frequency_mhz)
        keys["liquid"] = {key: value for key, value in scenario.liquid if value != getattr(target, key)}
        if limits := scenario.procedure.validation.model_dump():  # even a default value replaces the rule set's
            keys.setdefault("procedure", {})["validation"] = limits
        keys["phantom"] = keys.get("phantom", {}) | {"kind": scenario.phantom.kind}
    return tomli_w.dumps({"format": keys.pop("format", scenario.format)} | keys)


def _without_standard_values(scenario: Scenario, source_keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of `[source]` that differ from the standard's values, given those that differ from a default."""
    source = scenario.source
    standard: dict[str, Any] = dict.fromkeys(optional_tables(type(source)), False)
    standard |= source.standard_values(scenario.frequency_mhz, scenario.phantom.shell_mm)
    # A number that equals its field's default may still differ from the standard's value, so put it back first.
    numbers = {key: getattr(source, key) for key, value in standard.items() if isinstance(value, float)}
    stated = numbers | source_keys | {"kind": source.kind}
    return {key: value for key, value in stated.items() if standard.get(key) != value}
