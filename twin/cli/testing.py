"""`regress`, `hard-cases` and `audit`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from sartwin.twin.cli.console import print_findings, print_line, print_table, progress_bars, verdict
from sartwin.twin.cli.options import AsJson, Engine, NoCache, Overrides, Part, Seed, changes, finish

Junit = Annotated[Path | None, typer.Option(metavar="FILE.xml", help="Write the verdicts as JUnit XML too.")]


def regress(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It holds scenario files and their baselines.")],
    update: Annotated[
        bool, typer.Option("--update", help="Write the baselines that are missing or have moved.")
    ] = False,
    junit: Junit = None,
    overrides: Overrides = None,
    engine: Engine = None,
    no_cache: NoCache = False,
    as_json: AsJson = False,
) -> None:
    """Run a folder's scenarios, and fail if a result, its error, its bench time or its findings have moved."""
    from sartwin.twin.testing import regression

    with progress_bars() as progress:
        keys = changes(overrides, None, engine=engine)
        report = regression.regress(folder, update=update, overrides=keys, cache=not no_cache, progress=progress)
    _finish(report, "sartwin regress", junit, as_json)


def hard_cases(
    procedure: Annotated[str, typer.Argument(metavar="PROCEDURE", help="scan, fast-scan or module:function.")] = "scan",
    junit: Junit = None,
    overrides: Overrides = None,
    seed: Seed = None,
    no_cache: NoCache = False,
    as_json: AsJson = False,
) -> None:
    """Try a procedure on two peaks, steep decay, noise, bursts, a sagging battery, the ear and faults."""
    from sartwin.twin.testing import regression

    with progress_bars() as progress:
        keys = changes(overrides, seed) | {"procedure.kind": procedure}
        report = regression.try_hard_cases(keys, not no_cache, progress)
    _finish(report, "sartwin hard-cases", junit, as_json)


def audit(
    transcript: Annotated[Path, typer.Argument(help="As `sartwin serve --record` wrote it.")],
    claimed: Annotated[
        tuple[float, float] | None, typer.Option(metavar="1G 10G", help="The SAR that the software reported.")
    ] = None,
    part: Part = None,
    as_json: AsJson = False,
) -> None:
    """Judge a recorded measurement by the standard, from what the instruments saw. For a scenario, use run --audit."""
    from sartwin.twin.remote import serving

    with progress_bars() as progress:
        replayed, lab = serving.replay(transcript, {}, progress)
    if not replayed["passed"]:
        from sartwin.fdtd.base.spec import InputError

        raise InputError(
            f"{transcript}: this sartwin does not replay it as it was recorded; `sartwin replay` shows where"
        )
    findings = [asdict(finding) for finding in lab.auditor()(claimed, part)]
    finish({"passed": not findings, "findings": findings}, as_json, lambda report: print_findings(report["findings"]))


def _finish(report: dict[str, Any], suite: str, junit: Path | None, as_json: bool) -> None:
    if junit:
        from sartwin.twin.storage.junit import write_junit

        write_junit(junit, suite, report["cases"])
    finish(report, as_json, _show_cases)


def _show_cases(report: dict[str, Any]) -> None:
    def outcome(case: dict[str, Any]) -> str:
        run = next(iter(case.get("runs", {}).values()), None)
        if case["messages"] or run is None:
            return "\n".join(case["messages"])
        if stopped := run.get("failure") or ", ".join(run["failed_checks"]):
            return f"it noticed: {stopped}"
        return f"{run['error_1g_percent']:+.1f} % over 1 g, in {run['bench_time_s'] / 60:.0f} min"

    cases = report["cases"]
    print_table(
        None,
        (
            ("updated" if c["status"] == "updated" else verdict(c["status"] == "passed"), c["name"], outcome(c))
            for c in cases
        ),
    )
    print_line(f"\n{sum(case['status'] == 'failed' for case in cases)} of {len(cases)} failed.")
