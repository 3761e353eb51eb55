"""The list of commands, and the exit status: 0 done, 1 a check or the work failed, 2 bad input."""

import gc
import json
import logging
import signal
import sys
import traceback

import typer

from sartwin.twin.cli import calibration, campaigns, measure, setup, studies, testing, wire

app = typer.Typer(
    help="A digital twin of a SAR measurement lab (IEC 62209). Try: sartwin run system-check-2450",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.command("list")(setup.list_scenarios)
for command in (
    setup.init,
    measure.run,
    measure.field,
    measure.view,
    measure.report,
    measure.evaluate,
    wire.serve,
    wire.replay,
    calibration.calibrate,
    calibration.liquid,
    studies.uncertainty,
    studies.sweep,
    testing.regress,
    testing.hard_cases,
    testing.audit,
    campaigns.campaign,
    setup.doctor,
    setup.schema,
):
    app.command()(command)
app.add_typer(setup.cache, name="cache")


def main() -> None:
    gc.set_threshold(100_000)  # collecting while the libraries load would add a tenth to a short run
    logging.basicConfig(format="sartwin: %(message)s")
    # Either cleans up, also where a script started us in the background.
    for request in (signal.SIGINT, signal.SIGTERM):
        signal.signal(request, signal.default_int_handler)
    try:
        app()
    except Exception as error:
        from sartwin.fdtd.base.spec import InputError
        from sartwin.fdtd.solver.solution import SolverError
        from sartwin.instruments.api.interfaces import InstrumentError

        if isinstance(error, InputError | SolverError | InstrumentError | OSError | MemoryError):
            print(". ".join([f"sartwin: {error}", *getattr(error, "__notes__", [])]), file=sys.stderr)
        else:  # a fault in the user's procedure, or in sartwin: the traceback is what helps
            frames = error.__traceback__
            while frames and frames.tb_next and frames.tb_frame.f_globals["__name__"] != "sartwin.twin.workflows.run":
                frames = frames.tb_next
            traceback.print_exception(type(error), error, frames if frames and frames.tb_next else error.__traceback__)
        if isinstance(error, InputError):
            sys.exit(2)
        if "--json" in sys.argv:
            print(json.dumps({"passed": False, "failure": str(error)}))
        sys.exit(1)
