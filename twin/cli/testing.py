"""The commands that test a procedure or control software: `regress`, `hard-cases` and `audit`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sartwin.twin.cli.console import print_findings, print_line, print_table, progress_bars, verdict, warn
from sartwin.twin.cli.options import AsJson, Engine, NoCache, Overrides, Part, Seed, finish, scenario_overrides
from sartwin.twin.cli.recording import audit_recording

if TYPE_CHECKING:
    from sartwin.twin.testing.regression import CaseVerdict, SuiteVerdict

Junit = Annotated[
    Path | None, typer.Option(metavar="FILE.xml", help="Also write the verdicts to this file as JUnit XML, for CI.")
]


def regress(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder that holds the scenario files and their baselines.")
    ],
    update: Annotated[
        bool,
        typer.Option(
            "--update",
            help="Write each baseline that is missing, no longer matches or lacks a figure, unless its scenario "
            "fails the requirements in its [regression] table. It cannot be combined with --set or --engine.",
        ),
    ] = False,
    junit: Junit = None,
    overrides: Overrides = None,
    engine: Engine = None,
    no_cache: NoCache = False,
    as_json: AsJson = False,
) -> None:
    """Run the scenarios in a folder, and compare them with their baselines.

    The baseline of NAME.toml is NAME.baseline.json. A scenario fails if any figure that it reports, the true power,
    the error or the bench time has moved by more than its [regression] table allows, or if its failed checks or audit
    findings have changed. A missing baseline also fails, and so does a baseline that has no scenario. Without a fault,
    a run must pass its own checks, unless regression.must_fail names one or the baseline already records the failure.
    """
    from sartwin.twin.testing import regression

    with progress_bars() as progress:
        keys = scenario_overrides(overrides, None, engine=engine)
        suite = regression.regress(folder, update=update, overrides=keys, cache=not no_cache, progress=progress)
    _finish_suite(suite, "sartwin regress", junit, as_json)


def hard_cases(
    procedure: Annotated[
        str,
        typer.Argument(metavar="PROCEDURE", help="The procedure: scan, fast-scan, or your own as module:function."),
    ] = "scan",
    junit: Junit = None,
    overrides: Overrides = None,
    seed: Seed = None,
    no_cache: NoCache = False,
    as_json: AsJson = False,
) -> None:
    """Test a scan procedure on the built-in hard cases.

    In each, one step of a scan matters, such as zeroing, finding a second peak, correcting for the liquid or noticing a
    fault. Every figure that the procedure reports is judged against the truth, and without a fault it must pass its
    own checks. The probe calibration is perfect, so each case allows an error of only a few per cent;
    `sartwin list hard-bursts` shows the requirements of one. With --set rules=NAME, a case that those rules do not
    allow is skipped. For a procedure that is not meant to follow the standard, such as fast-scan, add
    --set regression.must_conform=false.
    """
    from sartwin.twin.testing import regression

    with progress_bars() as progress:
        keys = scenario_overrides(overrides, seed) | {"procedure.kind": procedure}
        suite = regression.run_hard_cases(keys, not no_cache, progress)
    _finish_suite(suite, "sartwin hard-cases", junit, as_json)


def audit(
    transcript: Annotated[
        Path, typer.Argument(help="A transcript that `sartwin serve --record` or `sartwin record` wrote.")
    ],
    claimed: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="1G 10G",
            help="The 1 g and 10 g SAR that the control software reported, in W/kg, to check against the readings. "
            "They must be for the liquid as it was measured, and may be corrected for drift.",
        ),
    ] = None,
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Another figure that the software reported, such as corrected_1g_w_per_kg=1.31 or drift_db=-0.08, to "
            "check too. It needs --claimed, and may be repeated.",
        ),
    ] = None,
    part: Part = None,
    as_json: AsJson = False,
) -> None:
    """Audit a recorded measurement against its scenario's rule set.

    The transcript is replayed, and the audit uses only what the instruments saw, so it works for any control software.
    One from `sartwin record` is judged by its recorded replies, and does not pass if a part of it cannot be followed.
    The exit status is 1 if there are findings. To audit a scenario's own procedure, give --audit to `sartwin run`.
    """
    from sartwin.fdtd.base.spec import InputError
    from sartwin.twin.measurement.audit.figures import parse_figure, result_with_figures
    from sartwin.twin.remote import serving

    figures = dict(map(parse_figure, figure or []))
    if figures and not claimed:
        raise InputError("--figure: give the 1 g and 10 g SAR too, with --claimed")
    result = result_with_figures(claimed, figures) if claimed else None
    recorded, scenario = serving.open_transcript(transcript, {})
    if recorded.outside:
        audit_recording(recorded, scenario, result, part, as_json)
    with progress_bars() as progress:
        replayed = serving.replay_transcript(recorded, scenario, progress)
    if not replayed.passed:
        raise InputError(
            f"{transcript}: this sartwin's replies differ from the recorded ones, so the measurement cannot be "
            "audited; `sartwin replay` shows the differences"
        )
    auditor = replayed.lab.auditor()
    findings = auditor(result, part)
    rules = auditor.rules_name(part)

    def show(report: dict[str, Any]) -> None:
        print_findings(report["findings"])
        warn(replayed.warnings)
        extent = "" if replayed.is_complete else " of the part before the cut"
        print_line(f"The audit{extent} {'failed' if findings else 'passed'} under the rules {rules}.")

    report = {"passed": not findings, "rules": rules, "findings": list(map(asdict, findings))}
    finish(report | {"complete": replayed.is_complete, "warnings": replayed.warnings}, as_json, show)


def _finish_suite(suite: "SuiteVerdict", suite_name: str, junit: Path | None, as_json: bool) -> None:
    """Write any JUnit file, print the verdicts, and exit with the suite's status."""
    if junit:
        from sartwin.twin.storage.junit import JunitCase, write_junit

        cases = [
            JunitCase(
                case.name,
                case.seconds,
                failures=case.messages if case.status == "failed" else (),
                rules=case.rules,
                skipped=case.messages[0] if case.status == "skipped" else None,
            )
            for case in suite.cases
        ]
        write_junit(junit, suite_name, cases)
    finish(suite.as_dict(), as_json, lambda _: _show_suite(suite))


def _show_suite(suite: "SuiteVerdict") -> None:
    rows = []
    for case in suite.cases:
        status = verdict(case.status == "passed") if case.status in ("passed", "failed") else case.status
        rows.append((status, case.name, case.rules or "", _describe(case)))
    print_table(None, rows)
    skipped = sum(case.status == "skipped" for case in suite.cases)
    rules = " and ".join(sorted({case.rules for case in suite.cases if case.rules}))
    summary = f"{len(suite.failed_cases)} of {len(suite.cases) - skipped} failed under the rules {rules}."
    print_line(f"\n{summary} {skipped} more skipped." if skipped else f"\n{summary}")


def _describe(case: "CaseVerdict") -> str:
    """Return a case's messages, or for a hard case that passed, how its first run ended."""
    from sartwin.twin.testing.baselines import StoppedRun

    if case.messages or not case.runs:
        return "\n".join(case.messages)
    run = next(iter(case.runs.values()))
    if isinstance(run, StoppedRun):
        return f"the procedure stopped with {run.failure}"
    if run.failed_checks:
        return f"the procedure reported failed checks: {', '.join(run.failed_checks)}"
    error = "unknown" if run.error_1g_percent is None else f"{run.error_1g_percent:+.1f} %"
    return f"1 g error {error}, in {run.bench_time_s / 60:.0f} min"
