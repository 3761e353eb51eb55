"""One trial of a study: a new simulated lab with some error sources on, a whole scan in it, and the scan's error."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, ErrorSources, RandomStream
from sartwin.instruments.sim.rf.transmitter import FeedMismatch
from sartwin.twin.lab.lab import Lab, LabBuilder
from sartwin.twin.measurement.evaluation.corrections import liquid_factor
from sartwin.twin.measurement.evaluation.gum import Distribution, Term
from sartwin.twin.measurement.procedures.departures import GRID_CHECK
from sartwin.twin.measurement.procedures.file_watch import Digests, watch_files
from sartwin.twin.measurement.procedures.registry import BUILT_IN, Procedure
from sartwin.twin.studies.boundary_calibration import with_measured_boundary
from sartwin.twin.studies.portable import PortableProcedure
from sartwin.twin.studies.response_surface import ResponseSurface
from sartwin.twin.workflows.run import validate_result

MASSES_G = (1, 10)
STATED_PREFIX = "stated/"  # goes before a row's key in `Trial.active`, as some rows are named like error sources
_MAX_BALANCED_DRAWS = 64
_THREAD_POOLS = ThreadpoolController()


class Trial(NamedTuple):
    """What distinguishes one trial from the others of its study.

    Attributes:
        seed: The seed of the simulated lab.
        active: The names of the error sources, tolerances and stated rows that are switched on.
        first_draws: Standard normal values to use before any is drawn from the seed.
        own_seeds: Seeds that replace `seed` for some of the names in `active`.
        cw: Whether a CW signal replaces the scenario's signal.
        exact_liquid_keys: The parameters of the liquid that the lab knows without error.
    """

    seed: int
    active: frozenset[str]
    first_draws: tuple[float, ...] = ()
    own_seeds: Mapping[str, int] = {}
    cw: bool = False
    exact_liquid_keys: frozenset[str] = frozenset()


class Outcome(NamedTuple):
    """The result of one trial. Checkpoints store its fields in this order.

    Attributes:
        error_1g: The error of the 1 g SAR in per cent, or NaN if the trial failed.
        error_10g: The same for 10 g.
        bench_time_s: The simulated duration of the measurement.
        passed: Whether the measurement passed its own checks.
        failure: The error that stopped the trial, or "" if it gave a result.
        failed_checks: The names of the checks that failed, which include that of the grids.
    """

    error_1g: float
    error_10g: float
    bench_time_s: float
    passed: bool
    failure: str = ""
    failed_checks: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Study:
    """What all trials of a study share. It is sent to each worker once.

    Attributes:
        builder: Builds a simulated lab around the scenario's solved field.
        procedure: The measurement procedure.
        surface: The response of SAR to the set-up's tolerances. With a surface, errors are relative to the SAR of the
            nominal set-up. Without one, they are relative to the true SAR of each run.
        stated: The 1 g and 10 g terms of the rows that are drawn from a given or formula value, instead of simulated.
    """

    builder: LabBuilder
    procedure: Procedure
    surface: ResponseSurface | None = None
    stated: Mapping[str, tuple[Term, ...]] = field(default_factory=dict)

    @property
    def has_users_procedure(self) -> bool:
        return self.procedure not in BUILT_IN.values()

    def run_trial(self, trial: Trial) -> Outcome:
        """Run one trial. Any exception that the procedure raises is passed on."""
        scenario = self.builder.scenario
        first_draws = iter(trial.first_draws)

        def draw_normal(name: str) -> float:
            return RandomStream(trial.own_seeds.get(name, trial.seed), f"study/{name}", True, first_draws).normal(1)

        factors = self.surface.factors if self.surface else {}
        deviations = {name: factor.draw(draw_normal(name)) for name, factor in factors.items() if name in trial.active}
        liquid = _perturbed_liquid(scenario.liquid, deviations)
        lab = self._build_lab(trial, liquid, first_draws)
        exact_values = {key: getattr(liquid, key) for key in trial.exact_liquid_keys}
        bench = replace(lab.bench, liquid=lab.bench.liquid.model_copy(update=exact_values))
        if self.surface and "boundary_effect" in trial.active:
            seed = trial.own_seeds.get("boundary_effect", trial.seed)
            stream = RandomStream(seed, "study/boundary_calibration", True, first_draws)
            bench = replace(bench, certificate=with_measured_boundary(lab, stream))
        result = validate_result(self.procedure(bench, scenario.procedure))

        truth = lab.truth()
        measured = np.array([result.sar_1g_w_per_kg, result.sar_10g_w_per_kg])
        ratios = measured / (truth.sar_1g_w_per_kg or math.nan, truth.sar_10g_w_per_kg or math.nan)
        if self.surface:
            # The lab scanned the nominal E-field. The surface gives the SAR that its own set-up would have had.
            gains = self.surface.gains(deviations)
            ratios *= gains * scenario.liquid.conductivity_s_per_m / liquid.conductivity_s_per_m
            ratios *= self._to_nominal(result.details, measured, truth.power_w or math.nan)
        for key, terms in self.stated.items():
            if STATED_PREFIX + key in trial.active:
                draw = _unit_variance_draw(terms[0].distribution, draw_normal(STATED_PREFIX + key))
                ratios *= np.exp([term.u_percent / 100 * draw for term in terms])
        if not np.isfinite(ratios).all():
            raise ArithmeticError("the procedure took no reading with the RF on")

        error_1g, error_10g = (100 * (ratios - 1)).tolist()
        failed = [check.name for check in (*result.checks, *lab.failed_setup_checks()) if not check.passed]
        if lab.collisions:
            failed.append("collisions")
        # A sweep states a grid's departures by themselves, as they are the same in every lab.
        passed = all(name == GRID_CHECK for name in failed)
        return Outcome(error_1g, error_10g, float(lab.env.now), passed, failed_checks=tuple(failed))

    def field_watts(self, forward_w: float) -> float:
        """Return the power that scales the solved field, for a forward power into the nominal set-up."""
        reflection = self.builder.reflection
        mismatch = FeedMismatch(
            self.builder.scenario.frequency_mhz, reflection, self.builder.field.port.normalisation == "forward"
        )
        return mismatch.field_watts(forward_w, reflection)

    def _build_lab(self, trial: Trial, liquid: Liquid, first_draws: Iterator[float]) -> Lab:
        nominal = self.builder.scenario
        signal = Signal() if trial.cw else nominal.signal
        scenario = nominal.model_copy(update={"seed": trial.seed, "liquid": liquid, "signal": signal})
        sources = trial.active.intersection(ERROR_SOURCES)
        own_seeds = {source: seed for source, seed in trial.own_seeds.items() if source in sources}
        own_seeds |= nominal.seeded_errors.own_seeds
        errors = ErrorSources(trial.seed, sources, own_seeds=own_seeds, first_draws=first_draws)
        builder = replace(self.builder, scenario=scenario, device=replace(self.builder.device, signal=signal))
        return builder(errors)

    def _to_nominal(self, details: Mapping[str, float], measured: Reals, true_w: float) -> Reals:
        """Return the factors that refer a result to the nominal power and liquid, as the procedure corrects it."""
        scenario = self.builder.scenario
        factors = np.ones(2)
        corrected_keys = [f"corrected_{mass}g_w_per_kg" for mass in MASSES_G]
        if all(key in details for key in corrected_keys):
            rule = scenario.procedure.liquid_correction_under(scenario.applied_rules)
            nominal = [liquid_factor(scenario.liquid, scenario.frequency_mhz, mass, rule) for mass in MASSES_G]
            factors = np.array([details[key] for key in corrected_keys]) / measured / nominal
        if scenario.source.feed == "generator":
            factors *= true_w / self.field_watts(details.get("power_w", scenario.source.power_w))
        return factors


def run_trials(study: Study, trials: list[Trial]) -> list[Outcome]:
    """Run a batch of trials. A trial that raises an exception gives an outcome that names it."""
    outcomes = []
    with _THREAD_POOLS.limit(limits=1):  # threads only slow such small matrices, and could change the last digit
        for trial in trials:
            try:
                outcomes.append(study.run_trial(trial))
            except Exception as error:  # the user's procedure can raise anything
                outcomes.append(Outcome(math.nan, math.nan, math.nan, False, f"{type(error).__name__}: {error}"))
    return outcomes


def run_watched_trials(study: Study, trials: list[Trial]) -> tuple[list[Outcome], Digests]:
    """Run a batch of trials, and also return the user's files that its procedure read."""
    if not study.has_users_procedure:
        return run_trials(study, trials), {}
    with watch_files({}) as files:
        # A procedure that cannot be loaded stops the study, and is not counted as a failure of each trial.
        unpacked = study.procedure.unpack() if isinstance(study.procedure, PortableProcedure) else None
        outcomes = run_trials(study, trials)
    return outcomes, unpacked.without_copies(files) if unpacked else files


