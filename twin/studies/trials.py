"""One trial: a fresh lab with some of its error sources, a whole scan, and its error."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, ErrorSource, ErrorSources, RandomStream
from sartwin.instruments.sim.rf.transmitter import FeedMismatch
from sartwin.twin.lab.lab import LabBuilder
from sartwin.twin.measurement.evaluation.corrections import liquid_factor
from sartwin.twin.measurement.evaluation.gum import Term
from sartwin.twin.measurement.procedures.registry import Procedure
from sartwin.twin.studies.response_surface import ResponseSurface
from sartwin.twin.workflows.run import validate_result

STATED = "stated/"  # before a row's name, as some rows are named like error sources


class Trial(NamedTuple):
    seed: int
    active: frozenset[str]  # error sources, factors of the surface, and stated rows
    first_draws: tuple[float, ...] = ()  # in place of the seed's
    own_seeds: Mapping[str, int] = {}  # for those that do not follow `seed`
    cw: bool = False  # in place of the scenario's signal
    exact: frozenset[str] = frozenset()  # the liquid's keys that the lab is told without error


class Outcome(NamedTuple):
    """Errors in per cent, or NaN and why."""

    error_1g: float
    error_10g: float
    bench_time_s: float
    passed: bool
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Study:
    """What every trial shares. It goes to each worker once."""

    build: LabBuilder
    procedure: Procedure
    surface: ResponseSurface | None = (
        None  # with one, errors are against the nominal set-up; without, against the run's truth
    )
    stated: Mapping[str, tuple[Term, Term]] = field(default_factory=dict)  # rows that are drawn, not simulated

    def attempt(self, trial: Trial) -> Outcome:
        """Run a trial. Whatever the procedure raises is passed on."""
        scenario, surface = self.build.scenario, self.surface
        first_draws = iter(trial.first_draws)

        def normal(name: str) -> float:
            return RandomStream(trial.own_seeds.get(name, trial.seed), f"study/{name}", True, first_draws).normal(1)

        factors = surface.factors if surface else {}
        amounts = {name: factor.draw(normal(name)) for name, factor in factors.items() if name in trial.active}
        by_key = zip(scenario.liquid, ("permittivity", "conductivity"), strict=True)
        liquid = Liquid.model_construct(**{key: v * (1 + amounts.get(name, 0) / 100) for (key, v), name in by_key})
        signal = Signal() if trial.cw else scenario.signal
        this = scenario.model_copy(update={"seed": trial.seed, "liquid": liquid, "signal": signal})
        sources = frozenset[ErrorSource](source for source in ERROR_SOURCES if source in trial.active)
        own_seeds = {source: trial.own_seeds[source] for source in sources if source in trial.own_seeds}
        errors = ErrorSources(trial.seed, sources, "", own_seeds | dict(scenario.seeded_errors.own_seeds), first_draws)
        lab = replace(self.build, scenario=this, device=replace(self.build.device, signal=signal))(errors)
        known = lab.bench.liquid.model_copy(update={key: getattr(liquid, key) for key in trial.exact})
        result = validate_result(self.procedure(replace(lab.bench, liquid=known), scenario.procedure))
        truth, measured = lab.truth(), np.array([result.sar_1g_w_per_kg, result.sar_10g_w_per_kg])
        ratios = measured / (truth.sar_1g_w_per_kg or math.nan, truth.sar_10g_w_per_kg or math.nan)
        if surface:
            # The lab scanned the nominal E. The surface says what SAR there would have been in its true liquid.
            ratios *= surface.gains(amounts) * scenario.liquid.conductivity_s_per_m / liquid.conductivity_s_per_m
            ratios *= self._corrections(result.details, measured, truth.power_w or math.nan)
        for name, terms in self.stated.items():
            if (key := STATED + name) in trial.active:
                draw = _standardised(terms[0], normal(key))
                ratios *= np.exp([term.u_percent / 100 * draw for term in terms])
        if not np.isfinite(ratios).all():
            raise ArithmeticError("the procedure took no reading with the RF on")
        error_1g, error_10g = (100 * (ratios - 1)).tolist()
        return Outcome(
            error_1g,
            error_10g,
            float(lab.env.now),
            result.passed and not (lab.collisions or lab.failed_validity_checks),
        )

    def field_watts(self, forward_w: float) -> float:
        """Return the power that the field is normalised to, in the nominal set-up."""
        reflection = self.build.reflection
        return FeedMismatch(reflection, self.build.field.port.normalisation == "forward").field_watts(
            forward_w, reflection
        )

    def _corrections(self, details: Mapping[str, float], measured: Reals, true_w: float) -> Reals:
        """Return what turns an error against the run's truth into one against the nominal power and liquid."""
        scenario, factors = self.build.scenario, np.ones(2)
        if "corrected_1g_w_per_kg" in details and "corrected_10g_w_per_kg" in details:
            rule, mhz = scenario.procedure.liquid_correction, scenario.frequency_mhz
            nominal = [liquid_factor(scenario.liquid, mhz, mass, rule) for mass in (1, 10)]
            factors = np.array([details[f"corrected_{mass}g_w_per_kg"] for mass in (1, 10)]) / measured / nominal
        if scenario.source.feed == "generator":
            factors *= true_w / self.field_watts(details.get("power_w", scenario.source.power_w))
        return factors


def run_trials(study: Study, trials: list[Trial]) -> list[Outcome]:
    """Run some trials. One that fails is an outcome like any other."""
    outcomes = []
    with _BLAS.limit(limits=1):  # threads only slow such small matrices, and could change the last digit
        for trial in trials:
            try:
                outcomes.append(study.attempt(trial))
            except Exception as error:  # the user's procedure runs here
                outcomes.append(Outcome(math.nan, math.nan, math.nan, False, f"{type(error).__name__}: {error}"))
    return outcomes


def seed_for(seed: int, series: str, index: int = 0) -> int:
    """Return the seed of one lab of a study. No two series share a lab."""
    return int.from_bytes(hashlib.blake2b(f"{seed}/{series}/{index}".encode(), digest_size=6).digest())


@lru_cache(maxsize=4)
def balanced_draws(seed: int, count: int) -> list[tuple[float, ...]]:
    """Return first draws for each of a few labs, which then give the exact variance of any linear effect.

    Over the set, each draw has a mean of exactly 0 and a variance of exactly 1, and no two are correlated.
    """
    draws = np.random.default_rng(seed).standard_normal((count, min(count - 1, 64)))
    return list(map(tuple, (np.linalg.qr(draws - draws.mean(axis=0))[0] * math.sqrt(count)).tolist()))


def _standardised(term: Term, normal: float) -> float:
    """Return a draw of a term's distribution with a variance of 1, from a normal one."""
    even = math.erf(normal / math.sqrt(2))
    return {
        "normal": normal,
        "rectangular": math.sqrt(3) * even,
        "triangular": math.copysign(math.sqrt(6) * (1 - math.sqrt(1 - abs(even))), even),
        "u-shaped": math.sqrt(2) * math.sin(math.pi / 2 * even),
    }[term.distribution]


_BLAS = ThreadpoolController()
