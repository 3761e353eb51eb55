"""The probe's tip: how three short dipoles in a plastic rod sense the field around them."""

import math

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.compiled import compiled
from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.instruments.api.certificate import PerSensor
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.probe.flaws import NO_FLAWS, ProbeFlaws

# ConvF in head liquid from public certificates of 2.5 mm probes.
_TYPICAL_CONV_F_MHZ = (750, 835, 2600, 5250, 5600)
_TYPICAL_CONV_F = (10.8, 10.0, 7.7, 5.2, 4.8)
# The three-point Gaussian quadrature for a short dipole's triangular current. Nodes are in units of its half-length.
DIPOLE_NODES = np.array([-1, 0, 1]) * math.sqrt(2 / 5)
DIPOLE_WEIGHTS = np.array([5, 14, 5]) / 24
AZIMUTHS_RAD = np.radians([45, -75, 165])  # of the dipoles; with no roll, all three respond to a field along x or y
_OUTWARD = np.stack([np.cos(AZIMUTHS_RAD), np.sin(AZIMUTHS_RAD), np.zeros(3)], axis=1)
_UP = np.array([0.0, 0, 1])


class ProbeSpec(Spec):
    """The true properties of the diode probe, and the errors of its calibration certificate.

    Three short dipoles lie on a triangular prism, at 54.7° to the probe's axis. Each drives a diode, whose output is
    nVt·ln I₀(v/nVt) of the signal's instantaneous envelope, and then an RC line, whose state is carried through the
    probe's motion. For the boundary effect, the tip is a plastic sphere that is polarised by the field and by its own
    image in the shell. The certificate's boundary correction is an exponential fitted to that model, as a manufacturer
    would fit it.

    The defaults describe a probe with a 2.5 mm tip, and stand for no manufacturer's product. The probe is 337 mm long
    and 12 mm thick, as on a public data sheet, and narrows to its tip between 35 and 20 mm from the end.
    """

    serial: int | None = Field(
        default=None,
        ge=0,
        lt=2**63,
        description="The serial number of the unit. It seeds the unit's own constants and flaws, so that the probe "
        "stays the same when the scenario's seed changes. Unset, the scenario's `seed` is used.",
    )
    spread_percent: float = Field(
        default=0.0,
        ge=0,
        le=30,
        description="The standard deviation of Norm (sensitivity in air) and ConvF (conversion factor) from unit to "
        "unit, in percent. The DCP (diode compression point) varies by a fifth of this, which is "
        "assumed. A probe that matches a certificate is the one unit that the certificate describes.",
    )
    match_certificate: bool = Field(
        default=True,
        description="Whether the probe is built to match the scenario's `certificate`, if it has one. The true "
        "constants are then the certificate's, scattered by its uncertainty, and `norm_uv_per_v2m2`, "
        "`dcp_mv`, `conv_f`, `tip_diameter_mm` and `sensor_offset_mm` cannot be set here. The probe also has the "
        "performance that the certificate's `characterisation` states.",
    )
    tip_diameter_mm: float = Field(
        default=2.5,
        ge=0.5,
        le=15,
        description="The outer diameter of the tip, in mm. It sets the range of the error source `boundary_effect`, "
        "and where the tip touches the shell. The default is from a public data sheet.",
    )
    tip_permittivity: float = Field(
        default=2.5,
        ge=1,
        le=20,
        description="The relative permittivity of the tip's plastic. The default is assumed. The error source is "
        "`boundary_effect`.",
    )
    boundary_strength: float = Field(
        default=1.0,
        ge=0,
        le=10,
        description="A factor on the size of the boundary effect. At 1 the effect is that of a plastic sphere with "
        "the tip's diameter, which is assumed. The error source is `boundary_effect`.",
    )
    boundary_reach: float = Field(
        default=1.0,
        ge=0.1,
        le=20,
        description="A factor on the distance over which the boundary effect decays. At 1 the decay is that for a "
        "plastic sphere with the tip's diameter, which is assumed. The error source is "
        "`boundary_effect`.",
    )
    sensor_offset_mm: float = Field(
        default=1.0,
        ge=0.2,
        le=10,
        description="The nominal distance from the tip to the centre of the sensors, in mm. The default is from a "
        "public data sheet.",
    )
    sensor_radius_mm: float = Field(
        default=0.4,
        ge=0,
        le=5,
        description="The distance from the probe's axis to the centre of each dipole, in mm. The default is assumed. "
        "The error source is `probe_size`.",
    )
    sensor_length_mm: float = Field(
        default=2.0,
        ge=0,
        le=10,
        description="The length of each dipole, along which it averages the field, in mm. The default is assumed. "
        "The error source is `probe_size`.",
    )
    norm_uv_per_v2m2: PerSensor = Field(
        default=(0.45, 0.43, 0.45),
        description="Norm, the sensitivity in air of each of the three sensors, in µV/(V/m)². The default is from a "
        "public calibration certificate.",
    )
    dcp_mv: PerSensor = Field(
        default=(103.1, 101.4, 100.3),
        description="The diode compression point (DCP) of each of the three sensors, in mV. It is 4nVt in the "
        "diode's law. The default is from a public calibration certificate. The error source is "
        "`diode_compression`.",
    )
    conv_f: float | None = Field(
        default=None,
        gt=0,
        description="The conversion factor (ConvF): the probe's sensitivity in the liquid divided by that in air, "
        "for a plane wave that travels along its axis. Unset, it is interpolated between values from "
        "public certificates, from 10.8 at 750 MHz to 4.8 at 5600 MHz.",
    )
    response_time_s: float = Field(
        default=0.02,
        gt=0,
        le=100,
        description="The time for a sensor's output to reach 90 % of a step, in seconds. The default is assumed. The "
        "error source is `response_time`.",
    )
    response_spread_percent: float = Field(
        default=5.0,
        ge=0,
        le=50,
        description="The standard deviation of the response time from sensor to sensor, in percent. The default is "
        "assumed. The error source is `response_time`.",
    )
    misalignment_deg: float = Field(
        default=0.7,
        ge=0,
        le=20,
        description="The standard deviation of each dipole's direction, in degrees. The default is assumed. The "
        "error source is `isotropy`.",
    )
    sensor_offset_error_mm: float = Field(
        default=0.03,
        ge=0,
        le=0.2,
        description="The standard deviation of the true sensor offset about `sensor_offset_mm`, in mm. The default "
        "is assumed. The error source is `sensor_offset`.",
    )
    norm_error_percent: float = Field(
        default=1.0,
        ge=0,
        le=50,
        description="The standard deviation of the certificate's error in Norm (sensitivity in air), drawn for each "
        "sensor separately, in percent. The default is assumed. The error source is `probe_calibration`.",
    )
    dcp_error_percent: float = Field(
        default=2.0,
        ge=0,
        le=50,
        description="The standard deviation of the certificate's error in each sensor's DCP (diode compression "
        "point), in percent. The default is assumed. The error source is `probe_calibration`.",
    )
    conv_f_error_percent: float = Field(
        default=2.5,
        ge=0,
        le=50,
        description="The standard deviation of the certificate's error in ConvF (conversion factor), in percent. The "
        "default is assumed; IEC 62209-1 Annex B bounds it at 3.6 %. For a probe that matches a "
        "certificate, the band's `expanded_percent` replaces it, if stated. The error source is "
        "`probe_calibration`.",
    )

    def conv_f_at(self, frequency_mhz: float) -> float:
        """Return the probe's conversion factor (ConvF).

        Args:
            frequency_mhz: The frequency in MHz.

        Returns:
            `conv_f` if that is set, or else a typical value, interpolated in the logarithm of the frequency.
        """
        return self.conv_f or _typical_conv_f(frequency_mhz)


