"""The probe's manufacturer: it makes a unit of a model, or one to match a certificate, and issues its certificate."""

import math

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.certificate import NO_COMPRESSION_DCP_MV, Certificate
from sartwin.instruments.api.characterisation import Characterisation
from sartwin.instruments.sim.core.error_sources import ErrorSources, RandomStream
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe.sensors import ProbeSpec, SensorArray

# The gaps under the tip at which a calibration measures the boundary effect, in tip diameters.
BOUNDARY_GAPS = np.linspace(0.08, 1.5, 15)
_MAX_BOUNDARY_STRENGTH = 10.0


def make_unit(model: ProbeSpec, frequency_mhz: float, serial: int) -> ProbeSpec:
    """Return the true constants of the unit of a probe model that has this serial number."""
    spread = model.spread_percent
    stream = RandomStream(serial, "unit", on=True)
    return _scatter_constants(
        model, frequency_mhz, stream, conv_f_percent=spread, norm_percent=spread, dcp_percent=spread / 5
    )


def make_to_match(
    model: ProbeSpec, certificate: Certificate, exposure: IncidentField, errors: ErrorSources, figures: Characterisation
) -> ProbeSpec:
    """Return a probe whose true constants are a certificate's, scattered by the calibration's uncertainty.

    Away from the certificate's frequency, ConvF is scaled as that of a typical probe would be. The response time and
    the boundary effect follow the certificate's `figures`.
    """
    mhz = exposure.frequency_mhz
    typical_conv_f = ProbeSpec().conv_f_at
    stated = certificate.model_dump(include={"norm_uv_per_v2m2", "tip_diameter_mm", "sensor_offset_mm"})
    stated["dcp_mv"] = certificate.stated_dcp_mv
    stated["conv_f"] = certificate.conv_f * typical_conv_f(mhz) / typical_conv_f(certificate.frequency_mhz)
    stated["response_time_s"] = figures.response_time_s
    probe = model.model_copy(update={key: value for key, value in stated.items() if value is not None})
    if certificate.boundary_alpha > 0 and "boundary_effect" in errors:
        probe = _match_boundary_effect(probe, certificate, exposure, errors)
    if figures.model_fields_set and "boundary_effect" in errors:
        probe = _with_stated_boundary_error(probe, certificate, figures, exposure, errors)
    return _add_calibration_errors(probe, mhz, errors)


def issue_certificate(
    probe: ProbeSpec, sensors: SensorArray, frequency_mhz: float, errors: ErrorSources
) -> Certificate:
    """Return the manufacturer's certificate for a probe: its true constants with calibration errors added."""
    calibrated = _add_calibration_errors(probe, frequency_mhz, errors)
    alpha, depth_mm = _fit_boundary(probe, sensors)
    certificate = Certificate(
        frequency_mhz=frequency_mhz,
        norm_uv_per_v2m2=calibrated.norm_uv_per_v2m2,
        dcp_mv=calibrated.dcp_mv,
        conv_f=calibrated.conv_f_at(frequency_mhz),
        tip_diameter_mm=probe.tip_diameter_mm,
        sensor_offset_mm=probe.sensor_offset_mm,
        boundary_alpha=alpha,
        boundary_depth_mm=depth_mm,
    )
    return without_disabled_corrections(errors, certificate)


def without_disabled_corrections(errors: ErrorSources, certificate: Certificate) -> Certificate:
    """Return a certificate without the corrections for effects that are switched off."""
    changes: dict[str, object] = {}
    if "diode_compression" not in errors:
        changes["dcp_mv"] = NO_COMPRESSION_DCP_MV
    if "boundary_effect" not in errors:
        changes["boundary_alpha"] = 0.0
    return certificate.model_copy(update=changes)


def _match_boundary_effect(
    probe: ProbeSpec, certificate: Certificate, exposure: IncidentField, errors: ErrorSources
) -> ProbeSpec:
    """Return the probe whose boundary effect best fits the certificate's exponential. The fit is never exact."""
    gaps = 0.3 + np.linspace(0, 3, 12) * certificate.boundary_depth_mm
    certified_excess = certificate.boundary_alpha * np.exp(
        -(gaps + certificate.sensor_offset_mm) / certificate.boundary_depth_mm
    )
    sensors = SensorArray(probe.model_copy(update={"boundary_strength": 1.0, "boundary_reach": 1.0}), exposure, errors)

    def residuals(strength_and_reach: Reals) -> Reals:
        return (
            np.array([abs(sensors.boundary_gains(gap, *strength_and_reach)[0]) ** 2 - 1 for gap in gaps])
            - certified_excess
        )

    strength, reach = optimize.least_squares(
        residuals, (1, 1), bounds=((0, 0.1), (_MAX_BOUNDARY_STRENGTH, 20))
    ).x.tolist()
    return probe.model_copy(update={"boundary_strength": strength, "boundary_reach": reach})


