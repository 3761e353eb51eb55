"""Calibrate a scenario's probe, or measure its liquid, and score the result against the truth."""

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
from sartwin.twin.formats.certificates import Band, ProbeCertificate, write_certificate
from sartwin.twin.formats.liquid_table import write_liquid
from sartwin.twin.lab import dielectric_lab, validity_checks
from sartwin.twin.lab.calibration_lab import CalibrationLab, guide_scene
from sartwin.twin.measurement.calibration.dielectric import measure_liquid
from sartwin.twin.measurement.calibration.probe import CalibrationResult, calibrate_probe
from sartwin.twin.measurement.evaluation.gum import combine, contributions
from sartwin.twin.measurement.procedures.checks import liquid_check
from sartwin.twin.storage import records


@dataclass(frozen=True, eq=False)
class Calibration:
    """A certificate, beside the probe's hidden constants. Pass `certificate` to a scenario to scan with it."""

    scenario: Scenario
    certificate: ProbeCertificate
    bench_time_s: float
    wall_time_s: float
    _found: CalibrationResult
    _true: ProbeSpec

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self._found.checks)

    def summary(self) -> dict[str, Any]:
        """Return the figures as plain data: what `--json` prints."""
        found, true = self._found, self._true
        constants = {"dcp_mv", "norm_uv_per_v2m2", "conv_f", "sensor_offset_mm"}
        true_conv_f = true.conv_f_at(self.scenario.frequency_mhz)
        routes = {
            name: {
                "conv_f": route.value,
                "error_percent": 100 * (route.value / true_conv_f - 1),
                "u_percent": combine([*route.terms, *found.air.cell_terms]).u_percent,
                "u_with_norm_percent": route.u_percent,  # of the product, in which the cell's errors cancel
                "budget": contributions(route.terms),
                "details": route.details,
            }
            for name, route in found.routes.items()
        }
        band = self.certificate.band(found.probe.frequency_mhz, self.scenario.liquid)
        return found.probe.model_dump(mode="json") | {
            "dcp_mv": found.probe.stated_dcp_mv and list(found.probe.dcp_mv),
            "truth": true.model_dump(mode="json", include=constants),
            "liquid": self.certificate.liquid_of(band).model_dump(),
            "passed": self.passed,
            "routes": routes,
            "norm_u_percent": combine(found.air.norm_terms).u_percent,
            "dcp_u_percent": combine(found.air.dcp_terms).u_percent,
            "characterisation": found.character,
            "checks": [asdict(check) for check in found.checks],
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
    """Calibrate a scenario's probe at its frequency and in its liquid. With `out`, its papers are saved there."""
    scenario = as_scenario(scenario, seed)
    scenario.calibration.routes_at(scenario.frequency_mhz)
    if out is not None:
        records.check_not_overwriting(Path(out), "calibration", overwrite)
    guide = solve(guide_scene(scenario), cache=cache, progress=progress)
    began = time.perf_counter()
    lab = CalibrationLab(scenario, guide)
    found = calibrate_probe(lab.rigs, scenario.calibration, lambda stage: progress(stage, 0, None))
    true = lab.probe.model_copy(update={"sensor_offset_mm": lab.sensor_offset_mm})
    certificate = _certificate(scenario, found, lab)
    done = Calibration(scenario, certificate, lab.bench_time_s, time.perf_counter() - began, found, true)
    if out is not None:
        write_certificate(Path(out, "certificate.toml"), certificate)
        records.save(Path(out), "calibration", scenario, done.summary())
    return done


def _certificate(scenario: Scenario, found: CalibrationResult, lab: CalibrationLab) -> ProbeCertificate:
    """Calibrating in another band adds to the probe's certificate. One that was typed in stays of that kind."""
    (name, route), model, earlier = next(iter(found.routes.items())), scenario.probe_model, scenario.certificate
    serial = scenario.seed if model.serial is None else model.serial
    keys: dict[str, Any] = dict(found.probe) | dict(lab.measured.liquid) | {"dcp_mv": found.probe.stated_dcp_mv}
    typed_in = earlier is not None and model.match_certificate
    band = Band(
        **{key: keys.pop(key) for key in list(keys) if key in Band.model_fields},
        expanded_percent=min(combine(route.terms).expanded_percent, 100),
        route=name,
        budget=contributions(route.terms),
    )
    bands = {band.frequency_mhz: band}
    for old in earlier.bands if earlier else ():
        assert earlier
        rescale = sum(earlier.norm_uv_per_v2m2) / sum(keys["norm_uv_per_v2m2"])  # as Norm·ConvF is what was known
        bands.setdefault(old.frequency_mhz, old.replace(conv_f=np.multiply(old.conv_f, rescale).tolist()))
    return ProbeCertificate(
        **keys,
        serial=earlier.serial if earlier else f"simulated-{serial}",
        bands=tuple(band for _, band in sorted(bands.items())),
        norm_budget=contributions(found.air.norm_terms),
        dcp_budget=contributions(found.air.dcp_terms),
        characterisation=found.character,
        simulated_probe=None if typed_in else model.replace(serial=serial, match_certificate=False),
    )


def report_liquid(scenario: Scenario, out: Path | None = None, overwrite: bool = False) -> dict[str, Any]:
    """Measure a scenario's liquid, and return the figures as plain data. With `out`, they are saved there."""
    if out is not None:
        records.check_not_overwriting(out, "liquid", overwrite)
    method = scenario.liquid_meter.method or "open-coax"
    mhz, errors = scenario.frequency_mhz, scenario.seeded_errors
    true = dielectric_lab.liquid_at_measurement_time(scenario, scenario.liquid, errors)
    found = measure_liquid(dielectric_lab.set_up_meter(scenario, method, true, errors), scenario.liquid_meter.repeats)
    checks = [*found.checks, liquid_check(found.liquid, mhz), *validity_checks.bath_checks(scenario)]
    report = found.liquid.model_dump() | {
        "frequency_mhz": mhz,
        "method": method,
        "passed": all(check.passed for check in checks),
        "truth": true.model_dump(),
        "target": Liquid.target(mhz).model_dump(),
        "u_percent": {key: combine(t).u_percent for key, t in zip(Liquid.model_fields, found.budgets, strict=True)},
        "budgets": dict(zip(Liquid.model_fields, map(contributions, found.budgets), strict=True)),
        "references_percent": found.references,
        "recipe": nearest_recipe(mhz)._asdict(),
        "checks": [asdict(check) for check in checks],
        "seed": scenario.seed,
    }
    if out is not None:
        write_liquid(out / "liquid.csv", mhz, found.liquid)
        records.save(out, "liquid", scenario, report)
    return report
