"""One self-contained HTML page of stored results, and its tables as CSV."""

import os
from collections.abc import Iterable, Iterator
from importlib import metadata, resources
from pathlib import Path

import jinja2

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.reports import calibration, campaign, run, studies
from sartwin.twin.reports.parts import Chapter
from sartwin.twin.storage import records
from sartwin.twin.storage.run_folder import check_writable

_CHAPTERS = {
    "campaign": campaign.chapter,
    "budget": studies.budget,
    "sweep": studies.sweep,
    "calibration": calibration.calibration,
    "liquid": calibration.liquid,
}
_WANTED = {"Uncertainty": "an uncertainty budget", "System": "a system check", "Liquid": "the liquid's own budgets"}


def write_report(
    folders: Iterable[str | os.PathLike[str]],
    path: str | os.PathLike[str],
    *,
    tables: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Write a page on all that some folders hold, and with `tables` its CSV files beside it. Return the files."""
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name must end in .html")
    check_writable(path.parent)
    _refuse_taken([path], overwrite)
    chapters = [chapter for folder in folders for chapter in _chapters(Path(folder), progress)]
    files = {path: _render(chapters).encode()}
    every_table = (table for chapter in chapters for section in chapter.sections for table in section.tables)
    for n, table in enumerate(every_table if tables else (), 1):
        files[path.with_name(f"{path.stem}-{n:02}-{table.file_name}")] = table.as_csv()
    _refuse_taken(files, overwrite)
    for target, content in files.items():
        with atomic_write(target) as scratch:
            scratch.write_bytes(content)
    return list(files)


def _refuse_taken(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path}: it exists; name another file, or add --overwrite")


def _chapters(folder: Path, progress: Progress) -> Iterator[Chapter]:
    kinds = [kind for kind in _CHAPTERS if (folder / f"{kind}.json").is_file()]
    if not kinds and any(folder.glob("*-progress.jsonl")):
        raise InputError(f"{folder}: its work is unfinished; the same command with --out {folder} resumes it")
    if not (kinds or (folder / "result.json").is_file()):
        raise InputError(f"{folder}: not the folder of a finished run, calibration, liquid, budget, sweep or campaign")
    progress("Drawing", 0, None)
    try:
        if (folder / "result.json").is_file():
            yield run.chapter(folder, progress)
        for kind in kinds:
            record = records.read_json(path := folder / f"{kind}.json")
            yield _CHAPTERS[kind](record, parse_scenario(str(path), record["scenario_toml"], folder, None))
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder}: its result is not as sartwin saved it ({error!r})") from error


def _render(chapters: list[Chapter]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["shown"] = _shown
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    absent = [
        what for start, what in _WANTED.items() if not any(chapter.title.startswith(start) for chapter in chapters)
    ]
    is_a_test = any(chapter.title.startswith(("Scan", "Fast", "Compliance")) for chapter in chapters)
    return template.render(chapters=chapters, version=metadata.version("sartwin"), absent=absent if is_a_test else [])


def _shown(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:z.6g}" if abs(cell) >= 1000 or round(cell, 1) == cell else f"{cell:z.4g}"
    return "" if cell is None else str(cell)
