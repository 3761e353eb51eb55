"""What this installation can do."""

import importlib.util
import os
import platform
import time
from importlib import metadata
from typing import Any

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.solver import cache
from sartwin.fdtd.solver.meep import locate
from sartwin.fdtd.solver.solution import SolverError
from sartwin.fdtd.solver.solve import solve
from sartwin.twin.reports.view3d.screen import NO_RENDERER, can_render, has_screen
from sartwin.twin.storage.run_folder import check_writable


def examine() -> dict[str, Any]:
    """Return each part's state. Only yee and the cache are needed; the rest is optional."""
    parts = []
    for name, look in (
        ("yee", _yee),
        ("cache", _cache),
        ("meep", locate.find_python),
        ("mpi", _mpi),
        ("3-D view", _view),
        ("dask", _dask),
    ):
        try:
            parts.append({"name": name, "available": True, "detail": look()})
        except (InputError, SolverError) as error:
            parts.append({"name": name, "available": False, "detail": str(error).partition(": ")[2] or str(error)})
    about = {"sartwin": metadata.version("sartwin"), "python": platform.python_version(), "cores": os.cpu_count()}
    return about | {"passed": all(part["available"] for part in parts[:2]), "parts": parts}


def _yee() -> str:
    began, field = time.perf_counter(), solve(Scene.model_validate({"frequency_mhz": 2450}), cache=False)
    seconds = time.perf_counter() - began
    return f"the 2450 MHz dipole gives {field.peak_sar()[0]:.1f} W/kg against the standard's 52.4, in {seconds:.1f} s"


def _cache() -> str:
    check_writable(cache.directory())
    entries = cache.entries()
    return f"{cache.directory()}, with {len(entries)} fields in {sum(entry.size_mb for entry in entries):.0f} MB"


def _mpi() -> str:
    return locate.launcher(locate.find_python(), 2)[0]


def _view() -> str:
    if not can_render():
        raise InputError(NO_RENDERER)
    return "in a window" if has_screen() else "as pictures, through OSMesa"


def _dask() -> str:
    if importlib.util.find_spec("distributed") is None:
        raise InputError('for --scheduler, install "sartwin[dask]"')
    return metadata.version("distributed")
