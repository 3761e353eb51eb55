"""The probe's tip: how three short dipoles in a plastic rod pick up the field round them."""

import math

import numpy as np
from pydantic import Field as Key

from sartwin.fdtd.constants import Reals
from sartwin.fdtd.field import Field
from sartwin.fdtd.shell import tangent_axes
from sartwin.fdtd.spec import Spec
from sartwin.instruments.certificate import PerSensor
from sartwin.instruments.interfaces import Pose
from sartwin.instruments.sim.imperfections import Imperfections

# ConvF in head liquid on real certificates of 2.5 mm probes: MHz, and the factor.
_CONV_F = ((750, 835, 2600, 5250, 5600), (10.8, 10.0, 7.7, 5.2, 4.8))
# Gauss's three-point rule for a short dipole's triangular current, along its half-length.
_ALONG, _CURRENT = np.array([-1, 0, 1]) * math.sqrt(2 / 5), np.array([5, 14, 5]) / 24
_UP = np.array([0.0, 0, 1])


class ProbeSpec(Spec):
    """A 2.5 mm probe. Errors and spreads are standard deviations."""

    tip_diameter_mm: float = Key(default=2.5, ge=0.5, le=15)
    tip_permittivity: float = Key(default=2.5, ge=1, le=20)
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


class Tip:
    """Gives each sensor's square-law output for one watt into the source."""

    def __init__(self, spec: ProbeSpec, field: Field, errors: Imperfections) -> None:
        self._field = field
        self._radius = spec.tip_diameter_mm / 2
        self._volts_per_e2 = np.array(spec.norm_uv_per_v2m2) * 1e-6 * spec.conv_f_at(field.scene.frequency_mhz)

        # Each dipole lies along a side of a triangular prism, at 54.7° to the axis: mutually orthogonal.
        turn = np.radians([45, -75, 165])  # at no roll, each of the three then sees a field along x or y
        outward = np.stack([np.cos(turn), np.sin(turn), np.zeros(3)], axis=1)
        directions = math.sqrt(2 / 3) * np.cross([0, 0, 1], outward) + [0, 0, math.sqrt(1 / 3)]
        directions += errors.stream("isotropy").normals(math.radians(spec.misalignment_deg), 9).reshape(3, 3)
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        spread = spec.sensor_radius_mm * outward[:, None] + (
            spec.sensor_length_mm / 2 * _ALONG[:, None] * self._directions[:, None]
        )
        offset = spec.sensor_offset_mm + errors.stream("sensor_offset").normal(spec.sensor_offset_error_mm)
        self._points = spread * ("probe_size" in errors) + [0, 0, offset]  # [sensor, point, xyz]

        scene = field.scene
        liquid = scene.liquid.complex_permittivity(scene.frequency_mhz)
        shell = scene.vessel.shell_permittivity
        polarisability = (spec.tip_permittivity - liquid) / (spec.tip_permittivity + 2 * liquid)
        self._image = polarisability * (liquid - shell) / (liquid + shell) * ("boundary_effect" in errors)
        self._turn_to(Pose(0, 0, 0))

    def square_law_volts(self, pose: Pose) -> Reals:
        if (pose.roll_deg, pose.tilt_deg, pose.azimuth_deg) != self._turned:
            self._turn_to(pose)
        e = self._field.e_at(self._offsets + pose.point)
        if self._image:
            # The sphere's centre is a radius up the probe from the tip.
            centre = np.add(pose.point, self._radius * self._axis)
            shell = self._field.shell
            height, normal = (v[0] for v in shell.inner.gap(centre[None])) if shell else (centre[2], _UP)
            along, across = self.boundary_gains(float(height) - self._radius)
            e = along * e + (across - along) * (e @ normal)[..., None] * normal
        picked_up = (e * self._weights).sum(axis=(1, 2))
        return np.asarray(self._volts_per_e2 * np.abs(picked_up) ** 2)

    def boundary_gains(self, gap_mm: float) -> tuple[complex, complex]:
        """Return what the shell's nearness multiplies E by, along the shell and normal to it.

        The tip is taken as a plastic sphere. The field polarises it, and that dipole's image in the shell
        adds to the field at the sphere.
        """
        height = max(gap_mm, 0) + self._radius
        feedback = self._image * (self._radius / (2 * height)) ** 3
        return 1 / (1 + feedback), 1 / (1 + 2 * feedback)

    def _turn_to(self, pose: Pose) -> None:
        self._turned, self._axis = (pose.roll_deg, pose.tilt_deg, pose.azimuth_deg), np.array(pose.axis)
        axes = tangent_axes(self._axis, pose.roll_deg)
        self._offsets = self._points @ axes
        self._weights = _CURRENT[:, None] * (self._directions @ axes)[:, None]
