"""The uncertainty budget of a scenario, measured: each row alone, and then all together by Monte Carlo."""

import math
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.constants import Reals
from sartwin.fdtd.progress import Progress, silent
from sartwin.fdtd.spec import InputError
from sartwin.twin.evaluation.budget import DIVISORS, Term, combine
from sartwin.twin.evaluation.corrections import liquid_sensitivities
from sartwin.twin.files import records
from sartwin.twin.files.journal import journal
from sartwin.twin.labs.lab import lab_builder
from sartwin.twin.loading import as_scenario
from sartwin.twin.procedures.lookup import Procedure
from sartwin.twin.running import prepare
from sartwin.twin.scenario import HolderSpec, Scenario
from sartwin.twin.studies import statistics
from sartwin.twin.studies.dispatch import Dispatcher, Outcomes, Series, check_study
from sartwin.twin.studies.rows import TITLES, Row, rows_of, table_of
from sartwin.twin.studies.standard_values import standard_values
from sartwin.twin.studies.surface import Surface, factors_of, fit_surface
from sartwin.twin.studies.trials import STATED, Study, Trial, balanced_draws, seed_for
from sartwin.twin.studies.workers import workers

MOST_PERCENT = 30.0  # IEC 62209-2, 7.3.2
_SURFACE_PERCENT = 2.0  # an error of the response surface that is worth a warning
_OTHER = {"permittivity": "conductivity_s_per_m", "conductivity": "permittivity"}


