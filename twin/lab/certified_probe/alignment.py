"""Misalign the three dipoles so that the probe has a stated axial and hemispherical isotropy.

Norm is measured in a field across the probe's axis, so it takes out any imbalance in that plane. Each sensor's vector
therefore has the nominal length across the axis. The dipoles' azimuths then set the axial isotropy, and their
components along the axis, which are the imbalance that Norm cannot see, set the hemispherical isotropy.
"""

import cmath
import math

import numpy as np
from scipy import optimize

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.sim.core.error_sources import RandomStream
from sartwin.instruments.sim.probe.sensors import AZIMUTHS_RAD, DIPOLE_NODES, DIPOLE_WEIGHTS, ProbeSpec, dipole_points

_MAX_IMBALANCE = 8.0  # gives far more than any hemispherical isotropy that a certificate may state


def _incident_waves() -> tuple[Reals, Reals]:
    """Return the direction of travel and of E for each orientation of IEC 62209-1, Annex B, as [orientation, xyz]."""
    steps_deg = np.meshgrid(range(0, 76, 15), range(0, 180, 30), range(0, 360, 15))
    tilt, polarisation, roll = (np.radians(steps).ravel() for steps in steps_deg)
    outward = np.column_stack([np.cos(roll), np.sin(roll), 0 * roll])
    up = np.array([0.0, 0, 1])
    travel = np.sin(tilt)[:, None] * outward + np.cos(tilt)[:, None] * up
    across = np.cross(up, outward)
    return travel, np.cos(polarisation)[:, None] * np.cross(across, travel) + np.sin(polarisation)[:, None] * across


_TRAVEL, _POLARISATION = _incident_waves()
_ALONG_AXIS = _TRAVEL[:, 2] == 1


def align_sensors(
    probe: ProbeSpec, axial_db: float, hemispherical_db: float, propagation_per_mm: complex, stream: RandomStream
) -> tuple[Reals, float]:
    """Return the `sensor_vectors` and the `radius_scale` of one of the probes that have this isotropy.

    Dipoles off the axis see the wave's decay, which adds to the hemispherical isotropy. Where that alone would exceed
    the stated figure, they are moved towards the axis.
    """
    azimuths = _azimuths(1 - 10 ** (-axial_db / 10), stream.phasor(1))
    across = math.sqrt(2 / 3) * np.column_stack([-np.sin(azimuths), np.cos(azimuths)])
    balanced = np.cross(across[:, 0], across[:, 1])  # with these, a field along the axis is read correctly
    balanced *= math.copysign(1 / np.linalg.norm(balanced), balanced.sum())
    imbalance = stream.normals(1, 3)
    imbalance /= np.linalg.norm(imbalance) or 1

    def build(amount: float) -> tuple[Reals, float]:
        return np.column_stack([across, balanced + max(amount, 0) * imbalance]), 1 + min(amount, 0)

    def excess_db(amount: float) -> float:
        return _hemispherical_db(probe, *build(amount), propagation_per_mm) - hemispherical_db

    lowest, highest = (0.0, _MAX_IMBALANCE) if excess_db(0) < 0 else (-1.0, 0.0)
    if excess_db(lowest) * excess_db(highest) > 0:
        return build(lowest)
    return build(optimize.brentq(excess_db, lowest, highest, xtol=1e-4))


def _azimuths(ripple: float, phase: complex) -> Reals:
    """Return azimuths with which a turn about the axis changes the reading by ± `ripple`, at a given phase.

    The ripple is the mean of the three phasors exp(2j·azimuth). The sensor nearest in phase stays where it is.
    """
    nominal = np.exp(2j * AZIMUTHS_RAD)
    fixed = int(np.argmax((nominal * phase.conjugate()).real))
    others = 3 * ripple * phase - nominal[fixed]
    spread = math.acos(min(abs(others) / 2, 1))
    phasors = nominal.copy()
    for step, sign in ((1, -1), (2, 1)):
        phasors[(fixed + step) % 3] = cmath.rect(1, cmath.phase(others) + sign * spread)
    return AZIMUTHS_RAD + np.angle(phasors / nominal) / 2


def _hemispherical_db(probe: ProbeSpec, vectors: Reals, radius_scale: float, propagation_per_mm: complex) -> float:
    """Return the largest deviation of the reading in a plane wave from its mean for a wave along the axis."""
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    points_mm = dipole_points(directions, probe.sensor_radius_mm * radius_scale, probe.sensor_length_mm / 2)
    waves = np.exp(-propagation_per_mm * (_TRAVEL @ points_mm.reshape(-1, 3).T)).reshape(-1, 3, len(DIPOLE_NODES))
    readings = (np.abs(_POLARISATION @ vectors.T * (waves @ DIPOLE_WEIGHTS)) ** 2).sum(axis=1)
    return float(np.abs(10 * np.log10(readings / readings[_ALONG_AXIS].mean())).max())
