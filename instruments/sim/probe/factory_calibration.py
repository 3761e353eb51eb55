"""The maker of probes: one unit of a model, or one to match a certificate, and the calibration that it comes with."""

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.certificate import NO_COMPRESSION_DCP_MV, Certificate
from sartwin.instruments.sim.core.error_sources import ErrorSources, RandomStream
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe.sensors import ProbeSpec, SensorArray


def make_unit(model: ProbeSpec, frequency_mhz: float, serial: int) -> ProbeSpec:
    """Return the true constants of one probe of a model."""
    spread = model.spread_percent
    return _scattered(model, frequency_mhz, RandomStream(serial, "unit", on=True), spread, spread, spread / 5)


def make_to_match(
    model: ProbeSpec, certificate: Certificate, exposure: IncidentField, errors: ErrorSources
) -> ProbeSpec:
    """Return a probe that a certificate could be of: its constants are those, within the calibration's errors."""
    mhz, typical = exposure.frequency_mhz, ProbeSpec().conv_f_at
    stated = certificate.model_dump(include={"norm_uv_per_v2m2", "tip_diameter_mm", "sensor_offset_mm"})
    stated["dcp_mv"] = certificate.stated_dcp_mv
    stated["conv_f"] = certificate.conv_f * typical(mhz) / typical(certificate.frequency_mhz)
    probe = model.model_copy(update={key: value for key, value in stated.items() if value is not None})
    if certificate.boundary_alpha > 0 and "boundary_effect" in errors:
        probe = _with_boundary(probe, certificate, exposure, errors)
    return _as_calibrated(probe, mhz, errors)


def issue_certificate(probe: ProbeSpec, tip: SensorArray, frequency_mhz: float, errors: ErrorSources) -> Certificate:
    """Return a probe's constants as its maker's calibration finds them: each a little wrong."""
    found = _as_calibrated(probe, frequency_mhz, errors)
    alpha, depth_mm = _fit_boundary(probe, tip)
    certificate = Certificate(
        frequency_mhz=frequency_mhz,
        norm_uv_per_v2m2=found.norm_uv_per_v2m2,
        dcp_mv=found.dcp_mv,
        conv_f=found.conv_f_at(frequency_mhz),
        tip_diameter_mm=probe.tip_diameter_mm,
        sensor_offset_mm=probe.sensor_offset_mm,
        boundary_alpha=alpha,
        boundary_depth_mm=depth_mm,
    )
    return without_disabled_corrections(errors, certificate)


def without_disabled_corrections(errors: ErrorSources, certificate: Certificate) -> Certificate:
    """Return a certificate without the corrections for effects that are switched off."""
    changes: dict[str, object] = {} if "diode_compression" in errors else {"dcp_mv": NO_COMPRESSION_DCP_MV}
    return certificate.model_copy(update=changes if "boundary_effect" in errors else changes | {"boundary_alpha": 0.0})


def _with_boundary(
    probe: ProbeSpec, certificate: Certificate, exposure: IncidentField, errors: ErrorSources
) -> ProbeSpec:
    """Return the probe whose boundary effect is nearest to a certificate's exponential, which it never quite is."""
    gaps = 0.3 + np.linspace(0, 3, 12) * certificate.boundary_depth_mm
    wanted = certificate.boundary_alpha * np.exp(-(gaps + certificate.sensor_offset_mm) / certificate.boundary_depth_mm)
    tip = SensorArray(probe.model_copy(update={"boundary_strength": 1.0, "boundary_reach": 1.0}), exposure, errors)

    def miss(values: Reals) -> Reals:
        return np.array([abs(tip.boundary_gains(gap, *values)[0]) ** 2 - 1 for gap in gaps]) - wanted

    strength, reach = optimize.least_squares(miss, (1, 1), bounds=((0, 0.1), (10, 20))).x.tolist()
    return probe.model_copy(update={"boundary_strength": strength, "boundary_reach": reach})


def _as_calibrated(probe: ProbeSpec, frequency_mhz: float, errors: ErrorSources) -> ProbeSpec:
    percents = probe.conv_f_error_percent, probe.norm_error_percent, probe.dcp_error_percent
    return _scattered(probe, frequency_mhz, errors.stream("probe_calibration"), *percents)


def _scattered(probe: ProbeSpec, mhz: float, stream: RandomStream, conv_f: float, norm: float, dcp: float) -> ProbeSpec:
    constants = {
        "conv_f": probe.conv_f_at(mhz) * stream.factor(conv_f),
        "norm_uv_per_v2m2": tuple(value * stream.factor(norm) for value in probe.norm_uv_per_v2m2),
        "dcp_mv": tuple(value * stream.factor(dcp) for value in probe.dcp_mv),
    }
    return probe.model_copy(update=constants)


def _excess(tip: SensorArray, gap_mm: float) -> float:
    return abs(tip.boundary_gains(gap_mm)[0]) ** 2 - 1


def _fit_boundary(probe: ProbeSpec, tip: SensorArray) -> tuple[float, float]:
    """Fit the certificate's exponential to an approach in a field along the shell (IEC 62209-1, Annex B).

    The effect is not exponential, and is larger in a normal field, so the correction leaves a residue.
    """
    gaps = probe.tip_diameter_mm * np.linspace(0.08, 1.5, 15)
    excess = np.array([_excess(tip, gap) for gap in gaps])
    if (excess * excess[0] <= 0).any():
        return 0.0, 1.0
    slope, intercept = np.polyfit(gaps + probe.sensor_offset_mm, np.log(np.abs(excess)), 1, w=np.abs(excess))
    return float(np.copysign(np.exp(intercept), excess[0])), float(-1 / slope)
