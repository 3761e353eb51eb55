"""From a `Scene` to its `Field`, through the cache and the right engine."""

import logging
from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.field.field import Field, Port, Provenance
from sartwin.fdtd.scene.model_builder import build_model
from sartwin.fdtd.scene.scene import Engine, Scene
from sartwin.fdtd.solver import cache as field_cache
from sartwin.fdtd.solver import closed_form, field_import
from sartwin.fdtd.solver.resampling import resample
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.measured_scan import MeasuredScan

# Raise this with any change that alters a solved field, so that cached ones are not taken for current.
SOLVER_VERSION = 2
_SECOND_MESH = 1.5
_BALANCE = 0.03
_log = logging.getLogger(__name__)


def solve(scene: Scene, *, engine: Engine | None = None, cache: bool = True, progress: Progress = silent) -> Field:
    """Return the field of a scene. `engine` overrides the scene's; without `cache` the disk is not touched."""
    if engine is not None:
        scene = scene.with_solver(engine=engine)
    if isinstance(scene.source, ImportedField | MeasuredScan):
        (x, y, z), e = field_import.sample(scene)
        return Field(scene, x, y, z, e, Port("forward"), Provenance(scene.source.kind, SOLVER_VERSION))
    if scene.engine == "closed-form":
        (x, y, z), e, port = closed_form.sample(scene)
        return Field(scene, x, y, z, e, port, Provenance(scene.engine, SOLVER_VERSION))
    entry = field_cache.entry(scene, SOLVER_VERSION)
    if cache and (field := field_cache.fetch(entry)):
        field = replace(field, scene=scene, provenance=replace(field.provenance, from_cache=True))
    else:
        field = _simulate(scene, progress)
        if cache:
            field_cache.store(field, entry)
    if abs((balance := field.port.balance or 1) - 1) > _BALANCE:
        _log.warning("the field accounts for %.0f %% of the power accepted; try a finer solver.quality", 100 * balance)
    return field


def estimate_mesh_error(
    field: Field, *, cache: bool = True, progress: Progress = silent
) -> tuple[float | None, float | None]:
    """Return the per cent by which a field's 1 g and 10 g SAR exceed those of an endlessly fine mesh.

    It solves a second, finer mesh and extrapolates as Richardson did. The scheme is of second order,
    but metal edges leave less, so the order is taken as 1 and the estimate tends to the large side.
    """
    refinement = field.scene.solver.refinement * _SECOND_MESH
    finer = solve(field.scene.with_solver(refinement=refinement), cache=cache, progress=progress)
    error_1g, error_10g = (
        100 * (coarse / (fine + (fine - coarse) / (_SECOND_MESH - 1)) - 1) if coarse and fine else None
        for coarse, fine in zip(field.peak_sar(), finer.peak_sar(), strict=True)
    )
    return error_1g, error_10g


def _simulate(scene: Scene, progress: Progress) -> Field:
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
