"""`Field`: the electric field in the liquid, per watt, wherever it came from."""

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


@dataclass(frozen=True)
class Provenance:
    """How a field was found."""

    engine: str
    solver_version: int
    cells: int = 0
    steps: int = 0
    solve_time_s: float = 0.0
    threads: int = 1
    from_cache: bool = False
    mesh_mm: tuple[Reals, ...] = field(default=(), compare=False, repr=False)  # in the source's frame


@dataclass(frozen=True)
class Port:
    """What the source's terminals see, and where the watt goes. What does not apply is None."""

    normalisation: Literal["accepted", "forward"]
    absorbed_w: float | None = None  # in the liquid that the solver held
    escaped_w: float | None = None
    impedance_ohm: complex | None = None  # of a bare dipole, without its balun
    reflection: complex | None = None  # of a guide, at the back of its slab

    @property
    def accepted_w(self) -> float:
        return 1 - abs(self.reflection or 0) ** 2

    @property
    def balance(self) -> float | None:
        """Power absorbed and escaped over power accepted, which is 1 for a sound solve."""
        if self.absorbed_w is None or self.escaped_w is None:
            return None
        return (self.absorbed_w + self.escaped_w) / self.accepted_w

    @property
    def return_loss_db(self) -> float | None:
        """The return loss of a guide, or of a bare dipole on a 50 Ω line."""
        z = self.impedance_ohm
        reflection = self.reflection if z is None else (z - 50) / (z + 50)
        return None if reflection is None else -20 * math.log10(max(abs(reflection), 1e-10))


@dataclass(frozen=True, eq=False)
class Field:
    """E in the phantom's frame: rms phasors in V/m for one watt, with the time factor exp(+jωt).

    Nothing is interpolated across the jump at the liquid's surface. On a flat phantom the grid starts on the liquid's
    side of it. On a curved one, the nodes just outside hold the liquid's field, smoothly continued.
    """

    scene: Scene
    x_mm: Reals = field(repr=False)
    y_mm: Reals = field(repr=False)
    z_mm: Reals = field(repr=False)
    e_v_per_m: Phasors = field(repr=False)  # [x, y, z, component]
    port: Port
    provenance: Provenance
    shell: Shell | None = field(default=None, repr=False)  # of a curved phantom

    @cached_property
    def bounds_mm(self) -> tuple[list[float], list[float]]:
        """The lowest and the highest corner of the grid."""
        lower, upper = ([float(nodes[end]) for nodes in (self.x_mm, self.y_mm, self.z_mm)] for end in (0, -1))
        return lower, upper

    def e_at(self, points_mm: ArrayLike) -> Phasors:
        """Return E at points given as [..., 3]. It is zero off the grid, and outside the liquid."""
        points = np.ascontiguousarray(points_mm, dtype=float)
        if points.shape[-1] != 3:
            raise ValueError(f"points need x, y and z along their last axis; these have shape {points.shape}")
        e = np.empty(points.shape, dtype=complex)
        interpolation.at_points(
            self.x_mm, self.y_mm, self.z_mm, self.e_v_per_m, points.reshape(-1, 3), e.reshape(-1, 3)
        )
        if self.shell:
            e[~(points[..., 2] >= self.shell.inner.above(points)[0][..., 2] - 0.05)] = 0
        return e

    def sar_at(self, points_mm: ArrayLike) -> Reals:
        """Return σ|E|²/ρ, in W/kg, at points given as [..., 3]."""
        return self._sar(self.e_at(points_mm))

    def sar_on(self, x_mm: Reals, y_mm: Reals, z_mm: Reals) -> Reals:
        """Return SAR on every combination of the coordinates, which must lie on the grid."""
        pairs = ((self.x_mm, x_mm), (self.y_mm, y_mm), (self.z_mm, z_mm))
        return self._sar(interpolation.apply([interpolation.matrix(*pair) for pair in pairs], self.e_v_per_m))

    def peak_cube(self, mass_g: float) -> cube_flat.Cube:
        """Return the cube of this mass, with a face on the surface, that has the highest mean SAR."""
        if mass_g not in self._cubes and self.shell and mass_g > 0:
            from sartwin.fdtd.field import cube_curved

            self._cubes[mass_g] = cube_curved.peak_cube(self.sar_at, self.shell.inner, mass_g)
        elif mass_g not in self._cubes:
            self._cubes[mass_g] = cube_flat.peak_cube(self.sar_on, (self.x_mm, self.y_mm, self.z_mm), mass_g)
        return self._cubes[mass_g]

    def peak_sar(self) -> tuple[float, float | None]:
        """Return the peak 1 g and 10 g SAR. The second is None in a guide too narrow for that cube."""
        fits = cube_flat.fits((self.x_mm, self.y_mm, self.z_mm), 10)
        return self.peak_cube(1).sar_w_per_kg, self.peak_cube(10).sar_w_per_kg if fits else None

    @cached_property
    def _cubes(self) -> dict[float, cube_flat.Cube]:
        return {}

    def _sar(self, e: Phasors) -> Reals:
        squared = (e.real**2 + e.imag**2).sum(axis=-1, dtype=float)
        return np.asarray(self.scene.liquid.conductivity_s_per_m * squared / DENSITY_KG_PER_M3)
