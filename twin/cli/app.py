"""The list of commands, and the entry point that turns errors into messages and exit statuses."""

import gc
import inspect
import json
import logging
import re
import signal
import sys
import traceback
from types import TracebackType

import typer

from sartwin.twin.cli import (
    calibration,
    campaigns,
    comparison,
    encoding,
    identification,
    measure,
    recording,
    setup,
    studies,
    testing,
    wire,
)

_LONG_WORD = re.compile(r"\S{500,}")  # a message may quote a key or a value of any length

app = typer.Typer(
    help="A digital twin of a SAR measurement lab (IEC 62209). To start, try: sartwin run system-check-2450\n\n"
    "The exit status is 0 on success, 1 if a check or the work failed, and 2 for bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.command("list")(setup.list_scenarios)
app.command("rules")(setup.list_rules)
for command in (
    setup.init,
    measure.run,
    measure.field,
    measure.view,
    measure.report,
    measure.evaluate,
    wire.serve,
    recording.record,
    wire.replay,
    identification.identify,
    calibration.calibrate,
    calibration.liquid,
    studies.uncertainty,
    studies.sweep,
    comparison.compare,
    testing.regress,
    testing.hard_cases,
    testing.audit,
    campaigns.campaign,
    setup.doctor,
    setup.schema,
):
    # Typer would cut the summary short in the list of commands, unless it is given explicitly.
    summary, _, _ = (inspect.getdoc(command) or "").partition("\n\n")
    app.command(short_help=summary)(command)
app.add_typer(setup.cache, name="cache")


def main() -> None:
    """Run the command line. The exit status is 0 on success, 1 if a check or the work failed, and 2 for bad input."""
    encoding.restart_if_file_names_are_ascii()
    encoding.spell_out_missing_characters()
    gc.set_threshold(100_000)  # garbage collection while the libraries load would add a tenth to a short run
    logging.basicConfig(format="sartwin: %(message)s")
    # Both signals raise KeyboardInterrupt, so that clean-up runs. A script's background job would ignore SIGINT.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        app()
    except Exception as error:
        sys.exit(_report_error(error))


def _report_error(error: Exception) -> int:
    """Print an error that ended a command, and return the exit status."""
    from sartwin.fdtd.base.spec import InputError
    from sartwin.fdtd.solver.solution import SolverError
    from sartwin.instruments.api.interfaces import InstrumentError

    if isinstance(error, InputError | SolverError | InstrumentError | OSError | MemoryError):
        message = ". ".join([f"sartwin: {error}", *getattr(error, "__notes__", [])])
        print(_LONG_WORD.sub(lambda word: f"{word[0][:60]}...{word[0][-20:]}", message), file=sys.stderr)
    else:  # a bug in the user's procedure or in sartwin, which needs its traceback
        traceback.print_exception(type(error), error, _without_cli_frames(error.__traceback__))
    if isinstance(error, InputError):
        return 2
    if "--json" in sys.argv:
        print(json.dumps({"passed": False, "failure": str(error)}))
    return 1


def _without_cli_frames(whole: TracebackType | None) -> TracebackType | None:
    """Return a traceback from where it enters the module that runs procedures, or all of it if it never does."""
    entry = whole
    while entry and entry.tb_next:
        if entry.tb_frame.f_globals["__name__"] == "sartwin.twin.workflows.run":
            return entry
        entry = entry.tb_next
    return whole
