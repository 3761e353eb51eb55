"""Run a scenario from its field to its verdict, and score the result against the truth."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.certificate import Certificate
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.lab import reference_sources
from sartwin.twin.lab.lab import Lab, lab_builder
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.findings import Finding
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import system_validation
from sartwin.twin.measurement.procedures.checks import reference_targets
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.registry import BUILT_IN, Procedure, find_procedure
from sartwin.twin.measurement.reading_log import LoggedReading, LoggingReadout
from sartwin.twin.measurement.results import Check, Result
from sartwin.twin.storage import run_folder

if TYPE_CHECKING:
    from sartwin.twin.remote.control import Control

Audit = Callable[[tuple[float, float], int | None], list[Finding]]


@dataclass(frozen=True, eq=False)
class Run:
    """What was measured, beside what was true."""

    scenario: Scenario
    result: Result
    truth: Truth
    readings: list[LoggedReading] = field(repr=False)
    certificate: Certificate
    bench_time_s: float
    wall_time_s: float  # of the scan and its evaluation
    _audit: Audit | None = field(default=None, repr=False)

    def audit(self, part: int | None = None) -> list[Finding]:
        """Return the rules that the run broke: of Part 1 at a head and else of Part 2, unless `part` says."""
        if self._audit is None:
            raise InputError("instruments.control: an outside readout can be audited only through its twin's channel")
        return self._audit((self.result.sar_1g_w_per_kg, self.result.sar_10g_w_per_kg), part)

    @property
    def error_percent(self) -> tuple[float | None, float | None]:
        """How far the 1 g and 10 g results are from the truth, where there is one."""
        pairs = (
            (self.result.sar_1g_w_per_kg, self.truth.sar_1g_w_per_kg),
            (self.result.sar_10g_w_per_kg, self.truth.sar_10g_w_per_kg),
        )
        error_1g, error_10g = (100 * (measured / true - 1) if true else None for measured, true in pairs)
        return error_1g, error_10g

    def summary(self) -> dict[str, Any]:
        """Return the run's figures as plain data: what `--json` prints and `result.json` holds."""
        result = self.result
        return {
            "sar_1g_w_per_kg": float(result.sar_1g_w_per_kg),
            "sar_10g_w_per_kg": float(result.sar_10g_w_per_kg),
            "drift_db": None if result.drift_db is None else float(result.drift_db),
            "passed": result.passed,
            "truth": asdict(self.truth),
            "error_1g_percent": self.error_percent[0],
            "error_10g_percent": self.error_percent[1],
            "points": len(self.readings),
            "bench_time_s": self.bench_time_s,
            "wall_time_s": self.wall_time_s,
            "seed": self.scenario.seed,
            "checks": [asdict(check) for check in result.checks],
            "warnings": list(result.warnings),
            "details": {name: float(value) for name, value in result.details.items()},
        }


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    procedure: Procedure | None = None,
    seed: int | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Run:
    """Run a scenario, a scenario file or a built-in name. `procedure` and `seed` override its own.

    With `out`, the run is saved in that folder, where an earlier run is replaced only with `overwrite`.
    If the procedure raises, the readings taken until then are saved before the error is passed on.
    """
    scenario = as_scenario(scenario, seed)
    procedure = prepare(scenario, procedure)
    if out is not None:
        run_folder.check_free(Path(out), overwrite)

    lab = lab_builder(scenario, cache=cache, progress=progress)()
    return run_in(lab, scenario, procedure, None if out is None else Path(out), overwrite, progress)


