"""The probe's tip: how three short dipoles in a plastic rod pick up the field round them."""

import math

import numpy as np
from numba import njit
from pydantic import Field as Key

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.instruments.api.certificate import PerSensor
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField

# ConvF in head liquid on real certificates of 2.5 mm probes: MHz, and the factor.
_CONV_F = ((750, 835, 2600, 5250, 5600), (10.8, 10.0, 7.7, 5.2, 4.8))
# Gauss's three-point rule for a short dipole's triangular current, along its half-length.
_ALONG, _CURRENT = np.array([-1, 0, 1]) * math.sqrt(2 / 5), np.array([5, 14, 5]) / 24
_UP = np.array([0.0, 0, 1])


class ProbeSpec(Spec):
    """A 2.5 mm probe. Errors and spreads are standard deviations."""

    serial: int | None = Key(default=None, ge=0, lt=2**63)  # fixes this unit's own flaws; by default the seed does
    spread_percent: float = Key(default=0.0, ge=0, le=30)  # of Norm and ConvF from unit to unit, and a fifth in DCP
    match_certificate: bool = True  # where a scenario has one
    tip_diameter_mm: float = Key(default=2.5, ge=0.5, le=15)
    tip_permittivity: float = Key(default=2.5, ge=1, le=20)
    boundary_strength: float = Key(default=1.0, ge=0, le=10)  # these two are against those of a sphere
    boundary_reach: float = Key(default=1.0, ge=0.1, le=20)
    sensor_offset_mm: float = Key(default=1.0, ge=0.2, le=10)  # from the tip
    sensor_radius_mm: float = Key(default=0.4, ge=0, le=5)  # from the axis
    sensor_length_mm: float = Key(default=2.0, ge=0, le=10)
    norm_uv_per_v2m2: PerSensor = (0.45, 0.43, 0.45)
    dcp_mv: PerSensor = (103.1, 101.4, 100.3)
    conv_f: float | None = Key(default=None, gt=0)  # by default, typical of the frequency
    response_time_s: float = Key(default=0.02, gt=0, le=100)  # to 90 % of a step
    response_spread_percent: float = Key(default=5.0, ge=0, le=50)
    misalignment_deg: float = Key(default=0.7, ge=0, le=20)
    sensor_offset_error_mm: float = Key(default=0.03, ge=0, le=0.2)
    norm_error_percent: float = Key(default=1.0, ge=0, le=50)  # of each sensor against the others
    dcp_error_percent: float = Key(default=2.0, ge=0, le=50)
    conv_f_error_percent: float = Key(default=2.5, ge=0, le=50)

    def conv_f_at(self, frequency_mhz: float) -> float:
        return self.conv_f or float(np.interp(math.log(frequency_mhz), np.log(_CONV_F[0]), _CONV_F[1]))


