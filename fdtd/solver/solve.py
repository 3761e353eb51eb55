"""From a `Scene` to its `Field`, through the cache and the right engine."""

import logging
from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.field.field import Field, Port, Provenance
from sartwin.fdtd.scene.model_builder import build_model
from sartwin.fdtd.scene.placement import context_of
from sartwin.fdtd.scene.scene import Engine, Scene
from sartwin.fdtd.solver import cache as field_cache
from sartwin.fdtd.solver import closed_form
from sartwin.fdtd.solver.resampling import resample

# Raise this with any change that alters a solved field, so that fields in the cache are solved again.
SOLVER_VERSION = 2
_SECOND_MESH_REFINEMENT = 1.5
_MAX_BALANCE_ERROR = 0.03
_log = logging.getLogger(__name__)


def solve(scene: Scene, *, engine: Engine | None = None, cache: bool = True, progress: Progress = silent) -> Field:
    """Return the electric field in a scene's liquid, for one watt.

    A warning is logged if the power absorbed and radiated differs by more than 3 % from the power accepted.

    Args:
        scene: The frequency, phantom, liquid, source and solver settings.
        engine: `"yee"`, `"meep"` or `"closed-form"`, in place of the scene's own engine.
        cache: Whether to look for the field in the cache on disk, and to store it there.
        progress: A callback that is told how far the solve has got.

    Returns:
        The field, with what the source's port sees and how the field was found.

    Raises:
        InputError: If the source cannot be placed, a file is unusable, the mesh is too large, or Meep is missing.
        SolverError: If an engine cannot finish a valid scene.
    """
    if engine is not None:
        scene = scene.with_solver(engine=engine)
    if scene.engine == "closed-form":
        return _sample(scene)
    entry = field_cache.entry(scene, SOLVER_VERSION)
    if cache and (field := field_cache.fetch(entry)):
        field = replace(field, scene=scene, provenance=replace(field.provenance, from_cache=True))
    else:
        field = _simulate(scene, progress)
        if cache:
            field_cache.store(field, entry)
    balance = field.port.balance
    if balance and abs(balance - 1) > _MAX_BALANCE_ERROR:
        _log.warning("the field accounts for %.0f %% of the power accepted; try a finer solver.quality", 100 * balance)
    return field


def estimate_mesh_error(
    field: Field, *, cache: bool = True, progress: Progress = silent
) -> tuple[float | None, float | None]:
    """Return the per cent by which a field's 1 g and 10 g SAR exceed those of an infinitely fine mesh.

    This solves a second, finer mesh and uses Richardson extrapolation. The scheme is of second order, but metal edges
    lower that, so the order is taken as 1 and the estimate tends to be too large. A cube that does not fit gives None.
    """
    refinement = field.scene.solver.refinement * _SECOND_MESH_REFINEMENT
    finer = solve(field.scene.with_solver(refinement=refinement), cache=cache, progress=progress)
    error_1g, error_10g = map(_extrapolated_error_percent, field.peak_sar(), finer.peak_sar())
    return error_1g, error_10g


def _extrapolated_error_percent(coarse: float | None, fine: float | None) -> float | None:
    if not (coarse and fine):
        return None
    limit = fine + (fine - coarse) / (_SECOND_MESH_REFINEMENT - 1)
    return 100 * (coarse / limit - 1)


def _sample(scene: Scene) -> Field:
    """Return the field that a source gives from a formula or a file."""
    source = scene.source
    samples = source.sample_field(context_of(scene))
    (x, y, z), e = closed_form.to_unit_field(samples, scene.liquid.conductivity_s_per_m)
    port = Port(samples.normalisation, reflection=samples.reflection)
    origin = source.kind if source.has_own_grid else scene.engine  # a user's data are no closed form
    if samples.assumptions:
        _log.warning("the field was read on these assumptions: %s", "; ".join(samples.assumptions))
    for warning in samples.warnings:
        _log.warning("%s", warning)
    provenance = Provenance(origin, SOLVER_VERSION, assumptions=samples.assumptions, warnings=samples.warnings)
    return Field(scene, x, y, z, e, port, provenance)


def _simulate(scene: Scene, progress: Progress) -> Field:
    """Return the field that an FDTD engine solves. Each engine is imported only here, as it is slow to load."""
    model = build_model(scene)
    if scene.engine == "meep":
        from sartwin.fdtd.solver.meep import engine as meep

        solution = meep.run(model, scene.solver.density, scene.solver.ranks, progress)
    else:
        from sartwin.fdtd.solver.yee import engine as yee

        solution = yee.run(model, scene.solver.density, progress)
    budget = solution.budget
    (x, y, z), e = resample(model, solution.grid, solution.e)
    e *= np.complex64(1e3 / budget.drive)  # V/mm at the engine's drive, to V/m at one watt
    watts = abs(budget.drive) ** 2
    port = Port(
        normalisation="accepted" if budget.reflection is None else "forward",
        absorbed_w=budget.absorbed / watts,
        escaped_w=budget.escaped / watts,
        impedance_ohm=budget.impedance_ohm,
        reflection=budget.reflection,
    )
    provenance = Provenance(
        engine=scene.engine,
        solver_version=SOLVER_VERSION,
        cells=solution.cells,
        steps=solution.steps,
        solve_time_s=solution.solve_time_s,
        threads=solution.threads,
        mesh_mm=solution.grid.lines,
    )
    return Field(scene, x, y, z, e, port, provenance, model.curved)
