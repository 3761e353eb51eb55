"""Draw a subject in a window or to a picture, and export it."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.reports.view3d.parts import SAR, build_parts, volume
from sartwin.twin.reports.view3d.screen import NO_RENDERER, can_render, has_screen
from sartwin.twin.reports.view3d.subject import load_view_data
from sartwin.twin.storage.run_folder import check_writable

_RANGE = 100  # of the colour scale, from the highest SAR down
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
    what: str, *, picture: Path | None, export: Path | None, whole_arm: bool, overwrite: bool, progress: Progress
) -> list[Path]:
    """Return the files written. With no screen and no file named, the picture is view.png, in a folder or here."""
    if picture is None and export is None and not has_screen():
        picture = Path(what, "view.png") if Path(what).is_dir() else Path("view.png")
    for path, suffix in ((picture, ".png"), (export, ".vtm")):
        if path is not None:
            check_writable(path.parent)
            if path.suffix.lower() != suffix:
                raise InputError(f"{path}: the name must end in {suffix}")
            if path.exists() and not overwrite:
                raise InputError(f"{path}: it exists; name another file, or add --overwrite")
    if picture and not can_render():
        raise InputError(f"{NO_RENDERER}; or use --export")

    subject = load_view_data(what, progress)
    parts = build_parts(subject)
    for path in filter(None, (picture, export)):
        path.parent.mkdir(parents=True, exist_ok=True)
    if export:
        pv.MultiBlock(parts | {"liquid": volume(subject.field)}).save(export)
    if picture or not export:
        draw(parts, picture, whole_arm)
    return list(filter(None, (picture, export)))


def draw(parts: dict[str, pv.DataSet], picture: Path | None, whole_arm: bool) -> None:
    if not has_screen():
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
    plotter = pv.Plotter(off_screen=picture is not None, window_size=[1400, 950], title="sartwin")
    plotter.set_background("white")
    highest = float(parts["surface"][SAR].max())
    colours = {"scalars": SAR, "cmap": "magma_r", "log_scale": True, "clim": (highest / _RANGE, highest)}
    bar = {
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
            clear = np.interp(np.log(np.maximum(mesh[SAR], 1e-30) / highest), (-np.log(_RANGE), -1), (0.25, 0.9))
            plotter.add_mesh(mesh.copy(), opacity=clear, ambient=0.65, diffuse=0.4, scalar_bar_args=bar, **colours)
        elif name == "slices":
            plotter.add_mesh(
                mesh.clip_scalar(scalars=SAR, value=highest / 20, invert=False),
                lighting=False,
                opacity=0.8,
                show_scalar_bar=False,
                **colours,
            )
        elif mesh.n_points:
            plotter.add_mesh(mesh, **_STYLES[name])
    plotter.add_axes(color="black")
    framed = [parts[name] for name in ("surface", "source", *(("arm", "probe") if whole_arm else ())) if name in parts]
    plotter.view_vector((1.0, 0.45, 0.35) if whole_arm else (0.25, -1.0, 1.35), viewup=(0, 0, 1))
    plotter.reset_camera(bounds=pv.MultiBlock(framed).bounds)
    plotter.camera.zoom(1.15 if whole_arm else 1.5)
    plotter.reset_camera_clipping_range()
    if picture:
        plotter.enable_anti_aliasing("ssaa")
        plotter.screenshot(picture)
        plotter.close()
    else:
        plotter.show()
