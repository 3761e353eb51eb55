"""The trials of a budget: each row alone, all together, and mixed for Sobol's indices."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.evaluation.gum import DIVISORS, Term, combine
from sartwin.twin.studies import statistics
from sartwin.twin.studies.budget_rows import Row
from sartwin.twin.studies.dispatch import Dispatcher, Outcomes, Series
from sartwin.twin.studies.trials import STATED, Study, Trial, balanced_draws, seed_for
from sartwin.twin.studies.type_b import standard_values

_OTHER = {"permittivity": "conductivity_s_per_m", "conductivity": "permittivity"}


class Budget:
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
        report["failed_checks"] = outcomes.failed_checks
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


def _finite(dof: float) -> float | None:
    return dof if math.isfinite(dof) else None