def run_in(
    lab: Lab,
    scenario: Scenario,
    procedure: Procedure,
    out: Path | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Run:
    """Run a procedure in a lab that has been built."""
    lab.start_trace()
    with _bench(scenario, lab) as (bench, control):
        logbook = LoggingReadout(bench, lambda count: progress("Scanning", count, None))
        record = run_folder.RunRecord(scenario, bench, logbook.readings, lab.collisions)
        began, began_s = time.perf_counter(), bench.clock.now_s()
        try:
            result = validate_result(procedure(replace(bench, readout=logbook), scenario.procedure))
        except BaseException as error:
            if out is not None and logbook.readings:
                failure = {"passed": False, "failure": f"{type(error).__name__}: {error}", "seed": scenario.seed}
                run_folder.save(out, record, failure, {}, overwrite)
                error.add_note(f"The {len(logbook.readings)} readings taken until then are in {out}")
            raise
        wall_time_s, bench_time_s = time.perf_counter() - began, bench.clock.now_s() - began_s
        result = _with_what_the_lab_saw(result, scenario, lab)
        truth, audit = _hindsight(scenario, lab, bench, control, result)
        done = Run(scenario, result, truth, logbook.readings, bench.certificate, bench_time_s, wall_time_s, audit)
    if out is not None:
        extras: dict[str, Any] = {"true_power": lab.true_power}
        with suppress(InputError):  # not every run can be audited
            extras["findings"] = [asdict(finding) for finding in done.audit()]
        run_folder.save(out, record, done.summary() | extras, result.scans, overwrite)
    return done


def prepare(scenario: Scenario, procedure: Procedure | None = None) -> Procedure:
    """Return the procedure to run, or raise whatever can be told to be wrong before a field is solved."""
    folders = [Path(scenario.procedure.folder).resolve(), Path.cwd()]
    procedure = procedure or find_procedure(scenario.procedure.kind, folders)
    if scenario.campaign:
        raise InputError(
            "campaign: this scenario is many measurements; use `sartwin campaign`, or leave that table out"
        )
    scenario.check_the_bench()
    if procedure in BUILT_IN.values():
        _check_before_solving(scenario, procedure)
    return procedure


@contextmanager
def _bench(scenario: Scenario, lab: Lab) -> Iterator[tuple[Bench, "Control | None"]]:
    """Yield the bench, with any outside instruments in it, and a served twin's control channel."""
    if scenario.instruments == Addresses():
        yield lab.bench, None
        return
    from sartwin.twin.remote.external_instruments import connect_external_instruments

    with connect_external_instruments(scenario, lab.bench) as (bench, control):
        if control:
            control.clear_audit()
        yield bench, control


def _hindsight(
    scenario: Scenario, lab: Lab, bench: Bench, control: "Control | None", result: Result
) -> tuple[Truth, Audit | None]:
    """Return the truth and the audit, from whichever twin's probe took the readings."""
    if not scenario.instruments.readout:
        return lab.truth(), lab.auditor(bench)
    if control is None:
        return Truth(), None
    claimed = result.sar_1g_w_per_kg, result.sar_10g_w_per_kg
    try:
        found = {part: control.audit(claimed, part) for part in (None, 1, 2)}  # now, while it is connected
    except InputError:
        return control.truth(), None
    return control.truth(), lambda _, part: found[part]


def _check_before_solving(scenario: Scenario, procedure: Procedure) -> None:
    """Raise now what the built-in procedures would raise about their settings once the field is there."""
    plan_grids(
        scenario.procedure,
        scenario.device,
        scenario.nominal_phantom,
        scenario.liquid,
        scenario.certificate or scenario.probe,
    )
    if procedure is BUILT_IN["system-validation"]:
        system_validation.check_validation_setup(
            scenario.signal, scenario.phantom.kind == "flat", scenario.source.feed == "generator"
        )
    if procedure in (BUILT_IN["system-check"], BUILT_IN["system-validation"]) and not reference_sources.published_row(
        scenario
    ):
        reference_targets(scenario.device, scenario.procedure)


def _with_what_the_lab_saw(result: Result, scenario: Scenario, lab: Lab) -> Result:
    """Add what went wrong on the bench, whether or not the procedure noticed."""
    checks, warnings = [*result.checks, *lab.failed_validity_checks], list(result.warnings)
    if lab.collisions:
        _, pose, part = lab.collisions[0]
        checks.append(Check("collisions", False, f"{len(lab.collisions)}, the first of the probe's {part} at {pose}"))
    if lab.readings_off_field:
        advice = "; raise solver.margin_mm or solver.depth_mm" * (scenario.source.kind not in ("imported", "measured"))
        warnings.append(f"{lab.readings_off_field} readings were beyond the solved field, and saw none{advice}")
    if lab.handset and lab.handset.ran_out_s is not None:
        cause = "its discharge curve ended" if scenario.battery.discharge else "its battery ran flat"
        warnings.append(f"the transmitter stopped after {lab.handset.ran_out_s / 60:.1f} min, as {cause}")
    if scenario.instruments.readout and not (scenario.instruments.certificate or scenario.certificate):
        warnings.append("the outside probe was read by a simulated one's certificate; give instruments.certificate")
    window_s = scenario.readout.integration_s
    if (scatter := scenario.signal.window_error_percent(window_s)) > 5 and "integration_time" in scenario.error_sources:
        warnings.append(
            f"readout.integration_s = {window_s:g} is no multiple of the signal's period, so a reading may be "
            f"{scatter:.0f} % off (IEC 62209-2, 7.2.2.9)"
        )
    return replace(result, checks=tuple(checks), warnings=tuple(warnings))


def validate_result(result: object) -> Result:
    """Return what a procedure returned, if that is a sound `Result`."""
    if not isinstance(result, Result):
        raise InputError(f"procedure.kind: the procedure returned {type(result).__name__}, not a sartwin.twin.Result")
    figures = {"sar_1g_w_per_kg": result.sar_1g_w_per_kg, "sar_10g_w_per_kg": result.sar_10g_w_per_kg}
    for name, value in (figures | {"drift_db": result.drift_db or 0} | result.details).items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"procedure.kind: in the procedure's result, {name} is not one finite number")
    for name, items, kind in (("checks", result.checks, Check), ("scans", result.scans.values(), Volume)):
        if not all(isinstance(item, kind) for item in items):
            raise InputError(f"procedure.kind: in the procedure's result, {name} must each be a {kind.__name__}")
    return result
