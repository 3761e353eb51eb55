"""Drive a model with a sine wave until it settles, and return E as phasors."""

import math
import time

import numpy as np

from sartwin.fdtd.constants import Phasors, Reals
from sartwin.fdtd.grid import Grid, along
from sartwin.fdtd.model import Model
from sartwin.fdtd.power import measure_power
from sartwin.fdtd.progress import Progress
from sartwin.fdtd.solution import MAX_PERIODS, RAMP_PERIODS, Solution, SolverError
from sartwin.fdtd.yee.kernel import State, advance
from sartwin.fdtd.yee.materials import Materials, build_materials
from sartwin.fdtd.yee.meshing import build_grid
from sartwin.fdtd.yee.simd import LANES
from sartwin.fdtd.yee.state import build_state, electric, fill_with_noise, in_vectors
from sartwin.fdtd.yee.stepping import Stepper

_SETTLED = 3e-3  # change of the watched phasors over half a period, at density 1
_BALANCED = 5e-3  # power that a settled field may leave unaccounted for, at density 1
_STABILITY_MARGIN = 0.97
# Weights that make a phasor of three samples a quarter period apart. A static field drops out.
_TRANSFORM = np.array([0.5 + 0.5j, -1j, -0.5 + 0.5j], dtype=np.complex64)
_FLOOR = 1e-18  # noise that keeps the leading edge of the wave out of the slow, denormal floats


def run(model: Model, density: float, progress: Progress) -> Solution:
    began = time.perf_counter()
    grid = build_grid(model, density)
    materials = build_materials(model, grid)
    with Stepper(grid.shape[0]) as stepper:
        trial = _trial_time_step(grid)
        state = build_state(model, grid, materials, trial, lossy=False)
        progress("Compiling the solver", 0, None)
        compiling = time.perf_counter()
        advance(state, np.zeros(0, dtype=np.float32), 0, 0, 0, 0)
        began += time.perf_counter() - compiling
        time_step = _STABILITY_MARGIN * _stability_limit(state, stepper, trial)
        del state
        for caution in (1.0, 0.85):
            e = _settle(model, grid, materials, stepper, caution * time_step, density, progress)
            if e is not None:
                return Solution(
                    grid, e, grid.cells, stepper.steps, time.perf_counter() - began, stepper.threads
                )
    raise SolverError("the yee engine became unstable on this scene; try another solver.quality, or meep")


def _trial_time_step(grid: Grid) -> float:
    """Return a step beyond the Courant limit of the air's smallest cell."""
    return 1.5 / math.sqrt(sum(steps.min() ** -2 for steps in grid.steps))


def _stability_limit(state: State, stepper: Stepper, time_step: float) -> float:
    """Return the longest stable time step, from how fast noise grows at a longer one.

    The Courant limit of the smallest cell is far too cautious where that cell is in the liquid, and not
    cautious enough beside a wire. At x times the true limit, the fastest mode grows by exp(2·acosh x) a step.
    """
    fill_with_noise(state, 1.0)
    steps, growth = 8, 1.0
    for _ in range(5):
        stepper.run(state, np.zeros(steps))
        growth = float(np.abs(electric(state)).max())
        np.divide(state.fields, growth, out=state.fields)
    return time_step / math.cosh(math.log(max(growth, 1.0)) / steps / 2)


def _settle(
    model: Model,
    grid: Grid,
    materials: Materials,
    stepper: Stepper,
    longest_step: float,
    density: float,
    progress: Progress,
) -> Phasors | None:
    """Return the steady phasors, indexed [component, x, y, z], or None if the run diverged."""
    quarter = math.ceil(model.wavelength / 4 / longest_step)
    state = build_state(model, grid, materials, model.wavelength / 4 / quarter, lossy=True)
    fill_with_noise(state, _FLOOR)
    e = electric(state)
    watched = e[:, ::3, ::3, :, ::4]
    by_volume = _watch_weights(grid)
    samples: list[Reals] = []

    def run_quarter() -> None:
        periods = (len(samples) + (np.arange(quarter) + 0.5) / quarter) / 4
        ramp = np.minimum(periods / RAMP_PERIODS, 1)
        stepper.run(state, ramp**3 * (10 - 15 * ramp + 6 * ramp**2) * np.cos(2 * np.pi * periods))
        samples.append(watched * by_volume)
        if len(samples) > 5:
            samples[-6] = samples[-6][:0]

    tolerance, balance = _SETTLED / density**2, math.inf
    while len(samples) < 4 * MAX_PERIODS:
        run_quarter()
        if not np.abs(samples[-1]).max() < 1e15:
            return None
        if len(samples) < 4 * RAMP_PERIODS + 4:
            continue
        now, before = (sum(map(np.multiply, _TRANSFORM, three)) for three in (samples[-3:], samples[-5:-2]))
        change = float(np.linalg.norm(now + before) / np.linalg.norm(now))
        progress("Solving the field", min(1.0, math.log(change) / math.log(tolerance)), 1.0)
        if change < tolerance:
            # The transform runs over the last half period alone, sampled at the quarters.
            phasors = np.zeros((3, *grid.shape), dtype=np.complex64)
            for n, weight in enumerate(_TRANSFORM * (-1j) ** (len(samples) % 4)):
                if n:
                    run_quarter()
                for total, snapshot in zip(in_vectors(phasors), e, strict=True):
                    total += weight * snapshot
            # A very reactive source can look settled while its small real power is still moving.
            earlier, balance = balance, measure_power(model, grid, phasors).balance
            if abs(balance - 1) < _BALANCED / min(density, 1) ** 2 or abs(balance - earlier) < _BALANCED / 10:
                return phasors
            tolerance = change / 3
    raise SolverError(f"the field had not settled after {MAX_PERIODS} periods: the source is too resonant")


def _watch_weights(grid: Grid) -> Reals:
    """Return weights that make the norm of the watched samples an integral over the volume."""
    volume = math.prod(along(axis, steps[:: 4 if axis == 2 else 3]) for axis, steps in enumerate(grid.steps))
    return np.sqrt(volume, dtype=np.float32).reshape(*volume.shape[:2], -1, LANES // 4)
