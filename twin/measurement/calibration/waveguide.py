"""ConvF and the boundary effect, in the upright guide (IEC 62209-1, Annex B)."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals, wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.calibration.air import InAir
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs
from sartwin.twin.measurement.calibration.steps import Operator, e_squared, liquid_terms
from sartwin.twin.measurement.evaluation.gum import Term

_SURFACE_V2M2 = 1500.0  # a few millivolts: well over the noise, and hardly compressed
_UNIFORMITY_PERCENT = 1.5  # assumed: how far the guide's real field may be from its one mode
_CLEAR_DIAMETERS = 2.0


class Boundary(NamedTuple):
    alpha: float
    depth_mm: float
    uncorrected_percent: float  # at the nearest point of the approach
    corrected_percent: float  # the worst that the correction leaves


def penetration_depth_mm(guide: FlatPhantom, liquid: Liquid, frequency_mhz: float) -> float:
    filled = wavenumber_per_mm(frequency_mhz) ** 2 * liquid.complex_permittivity(frequency_mhz)
    return 1 / cmath.sqrt((math.pi / guide.length_mm) ** 2 - filled).real


def surface_v2m2_per_w(guide: FlatPhantom, liquid: Liquid, frequency_mhz: float) -> float:
    """Return E² on the axis at the slab, for one watt absorbed."""
    volume_m3 = 1e-9 * guide.length_mm * guide.width_mm * penetration_depth_mm(guide, liquid, frequency_mhz)
    return 4 / (volume_m3 * liquid.conductivity_s_per_m)


def by_waveguide(rigs: Rigs, air: InAir) -> tuple[ConvF, Boundary]:
    """Scan the axis from 5 to 60 mm, and compare the fitted surface value with the power that goes in."""
    bench, probe, sheets, mhz = rigs.guide().bench, air.probe, rigs.sheets, rigs.frequency_mhz
    guide, operator = bench.phantom, Operator(bench, air.dwell_s)
    assert isinstance(guide, FlatPhantom)
    delta = penetration_depth_mm(guide, rigs.liquid, mhz)
    operator.find_floor()
    watts = operator.apply(_SURFACE_V2M2 / surface_v2m2_per_w(guide, rigs.liquid, mhz))

    def scan(heights_mm: Reals) -> Reals:
        return e_squared([operator.volts(z - probe.sensor_offset_mm) for z in heights_mm.tolist()], probe)

    z = np.arange(max(5.0, _CLEAR_DIAMETERS * probe.tip_diameter_mm), 60.5)
    read = scan(z)
    (surface, fitted_delta), covariance = optimize.curve_fit(
        lambda z, surface, delta: surface * np.exp(-2 * z / delta), z, read, (read[0], delta)
    )
    turn = operator.rolled(z[0], probe)
    absorbed = (watts + operator.watts()) / 2 * (1 - operator.reflected)
    mean_surface = surface * turn.mean() / turn[0]

    def conv_f(liquid: Liquid) -> float:
        return float(mean_surface / (absorbed * surface_v2m2_per_w(guide, liquid, mhz)))

    terms = [
        Term("forward power", math.hypot(sheets.power_percent, sheets.mismatch_percent)),
        Term("reflected power", 100 * operator.reflected, "rectangular"),
        *liquid_terms(conv_f, rigs),
        Term("guide's dimensions", sheets.dimension_percent, sensitivity=math.sqrt(2)),
        Term("field uniformity", _UNIFORMITY_PERCENT, "rectangular"),
        Term("probe position", 100 * sheets.touch_mm, sensitivity=2 / delta),
        Term("linearity and fit", float(100 * math.sqrt(covariance[0, 0]) / surface)),
    ]
    details = {"decay_error_percent": float(100 * (fitted_delta / delta - 1))}
    details["return_loss_db"] = -10 * math.log10(operator.reflected)

    # The approach is judged against the line through the points just beyond it.
    near, beyond = probe.sensor_offset_mm + probe.tip_diameter_mm * np.linspace(0.08, 1.5, 15), z[:4]
    level = np.mean(scan(beyond) * np.exp(2 * beyond / fitted_delta))
    excess = scan(near) / (level * np.exp(-2 * near / fitted_delta)) - 1
    return ConvF(conv_f(rigs.liquid), terms, details), _fit_boundary(near, excess)


def _fit_boundary(z_mm: Reals, excess: Reals) -> Boundary:
    if abs(excess[0]) < 0.01:  # within what the guide itself may do
        return Boundary(0.0, 1.0, float(100 * excess[0]), float(100 * np.abs(excess).max()))

    def miss(values: Reals) -> Reals:
        return values[0] * np.exp(-(z_mm - z_mm[0]) / values[1]) - excess

    fit = optimize.least_squares(miss, (excess[0], 1.0), bounds=((-0.9, 0.1), (9, 20)))
    nearest, depth_mm = fit.x.tolist()
    alpha = nearest * math.exp(z_mm[0] / depth_mm)
    return Boundary(alpha, depth_mm, float(100 * excess[0]), float(100 * np.abs(fit.fun).max()))
