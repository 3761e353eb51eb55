"""Drive a model with a sine wave, a quarter period at a time, and monitor its approach to the steady state."""

import math
from collections import deque

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.solver.grid import Grid, along
from sartwin.fdtd.solver.solution import RAMP_PERIODS
from sartwin.fdtd.solver.yee.materials import Materials
from sartwin.fdtd.solver.yee.simd import LANES
from sartwin.fdtd.solver.yee.state import build_state, e_view, fill_with_noise, in_vectors
from sartwin.fdtd.solver.yee.threads import Stepper
from sartwin.fdtd.sources.geometry import Model

# These weights turn three samples a quarter period apart into a phasor, and cancel any static field.
_PHASOR_WEIGHTS = np.array([0.5 + 0.5j, -1j, -0.5 + 0.5j], dtype=np.complex64)
_NOISE_FLOOR = 1e-18  # keeps the wave's leading edge out of the denormal floats, whose arithmetic is slow
_MONITOR_STRIDES = (3, 3, 4)  # between the monitored edges, along x, y and z
_DIVERGED = 1e15  # a monitored value above this means that the run is unstable


class SineDrive:
    """One run of the simulation, from zero fields. The time step divides a quarter period exactly."""

    def __init__(self, model: Model, grid: Grid, materials: Materials, stepper: Stepper, max_time_step: float) -> None:
        self._grid = grid
        self._stepper = stepper
        self._steps_per_quarter = math.ceil(model.wavelength / 4 / max_time_step)
        time_step = model.wavelength / 4 / self._steps_per_quarter
        self._state = build_state(model, grid, materials, time_step, lossy=True)
        fill_with_noise(self._state, _NOISE_FLOOR)
        self._quarters = 0
        x_stride, y_stride, z_stride = _MONITOR_STRIDES
        self._monitored = e_view(self._state)[:, ::x_stride, ::y_stride, :, ::z_stride]
        # With these weights, the squared norm of the monitored edges is proportional to a volume integral of E².
        volume = math.prod(along(axis, steps[:: _MONITOR_STRIDES[axis]]) for axis, steps in enumerate(grid.steps))
        self._weights = np.sqrt(volume, dtype=np.float32).reshape(*np.shape(volume)[:2], -1, LANES // z_stride)
        self._samples: deque[Reals] = deque(maxlen=5)  # which span one period

    @property
    def periods(self) -> float:
        """The time simulated so far, in periods."""
        return self._quarters / 4

    @property
    def diverged(self) -> bool:
        """Whether the field has grown without bound, or is NaN."""
        return not np.abs(self._samples[-1]).max() < _DIVERGED

    def run_quarter(self) -> None:
        """Advance by a quarter period, and sample the monitored edges."""
        periods = (self._quarters + (np.arange(self._steps_per_quarter) + 0.5) / self._steps_per_quarter) / 4
        ramp = np.minimum(periods / RAMP_PERIODS, 1)
        envelope = ramp**3 * (10 - 15 * ramp + 6 * ramp**2)  # the quintic smoothstep
        self._stepper.run(self._state, envelope * np.cos(2 * np.pi * periods))
        self._quarters += 1
        with np.errstate(all="ignore"):  # `diverged` detects an overflow from the samples
            self._samples.append(self._monitored * self._weights)

    def change(self) -> float:
        """Return how far the last half period differs from the negative of the one before, relative to the field."""
        differences = np.diff(self._samples, axis=0)  # differencing removes static fields
        change = float(np.linalg.norm(differences[2:] + differences[:2]) / np.linalg.norm(differences[2:]))
        return change or _NOISE_FLOOR  # never zero, as the progress is its logarithm

    def measure_phasors(self) -> Phasors:
        """Run for another half period, and return the phasors of E, indexed [component, x, y, z]."""
        phasors = np.zeros((3, *self._grid.shape), dtype=np.complex64)
        for n, weight in enumerate(_PHASOR_WEIGHTS * (-1j) ** (self._quarters % 4)):
            if n:
                self.run_quarter()
            for total, snapshot in zip(in_vectors(phasors), e_view(self._state), strict=True):
                total += weight * snapshot
        return phasors
