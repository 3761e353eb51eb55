"""The figures that `sartwin field` reports for a scene."""

from pathlib import Path
from typing import Any

from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.field.hdf5 import save_field
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.solver.solve import estimate_mesh_error, solve
from sartwin.twin.lab import reference_sources
from sartwin.twin.measurement.rules.rule_sets import resolve_rules
from sartwin.twin.storage.run_folder import check_writable
from sartwin.twin.storage.stale_reports import remove_view


def report_field(
    scene: Scene, *, cache: bool, mesh_error: bool, out: Path | None, overwrite: bool, progress: Progress
) -> dict[str, Any]:
    """Solve a scene, save its field in `out` if that is given, and return its figures as they are printed in JSON.

    With `mesh_error`, a second and finer mesh is solved to estimate the error of the first.
    """
    if out is not None:
        check_writable(out)
        if (out / "field.h5").exists() and not overwrite:
            raise InputError(f"--out {out}: it holds an earlier field.h5; choose another, or add --overwrite")
    field = solve(scene, cache=cache, progress=progress)
    report = _figures(field)
    if out is not None:
        is_replacing = (out / "field.h5").exists()
        save_field(field, out / "field.h5")
        if is_replacing and not (out / "result.json").exists():  # beside a run, the picture shows the run
            remove_view(out)
        report["file"] = str(out / "field.h5")
    if mesh_error:
        errors = estimate_mesh_error(field, cache=cache, progress=progress)
        report["mesh_error_1g_percent"], report["mesh_error_10g_percent"] = errors
    return report


def _figures(field: Field) -> dict[str, Any]:
    """Return a field's SAR for one watt, what its port sees, and how it was solved."""
    port = field.port
    provenance = field.provenance
    impedance = port.impedance_ohm
    sar_1g, sar_10g = field.peak_sar()
    cube = field.peak_cube(1)
    under_cube = field.shell.inner.above([cube.x_mm, cube.y_mm])[0] if field.shell else [cube.x_mm, cube.y_mm, 0]
    report: dict[str, Any] = {
        "sar_1g_w_per_kg": sar_1g,
        "sar_10g_w_per_kg": sar_10g,
        "surface_w_per_kg": float(field.sar_at(under_cube)),
        "cube_1g_mm": [cube.x_mm, cube.y_mm],
        "mesh_file": field.shell.note if field.shell and field.shell.note else None,
        "normalisation": port.normalisation,
        "engine": provenance.engine,
        "cells": provenance.cells,
        "steps": provenance.steps,
        "solve_time_s": provenance.solve_time_s,
        "threads": provenance.threads,
        "cached": provenance.from_cache,
        "feed_impedance_ohm": None if impedance is None else [impedance.real, impedance.imag],
        "return_loss_db": port.return_loss_db,
        "reflected_w": None if port.reflection is None else abs(port.reflection) ** 2,
        "power_balance": port.balance,
        "assumptions": list(provenance.assumptions),
        "warnings": list(provenance.warnings),
    }
    row = reference_sources.published_row(field.scene)
    if row:
        rules = resolve_rules(None, row.frequency_mhz, at_head=False)
        report["dipole_min_return_loss_db"] = rules.system_check.min_return_loss_db
    # A field's SAR is not corrected for the liquid, so it is compared only in the target liquid itself.
    in_target_liquid = row is not None and field.scene.liquid == Liquid.target(row.frequency_mhz)
    if row and sar_10g and in_target_liquid and reference_sources.is_as_published(field.scene):
        report["published"] = {
            "table": row.table,
            "sar_1g_w_per_kg": row.sar_1g,
            "sar_10g_w_per_kg": row.sar_10g,
            "deviation_1g_percent": 100 * (sar_1g / row.sar_1g - 1),
            "deviation_10g_percent": 100 * (sar_10g / row.sar_10g - 1),
        }
        if port.reflection is not None:  # a waveguide, for which the standard names both forward and net power
            for mass, sar, published in ((1, sar_1g, row.sar_1g), (10, sar_10g, row.sar_10g)):
                report["published"][f"net_deviation_{mass}g_percent"] = 100 * (sar / port.accepted_w / published - 1)
    return report
