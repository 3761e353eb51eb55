"""A model driven by a sine wave, a quarter period at a time."""

import math
from collections import deque

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, along
from sartwin.fdtd.solver.solution import RAMP_PERIODS
from sartwin.fdtd.solver.yee.materials import Materials
from sartwin.fdtd.solver.yee.simd import LANES
from sartwin.fdtd.solver.yee.state import build_state, electric, fill_with_noise, in_vectors
from sartwin.fdtd.solver.yee.threads import Stepper
from sartwin.fdtd.sources.geometry import Model

# Weights that make a phasor of three samples a quarter period apart. A static field drops out.
_TRANSFORM = np.array([0.5 + 0.5j, -1j, -0.5 + 0.5j], dtype=np.complex64)
_FLOOR = 1e-18  # noise that keeps the leading edge of the wave out of the slow, denormal floats
_STRIDES = (3, 3, 4)  # between the edges that are watched


class Oscillation:
    def __init__(self, model: Model, grid: Grid, materials: Materials, stepper: Stepper, longest_step: float) -> None:
        self._grid, self._stepper = grid, stepper
        self._steps = math.ceil(model.wavelength / 4 / longest_step)
        self._state = build_state(model, grid, materials, model.wavelength / 4 / self._steps, lossy=True)
        fill_with_noise(self._state, _FLOOR)
        self._quarters = 0
        self._watched = electric(self._state)[:, :: _STRIDES[0], :: _STRIDES[1], :, :: _STRIDES[2]]
        # Weighted so, the norm of the watched edges is an integral over the volume.
        volume = math.prod(along(axis, steps[:: _STRIDES[axis]]) for axis, steps in enumerate(grid.steps))
        self._weights = np.sqrt(volume, dtype=np.float32).reshape(*np.shape(volume)[:2], -1, LANES // _STRIDES[2])
        self._samples: deque[Reals] = deque(maxlen=5)

    @property
    def periods(self) -> float:
        return self._quarters / 4

    @property
    def diverged(self) -> bool:
        return not np.abs(self._samples[-1]).max() < 1e15

    def run_quarter(self) -> None:
        periods = (self._quarters + (np.arange(self._steps) + 0.5) / self._steps) / 4
        ramp = np.minimum(periods / RAMP_PERIODS, 1)
        self._stepper.run(self._state, ramp**3 * (10 - 15 * ramp + 6 * ramp**2) * np.cos(2 * np.pi * periods))
        self._quarters += 1
        with np.errstate(all="ignore"):  # a diverging run is found by its samples
            self._samples.append(self._watched * self._weights)

    def change(self) -> float:
        """Return how far the last half period is from mirroring the one before, as a share of the field."""
        differences = np.diff(self._samples, axis=0)  # which drops static fields
        return float(np.linalg.norm(differences[2:] + differences[:2]) / np.linalg.norm(differences[2:])) or _FLOOR

    def transform(self) -> Phasors:
        """Run the Fourier transform over half a period more. Return E, indexed [component, x, y, z]."""
        phasors = np.zeros((3, *self._grid.shape), dtype=np.complex64)
        for n, weight in enumerate(_TRANSFORM * (-1j) ** (self._quarters % 4)):
            if n:
                self.run_quarter()
            for total, snapshot in zip(in_vectors(phasors), electric(self._state), strict=True):
                total += weight * snapshot
        return phasors
