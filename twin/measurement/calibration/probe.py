"""A complete probe calibration: the constants in air, ConvF by each route, and then the characterisation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sartwin.instruments.api.certificate import Certificate
from sartwin.twin.measurement.calibration.air import AirCalibration, calibrate_in_air
from sartwin.twin.measurement.calibration.antennas import conv_f_by_antennas
from sartwin.twin.measurement.calibration.characterisation import (
    LIMIT_DB,
    RANGE_W_PER_KG,
    DynamicResponse,
    Isotropy,
    measure_dynamic_response,
    measure_isotropy,
)
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs
from sartwin.twin.measurement.calibration.settings import CalibrationSettings, Route
from sartwin.twin.measurement.calibration.temperature_rise import conv_f_by_calorimeter, conv_f_by_temperature
from sartwin.twin.measurement.calibration.waveguide import BoundaryEffect, WaveguideCalibration, calibrate_in_waveguide
from sartwin.twin.measurement.results import Check

_DECAY_TOLERANCE_PERCENT = 5.0
_MIN_RETURN_LOSS_DB = 10.0
_MAX_ROUTE_DIFFERENCE = 3.0  # in standard uncertainties

# The limits that IEC 62209-1 sets on a probe apply up to this frequency. IEC 62209-2 puts the figures in the budget.
_PART_1_MAX_MHZ = 3000


@dataclass(frozen=True)
class CalibrationResult:
    """Everything that a probe calibration measured. The last two results are None without a characterisation."""

    certificate: Certificate  # with the first route's ConvF
    air: AirCalibration
    routes: dict[Route, ConvF]
    boundary: BoundaryEffect
    checks: tuple[Check, ...]
    isotropy: Isotropy | None
    dynamic_response: DynamicResponse | None

    def characterisation(self) -> dict[str, float]:
        """Return the `characterisation` table of the certificate and of the JSON summary."""
        table = {
            "response_time_s": self.air.response_time_s,
            "boundary_uncorrected_percent": self.boundary.uncorrected_percent,
            "boundary_corrected_percent": self.boundary.corrected_percent,
        }
        for figures in (self.isotropy, self.dynamic_response):
            if figures is not None:
                table |= figures._asdict()
        return table


def calibrate_probe(rigs: Rigs, settings: CalibrationSettings, announce: Callable[[str], None]) -> CalibrationResult:
    """Calibrate the probe in the rigs. `announce` is called with the name of each stage as the stage begins."""
    selected = settings.routes_at(rigs.frequency_mhz)
    announce("Calibrating in air")
    air = calibrate_in_air(rigs.air_cell(), rigs.data_sheets)

    announce("Calibrating in the liquid")
    waveguide = calibrate_in_waveguide(rigs, air)  # whichever routes are selected, as it gives the boundary effect
    procedures: dict[Route, Callable[[], ConvF]] = {
        "waveguide": lambda: waveguide.conv_f,
        "temperature": lambda: conv_f_by_temperature(rigs, air, settings.heating_s),
        "calorimeter": lambda: conv_f_by_calorimeter(rigs, air, settings.heating_s),
        "antenna-far": lambda: conv_f_by_antennas(rigs, air, settings.antenna_distance_mm, near_field=False),
        "antenna-near": lambda: conv_f_by_antennas(rigs, air, settings.antenna_distance_mm, near_field=True),
    }
    routes = {route: procedures[route]() for route in selected}
    boundary = waveguide.boundary
    certificate = air.certificate.replace(
        conv_f=routes[selected[0]].value, boundary_alpha=boundary.alpha, boundary_depth_mm=boundary.depth_mm
    )
    checks = [*_check_waveguide(waveguide), *_check_routes_agree(routes)]

    isotropy = dynamic_response = None
    if settings.characterise:
        announce("Characterising the probe")
        isotropy = measure_isotropy(rigs, air)
        dynamic_response = measure_dynamic_response(rigs, air, certificate)
        if rigs.frequency_mhz <= _PART_1_MAX_MHZ:
            checks += _check_probe_limits(isotropy, dynamic_response)
    return CalibrationResult(certificate, air, routes, boundary, tuple(checks), isotropy, dynamic_response)


def _check_waveguide(waveguide: WaveguideCalibration) -> Iterator[Check]:
    error = waveguide.decay_error_percent
    detail = f"the penetration depth is {error:+.1f} % from its formula; allowed ±{_DECAY_TOLERANCE_PERCENT:g} %"
    yield Check("decay", abs(error) <= _DECAY_TOLERANCE_PERCENT, detail)
    loss_db = waveguide.return_loss_db
    detail = f"the waveguide's return loss is {loss_db:.0f} dB; required: at least {_MIN_RETURN_LOSS_DB:g} dB"
    yield Check("return loss", loss_db >= _MIN_RETURN_LOSS_DB, detail)


def _check_routes_agree(routes: dict[Route, ConvF]) -> Iterator[Check]:
    """Compare each further route with the first, whose ConvF goes on the certificate."""
    (first_route, certified), *others = routes.items()
    for route, conv_f in others:
        difference = 100 * (conv_f.value / certified.value - 1)
        allowed = _MAX_ROUTE_DIFFERENCE * math.hypot(conv_f.u_percent, certified.u_percent)
        detail = f"ConvF is {difference:+.1f} % from the {first_route} route's; allowed ±{allowed:.1f} %"
        yield Check(route, abs(difference) <= allowed, detail)


def _check_probe_limits(isotropy: Isotropy, response: DynamicResponse) -> Iterator[Check]:
    """Check the probe against the limits of IEC 62209-1, clause 5."""
    deviations_db = {
        "axial isotropy": isotropy.axial_isotropy_db,
        "hemispherical isotropy": isotropy.hemispherical_isotropy_db,
        "linearity cw": response.linearity_cw_db,
        "linearity pulsed": response.linearity_pulsed_db,
    }
    for name, db in deviations_db.items():
        yield Check(name, db <= LIMIT_DB, f"the largest deviation is ±{db:.2f} dB; allowed ±{LIMIT_DB:g} dB")
    lower, upper = response.lower_detection_limit_w_per_kg, response.upper_detection_limit_w_per_kg
    required_lower, required_upper = RANGE_W_PER_KG
    passed = lower <= 1.001 * required_lower and upper >= 0.999 * required_upper  # allowing for rounded sweep levels
    detail = f"the detection limits are {lower:.2g} and {upper:.4g} W/kg"
    yield Check("range", passed, f"{detail}; required: {required_lower:g} to {required_upper:g} W/kg")
