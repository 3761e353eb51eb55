"""A whole calibration: in air, then ConvF by each route, then the probe's character."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sartwin.instruments.api.certificate import Certificate
from sartwin.twin.measurement.calibration import characterisation
from sartwin.twin.measurement.calibration.air import InAir, calibrate_in_air
from sartwin.twin.measurement.calibration.antennas import by_antennas
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs
from sartwin.twin.measurement.calibration.settings import CalibrationSettings, Route
from sartwin.twin.measurement.calibration.temperature_rise import by_calorimeter, by_temperature
from sartwin.twin.measurement.calibration.waveguide import by_waveguide
from sartwin.twin.measurement.results import Check

_DECAY_PERCENT, _RETURN_LOSS_DB = 5.0, 10.0
_PART_1_TO_MHZ = 3000  # its limits on a probe hold so far; Part 2 puts the figures in the budget
_DISAGREEMENT = 3.0  # standard uncertainties


@dataclass(frozen=True)
class CalibrationResult:
    probe: Certificate  # with the first route's ConvF
    air: InAir
    routes: dict[Route, ConvF]
    character: dict[str, float]
    checks: tuple[Check, ...]


def calibrate_probe(rigs: Rigs, settings: CalibrationSettings, announce: Callable[[str], None]) -> CalibrationResult:
    chosen = settings.routes_at(rigs.frequency_mhz)
    announce("Calibrating in air")
    air = calibrate_in_air(rigs.cell(), rigs.sheets)
    announce("Calibrating in the liquid")
    in_guide, boundary = by_waveguide(rigs, air)  # whatever the route, as the boundary effect is found there
    ways: dict[Route, Callable[[], ConvF]] = {
        "waveguide": lambda: in_guide,
        "temperature": lambda: by_temperature(rigs, air, settings.heating_s),
        "calorimeter": lambda: by_calorimeter(rigs, air, settings.heating_s),
        "antenna-far": lambda: by_antennas(rigs, air, settings.antenna_distance_mm, near=False),
        "antenna-near": lambda: by_antennas(rigs, air, settings.antenna_distance_mm, near=True),
    }
    routes = {route: ways[route]() for route in chosen}
    probe = air.probe.replace(
        conv_f=routes[chosen[0]].value, boundary_alpha=boundary.alpha, boundary_depth_mm=boundary.depth_mm
    )
    character = {
        "response_time_s": air.response_time_s,
        "boundary_uncorrected_percent": boundary.uncorrected_percent,
        "boundary_corrected_percent": boundary.corrected_percent,
    }
    checks = [*_guide_checks(in_guide), *_agreement(routes)]
    if settings.characterise:
        announce("Characterising the probe")
        character |= characterisation.isotropy(rigs, air) | characterisation.dynamics(rigs, air, probe)
        if rigs.frequency_mhz <= _PART_1_TO_MHZ:
            checks += _probe_checks(character)
    return CalibrationResult(probe, air, routes, character, tuple(checks))


def _guide_checks(found: ConvF) -> Iterator[Check]:
    decay, loss = found.details["decay_error_percent"], found.details["return_loss_db"]
    yield Check("decay", abs(decay) <= _DECAY_PERCENT, f"{decay:+.1f} % off the formula; allowed ±{_DECAY_PERCENT:g} %")
    yield Check("return loss", loss >= _RETURN_LOSS_DB, f"{loss:.0f} dB; at least {_RETURN_LOSS_DB:g} dB")


def _agreement(routes: dict[Route, ConvF]) -> Iterator[Check]:
    (first, adopted), *others = routes.items()
    for route, found in others:
        apart = 100 * (found.value / adopted.value - 1)
        allowed = _DISAGREEMENT * math.hypot(found.u_percent, adopted.u_percent)
        yield Check(route, abs(apart) <= allowed, f"{apart:+.1f} % from the {first} route; allowed ±{allowed:.1f} %")


def _probe_checks(character: dict[str, float]) -> Iterator[Check]:
    limit, (least, most) = characterisation.LIMIT_DB, characterisation.RANGE_W_PER_KG
    for name in ("axial_isotropy", "hemispherical_isotropy", "linearity_cw", "linearity_pulsed"):
        db = character[f"{name}_db"]
        yield Check(name.replace("_", " "), db <= limit, f"±{db:.2f} dB; allowed ±{limit:g} dB")
    low, high = (character[f"{end}_detection_limit_w_per_kg"] for end in ("lower", "upper"))
    passed = low <= 1.001 * least and high >= 0.999 * most
    yield Check("range", passed, f"{low:.2g} to {high:.4g} W/kg; at least {least:g} to {most:g}")
