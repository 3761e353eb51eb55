"""Calibrate a scenario's probe, or measure its liquid, and compare the result with the truth."""

import os
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.reference_liquids import nearest_recipe
from sartwin.fdtd.solver.solve import solve
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.twin.config.loader import as_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import ProbeCertificate, single_band_certificate, write_certificate
from sartwin.twin.formats.liquid_table import write_liquid
from sartwin.twin.lab import dielectric_lab, validity_checks
from sartwin.twin.lab.calibration_lab import CalibrationLab, guide_scene
from sartwin.twin.measurement.calibration.dielectric import MeasuredLiquid, measure_liquid
from sartwin.twin.measurement.calibration.probe import CalibrationResult, calibrate_probe
from sartwin.twin.measurement.calibration.settings import DielectricMethod
from sartwin.twin.measurement.evaluation.gum import combine, contributions
from sartwin.twin.measurement.procedures.checks import liquid_check
from sartwin.twin.measurement.results import Check
from sartwin.twin.storage import records

_CALIBRATION_RULES = "IEC 62209-1, Annex B"  # every rule set calibrates a probe by it


@dataclass(frozen=True, eq=False)
class Calibration:
    """The outcome of `calibrate`: a probe's certificate, and its comparison with the probe's true constants.

    Attributes:
        scenario: The scenario whose probe was calibrated.
        certificate: The new certificate. To scan with this probe, make it a scenario's `certificate`.
        bench_time_s: The simulated time spent in the rigs, in seconds.
        wall_time_s: The real time that the calibration took, in seconds, excluding the solution of the field.
    """

    scenario: Scenario
    certificate: ProbeCertificate
    bench_time_s: float
    wall_time_s: float
    _found: CalibrationResult  # what the calibration measured
    _true: ProbeSpec  # the probe's true constants

    @property
    def passed(self) -> bool:
        """Whether every check passed: of the waveguide, of the routes' agreement, and of the probe's limits."""
        return all(check.passed for check in self._found.checks)

    def summary(self) -> dict[str, Any]:
        """Return the figures as plain data, as `sartwin calibrate --json` prints them.

        Returns:
            The measured constants, with the true ones under `truth`, the `characterisation`, the `checks` and the
            `routes`. A route's `u_percent` is the standard uncertainty of ConvF alone. Its `u_with_norm_percent` is
            for the product Norm·ConvF, in which the air cell's errors cancel, and is what the certificate states.
        """
        result = self._found
        constants = result.certificate
        true_conv_f = self._true.conv_f_at(self.scenario.frequency_mhz)
        routes = {
            route: {
                "conv_f": conv_f.value,
                "error_percent": 100 * (conv_f.value / true_conv_f - 1),
                "u_percent": combine([*conv_f.terms, *result.air.cell_terms]).u_percent,
                "u_with_norm_percent": conv_f.u_percent,
                "budget": contributions(conv_f.terms),
                "details": conv_f.details,
            }
            for route, conv_f in result.routes.items()
        }
        band = self.certificate.band(constants.frequency_mhz, self.scenario.liquid)
        compared = {"dcp_mv", "norm_uv_per_v2m2", "conv_f", "sensor_offset_mm"}
        return constants.model_dump(mode="json") | {
            "dcp_mv": None if constants.stated_dcp_mv is None else list(constants.dcp_mv),
            "truth": self._true.model_dump(mode="json", include=compared),
            "liquid": self.certificate.liquid_of(band).model_dump(),
            "passed": self.passed,
            "routes": routes,
            "norm_u_percent": combine(result.air.norm_terms).u_percent,
            "dcp_u_percent": combine(result.air.dcp_terms).u_percent,
            "characterisation": result.characterisation(),
            "checks": [asdict(check) for check in result.checks],
            "rules": _CALIBRATION_RULES,
            "seed": self.scenario.seed,
            "bench_time_s": self.bench_time_s,
            "wall_time_s": self.wall_time_s,
        }