def seed_for(seed: int, series: str, index: int = 0) -> int:
    """Return the seed of one simulated lab in a named series. Different series get independent labs."""
    return int.from_bytes(hashlib.blake2b(f"{seed}/{series}/{index}".encode(), digest_size=6).digest())


@lru_cache(maxsize=4)
def balanced_draws(seed: int, count: int) -> list[tuple[float, ...]]:
    """Return the first draws of `count` trials, chosen so that the trials give the exact variance of a linear effect.

    Over the trials, each draw has a mean of exactly 0 and a variance of exactly 1, and no two draws are correlated.
    """
    draws = np.random.default_rng(seed).standard_normal((count, min(count - 1, _MAX_BALANCED_DRAWS)))
    orthonormal, _ = np.linalg.qr(draws - draws.mean(axis=0))
    return [tuple(row) for row in (orthonormal * math.sqrt(count)).tolist()]


def _perturbed_liquid(nominal: Liquid, deviations_percent: Mapping[str, float]) -> Liquid:
    return Liquid.model_construct(
        permittivity=nominal.permittivity * (1 + deviations_percent.get("permittivity", 0) / 100),
        conductivity_s_per_m=nominal.conductivity_s_per_m * (1 + deviations_percent.get("conductivity", 0) / 100),
    )


def _unit_variance_draw(distribution: Distribution, normal: float) -> float:
    """Transform a standard normal draw into a draw of `distribution` with a variance of 1."""
    uniform = math.erf(normal / math.sqrt(2))  # from -1 to 1
    return {
        "normal": normal,
        "rectangular": math.sqrt(3) * uniform,
        "triangular": math.copysign(math.sqrt(6) * (1 - math.sqrt(1 - abs(uniform))), uniform),
        "u-shaped": math.sqrt(2) * math.sin(math.pi / 2 * uniform),
    }[distribution]
