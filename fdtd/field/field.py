"""The electric field in the liquid for one watt, whether it was solved, given by a closed form or imported."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Phasors, Reals
from sartwin.fdtd.field import cube_flat, interpolation
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.scene.scene import Scene

_LINE_IMPEDANCE_OHM = 50
_SURFACE_TOLERANCE_MM = 0.05  # a point this little below a curved inner surface still counts as in the liquid


@dataclass(frozen=True)
class Provenance:
    """How a field was computed.

    Attributes:
        engine: The name of the solver engine, or the kind of source for an imported field or a measured scan.
        solver_version: The version of sartwin's solver, which is part of the cache key.
        cells: The number of FDTD cells. It is 0 if no FDTD engine ran.
        steps: The number of time steps. It is 0 if no FDTD engine ran.
        solve_time_s: The wall time of meshing and time stepping, without compilation, in seconds.
        threads: The number of threads that the engine used.
        from_cache: Whether the field was read from the cache of solved fields.
        mesh_mm: The mesh lines along x, y and z in the source's frame, in mm. It is empty if no FDTD engine ran.
        assumptions: What was taken for granted in reading an imported field, such as its units and its power.
        warnings: What is doubtful about an imported field.
    """

    engine: str
    solver_version: int
    cells: int = 0
    steps: int = 0
    solve_time_s: float = 0.0
    threads: int = 1
    from_cache: bool = False
    mesh_mm: tuple[Reals, ...] = field(default=(), compare=False, repr=False)
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Port:
    """The impedance or reflection at the source's feed, and where the power goes. What does not apply is None.

    Attributes:
        normalisation: Whether the field is for one watt of "accepted" power (dipoles and handsets) or of "forward"
            power (waveguides and plane waves).
        absorbed_w: The power absorbed in the liquid inside the solver's domain, in W.
        escaped_w: The power that left the solver's domain, in W.
        impedance_ohm: The complex impedance at an antenna's feed gap, before any matching network, in Ω.
        reflection: The complex reflection coefficient of a waveguide, at the back of its matching slab.
    """

    normalisation: Literal["accepted", "forward"]
    absorbed_w: float | None = None
    escaped_w: float | None = None
    impedance_ohm: complex | None = None
    reflection: complex | None = None

    @property
    def accepted_w(self) -> float:
        """The power that the source accepts, in W: one watt, less what a waveguide reflects."""
        return 1 - abs(self.reflection or 0) ** 2

    @property
    def balance(self) -> float | None:
        """Absorbed plus escaped power, over accepted power. It is 1 for a sound solve, and None if not computed."""
        if self.absorbed_w is None or self.escaped_w is None:
            return None
        return (self.absorbed_w + self.escaped_w) / self.accepted_w

    @property
    def return_loss_db(self) -> float | None:
        """The return loss in dB of a waveguide, or of an antenna on a 50 Ω line. It is None for other sources."""
        reflection = self.reflection
        if self.impedance_ohm is not None:
            reflection = (self.impedance_ohm - _LINE_IMPEDANCE_OHM) / (self.impedance_ohm + _LINE_IMPEDANCE_OHM)
        return None if reflection is None else -20 * math.log10(max(abs(reflection), 1e-10))


@dataclass(frozen=True, eq=False)
class Field:
    """The electric field in the liquid, as rms phasors in V/m for one watt, with the time factor exp(+jωt).

    Coordinates are in the phantom's frame. Nothing is interpolated across the field's discontinuity at the liquid's
    surface. On a flat phantom the grid starts on the liquid's side of that surface. On a curved phantom, the nodes just
    outside the liquid hold a smooth continuation of the liquid's field.

    Attributes:
        scene: The frequency, phantom, liquid, source and solver settings that the field belongs to.
        x_mm: The grid's nodes along x, in mm.
        y_mm: The grid's nodes along y, in mm.
        z_mm: The grid's nodes along z, which points into the liquid, in mm.
        e_v_per_m: The complex field at the nodes, in V/m rms, indexed [x, y, z, component].
        port: The feed impedance or reflection, the power balance, and whether the watt is accepted or forward power.
        provenance: How the field was computed.
        shell: The shape of a curved phantom, or None for a flat one.
    """

    scene: Scene
    x_mm: Reals = field(repr=False)
    y_mm: Reals = field(repr=False)
    z_mm: Reals = field(repr=False)
    e_v_per_m: Phasors = field(repr=False)
    port: Port
    provenance: Provenance
    shell: Shell | None = field(default=None, repr=False)

    @cached_property
    def bounds_mm(self) -> tuple[list[float], list[float]]:
        """The lowest and the highest corner of the grid, each as [x, y, z] in mm."""
        axes = self.x_mm, self.y_mm, self.z_mm
        return [float(nodes[0]) for nodes in axes], [float(nodes[-1]) for nodes in axes]

    def e_at(self, points_mm: ArrayLike) -> Phasors:
        """Interpolate the electric field at arbitrary points.

        Args:
            points_mm: Points in mm, with x, y and z along the last axis.

        Returns:
            Complex E in V/m rms for one watt, in the shape of `points_mm`. It is zero off the grid and outside the
            liquid.

        Raises:
            ValueError: The last axis does not have three elements.
        """
        points = np.ascontiguousarray(points_mm, dtype=float)
        if points.shape[-1] != 3:
            raise ValueError(f"points need x, y and z along their last axis; these have shape {points.shape}")
        e = np.empty(points.shape, dtype=complex)
        interpolation.at_points(
            self.x_mm, self.y_mm, self.z_mm, self.e_v_per_m, points.reshape(-1, 3), e.reshape(-1, 3)
        )
        if self.shell:
            surface_z = self.shell.inner.above(points)[0][..., 2]  # NaN beyond the rim, which fails the comparison
            in_liquid = points[..., 2] >= surface_z - _SURFACE_TOLERANCE_MM
            e[~in_liquid] = 0
        return e

    def sar_at(self, points_mm: ArrayLike) -> Reals:
        """Return the local SAR, σ|E|²/ρ, at arbitrary points.

        Args:
            points_mm: Points in mm, with x, y and z along the last axis.

        Returns:
            SAR in W/kg for one watt, in the shape of `points_mm` without its last axis. It is zero off the grid and
            outside the liquid.

        Raises:
            ValueError: The last axis does not have three elements.
        """
        return self._sar(self.e_at(points_mm))

    def sar_on(self, x_mm: Reals, y_mm: Reals, z_mm: Reals) -> Reals:
        """Return the local SAR on a rectilinear grid, which must lie within `bounds_mm`.

        Args:
            x_mm: The coordinates along x, in mm.
            y_mm: The coordinates along y, in mm.
            z_mm: The coordinates along z, in mm.

        Returns:
            SAR in W/kg for one watt, indexed [x, y, z].
        """
        pairs = ((self.x_mm, x_mm), (self.y_mm, y_mm), (self.z_mm, z_mm))
        return self._sar(interpolation.apply([interpolation.matrix(*pair) for pair in pairs], self.e_v_per_m))

    def peak_cube(self, mass_g: float) -> cube_flat.Cube:
        """Find the cube that has the highest mean SAR, among those with one face on the phantom's surface.

        Args:
            mass_g: The averaging mass in grams, usually 1 or 10.

        Returns:
            The cube's position, and its mean SAR in W/kg for one watt.

        Raises:
            InputError: The mass is not positive, or the cube does not fit in the field or on the shell.
        """
        if mass_g not in self._cubes:
            self._cubes[mass_g] = self._find_peak_cube(mass_g)
        return self._cubes[mass_g]

    def peak_sar(self) -> tuple[float, float | None]:
        """Return the peak spatial-average SAR over 1 g and 10 g.

        Returns:
            Both values in W/kg for one watt. The 10 g value is None if that cube does not fit, as in a narrow
            waveguide.

        Raises:
            InputError: Not even the 1 g cube fits.
        """
        fits_10g = cube_flat.fits((self.x_mm, self.y_mm, self.z_mm), 10)
        return self.peak_cube(1).sar_w_per_kg, self.peak_cube(10).sar_w_per_kg if fits_10g else None

    @cached_property
    def _cubes(self) -> dict[float, cube_flat.Cube]:
        return {}

    def _find_peak_cube(self, mass_g: float) -> cube_flat.Cube:
        if self.shell and mass_g > 0:
            from sartwin.fdtd.field import cube_curved

            return cube_curved.peak_cube(self.sar_at, self.shell.inner, mass_g)
        return cube_flat.peak_cube(self.sar_on, (self.x_mm, self.y_mm, self.z_mm), mass_g)

    def _sar(self, e: Phasors) -> Reals:
        squared = (e.real**2 + e.imag**2).sum(axis=-1, dtype=float)
        return np.asarray(self.scene.liquid.conductivity_s_per_m * squared / DENSITY_KG_PER_M3)
