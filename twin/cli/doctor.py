"""The checks of `sartwin doctor`, which find out what this installation can do."""

import importlib.util
import os
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Component:
    """One part of the installation.

    Attributes:
        name: The component's name.
        required: Whether sartwin cannot work without it.
        available: Whether it works.
        detail: What was found, or why the component is not available.
    """

    name: str
    required: bool
    available: bool
    detail: str


@dataclass(frozen=True)
class Installation:
    """The versions, the number of processor cores and the components of this installation."""

    sartwin_version: str
    python_version: str
    cores: int | None
    components: list[Component]

    @property
    def passed(self) -> bool:
        """Whether every required component is available."""
        return all(component.available for component in self.components if component.required)

    def as_dict(self) -> dict[str, Any]:
        """Return the installation as `--json` prints it."""
        return {
            "sartwin": self.sartwin_version,
            "python": self.python_version,
            "cores": self.cores,
            "passed": self.passed,
            "parts": [
                {"name": component.name, "available": component.available, "detail": component.detail}
                for component in self.components
            ],
        }


def check_installation() -> Installation:
    """Try each component. This solves one small field."""
    components = [
        _check_component("yee", _check_yee, required=True),
        _check_component("cache", _check_cache, required=True),
        _check_component("meep", locate.find_python),
        _check_component("mpi", _check_mpi),
        _check_component("3-D view", _check_3d_view),
        _check_component("dask", _check_dask),
    ]
    return Installation(metadata.version("sartwin"), platform.python_version(), os.cpu_count(), components)


def _check_component(name: str, check: Callable[[], str], *, required: bool = False) -> Component:
    """Run a check, which returns a description of its component or raises an error if that is not available."""
    try:
        return Component(name, required, available=True, detail=check())
    except (InputError, SolverError) as error:
        _, _, without_key = str(error).partition(": ")
        return Component(name, required, available=False, detail=without_key or str(error))


def _check_yee() -> str:
    start_s = time.perf_counter()
    field = solve(Scene.model_validate({"frequency_mhz": 2450}), cache=False)
    seconds = time.perf_counter() - start_s
    sar_1g, _ = field.peak_sar()
    return f"the 2450 MHz dipole gives {sar_1g:.1f} W/kg against the standard's 52.4, in {seconds:.1f} s"


def _check_cache() -> str:
    check_writable(cache.directory())
    entries = cache.entries()
    return f"{cache.directory()}, with {len(entries)} fields in {sum(entry.size_mb for entry in entries):.0f} MB"


def _check_mpi() -> str:
    return locate.try_two_ranks(locate.find_python())


def _check_3d_view() -> str:
    if not can_render():
        raise InputError(NO_RENDERER)
    return "in a window" if has_screen() else "as image files only, through OSMesa"


def _check_dask() -> str:
    if importlib.util.find_spec("distributed") is None:
        raise InputError('to use --scheduler, install "sartwin[dask]"')
    return metadata.version("distributed")
