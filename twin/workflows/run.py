"""Run a scenario: solve its field, run its procedure, and compare the result with the truth."""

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
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.registry import BUILT_IN, Procedure, find_procedure
from sartwin.twin.measurement.procedures.system_check import reference_targets
from sartwin.twin.measurement.reading_log import LoggedReading, LoggingReadout
from sartwin.twin.measurement.results import Check, Result
from sartwin.twin.storage import run_folder
from sartwin.twin.workflows.diagnostics import with_diagnostics

if TYPE_CHECKING:
    from sartwin.twin.remote.control import Control

# Takes the procedure's result and the part of the standard, as an `Auditor` does.
Audit = Callable[[Result, int | None], list[Finding]]


@dataclass(frozen=True, eq=False)
class Run:
    """One finished measurement, with its result beside the true SAR. `run` returns one.

    Attributes:
        scenario: The scenario that was run, with the seed that was used.
        result: What the procedure returned. The twin adds a failed check for a collision, for each part of the set-up
            that the rule set does not allow, and for a figure outside its limit. It adds warnings about the bench too.
        truth: The true peak SAR of the field. Its values are None if an external probe took the readings, unless that
            probe is a served twin's and `instruments.control` is set.
        readings: Every raw reading that the procedure took, in order.
        certificate: The probe's calibration constants, as the procedure received them.
        bench_time_s: How long the procedure took by the bench's clock, in s. It is the time that a real lab would need.
        wall_time_s: How long the procedure took on this computer, in s, without solving the field.
    """

    scenario: Scenario
    result: Result
    truth: Truth
    readings: list[LoggedReading] = field(repr=False)
    certificate: Certificate
    bench_time_s: float
    wall_time_s: float
    _audit: Audit | None = field(default=None, repr=False)
    _true_power: list[tuple[float, float]] = field(default_factory=list, repr=False)  # as `Lab.true_power`

    def audit(self, part: int | None = None) -> list[Finding]:
        """Judge the measurement by its rule set, from the instruments' readings and the lab's documents alone.

        The auditor checks where and how the probe measured, and whether each reported figure follows from the
        readings. A fault of the set-up is not repeated here, as it is a failed check of the result.

        Args:
            part: The part of IEC 62209 to apply in place of the scenario's rule set, 1 or 2.

        Returns:
            A finding for each violation of an audit rule. The list is empty if the measurement conforms.

        Raises:
            InputError: If `part` is not 1 or 2, if the run took more than 50,000 readings, or if it used an external
                readout without a served twin's control channel.
        """
        if self._audit is None:
            raise InputError(
                "instruments.control: a run with an external readout can be audited only through the control channel "
                "of the twin that serves that readout"
            )
        return self._audit(self.result, part)

    @property
    def error_percent(self) -> tuple[float | None, float | None]:
        """The errors of the 1 g and 10 g results in per cent of the true SAR. Each is None if there is no true SAR."""
        return (
            _error_percent(self.result.sar_1g_w_per_kg, self.truth.sar_1g_w_per_kg),
            _error_percent(self.result.sar_10g_w_per_kg, self.truth.sar_10g_w_per_kg),
        )

    def summary(self) -> dict[str, Any]:
        """Return the run's figures as plain data, as `sartwin run --json` prints them and `result.json` holds them.

        Returns:
            A dict of the result's `sar_1g_w_per_kg`, `sar_10g_w_per_kg`, `drift_db`, `passed`, `checks`, `warnings`
            and `details`, and of `rules` (the rule set's name), `truth`,
            `error_1g_percent`, `error_10g_percent`, `points` (the number of readings),
            `bench_time_s`, `wall_time_s` and `seed`.
        """
        result = self.result
        return {
            "sar_1g_w_per_kg": float(result.sar_1g_w_per_kg),
            "sar_10g_w_per_kg": float(result.sar_10g_w_per_kg),
            "drift_db": None if result.drift_db is None else float(result.drift_db),
            "passed": result.passed,
            "rules": self.scenario.applied_rules.name,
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
    """Solve a scenario's field, measure it in a simulated lab, and compare the result with the truth.

    A failed check does not raise: look at `result.passed`. An exception from the procedure is passed on.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a built-in scenario.
        procedure: A function `(bench, settings) -> Result` to run in place of the scenario's `procedure.kind`.
            `Bench` describes how to write one.
        seed: The seed of every random error, in place of the scenario's. Each seed gives another simulated lab.
        cache: If true, the field is taken from the cache or stored there. If false, it is solved afresh and not stored.
        out: The folder to save the run in. With None, nothing is saved. If the procedure raises, the readings that it
            took until then are still saved.
        overwrite: If true, an earlier run in `out` is replaced.
        progress: A function that is called with the name of the stage, the work done, and the total or None.

    Returns:
        The result, the truth and the raw readings.

    Raises:
        InputError: If the scenario is not valid or is a campaign, if `out` cannot be used, or if the procedure does not
            return a valid `Result`.
        InstrumentError: If an instrument fails or the probe hits the phantom, and the procedure does not handle that.
    """
    scenario = as_scenario(scenario, seed)
    procedure = prepare(scenario, procedure)
    folder = None if out is None else Path(out)
    if folder is not None:
        run_folder.check_free(folder, overwrite)

    lab = lab_builder(scenario, cache=cache, progress=progress)()
    return run_in(lab, scenario, procedure, folder, overwrite, progress)


def run_in(
    lab: Lab,
    scenario: Scenario,
    procedure: Procedure,
    out: Path | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Run:
    """Run a procedure in a lab that has already been built. The other arguments are as for `run`."""
    lab.start_trace()
    with _open_bench(scenario, lab) as (bench, control):
        readout = LoggingReadout(bench, lambda count: progress("Scanning", count, None))
        record = run_folder.RunRecord(scenario, bench, readout.readings, lab.collisions)
        wall_start_s = time.perf_counter()
        bench_start_s = bench.clock.now_s()
        try:
            result = validate_result(procedure(replace(bench, readout=readout), scenario.procedure))
        except BaseException as error:
            if out is not None and readout.readings:
                failure = {"passed": False, "failure": f"{type(error).__name__}: {error}", "seed": scenario.seed}
                run_folder.save(out, record, failure, {}, overwrite)
                error.add_note(f"The {len(readout.readings)} readings taken until then are in {out}")
            raise
        wall_time_s = time.perf_counter() - wall_start_s
        bench_time_s = bench.clock.now_s() - bench_start_s
        result = with_diagnostics(result, scenario, lab, bench)
        truth, audit = _truth_and_audit(scenario, lab, bench, control, result)
        finished = Run(scenario, result, truth, readout.readings, bench.certificate, bench_time_s, wall_time_s, audit)
        finished = replace(finished, _true_power=lab.true_power)
    if out is not None:
        summary = finished.summary() | {"true_power": lab.true_power}
        with suppress(InputError):  # not every run can be audited
            summary["findings"] = [asdict(finding) for finding in finished.audit()]
        run_folder.save(out, record, summary, result.scans, overwrite)
    return finished


def prepare(scenario: Scenario, procedure: Procedure | None = None) -> Procedure:
    """Return the procedure to run. Raise `InputError` for any mistake that shows before the field is solved."""
    folders = [Path(scenario.procedure.folder).resolve(), Path.cwd()]
    procedure = procedure or find_procedure(scenario.procedure.kind, folders)
    if scenario.campaign:
        raise InputError(
            "campaign: this scenario describes many measurements; use `sartwin campaign`, or leave that table out"
        )
    scenario.check_the_bench()
    if procedure in BUILT_IN.values():
        _check_built_in_settings(scenario, procedure)
    return procedure


def validate_result(result: object) -> Result:
    """Return a procedure's return value if it is a `Result` with valid contents, and else raise `InputError`."""
    if not isinstance(result, Result):
        raise InputError(f"procedure.kind: the procedure returned {type(result).__name__}, not a sartwin.twin.Result")
    numbers = {
        "sar_1g_w_per_kg": result.sar_1g_w_per_kg,
        "sar_10g_w_per_kg": result.sar_10g_w_per_kg,
        "drift_db": result.drift_db or 0,
    }
    for name, value in (numbers | result.details).items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"procedure.kind: in the procedure's result, {name} is not one finite number")
    for name, items, kind in (("checks", result.checks, Check), ("scans", result.scans.values(), Volume)):
        if not all(isinstance(item, kind) for item in items):
            raise InputError(f"procedure.kind: in the procedure's result, {name} must each be a {kind.__name__}")
    return result


def _error_percent(measured: float, true: float | None) -> float | None:
    return 100 * (measured / true - 1) if true else None


@contextmanager
def _open_bench(scenario: Scenario, lab: Lab) -> Iterator[tuple[Bench, "Control | None"]]:
    """Yield the bench with any external instruments connected, and a served twin's control channel if there is one."""
    if scenario.instruments == Addresses():
        yield lab.bench, None
        return
    from sartwin.twin.remote.external_instruments import connect_external_instruments

    with connect_external_instruments(scenario, lab.bench) as (bench, control):
        if control:
            control.clear_audit()
        yield bench, control


def _truth_and_audit(
    scenario: Scenario, lab: Lab, bench: Bench, control: "Control | None", result: Result
) -> tuple[Truth, Audit | None]:
    """Return the truth and the audit from the twin whose probe took the readings: this one, a served one, or none."""
    if not scenario.instruments.readout:
        return lab.truth(), replace(lab.auditor(bench), failed_setup_checks=())
    if control is None:
        return Truth(), None
    try:  # the control channel is about to close, so every audit that could be asked for is fetched now
        findings_by_part = {part: control.audit(result, part) for part in (None, 1, 2)}
    except InputError:
        return control.truth(), None
    return control.truth(), lambda _, part: findings_by_part[part]


def _check_built_in_settings(scenario: Scenario, procedure: Procedure) -> None:
    """Raise the errors that a built-in procedure would raise about its settings, without waiting for the field."""
    probe = scenario.certificate or scenario.probe
    plan_grids(scenario.procedure, scenario.device, scenario.nominal_phantom, scenario.applied_rules, probe)
    if procedure is BUILT_IN["system-validation"]:
        system_validation.check_validation_setup(
            scenario.signal, flat=scenario.phantom.kind == "flat", has_generator=scenario.source.feed == "generator"
        )
    needs_targets = procedure in (BUILT_IN["system-check"], BUILT_IN["system-validation"])
    if needs_targets and not reference_sources.published_row(scenario):
        reference_targets(scenario.device, scenario.procedure)
