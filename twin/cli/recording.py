"""The command `record`, and what `audit` and `replay` print for its transcripts."""

import json
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from sartwin.twin.cli.console import print_findings, print_line, print_table, progress_bars, warn
from sartwin.twin.cli.options import AsJson, Name, Overrides, Overwrite, Seed, finish, folder_for, scenario_overrides

if TYPE_CHECKING:
    from sartwin.instruments.wire.transcript import Transcript
    from sartwin.twin.config.scenario import Scenario
    from sartwin.twin.measurement.results import Result

# The columns of the table of queries: each one's heading, its key in the report, and its format.
_QUERY_COLUMNS = (
    ("Sent", "count", "d"),
    ("Differ", "differing", "d"),
    ("Not comparable", "not_comparable", "d"),
    ("Largest", "max_difference", "+.3g"),
    ("RMS", "rms_difference", ".3g"),
    ("RMS (%)", "rms_difference_percent", ".3g"),
    ("Bench (s)", "recorded_s", ".3f"),
    ("Twin (s)", "replayed_s", ".3f"),
    ("Largest (s)", "max_time_difference_s", "+.3f"),
)


def record(
    name: Name,
    port: Annotated[
        int,
        typer.Option(
            min=0,
            help="The first port. Each instrument has the port that `sartwin serve` gives it; 0 takes any free ones.",
        ),
    ] = 5025,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. There is no authentication: anyone who reaches it can drive the bench."
        ),
    ] = "127.0.0.1",
    overrides: Overrides = None,
    seed: Seed = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder for transcript.jsonl and certificate.json. Default: a new folder in runs/."
        ),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Relay control software's traffic to the instruments in [instruments], unchanged, and keep a transcript.

    It prints the VISA addresses for the software to use as one line of JSON, and runs until Ctrl-C. Give the transcript
    to `sartwin audit` or `sartwin replay`.
    """
    from sartwin.fdtd.base.spec import InputError
    from sartwin.twin.remote.outside.recording import recording
    from sartwin.twin.storage import run_folder

    scenario, addresses = _load_with_addresses(name, scenario_overrides(overrides, seed))
    with folder_for(name, out, "-recorded") as folder, ExitStack() as stack:
        files = {"certificate": folder / "certificate.json", "transcript": folder / "transcript.jsonl"}
        run_folder.check_writable(folder)
        for path in files.values():
            if path.exists() and not overwrite:
                raise InputError(f"--out {folder}: it holds an earlier {path.name}; choose another, or add --overwrite")
        with progress_bars() as progress:
            relay = stack.enter_context(recording(scenario, addresses, host, port, **files, progress=progress))
        with suppress(KeyboardInterrupt):
            _stop_on_signal(relay.stop)
            print(json.dumps(relay.addresses | {key: str(path.resolve()) for key, path in files.items()}), flush=True)
            relay.serve()


def _stop_on_signal(stop: Callable[[], None]) -> None:
    """Make the first Ctrl-C or SIGTERM call `stop`, so that no bytes in transit are lost. A second one interrupts."""

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.default_int_handler)
        stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)


def _load_with_addresses(name: str, overrides: dict[str, Any]) -> tuple["Scenario", dict[str, str]]:
    """Return a scenario and the addresses to relay.

    Those from `--set` bypass the scenario, which refuses an instrument that a run could not use without others.
    """
    from sartwin.twin.config.instruments.table import INSTRUMENTS
    from sartwin.twin.config.loader import load_scenario

    given = {each: str(overrides.pop(key)) for each in INSTRUMENTS if (key := f"instruments.{each}") in overrides}
    scenario = load_scenario(name, overrides)
    return scenario, {each: address for each, address in (scenario.instruments.by_name() | given).items() if address}


def audit_recording(
    transcript: "Transcript", scenario: "Scenario", claimed: "Result | None", part: int | None, as_json: bool
) -> NoReturn:
    """Audit a transcript that was recorded from outside, print the outcome, and exit with its status."""
    from sartwin.twin.remote.outside.audit import audit_transcript

    with progress_bars() as progress:
        audit = audit_transcript(transcript, scenario, claimed, part, progress)
    finish(audit.summary(), as_json, _print_audit)


def _print_audit(report: dict[str, Any]) -> None:
    print_line("This transcript was recorded from outside the instruments, where the audit cannot see:")
    for limit in report["not_seen"]:
        print_line(f"- {limit}")
    print_line("")
    if report["findings"] or not report["not_followed"]:
        print_findings(report["findings"])
    for gap in report["not_followed"]:
        print_line(f"Not followed: {gap}")
    warn(report["warnings"])
    extent = "" if report["complete"] else " of the part before the cut"
    outcome = "passed" if report["passed"] else "failed" if report["findings"] else "did not pass"
    reason = ", and some of the traffic could not be followed" if report["not_followed"] else ""
    print_line(f"The audit{extent} {outcome} under the rules {report['rules']}{reason}.")


def compare_recording(transcript: "Transcript", scenario: "Scenario", as_json: bool) -> NoReturn:
    """Compare the twin with a transcript that was recorded from outside, print the outcome, and exit."""
    from sartwin.twin.remote.outside.comparison import compare_transcript

    with progress_bars() as progress:
        comparison = compare_transcript(transcript, scenario, progress)
    finish(comparison.summary(), as_json, _print_comparison)


def _print_comparison(report: dict[str, Any]) -> None:
    warn(report["warnings"])
    rows = [
        (
            f"{query['instrument']} {query['query']}",
            *("-" if query[key] is None else format(query[key], form) for _, key, form in _QUERY_COLUMNS),
        )
        for query in report["queries"]
    ]
    if rows:
        print_table(("Query", *(heading for heading, _, _ in _QUERY_COLUMNS)), rows)
        print_line("\nA difference is the twin's figure less the bench's, in the reply's own unit. Times are means.")
    print_line(
        f"The {report['commands']} commands took {report['recorded_s']:.1f} s on the bench, and "
        f"{report['replayed_s']:.1f} s on the twin."
    )
    for refusal in report["refused"]:
        others = f" and {refusal['count'] - 1} more of its kind" if refusal["count"] > 1 else ""
        print_line(f"The twin's {refusal['instrument']} refuses {refusal['command']!r}{others}: {refusal['error']}")
    if first := report["difference"]:
        place = f"command {first['number']}, at {first['time_s']:.3f} s to the {first['instrument']}"
        print_line(f"The first reply to differ is that to {place}: {first['command']}")
        print_table(
            None, [(key, repr(first[key][:200]) if first[key] else "(no reply)") for key in ("recorded", "replayed")]
        )
    else:
        print_line("Every query got the reply that was recorded.")
