"""Convert the sensors' voltages to point SAR with the probe's certificate (IEC 62209-1, Annex B)."""

import numpy as np
from numpy.typing import ArrayLike

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate


def point_sar(volts: ArrayLike, certificate: Certificate, liquid: Liquid, crest_factor: float) -> Reals:
    """Convert the three sensors' voltages to local SAR.

    |E|² = Σ (V + V²·crest_factor/DCP) / (Norm·ConvF), and SAR = σ|E|²/ρ. DCP is the diode compression point, Norm
    is the sensitivity in air, and ConvF is the conversion factor for the liquid. Each sensor has its own DCP and Norm,
    and the density ρ is 1000 kg/m³. Near the shell, divide the result by `boundary_factor`.

    Args:
        volts: Zeroed readings in V, with the three sensors along the last axis, such as `Reading.volts`.
        certificate: The probe's calibration constants, usually `bench.certificate`.
        liquid: The measured liquid, usually `bench.liquid`. Its conductivity is σ.
        crest_factor: The signal's crest factor, usually `bench.device.signal.crest_factor`. It is 1 for CW.
            With 0, the compression of the diodes is not corrected.

    Returns:
        SAR in W/kg, in the shape of `volts` without its last axis.
    """
    measured = np.asarray(volts, dtype=float)
    linear = measured + measured**2 * crest_factor / (np.array(certificate.dcp_mv) * 1e-3)
    e_squared = linear @ (1e6 / np.array(certificate.norm_uv_per_v2m2)) / certificate.conv_f
    return np.asarray(liquid.conductivity_s_per_m * e_squared / DENSITY_KG_PER_M3)


def boundary_factor(z_mm: ArrayLike, certificate: Certificate) -> Reals:
    """Return the factor by which the probe reads high near the shell: 1 + alpha·exp(−z/depth).

    Args:
        z_mm: The distance in mm of the sensors, not of the tip, from the shell's inner surface.
        certificate: The probe's calibration constants, usually `bench.certificate`.

    Returns:
        The factor at each distance. Divide the result of `point_sar` by it.
    """
    return np.asarray(1 + certificate.boundary_alpha * np.exp(-np.asarray(z_mm) / certificate.boundary_depth_mm))
