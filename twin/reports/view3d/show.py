"""Draw the 3-D view in a window or as a picture, and export its parts for ParaView."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from sartwin.fdtd.base.atomic_write import draft_folder
from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.reports.view3d.export import export_scene
from sartwin.twin.reports.view3d.parts import SAR, build_parts, volume
from sartwin.twin.reports.view3d.screen import NO_RENDERER, can_render, has_screen
from sartwin.twin.reports.view3d.subject import load_view_data
from sartwin.twin.storage.run_folder import check_writable
from sartwin.twin.storage.stale_reports import VIEW_NAME, VIEW_SIZE_PIXELS

_COLOUR_RANGE = 100  # the highest SAR over the lowest on the colour scale
_SLICE_RANGE = 20  # the slices are cut off where SAR is this many times below the highest
_STYLES: dict[str, dict[str, Any]] = {
    "shell": {"color": "#7f9bb8", "opacity": 0.3, "smooth_shading": True},
    "source": {"color": "#55606e", "specular": 0.4, "ambient": 0.25},
    "cube": {"color": "#00d7ff", "line_width": 7, "lighting": False},
    "points": {"color": "#0b7285", "point_size": 6, "render_points_as_spheres": True},
    "path": {"color": "#0b7285", "opacity": 0.35, "line_width": 2},
    "probe": {"color": "#8d99a6", "smooth_shading": True, "split_sharp_edges": True},
    "arm": {"color": "#f2b705", "smooth_shading": True, "split_sharp_edges": True},
}


def show(
    target: str, *, picture: Path | None, export: Path | None, whole_arm: bool, overwrite: bool, progress: Progress
) -> list[Path]:
    """Show a run's folder, a field file or a scenario, and return the paths of the files written.

    With no screen and no file named, the picture is `view.png`: in `target` if that is a folder, or else in the current
    folder. `whole_arm` moves the camera back to show the robot.
    """
    if picture is None and export is None and not has_screen():
        picture = Path(target, VIEW_NAME) if Path(target).is_dir() else Path(VIEW_NAME)
    for path, suffix in ((picture, ".png"), (export, ".vtm")):
        if path is not None:
            check_writable(path.parent)
            if path.suffix.lower() != suffix:
                raise InputError(f"{path}: the name must end in {suffix}")
            if path.exists() and not overwrite:
                raise InputError(f"{path}: it exists; name another file, or add --overwrite")
    if picture and not can_render():
        raise InputError(f"{NO_RENDERER}; or use --export")

    data = load_view_data(target, progress)
    parts = build_parts(data)
    if export:
        export_scene(parts | {"liquid": volume(data.field)}, export)
    if picture or not export:
        draw(parts, picture, whole_arm)
    return list(filter(None, (picture, export)))


def draw(parts: dict[str, pv.DataSet], picture: Path | None, whole_arm: bool) -> None:
    """Draw the meshes of `build_parts` to a picture, or in a window if none is named."""
    if not has_screen():
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
    plotter = pv.Plotter(off_screen=picture is not None, window_size=list(VIEW_SIZE_PIXELS), title="sartwin")
    plotter.set_background("white")
    highest = float(parts["surface"][SAR].max())
    colours = {"scalars": SAR, "cmap": "magma_r", "log_scale": True, "clim": (highest / _COLOUR_RANGE, highest)}
    colour_bar = {
        "color": "black",
        "fmt": "%.2g",
        "n_labels": 4,
        "width": 0.4,
        "position_x": 0.56,
        "position_y": 0.03,
        "title": SAR + "\n",
    }
    for name, mesh in parts.items():
        if name == "surface":  # where SAR is low it fades, and the source shows through
            opacity = np.interp(
                np.log(np.maximum(mesh[SAR], 1e-30) / highest), (-np.log(_COLOUR_RANGE), -1), (0.25, 0.9)
            )
            plotter.add_mesh(
                mesh.copy(), opacity=opacity, ambient=0.65, diffuse=0.4, scalar_bar_args=colour_bar, **colours
            )
        elif name == "slices":
            plotter.add_mesh(
                mesh.clip_scalar(scalars=SAR, value=highest / _SLICE_RANGE, invert=False),
                lighting=False,
                opacity=0.8,
                show_scalar_bar=False,
                **colours,
            )
        elif mesh.n_points:
            plotter.add_mesh(mesh, **_STYLES[name])
    plotter.add_axes(color="black")
    framed_names = ("surface", "source", "arm", "probe") if whole_arm else ("surface", "source")
    framed = [parts[name] for name in framed_names if name in parts]
    plotter.view_vector((1.0, 0.45, 0.35) if whole_arm else (0.25, -1.0, 1.35), viewup=(0, 0, 1))
    plotter.reset_camera(bounds=pv.MultiBlock(framed).bounds)
    plotter.camera.zoom(1.15 if whole_arm else 1.5)
    plotter.reset_camera_clipping_range()
    if picture:
        plotter.enable_anti_aliasing("ssaa")
        with draft_folder(picture.parent) as draft:
            plotter.screenshot(draft / picture.name)
            (draft / picture.name).replace(picture)
        plotter.close()
    else:
        plotter.show()