def _with_stated_boundary_error(
    probe: ProbeSpec, certificate: Certificate, figures: Characterisation, exposure: IncidentField, errors: ErrorSources
) -> ProbeSpec:
    """Return the probe whose boundary effect at the nearest gap is what the certificate's figures state.

    With a correction, the effect differs from it by the corrected figure, in a random direction. Without one, the
    effect is the uncorrected figure, or else the corrected one.
    """
    geometry_only = ErrorSources(errors.seed, frozenset({"boundary_effect"}))  # leaves the other sources' draws alone
    sensors = SensorArray(probe.model_copy(update={"boundary_strength": 1.0}), exposure, geometry_only)
    gap_mm = probe.tip_diameter_mm * BOUNDARY_GAPS[0]

    def excess_percent(strength: float) -> float:
        return 100 * (abs(sensors.boundary_gains(gap_mm, strength)[0]) ** 2 - 1)

    target_percent = figures.boundary_corrected_percent
    if not certificate.boundary_alpha:
        target_percent = figures.boundary_uncorrected_percent or target_percent
    elif target_percent is not None:
        present_percent = excess_percent(probe.boundary_strength)
        error_percent = math.copysign(target_percent, errors.stream("boundary_effect").normal(1))
        target_percent = present_percent + (error_percent if present_percent > -error_percent else -error_percent)
    if target_percent is None or not excess_percent(1):
        return probe
    fit = optimize.minimize_scalar(
        lambda strength: (excess_percent(strength) - target_percent) ** 2, bounds=(0, _MAX_BOUNDARY_STRENGTH)
    )
    return probe.model_copy(update={"boundary_strength": float(fit.x)})


def _add_calibration_errors(probe: ProbeSpec, frequency_mhz: float, errors: ErrorSources) -> ProbeSpec:
    percents = probe.conv_f_error_percent, probe.norm_error_percent, probe.dcp_error_percent
    return _scatter_constants(probe, frequency_mhz, errors.stream("probe_calibration"), *percents)


def _scatter_constants(
    probe: ProbeSpec, mhz: float, stream: RandomStream, conv_f_percent: float, norm_percent: float, dcp_percent: float
) -> ProbeSpec:
    """Return a probe with ConvF, Norm and DCP multiplied by random factors that have these standard deviations."""
    constants = {
        "conv_f": probe.conv_f_at(mhz) * stream.factor(conv_f_percent),
        "norm_uv_per_v2m2": tuple(value * stream.factor(norm_percent) for value in probe.norm_uv_per_v2m2),
        "dcp_mv": tuple(value * stream.factor(dcp_percent) for value in probe.dcp_mv),
    }
    return probe.model_copy(update=constants)


def boundary_excess(sensors: SensorArray, gap_mm: float) -> float:
    """Return the relative excess in SAR with the tip this far from the shell, in a field parallel to the shell."""
    return abs(sensors.boundary_gains(gap_mm)[0]) ** 2 - 1


def _fit_boundary(probe: ProbeSpec, sensors: SensorArray) -> tuple[float, float]:
    """Return the certificate's boundary alpha and depth in mm (IEC 62209-1, Annex B).

    They are fitted to an approach to the shell in a field parallel to it. The true effect is not exponential, and is
    larger in a field normal to the shell, so the correction leaves a residual.
    """
    gaps = probe.tip_diameter_mm * BOUNDARY_GAPS
    excess = np.array([boundary_excess(sensors, gap) for gap in gaps])
    if (excess * excess[0] <= 0).any():  # no effect, or one that changes sign, which no exponential fits
        return 0.0, 1.0
    slope, intercept = np.polyfit(gaps + probe.sensor_offset_mm, np.log(np.abs(excess)), 1, w=np.abs(excess))
    return float(np.copysign(np.exp(intercept), excess[0])), float(-1 / slope)