def calibrate(
    scenario: Scenario | str | os.PathLike[str],
    *,
    seed: int | None = None,
    cache: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate a scenario's probe at its frequency and in its liquid (IEC 62209-1, Annex B).

    Any scenario will do. If its source is not a calibration guide, the standard's nearest guide is used. If it already
    has a certificate, the new one keeps that certificate's other bands.

    Args:
        scenario: A scenario, the name of a built-in one, or the path of a scenario file.
        seed: The seed of the simulated errors, in place of the scenario's.
        cache: Whether to read and write the cache of solved fields.
        out: A folder in which to save `certificate.toml` and `calibration.json`. By default nothing is saved.
        overwrite: Whether to replace an earlier calibration in `out`.
        progress: A callback that receives the stage's name, the work done, and the total work if that is known.

    Returns:
        The certificate, the verdict, and the comparison with the probe's true constants.

    Raises:
        InputError: The scenario is invalid, a route cannot work at its frequency, or `out` cannot be written or holds
            an earlier calibration.
        InstrumentError: The probe cannot be calibrated, for example because a sensor is dead.
    """
    scenario = as_scenario(scenario, seed)
    scenario.calibration.routes_at(scenario.frequency_mhz)  # refuses an impossible route before the field is solved
    if out is not None:
        records.check_not_overwriting(Path(out), "calibration", overwrite)
    guide_field = solve(guide_scene(scenario), cache=cache, progress=progress)
    start_s = time.perf_counter()
    lab = CalibrationLab(scenario, guide_field)
    result = calibrate_probe(lab.rigs, scenario.calibration, lambda stage: progress(stage, 0, None))
    certificate = _build_certificate(scenario, result, lab.rigs.liquid)
    wall_time_s = time.perf_counter() - start_s
    calibration = Calibration(scenario, certificate, lab.bench_time_s, wall_time_s, result, lab.true_probe)
    if out is not None:
        write_certificate(Path(out, "certificate.toml"), certificate)
        records.save(Path(out), "calibration", scenario, calibration.summary())
    return calibration


def _build_certificate(scenario: Scenario, result: CalibrationResult, liquid: Liquid) -> ProbeCertificate:
    """Return the certificate of a calibration, with the other bands of the scenario's earlier certificate."""
    certificate = single_band_certificate(result.certificate, liquid)
    route, conv_f = next(iter(result.routes.items()))
    new_band = certificate.bands[0].replace(
        expanded_percent=min(combine(conv_f.terms).expanded_percent, 100),
        route=route,
        budget=contributions(conv_f.terms),
    )
    bands = {new_band.frequency_mhz: new_band}
    earlier = scenario.certificate
    if earlier:
        # An earlier band established the product Norm·ConvF, so its ConvF is rescaled to suit the new Norm.
        scale = sum(earlier.norm_uv_per_v2m2) / sum(certificate.norm_uv_per_v2m2)
        for band in earlier.bands:
            bands.setdefault(band.frequency_mhz, band.replace(conv_f=np.multiply(band.conv_f, scale).tolist()))

    probe = scenario.probe_model
    serial = scenario.seed if probe.serial is None else probe.serial
    # A certificate that the user typed in names no simulated probe, and neither does its successor.
    typed_in = earlier is not None and probe.match_certificate
    return certificate.replace(
        serial=earlier.serial if earlier else f"simulated-{serial}",
        bands=tuple(bands[mhz] for mhz in sorted(bands)),
        norm_budget=contributions(result.air.norm_terms),
        dcp_budget=contributions(result.air.dcp_terms),
        characterisation=result.characterisation(),
        simulated_probe=None if typed_in else probe.replace(serial=serial, match_certificate=False),
    )


@dataclass(frozen=True, eq=False)
class LiquidReport:
    """A simulated measurement of a scenario's liquid, beside the true values."""

    scenario: Scenario
    method: DielectricMethod
    measured: MeasuredLiquid
    truth: Liquid  # at the time of the measurement
    checks: tuple[Check, ...]  # of the method, of the liquid against its target, and of its temperature and age

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    def summary(self) -> dict[str, Any]:
        """Return the figures as plain data, as `sartwin liquid --json` prints them."""
        mhz = self.scenario.frequency_mhz
        budgets = self.measured.budgets._asdict()
        return self.measured.liquid.model_dump() | {
            "frequency_mhz": mhz,
            "method": self.method,
            "rules": self.scenario.applied_rules.name,
            "passed": self.passed,
            "truth": self.truth.model_dump(),
            "target": Liquid.target(mhz).model_dump(),
            "u_percent": {key: combine(terms).u_percent for key, terms in budgets.items()},
            "budgets": {key: contributions(terms) for key, terms in budgets.items()},
            "references_percent": self.measured.reference_errors_percent,
            "recipe": nearest_recipe(mhz)._asdict(),
            "checks": [asdict(check) for check in self.checks],
            "seed": self.scenario.seed,
        }


def report_liquid(scenario: Scenario, out: Path | None = None, overwrite: bool = False) -> LiquidReport:
    """Measure a scenario's liquid. With `out`, save `liquid.csv` and `liquid.json` in that folder."""
    if out is not None:
        records.check_not_overwriting(out, "liquid", overwrite)
    method = scenario.liquid_meter.method or "open-coax"
    errors = scenario.seeded_errors
    truth = dielectric_lab.liquid_at_measurement_time(scenario, scenario.liquid, errors)
    meter = dielectric_lab.set_up_meter(scenario, method, truth, errors)
    measured = measure_liquid(meter, scenario.liquid_meter.repeats)
    checks = (
        *measured.checks,
        liquid_check(measured.liquid, scenario.frequency_mhz, scenario.applied_rules),
        *validity_checks.bath_checks(scenario),
    )
    report = LiquidReport(scenario, method, measured, truth, checks)
    if out is not None:
        write_liquid(out / "liquid.csv", scenario.frequency_mhz, measured.liquid)
        records.save(out, "liquid", scenario, report.summary())
    return report
