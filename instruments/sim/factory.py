"""The maker's calibration, from which a lab gets its probe's certificate."""

import numpy as np

from sartwin.instruments.certificate import Certificate
from sartwin.instruments.sim.imperfections import Imperfections
from sartwin.instruments.sim.tip import ProbeSpec, Tip


def issue_certificate(spec: ProbeSpec, tip: Tip, frequency_mhz: float, errors: Imperfections) -> Certificate:
    """Return the probe's constants as a calibration finds them: each a little wrong."""
    stream = errors.stream("probe_calibration")
    conv_f = spec.conv_f_at(frequency_mhz) * stream.factor(spec.conv_f_error_percent)
    norm = [value * stream.factor(spec.norm_error_percent) for value in spec.norm_uv_per_v2m2]
    dcp = [value * stream.factor(spec.dcp_error_percent) for value in spec.dcp_mv]
    alpha, depth_mm = _fit_boundary(spec, tip) if "boundary_effect" in errors else (0.0, 1.0)
    return Certificate(
        frequency_mhz=frequency_mhz,
        norm_uv_per_v2m2=(norm[0], norm[1], norm[2]),
        dcp_mv=(dcp[0], dcp[1], dcp[2]) if "diode_compression" in errors else None,
        conv_f=conv_f,
        tip_diameter_mm=spec.tip_diameter_mm,
        sensor_offset_mm=spec.sensor_offset_mm,
        boundary_alpha=alpha,
        boundary_depth_mm=depth_mm,
    )


def _fit_boundary(spec: ProbeSpec, tip: Tip) -> tuple[float, float]:
    """Fit the certificate's exponential to an approach in a field along the shell (IEC 62209-1, Annex B).

    The effect is not exponential, and is larger in a normal field, so the correction leaves a residue.
    """
    gaps = spec.tip_diameter_mm * np.linspace(0.08, 1.5, 15)
    excess = np.array([abs(tip.boundary_gains(gap)[0]) ** 2 - 1 for gap in gaps])
    if (excess * excess[0] <= 0).any():
        return 0.0, 1.0
    slope, intercept = np.polyfit(gaps + spec.sensor_offset_mm, np.log(np.abs(excess)), 1, w=np.abs(excess))
    return float(np.copysign(np.exp(intercept), excess[0])), float(-1 / slope)
