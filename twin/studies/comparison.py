"""The comparison between laboratories (IEC 62209-1, Annex E), of simulated labs, real results from a table, or both."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.keys_without_effect import warnings_of_keys
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.lab_results import ReportedResult, ResultsTable, read_lab_results
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.storage import records
from sartwin.twin.studies.agreement import MIN_LABS
from sartwin.twin.studies.comparison_result import Comparison, Participant
from sartwin.twin.studies.simulated_labs import SimulatedLabs, StatedBudget, lab_name, simulate_labs

_DEFAULT_LABS = 10
_MAX_LABS = 2000


def compare(
    scenario: Scenario | str | os.PathLike[str],
    *,
    labs: int | None = None,
    results: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    budget: StatedBudget = "formulas",
    procedure: Procedure | None = None,
    seed: int | None = None,
    processes: int | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Compare the 1 g SAR that several labs measure for one device, against their uncertainties (IEC 62209-1, Annex E).

    Args:
        scenario: A `Scenario`, the name of a built-in scenario, or the path of a scenario file.
        labs: The number of simulated labs, up to 2000. By default there are 10, or none if `results` is given.
        results: A CSV or xlsx table of real labs' results: the lab, its 1 g SAR, its expanded uncertainty and the
            coverage factor.
        sheet: The sheet to read, if `results` is a workbook with several such tables.
        budget: The uncertainty that each simulated lab states. `"formulas"` fills the budget by the standard's
            formulas, as a real lab does. `"simulated"` measures each row, as `uncertainty` does.
        procedure: A measurement procedure to use in place of the scenario's.
        seed: A seed to use in place of the scenario's. It is the first lab's, and each further lab has the next.
        processes: The number of local worker processes. By default there is one for each core.
        cache: Whether to read and write the cache of solved fields.
        out: A folder for `comparison.json` and `comparison.png`. By default nothing is saved.
        overwrite: Whether to replace an earlier comparison in `out`.
        progress: A callback that gets the name of the stage, the work done and the total.

    Returns:
        The data that `sartwin compare --json` prints. Each of the `labs` has its `sar_1g_w_per_kg`, its `en`, whether
        it `passed`, and the `reasons` if it did not. `reference` is the value that En refers to. The comparison has
        `passed` if every lab has.

    Raises:
        InputError: The scenario, the table or an argument is invalid, there are fewer than two labs, or `out` holds an
            earlier comparison.
        SolverError: A field could not be solved.
    """
    scenario = as_scenario(scenario, seed)
    if sheet is not None and results is None:
        raise InputError("--sheet: it names a sheet of the workbook that --results gives, but there is none")
    table = ResultsTable([], []) if results is None else read_lab_results(Path(results), sheet)
    if labs is None:
        labs = _DEFAULT_LABS if results is None else 0
    _check_labs(labs, table, budget, procedure)
    folder = None if out is None else Path(out)
    if folder:
        records.check_not_overwriting(folder, "comparison", overwrite)

    participants = [_from_table(result, table) for result in table.results]
    simulated = None
    if labs:
        simulated = simulate_labs(scenario, labs, budget, procedure, processes, cache, progress)
        participants += simulated.participants
    comparison = Comparison.of(participants)
    report = comparison.to_dict() | {
        "budget": budget if simulated else None,
        "true_1g_w_per_kg": simulated.true_1g_w_per_kg if simulated else None,
        "warnings": [f"{results}: {note}" for note in table.notes] + list(_warnings(scenario, comparison, simulated)),
        "rules": scenario.applied_rules.name,
        "seed": scenario.seed,
    }
    if folder:
        from sartwin.twin.reports.comparison import save_plot  # Matplotlib is slow to import

        folder.mkdir(parents=True, exist_ok=True)
        save_plot(report, folder / "comparison.png")
        records.save(folder, "comparison", scenario, report)
    return report


def _from_table(result: ReportedResult, table: ResultsTable) -> Participant:
    lacks_power = table.has_power and result.power_offset_db is None
    return Participant(result, known_faults=("its conducted power is empty or is not a number",) if lacks_power else ())


def _check_labs(count: int, table: ResultsTable, budget: str, procedure: Procedure | None) -> None:
    if not 0 <= count <= _MAX_LABS:
        raise InputError(f"--labs: give a number of simulated labs up to {_MAX_LABS}, not {count}")
    if (total := count + len(table.results)) < MIN_LABS:
        raise InputError(f"--labs: a comparison needs at least {MIN_LABS} labs, with those of --results, not {total}")
    if budget not in get_args(StatedBudget):
        raise InputError(f"--budget: give {' or '.join(get_args(StatedBudget))}, not {budget!r}")
    if not count and (budget == "simulated" or procedure):
        raise InputError("--labs: a simulated budget or a procedure applies only to simulated labs, and there are none")
    if taken := {result.lab for result in table.results}.intersection(map(lab_name, range(count))):
        raise InputError(f"--results: {min(taken)!r} is the name of a simulated lab; rename it in the table")


def _warnings(scenario: Scenario, comparison: Comparison, simulated: SimulatedLabs | None) -> Iterator[str]:
    if simulated:
        yield from warnings_of_keys(scenario)
    if scenario.phantom.kind == "flat":
        yield "Annex E prescribes a handset at SAM; its criterion is applied here to a flat phantom"
    if any(lab.participant.seed is None for lab in comparison.labs):
        yield "the labs from the table are taken at their word: their validation, liquid and budget are not checked"
    if simulated and scenario.probe.serial is not None and not scenario.certificate:
        yield "probe.serial gives every simulated lab the same probe, so its errors cannot show in En"
    reference = comparison.reference
    if reference is None:
        return
    if any(lab.share and lab.participant.faults for lab in comparison.labs):
        yield "fewer than two labs are without a fault, so the reference value includes faulty results"
    if simulated:
        error_percent = 100 * (reference.sar_w_per_kg / simulated.true_1g_w_per_kg - 1)
        if abs(error_percent) > reference.expanded_percent:
            yield (
                f"the reference value is {error_percent:+.1f} % from the scenario's true SAR, which is beyond its "
                "uncertainty; En cannot show an error that the labs share"
            )
