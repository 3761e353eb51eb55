"""ConvF and the boundary effect, measured in the vertical liquid-filled waveguide (IEC 62209-1, Annex B)."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals, wavenumber_per_mm
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.calibration.air import AirCalibration
from sartwin.twin.measurement.calibration.controller import RigController, e_squared_from_volts, liquid_terms
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs
from sartwin.twin.measurement.evaluation.gum import Term

_SURFACE_FIELD_V2M2 = 1500.0  # gives a few millivolts, which is well above the noise and hardly compressed
UNIFORMITY_PERCENT = 1.5  # assumed limit on how far the real field departs from a pure TE10 mode

_FIRST_HEIGHT_MM = 5.0
_LAST_HEIGHT_MM = 60.0
_CLEARANCE_DIAMETERS = 2.0  # this many tip diameters from the slab, the boundary effect is negligible
_MIN_BOUNDARY_EFFECT = 0.01  # a smaller excess could come from the waveguide itself, and is not corrected


class BoundaryEffect(NamedTuple):
    """Near a surface, the probe over-reads by the factor 1 + alpha·exp(−z/depth_mm)."""

    alpha: float
    depth_mm: float
    uncorrected_percent: float  # the error at the point nearest to the slab
    corrected_percent: float  # the largest error that remains after the correction


class WaveguideCalibration(NamedTuple):
    """The results of the calibration in the waveguide."""

    conv_f: ConvF
    boundary: BoundaryEffect
    decay_error_percent: float  # of the fitted penetration depth against its formula
    return_loss_db: float


def penetration_depth_mm(guide: FlatPhantom, liquid: Liquid, frequency_mhz: float) -> float:
    """Return the depth over which E of the TE10 mode falls to 1/e in the liquid-filled guide."""
    k_squared = wavenumber_per_mm(frequency_mhz) ** 2 * liquid.complex_permittivity(frequency_mhz)
    return 1 / cmath.sqrt((math.pi / guide.length_mm) ** 2 - k_squared).real


def surface_v2m2_per_w(guide: FlatPhantom, liquid: Liquid, frequency_mhz: float) -> float:
    """Return E² on the guide's axis at the top of the matching slab, per watt absorbed."""
    volume_m3 = 1e-9 * guide.length_mm * guide.width_mm * penetration_depth_mm(guide, liquid, frequency_mhz)
    return 4 / (volume_m3 * liquid.conductivity_s_per_m)


def calibrate_in_waveguide(rigs: Rigs, air: AirCalibration) -> WaveguideCalibration:
    """Scan the guide's axis, and compare the fitted surface field with the field that the absorbed power gives.

    A second scan, close to the slab, then measures the boundary effect.
    """
    bench = rigs.waveguide().bench
    guide = bench.phantom
    assert isinstance(guide, FlatPhantom)
    certificate = air.certificate
    mhz = rigs.frequency_mhz
    penetration_mm = penetration_depth_mm(guide, rigs.liquid, mhz)
    controller = RigController(bench, air.dwell_s)
    controller.detect_floor()
    watts_before = controller.switch_on(_SURFACE_FIELD_V2M2 / surface_v2m2_per_w(guide, rigs.liquid, mhz))

    def scan(heights_mm: Reals) -> Reals:
        volts = [controller.read_volts(z - certificate.sensor_offset_mm) for z in heights_mm.tolist()]
        return e_squared_from_volts(volts, certificate)

    first_mm = max(_FIRST_HEIGHT_MM, _CLEARANCE_DIAMETERS * certificate.tip_diameter_mm)
    z_mm = np.arange(first_mm, _LAST_HEIGHT_MM + 0.5)
    e_squared = scan(z_mm)
    (surface_v2m2, fitted_penetration_mm), covariance = optimize.curve_fit(
        _decay, z_mm, e_squared, (e_squared[0], penetration_mm)
    )
    # The scan is at one roll angle. A rotation converts its result to the mean over all angles.
    rotation = controller.read_e_squared(z_mm[0], certificate)
    mean_surface_v2m2 = surface_v2m2 * rotation.mean() / rotation[0]
    absorbed_w = (watts_before + controller.read_forward_w()) / 2 * (1 - controller.reflected_fraction)

    def conv_f(liquid: Liquid) -> float:
        return float(mean_surface_v2m2 / (absorbed_w * surface_v2m2_per_w(guide, liquid, mhz)))

    data_sheets = rigs.data_sheets
    terms = [
        Term("forward power", math.hypot(data_sheets.power_percent, data_sheets.mismatch_percent)),
        Term("reflected power", 100 * controller.reflected_fraction, "rectangular"),
        *liquid_terms(conv_f, rigs),
        Term("guide's dimensions", data_sheets.dimension_percent, sensitivity=math.sqrt(2)),
        Term("field uniformity", UNIFORMITY_PERCENT, "rectangular"),
        Term("probe position", 100 * data_sheets.surface_detection_mm, sensitivity=2 / penetration_mm),
        Term("linearity and fit", float(100 * math.sqrt(covariance[0, 0]) / surface_v2m2)),
    ]
    decay_error_percent = float(100 * (fitted_penetration_mm / penetration_mm - 1))
    return_loss_db = -10 * math.log10(controller.reflected_fraction)
    details = {"decay_error_percent": decay_error_percent, "return_loss_db": return_loss_db}

    # The readings near the slab are compared with the decay through the first points that are clear of the slab.
    clear_mm = z_mm[:4]
    near_mm = certificate.sensor_offset_mm + certificate.tip_diameter_mm * np.linspace(0.08, 1.5, 15)
    extrapolated_v2m2 = float(np.mean(scan(clear_mm) * np.exp(2 * clear_mm / fitted_penetration_mm)))
    excess = scan(near_mm) / _decay(near_mm, extrapolated_v2m2, fitted_penetration_mm) - 1
    return WaveguideCalibration(
        ConvF(conv_f(rigs.liquid), terms, details), fit_boundary(near_mm, excess), decay_error_percent, return_loss_db
    )


def _decay(z_mm: Reals, surface_v2m2: float, penetration_mm: float) -> Reals:
    return surface_v2m2 * np.exp(-2 * z_mm / penetration_mm)


def fit_boundary(z_mm: Reals, excess: Reals) -> BoundaryEffect:
    """Fit an exponential to the fraction by which the probe over-reads at each height."""
    uncorrected_percent = float(100 * excess[0])
    if abs(excess[0]) < _MIN_BOUNDARY_EFFECT:
        return BoundaryEffect(0.0, 1.0, uncorrected_percent, float(100 * np.abs(excess).max()))

    def residuals(parameters: Reals) -> Reals:
        nearest_excess, depth_mm = parameters
        return nearest_excess * np.exp(-(z_mm - z_mm[0]) / depth_mm) - excess

    fit = optimize.least_squares(residuals, (excess[0], 1.0), bounds=((-0.9, 0.1), (9, 20)))
    nearest_excess, depth_mm = fit.x.tolist()
    alpha = nearest_excess * math.exp(z_mm[0] / depth_mm)
    return BoundaryEffect(alpha, depth_mm, uncorrected_percent, float(100 * np.abs(fit.fun).max()))