def _typical_conv_f(frequency_mhz: float) -> float:
    return float(np.interp(math.log(frequency_mhz), np.log(_TYPICAL_CONV_F_MHZ), _TYPICAL_CONV_F))


def _misaligned_directions(spec: ProbeSpec, errors: ErrorSources) -> Reals:
    """Each dipole lies along a side of a triangular prism, at 54.7° to the axis, so the three are about orthogonal."""
    directions = math.sqrt(2 / 3) * np.cross([0, 0, 1], _OUTWARD) + [0, 0, math.sqrt(1 / 3)]
    directions += errors.stream("isotropy").normals(math.radians(spec.misalignment_deg), 9).reshape(3, 3)
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def dipole_points(directions: Reals, radius_mm: float, half_length_mm: float) -> Reals:
    """Return where dipoles with these directions sample the field, as [sensor, point, xyz] in mm from their centre."""
    return np.asarray(radius_mm * _OUTWARD[:, None] + half_length_mm * DIPOLE_NODES[:, None] * directions[:, None])


class SensorArray:
    """The three sensor dipoles. They give the voltages of ideal square-law detectors, for one watt into the source.

    Attributes:
        offset_mm: The true distance from the tip to the centre of the sensors, in mm.
        volts_per_w_per_kg: Each sensor's mean output for 1 W/kg of randomly polarised field, in V. It is 0 in air.
    """

    def __init__(
        self, spec: ProbeSpec, exposure: IncidentField, errors: ErrorSources, flaws: ProbeFlaws = NO_FLAWS
    ) -> None:
        self._spec = spec
        self._errors = errors
        self._radius = spec.tip_diameter_mm / 2
        self._reach_mm = self._radius * spec.boundary_reach
        self._shell = exposure.vessel if isinstance(exposure.vessel, Shell) else None

        if flaws.sensor_vectors is None:
            self._vectors = directions = _misaligned_directions(spec, errors)
        else:
            self._vectors = flaws.sensor_vectors
            directions = self._vectors / np.linalg.norm(self._vectors, axis=1, keepdims=True)
        radius_mm = spec.sensor_radius_mm * flaws.radius_scale if "probe_size" in errors else 0.0
        half_length_mm = spec.sensor_length_mm / 2 if "probe_size" in errors else 0.0
        from_centre = dipole_points(directions, radius_mm, half_length_mm)
        self.offset_mm = spec.sensor_offset_mm + errors.stream("sensor_offset").normal(spec.sensor_offset_error_mm)
        self._points = from_centre + np.array([0, 0, self.offset_mm])  # [sensor, point, xyz]

        self._half_length_mm = half_length_mm
        self._spec_mhz = exposure.frequency_mhz
        self.expose(exposure)
        self._orient(Pose(0, 0, 0))

    def expose(self, exposure: IncidentField) -> None:
        """Put the sensors into a field in the same vessel. ConvF follows its frequency as a typical probe's does."""
        spec = self._spec
        self._e_at = exposure.e_at
        self._volts_per_e2 = np.array(spec.norm_uv_per_v2m2) * 1e-6
        self._image_strength = 0j
        self.volts_per_w_per_kg = 0.0
        if liquid := exposure.liquid:
            mhz = exposure.frequency_mhz
            # ConvF is the gain in a plane wave along the axis, so it includes the loss from averaging over a dipole.
            axial_half_length_mm = self._half_length_mm / math.sqrt(3)
            averaging_gain = (
                abs(DIPOLE_WEIGHTS @ np.exp(-liquid.propagation_per_mm(mhz) * axial_half_length_mm * DIPOLE_NODES)) ** 2
            )
            conv_f = spec.conv_f_at(self._spec_mhz) * (_typical_conv_f(mhz) / _typical_conv_f(self._spec_mhz))
            self._volts_per_e2 *= conv_f / averaging_gain
            self.volts_per_w_per_kg = (
                float(self._volts_per_e2.mean()) / 3 * DENSITY_KG_PER_M3 / liquid.conductivity_s_per_m
            )
            if (eps_shell := exposure.shell_permittivity) and "boundary_effect" in self._errors:
                # The sphere's polarisability in the liquid, times the strength of its image in the shell.
                eps_liquid = liquid.complex_permittivity(mhz)
                eps_tip = spec.tip_permittivity
                self._image_strength = (
                    spec.boundary_strength
                    * (eps_tip - eps_liquid)
                    / (eps_tip + 2 * eps_liquid)
                    * (eps_liquid - eps_shell)
                    / (eps_liquid + eps_shell)
                )

    def sense(self, pose: Pose, volts: Reals) -> None:
        """Write each sensor's square-law output at a true pose into `volts`, in V for one watt."""
        if (pose.roll_deg, pose.tilt_deg, pose.azimuth_deg) != self._orientation_deg:
            self._orient(pose)
        point = float(pose.x_mm), float(pose.y_mm), float(pose.z_mm)
        height = point[2] + self._centre_height_mm  # of the sphere's centre, which is one radius up the probe
        normal = _UP
        if self._shell and self._image_strength:
            heights, normals = self._shell.inner.gap(np.add(point, self._radius * self._axis)[None])
            height, normal = heights[0], normals[0]
        parallel_gain, normal_gain = self.boundary_gains(float(height) - self._radius)
        _shift(self._offsets, point, self._sample_points)
        _square_law_outputs(
            self._e_at(self._sample_points),
            self._weights,
            parallel_gain,
            normal_gain,
            normal,
            self._volts_per_e2,
            volts,
        )

    def boundary_gains(self, gap_mm: float, strength: float = 1.0, reach: float = 1.0) -> tuple[complex, complex]:
        """Return the factors by which the boundary effect changes E parallel to the shell and normal to it.

        The tip is modelled as a plastic sphere, `gap_mm` from the shell. The field polarises the sphere, and the image
        of that dipole in the shell adds to the field at the sphere. `strength` and `reach` scale the size and the range
        of the effect, for fitting it to a certificate.
        """
        radius = self._reach_mm * reach
        feedback = strength * self._image_strength * (radius / (2 * (max(gap_mm, 0) + radius))) ** 3
        return 1 / (1 + feedback), 1 / (1 + 2 * feedback)

    def _orient(self, pose: Pose) -> None:
        """Rotate the dipoles' sample points and weights to the orientation of a pose."""
        self._orientation_deg = pose.roll_deg, pose.tilt_deg, pose.azimuth_deg
        self._axis = np.array(pose.axis)
        self._centre_height_mm = self._radius * pose.axis[2]
        axes = tangent_axes(self._axis, pose.roll_deg)
        self._offsets = self._points @ axes
        self._sample_points = np.empty_like(self._offsets)
        self._weights = DIPOLE_WEIGHTS[:, None] * (self._vectors @ axes)[:, None]


@compiled()
def _shift(offsets: Reals, origin: tuple[float, float, float], out: Reals) -> None:
    """Add `origin` to each offset. For so few points, NumPy's broadcasting would take 5 % of a scan's time."""
    for sensor, point, axis in np.ndindex(out.shape):
        out[sensor, point, axis] = offsets[sensor, point, axis] + origin[axis]


@compiled()
def _square_law_outputs(
    e: Phasors,
    weights: Reals,
    parallel_gain: complex,
    normal_gain: complex,
    normal: Reals,
    volts_per_e2: Reals,
    volts: Reals,
) -> None:
    """Write each sensor's output into `volts`, from E[sensor, point, xyz] scaled by the two boundary gains."""
    for sensor in range(3):
        total = 0j
        for point in range(3):
            field = e[sensor, point]
            excess = (normal_gain - parallel_gain) * (
                field[0] * normal[0] + field[1] * normal[1] + field[2] * normal[2]
            )
            for axis in range(3):
                total += weights[sensor, point, axis] * (parallel_gain * field[axis] + excess * normal[axis])
        volts[sensor] = volts_per_e2[sensor] * (total.real**2 + total.imag**2)