def uncertainty(
    scenario: Scenario | str | os.PathLike[str],
    *,
    trials: int = 1000,
    sobol: int = 0,
    procedure: Procedure | None = None,
    seed: int | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Return a scenario's budget as plain data. With `out` it is saved there as it goes, and resumes from there."""
    asked = as_scenario(scenario, seed)
    rows, factors, scenario = rows_of(asked), factors_of(asked), _for_any_lab(asked)
    procedure, folder = prepare(scenario, procedure), None if out is None else Path(out)
    subject = check_study(asked, procedure, trials)
    if sobol and (not 8 <= sobol <= 2**16 or sobol & (sobol - 1)):
        raise InputError(f"--sobol: it takes a power of two from 8 to 65536, not {sobol}")
    with journal(folder, "budget", subject, overwrite) as kept, workers(processes, scheduler) as pool:
        dispatcher, build = Dispatcher(pool, kept, progress), lab_builder(scenario, cache=cache, progress=progress)
        # A procedure that cannot run on a perfect bench fails here and now, with its own message.
        perfect = Study(build, procedure, Surface({}, {}, [], 0)).attempt(Trial(0, frozenset()))
        surface = fit_surface(scenario.scene, factors, partial(dispatcher.solves, cache=cache))
        budget = _Budget(Study(build, procedure, surface), rows, dispatcher, np.array(perfect[:2]))
        report = budget.rows(scenario.uncertainty.row_trials or min(max(trials // 10, 12), 48))
        report["monte_carlo"] = budget.monte_carlo(trials, report)
        if sobol:
            report["sobol"] = budget.sobol(sobol)
        report |= _verdict(report, budget.failures, surface) | {"resumed_trials": dispatcher.resumed}
        report |= {"seed": scenario.seed, "table": TITLES[table_of(scenario)], "surface": _describe(surface, scenario)}
        if folder:
            records.save(folder, "budget", asked, report)
    return report


def _for_any_lab(scenario: Scenario) -> Scenario:
    """Return a scenario with the draws taken out that are one lab's: its placing, its liquid's reading, its probe."""
    changes: dict[str, Any] = {"holder": HolderSpec(), "liquid_meter": scenario.liquid_meter.replace(measured=())}
    if scenario.certificate:  # then each trial has another of the probes that this could be the certificate of
        changes["probe"] = scenario.probe_model.replace(serial=None, match_certificate=True)
        changes["certificate"] = scenario.certificate.replace(simulated_probe=None)
    if table_of(scenario) == "part-1":  # which has rows for the liquid's deviation, and no correction
        changes["procedure"] = scenario.procedure.replace(liquid_correction="never")
    return scenario.model_copy(update=changes)


class _Budget:
    def __init__(self, study: Study, rows: list[Row], dispatcher: Dispatcher, perfect: Reals) -> None:
        self._rows, self._dispatcher, self._perfect = rows, dispatcher, perfect
        self._scenario = scenario = study.build.scenario
        self._true_1g = study.build.field.peak_sar()[0] * study.field_watts(scenario.source.power_w)
        self._formulas = standard_values(scenario, study.build().bench, self._true_1g)
        assert study.surface
        self._known = scenario.error_sources | set(study.surface.factors)
        self._basis = {row.key: self._basis_of(row) for row in rows}
        self._study = replace(study, stated={r.key: self._stated(r) for r in rows if self._basis[r.key] != "simulated"})
        self.failures: list[dict[str, Any]] = []

    def rows(self, count: int) -> dict[str, Any]:
        """Return each row, simulated with nothing else amiss, and their combination."""
        series = {
            f"{row.key}/{count}": Series(self._study, count, partial(self._alone, row, count))
            for row in self._rows
            if self._active(row) and self._applies(row)
        }
        if "modulation_response" in self._basis:
            diode = frozenset({"diode_compression"}) & self._known
            series["unmodulated"] = Series(self._study, 1, lambda _: Trial(0, diode, cw=True))
        outcomes = self._run("Simulating each row", series)
        entries, terms, formula_terms = [], [], []
        for row in self._rows:
            simulated, against = outcomes.get(f"{row.key}/{count}"), self._perfect
            if row.part == "modulation":
                against = outcomes["unmodulated"].values[0, :2]
            errors = self._perfect[None] if row.key == "post_processing" else np.zeros((1, 2))
            if simulated and len(simulated.errors):
                errors = simulated.errors - np.nan_to_num(against)
            entry, pair = self._entry(row, errors, simulated is not None or row.key == "post_processing")
            entries.append(entry)
            terms.append(pair)
            formula_terms.append(self._formula(row))
        report: dict[str, Any] = {"rows": entries, "row_trials": count, "true_1g_w_per_kg": self._true_1g}
        for n, mass in enumerate((1, 10)):
            total = combine(pair[n] for pair in terms)
            report |= {
                f"combined_{mass}g_percent": total.u_percent,
                f"dof_{mass}g": _finite(total.dof),
                f"k_{mass}g": total.k,
                f"expanded_{mass}g_percent": total.expanded_percent,
                f"formula_expanded_{mass}g_percent": combine(pair[n] for pair in formula_terms).expanded_percent,
            }
        return report

    def monte_carlo(self, count: int, rows: dict[str, Any]) -> dict[str, Any]:
        began = time.perf_counter()
        series = Series(self._study, count, partial(self._together, "monte-carlo"))
        outcomes = self._run("Monte Carlo", {"monte-carlo": series})["monte-carlo"]
        report: dict[str, Any] = {"trials": count, "failed": len(outcomes.failures)} | statistics.summarise(
            outcomes.errors
        )
        report["failed_checks"] = int((outcomes.values[:, 3] == 0).sum()) - len(outcomes.failures)
        if len(outcomes.errors) > 1:
            combined, expanded = rows["combined_1g_percent"], rows["expanded_1g_percent"]
            report["std_over_combined"] = report["std_1g_percent"] / combined if combined else None
            report["against_rss"] = statistics.compare(report["interval_1g_percent"], expanded, combined)
            counts, edges = np.histogram(outcomes.errors[:, 0], bins=min(40, 3 + count // 12))
            report["histogram_1g"] = {"edges_percent": edges.tolist(), "counts": counts.tolist()}
        return report | {"wall_time_s": time.perf_counter() - began}

    def sobol(self, count: int) -> list[dict[str, Any]]:
        """Rows that share their sources count as one."""
        groups: dict[frozenset[str], list[str]] = {}
        for row in self._rows:
            if names := self._in_monte_carlo(row):
                groups.setdefault(names, []).append(row.key)

        def mixed(names: frozenset[str], n: int) -> Trial:
            return self._together("a", n)._replace(own_seeds=dict.fromkeys(names, self._together("b", n).seed))

        makers = {"a": partial(self._together, "a"), "b": partial(self._together, "b")}
        makers |= {" and ".join(keys): partial(mixed, names) for names, keys in groups.items()}
        outcomes = self._run("Sobol indices", {f"sobol/{k}": Series(self._study, count, m) for k, m in makers.items()})
        errors = {name: outcomes[f"sobol/{name}"].values[:, 0] for name in makers}
        return statistics.sobol(errors.pop("a"), errors.pop("b"), errors)

    def _run(self, stage: str, named: dict[str, Series]) -> dict[str, Outcomes]:
        outcomes = self._dispatcher.trials(stage, named)
        for name, series in named.items():
            self.failures += [{"series": name} | failure for failure in outcomes[name].failure_report(series)]
        return outcomes

    def _active(self, row: Row) -> frozenset[str]:
        return frozenset((*row.sources, *row.factors)) & self._known

    def _applies(self, row: Row) -> bool:
        return row.part != "modulation" or self._scenario.signal.kind != "cw"

    def _basis_of(self, row: Row) -> str:
        settings = self._scenario.uncertainty
        if row.key in settings.given:
            return "given"
        # A row whose sources are switched off is simulated as nothing. One that the twin has no model for is not.
        modelled = row.sources or self._active(row) or not self._scenario.errors.get("all", True)
        modelled = (modelled and self._applies(row)) or row.key == "post_processing"
        return "simulated" if modelled and row.key not in settings.formula else "formula"

    def _in_monte_carlo(self, row: Row) -> frozenset[str]:
        if self._basis[row.key] == "simulated":
            return self._active(row)
        return frozenset({STATED + row.key} if self._study.stated[row.key][0].percent else ())

    def _alone(self, row: Row, count: int, n: int) -> Trial:
        exact = frozenset({_OTHER[row.part]} if row.part in _OTHER else ())
        seed, draws = seed_for(self._scenario.seed, "rows", n), balanced_draws(self._scenario.seed, count)[n]
        return Trial(seed, self._active(row), draws, cw=row.part == "cw", exact=exact)

    def _together(self, series: str, n: int) -> Trial:
        active = frozenset[str]().union(*map(self._in_monte_carlo, self._rows))
        return Trial(seed_for(self._scenario.seed, series, n), active)

    def _formula(self, row: Row) -> tuple[Term, Term]:
        *values, dof = self._formulas.get(row.key, (0.0, 0.0, math.inf))
        one, ten = (Term(row.key, v, row.distribution, c, dof) for v, c in zip(values, row.sensitivity, strict=True))
        return one, ten

    def _stated(self, row: Row) -> tuple[Term, Term]:
        if not (given := self._scenario.uncertainty.given.get(row.key)):
            return self._formula(row)
        kind, dof = given.distribution or row.distribution, given.dof or math.inf
        one, ten = (Term(row.key, given.percent, kind, sensitivity, dof) for sensitivity in row.sensitivity)
        return one, ten

    def _entry(self, row: Row, errors: Reals, simulated: bool) -> tuple[dict[str, Any], tuple[Term, ...]]:
        """A bias that is not corrected has to be covered, so a simulated row is the root mean square of its errors."""
        bias, spread = errors.mean(axis=0).tolist(), errors.std(axis=0).tolist()
        measured = tuple(Term(row.key, math.hypot(*pair)) for pair in zip(bias, spread, strict=True))
        terms, formula = self._study.stated.get(row.key, measured), self._formula(row)
        entry: dict[str, Any] = {"name": row.key, "clause": row.clause, "basis": self._basis[row.key]}
        entry |= {"distribution": terms[0].distribution, "divisor": DIVISORS[terms[0].distribution]}
        entry["dof"] = _finite(terms[0].dof)
        for n, mass in enumerate((1, 10)):
            entry |= {
                f"value_{mass}g_percent": terms[n].percent,
                f"sensitivity_{mass}g": terms[n].sensitivity,
                f"u_{mass}g_percent": terms[n].u_percent,
                f"bias_{mass}g_percent": bias[n] if simulated else None,
                f"spread_{mass}g_percent": spread[n] if simulated else None,
                f"formula_u_{mass}g_percent": formula[n].u_percent if row.clause else None,
            }
        return entry, terms


def _verdict(report: dict[str, Any], failures: list[dict[str, Any]], surface: Surface) -> dict[str, Any]:
    expanded, failed = max(report[f"expanded_{mass}g_percent"] for mass in (1, 10)), sum(f["count"] for f in failures)
    checks = [
        {"name": "30 %", "passed": expanded <= MOST_PERCENT, "detail": f"the expanded uncertainty is {expanded:.1f} %"},
        {"name": "trials", "passed": not failed, "detail": f"{failed} gave no result"},
    ]
    warnings = []
    if (worst := float(np.abs(surface.check_percent).max(initial=0))) > _SURFACE_PERCENT:
        warnings.append(f"the response surface missed a check by {worst:.1f} %; try a finer solver.quality")
    if not 0.4 <= report["true_1g_w_per_kg"] <= 10:
        warnings.append(f"the 30 % limit is for 0.4 to 10 W/kg, and this is {report['true_1g_w_per_kg']:.3g} W/kg")
    return {"passed": all(c["passed"] for c in checks), "checks": checks, "warnings": warnings, "failures": failures}


def _describe(surface: Surface, scenario: Scenario) -> dict[str, Any]:
    report: dict[str, Any] = {"solves": surface.solves, "check_errors_percent": surface.check_percent}
    for n, name in enumerate(("permittivity", "conductivity")):
        if name in surface.factors:
            report[name] = {}
            for mass, gain in zip((1, 10), surface.gains({name: 10}, accepted=True).tolist(), strict=True):
                annex_f = liquid_sensitivities(scenario.frequency_mhz, mass)[n]
                report[name] |= {f"fdtd_{mass}g": 10 * (gain - 1), f"annex_f_{mass}g": annex_f}
    return report


def _finite(dof: float) -> float | None:
    return dof if math.isfinite(dof) else None
