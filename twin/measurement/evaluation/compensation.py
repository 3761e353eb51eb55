"""From sensor volts to point SAR, by the probe's certificate (IEC 62209-1, Annex B)."""

import numpy as np
from numpy.typing import ArrayLike

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate


def point_sar(volts: ArrayLike, certificate: Certificate, liquid: Liquid, crest_factor: float) -> Reals:
    """Return SAR in W/kg from readings shaped [..., sensor]. A crest factor of 0 leaves compression in."""
    linear = np.asarray(volts, dtype=float)
    if certificate.dcp_mv is not None:
        linear = linear + linear**2 * crest_factor / (np.array(certificate.dcp_mv) * 1e-3)
    e_squared = linear @ (1e6 / np.array(certificate.norm_uv_per_v2m2)) / certificate.conv_f
    return np.asarray(liquid.conductivity_s_per_m * e_squared / DENSITY_KG_PER_M3)


def boundary_factor(z_mm: ArrayLike, certificate: Certificate) -> Reals:
    """Return how much the probe over-reads with its sensors at these distances from the shell."""
    return np.asarray(1 + certificate.boundary_alpha * np.exp(-np.asarray(z_mm) / certificate.boundary_depth_mm))