class SensorArray:
    """Gives each sensor's square-law output for one watt into the source."""

    def __init__(self, spec: ProbeSpec, exposure: IncidentField, errors: ErrorSources) -> None:
        self._e_at, self._radius = exposure.e_at, spec.tip_diameter_mm / 2
        self._reach_mm = self._radius * spec.boundary_reach
        self._shell = exposure.vessel if isinstance(exposure.vessel, Shell) else None

        # Each dipole lies along a side of a triangular prism, at 54.7° to the axis: mutually orthogonal.
        turn = np.radians([45, -75, 165])  # at no roll, each of the three then sees a field along x or y
        outward = np.stack([np.cos(turn), np.sin(turn), np.zeros(3)], axis=1)
        directions = math.sqrt(2 / 3) * np.cross([0, 0, 1], outward) + [0, 0, math.sqrt(1 / 3)]
        directions += errors.stream("isotropy").normals(math.radians(spec.misalignment_deg), 9).reshape(3, 3)
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        spread = spec.sensor_radius_mm * outward[:, None] + (
            spec.sensor_length_mm / 2 * _ALONG[:, None] * self._directions[:, None]
        )
        self.offset_mm = spec.sensor_offset_mm + errors.stream("sensor_offset").normal(spec.sensor_offset_error_mm)
        self._points = spread * ("probe_size" in errors) + [0, 0, self.offset_mm]  # [sensor, point, xyz]

        self._volts_per_e2, self._image, self.volts_per_w_per_kg = np.array(spec.norm_uv_per_v2m2) * 1e-6, 0j, 0.0
        if liquid := exposure.liquid:
            mhz = exposure.frequency_mhz
            # ConvF is the gain in a plane wave along the axis, and so takes in what the dipoles lose by averaging it.
            reach = spec.sensor_length_mm / 2 / math.sqrt(3) * ("probe_size" in errors)
            averaged = abs(_CURRENT @ np.exp(-liquid.propagation_per_mm(mhz) * reach * _ALONG)) ** 2
            self._volts_per_e2 *= spec.conv_f_at(mhz) / averaged
            self.volts_per_w_per_kg = (
                float(self._volts_per_e2.mean()) / 3 * DENSITY_KG_PER_M3 / liquid.conductivity_s_per_m
            )
            if (shell := exposure.shell_permittivity) and "boundary_effect" in errors:
                wet, plastic = liquid.complex_permittivity(mhz), spec.tip_permittivity
                self._image = (
                    spec.boundary_strength * (plastic - wet) / (plastic + 2 * wet) * (wet - shell) / (wet + shell)
                )
        self._turn_to(Pose(0, 0, 0))

    def pick_up(self, pose: Pose, volts: Reals) -> None:
        """Fill in each sensor's output at a pose."""
        if (pose.roll_deg, pose.tilt_deg, pose.azimuth_deg) != self._turned:
            self._turn_to(pose)
        point = float(pose.x_mm), float(pose.y_mm), float(pose.z_mm)
        height, normal = point[2] + self._lift_mm, _UP  # of the sphere's centre, a radius up the probe
        if self._shell and self._image:
            height, normal = (v[0] for v in self._shell.inner.gap(np.add(point, self._radius * self._axis)[None]))
        along, across = self.boundary_gains(float(height) - self._radius)
        _shift(self._offsets, point, self._places)
        _pick_up(self._e_at(self._places), self._weights, along, across, normal, self._volts_per_e2, volts)

    def boundary_gains(self, gap_mm: float, strength: float = 1.0, reach: float = 1.0) -> tuple[complex, complex]:
        """Return what the shell's nearness multiplies E by, along the shell and normal to it.

        The tip is taken as a plastic sphere. The field polarises it, and that dipole's image in the shell
        adds to the field at the sphere.
        """
        radius = self._reach_mm * reach
        feedback = strength * self._image * (radius / (2 * (max(gap_mm, 0) + radius))) ** 3
        return 1 / (1 + feedback), 1 / (1 + 2 * feedback)

    def _turn_to(self, pose: Pose) -> None:
        self._turned, self._axis = (pose.roll_deg, pose.tilt_deg, pose.azimuth_deg), np.array(pose.axis)
        self._lift_mm = self._radius * pose.axis[2]
        axes = tangent_axes(self._axis, pose.roll_deg)
        self._offsets = self._points @ axes
        self._places = np.empty_like(self._offsets)
        self._weights = _CURRENT[:, None] * (self._directions @ axes)[:, None]


@njit(cache=True)
def _shift(offsets: Reals, by: tuple[float, float, float], out: Reals) -> None:
    """Add a point to each offset. For so few, NumPy's broadcasting would take a twentieth of a scan's time."""
    for sensor, point, axis in np.ndindex(out.shape):
        out[sensor, point, axis] = offsets[sensor, point, axis] + by[axis]


@njit(cache=True)
def _pick_up(
    e: Phasors, weights: Reals, along: complex, across: complex, normal: Reals, gains: Reals, volts: Reals
) -> None:
    """Find each sensor's output from E[sensor, point, xyz], with its parts along and across the shell scaled."""
    for sensor in range(3):
        total = 0j
        for point in range(3):
            here = e[sensor, point]
            excess = (across - along) * (here[0] * normal[0] + here[1] * normal[1] + here[2] * normal[2])
            for axis in range(3):
                total += weights[sensor, point, axis] * (along * here[axis] + excess * normal[axis])
        volts[sensor] = gains[sensor] * (total.real**2 + total.imag**2)
