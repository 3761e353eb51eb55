"""Write stored results as one self-contained HTML report, and its tables as CSV files."""

import os
from collections.abc import Iterable, Iterator
from importlib import metadata, resources
from pathlib import Path

import jinja2

from sartwin.fdtd.base.atomic_write import draft_folder
from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.reports import calibration, campaign, comparison, run, setup, studies
from sartwin.twin.reports.parts import Chapter
from sartwin.twin.storage import records, stale_reports
from sartwin.twin.storage.run_folder import check_writable

_CHAPTER_BUILDERS = {
    "campaign": campaign.chapter,
    "budget": studies.budget,
    "sweep": studies.sweep,
    "comparison": comparison.chapter,
    "calibration": calibration.calibration,
    "liquid": calibration.liquid,
}
# IEC 62209-2, 8.2 asks for more than the device's own test. Chapters are recognised by how their titles start.
_DEVICE_TEST_TITLES = ("Scan", "Fast", "Compliance")
_SUPPORTING_CHAPTERS = {
    "Uncertainty": "an uncertainty budget",
    "System": "a system check",
    "Liquid": "a liquid measurement with its uncertainty budgets",
}


def write_report(
    folders: Iterable[str | os.PathLike[str]],
    path: str | os.PathLike[str],
    *,
    tables: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Write an HTML report on stored results. The page needs no network, and is marked as simulated.

    Each run, calibration, liquid measurement, budget, sweep, comparison and campaign gets a chapter. For all that
    IEC 62209-2, 8.2 lists, include a system check, a budget and a liquid measurement with the device's test.

    Args:
        folders: The folders that hold the results.
        path: The file to write, whose name must end in `.html`.
        tables: Whether to write each table as a CSV file beside the page too.
        overwrite: Whether existing files may be replaced.
        progress: A callback that receives the name of each stage, the work done and the total.

    Returns:
        The paths of the files that were written, with the page first.

    Raises:
        InputError: A folder holds no finished result, a result is damaged, `path` is not a writable HTML file, or a
            file exists and `overwrite` is false.
    """
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name must end in .html")
    check_writable(path.parent)
    _check_not_overwriting([path], overwrite)
    sources = [Path(folder) for folder in folders]
    chapters = [chapter for folder in sources for chapter in _chapters(folder, progress)]
    page = _render(chapters)
    if any(folder.resolve() == path.parent.resolve() for folder in sources):
        page += stale_reports.page_mark(path.name)
    files = {path: page.encode(errors="replace")}
    if tables:
        all_tables = (table for chapter in chapters for section in chapter.sections for table in section.tables)
        for n, table in enumerate(all_tables, 1):
            files[path.with_name(f"{path.stem}-{n:02}-{table.file_name}")] = table.as_csv()
    _check_not_overwriting(files, overwrite)
    with draft_folder(path.parent) as draft:
        for target, content in files.items():
            (draft / target.name).write_bytes(content)
        for earlier_table in stale_reports.tables_of(path):
            earlier_table.unlink()
        for target in files:
            (draft / target.name).replace(target)
    return list(files)


def _check_not_overwriting(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path}: it exists; name another file, or add --overwrite")


def _chapters(folder: Path, progress: Progress) -> Iterator[Chapter]:
    """Yield a chapter for each result in a folder."""
    kinds = [kind for kind in _CHAPTER_BUILDERS if (folder / f"{kind}.json").is_file()]
    if not kinds and any(folder.glob("*-progress.jsonl")):
        raise InputError(f"{folder}: its work is unfinished; the same command with --out {folder} resumes it")
    if not (kinds or (folder / "result.json").is_file()):
        raise InputError(f"{folder}: not the folder of a finished run, calibration, liquid, budget, sweep or campaign")
    progress("Drawing the report", 0, None)
    try:
        if (folder / "result.json").is_file():
            yield run.chapter(folder, progress)
        for kind in kinds:
            path = folder / f"{kind}.json"
            record = records.open_record(folder, kind)
            scenario = parse_scenario(str(path), record["scenario_toml"], folder, None)
            yield _CHAPTER_BUILDERS[kind](record, scenario)._replace(rules=setup.recorded_rules(record, scenario))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:  # only a result without checksums gets here
        raise InputError(
            f"{folder}: its result is not as sartwin saved it, and may have been edited ({error!r})"
        ) from error


def _render(chapters: list[Chapter]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["format_cell"] = _format_cell
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    version = metadata.version("sartwin")
    return template.render(chapters=chapters, version=version, missing_content=_missing_content(chapters))


def _missing_content(chapters: list[Chapter]) -> list[str]:
    """Return the supporting results that a report on a device's test lacks. Other reports need none."""
    titles = [chapter.title for chapter in chapters]
    if not any(title.startswith(_DEVICE_TEST_TITLES) for title in titles):
        return []
    return [
        content
        for start, content in _SUPPORTING_CHAPTERS.items()
        if not any(title.startswith(start) for title in titles)
    ]


def _format_cell(cell: object) -> str:
    """Return a table cell as text. A float has four significant digits, or six if it is large or has one decimal."""
    if isinstance(cell, float):
        return f"{cell:z.6g}" if abs(cell) >= 1000 or round(cell, 1) == cell else f"{cell:z.4g}"
    return "" if cell is None else str(cell)
