"""The true value of each figure that a procedure may report beside its SAR."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import cube_side_mm
from sartwin.fdtd.field.cube_curved import cube_points
from sartwin.fdtd.field.cube_flat import Cube
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.solver.solve import solve
from sartwin.instruments.sim.rf.transmitter import FeedMismatch
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.lab import LabBuilder, lab_builder
from sartwin.twin.measurement.evaluation import corrections
from sartwin.twin.workflows.run import Run

MASSES_G = (1, 10)

_METER_SIGMAS = 4  # a power meter's error is within this many standard deviations in all but one lab of 15,000
_CORRECTION_PERCENT = 2.0  # the error of the standard's formula for the liquid (IEC 62209-2, Table F.1)
_MAX_GENERATOR_DRIFT_DB = 3.0  # a larger change was made on purpose, as in a test of linearity, or by a fault


@dataclass(frozen=True)
class TrueFigures:
    """What a faultless measurement would report, and the errors that the bench forces on any procedure.

    Attributes:
        corrected_w_per_kg: The 1 g and 10 g SAR in the target liquid, as far as the scenario's correction goes.
            A value is None if the true SAR is unknown.
        correction_percent: The error to allow for the standard's formula, which is 0 if nothing is corrected.
        power_w: The forward power that the generator delivered to the source's connector. For a source on its own
            battery it is the nominal power, which is all that a lab can know.
        power_percent: The error in that power to allow for the power meters and the mismatch.
        drift_db: The true power at the last reading over that at the first, or None if it is unknown.
        cube_shortfalls_percent: How far the true SAR of a 1 g and a 10 g cube at the reported position is under that
            of the highest cube. A value is None if no position was reported. Unlike a distance, this is fair to a
            broad peak, and to two peaks of equal height.
    """

    corrected_w_per_kg: tuple[float | None, ...]
    correction_percent: float
    power_w: float | None
    power_percent: float
    drift_db: float | None
    cube_shortfalls_percent: tuple[float | None, ...]


class SolvedScenario:
    """A scenario with its fields, which are solved or loaded once, and only when they are needed."""

    def __init__(self, scenario: Scenario, cache: bool = True) -> None:
        self.scenario = scenario
        self._cache = cache
        self._origin: SolvedScenario | None = None  # one with the same scene, whose fields this one shares

    def replace(self, **keys: Any) -> "SolvedScenario":
        """Return the scenario with other top-level keys, such as `seed`. It shares the fields if the scene is equal."""
        changed = SolvedScenario(self.scenario.replace(**keys), self._cache)
        if (changed.scenario.scene, changed.scenario.device) == (self.scenario.scene, self.scenario.device):
            changed._origin = self
        return changed

    @cached_property
    def build_lab(self) -> LabBuilder:
        """The function that builds a fresh lab."""
        if self._origin:
            return replace(self._origin.build_lab, scenario=self.scenario)
        return lab_builder(self.scenario, cache=self._cache)

    def true_figures(self, run: Run) -> TrueFigures:
        """Return the true figures of a run of this scenario."""
        true_sar = run.truth.sar_1g_w_per_kg, run.truth.sar_10g_w_per_kg
        factors = self._liquid_factors() if any(true_sar) else (1.0, 1.0)
        has_generator = self.scenario.source.feed == "generator"
        return TrueFigures(
            corrected_w_per_kg=tuple(sar and sar * factor for sar, factor in zip(true_sar, factors, strict=True)),
            correction_percent=0.0 if factors == (1.0, 1.0) else _CORRECTION_PERCENT,
            power_w=self._forward_power_w(run.truth.power_w) if has_generator else self.scenario.source.power_w,
            power_percent=self._power_percent() if has_generator and run.truth.power_w else 0.0,
            drift_db=_drift_db([watts for _, watts in run._true_power], has_generator),
            cube_shortfalls_percent=tuple(
                self._cube_shortfall_percent(run, mass_g) if sar else None
                for mass_g, sar in zip(MASSES_G, true_sar, strict=True)
            ),
        )

    def _cube_shortfall_percent(self, run: Run, mass_g: int) -> float | None:
        x_mm, y_mm = (run.result.details.get(f"cube_{mass_g}g_{axis}_mm") for axis in "xy")
        if x_mm is None or y_mm is None:
            return None
        field = self.build_lab.field
        return 100 * (1 - _cube_sar(field, x_mm, y_mm, mass_g) / field.peak_cube(mass_g).sar_w_per_kg)

    def _liquid_factors(self) -> tuple[float, ...]:
        """Return the factors by which a perfect correction would multiply the 1 g and 10 g SAR."""
        scenario = self.scenario
        rule = scenario.procedure.liquid_correction_under(scenario.applied_rules)
        deviations = corrections.liquid_deviations_percent(scenario.liquid, scenario.frequency_mhz)
        if rule == "never" or not 0 < max(map(abs, deviations)) <= corrections.LIQUID_TOLERANCE_PERCENT:
            return 1.0, 1.0
        return tuple(max(ratio, 1.0) if rule == "upward" else ratio for ratio in self._target_liquid_ratios)

    @cached_property
    def _target_liquid_ratios(self) -> tuple[float, ...]:
        """The 1 g and 10 g SAR in the target liquid, over those in the scenario's liquid at the same power."""
        if self._origin:
            return self._origin._target_liquid_ratios
        scene, mhz = self.scenario.scene, self.scenario.frequency_mhz
        if not scene.source.depends_on_phantom:  # such a field cannot be solved in another liquid
            return tuple(corrections.liquid_factor(scene.liquid, mhz, mass_g, "both-ways") for mass_g in MASSES_G)
        in_target = solve(scene.replace(liquid=Liquid.target(mhz)), cache=self._cache).peak_sar()
        pairs = zip(in_target, self.build_lab.field.peak_sar(), strict=True)
        return tuple(target / actual if target and actual else 1.0 for target, actual in pairs)

    def _forward_power_w(self, field_power_w: float | None) -> float | None:
        """Return the forward power, given the power that scales the field, which for an antenna is what it accepts."""
        if not field_power_w:
            return None
        builder = self.build_lab
        mismatch = FeedMismatch(
            builder.scenario.frequency_mhz, builder.reflection, builder.field.port.normalisation == "forward"
        )
        return field_power_w / mismatch.field_watts(1.0, builder.reflection)

    def _power_percent(self) -> float:
        chain, enabled = self.scenario.rf_chain, self.scenario.error_sources
        error_db = _METER_SIGMAS * chain.meter_error_db if "power_meters" in enabled else 0.0
        percent = 100 * (10 ** (error_db / 10) - 1)
        if "mismatch" in enabled:
            # To first order: the cable against the pad and against the source, and the source's residual mismatch.
            residual = 10 ** (-chain.return_loss_db / 20)
            percent += 100 * residual * (6 * residual + 4 * abs(self.build_lab.reflection))
        return percent


def _cube_sar(field: Field, x_mm: float, y_mm: float, mass_g: int) -> float:
    """Return the true SAR for 1 W of the cube at a position. On a curved shell, it is turned to its highest value."""
    side_mm = cube_side_mm(mass_g)
    nodes, weights = np.polynomial.legendre.leggauss(7)
    fractions = (nodes + 1) / 2
    if field.shell:
        turned = (Cube(0, x_mm, y_mm, turn_deg) for turn_deg in range(0, 90, 15))
        lattices = [cube_points(field.shell.inner, cube, side_mm, fractions) for cube in turned]
    else:
        axes = x_mm + side_mm * nodes / 2, y_mm + side_mm * nodes / 2, side_mm * fractions
        lattices = [np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)]
    on_shell = (points for points in lattices if np.isfinite(points).all())
    return max((float(field.sar_at(points) @ weights @ weights @ weights) / 8 for points in on_shell), default=0.0)


def _drift_db(watts: list[float], has_generator: bool) -> float | None:
    if not watts or min(watts) <= 0:
        return None
    if has_generator and 10 * math.log10(max(watts) / min(watts)) > _MAX_GENERATOR_DRIFT_DB:
        return None
    return 10 * math.log10(watts[-1] / watts[0])
