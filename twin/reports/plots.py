"""Plots of results, drawn from their plain data."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.volume import Volume

INK, MEASURED, TRUE, FAINT = "#1c2733", "#1f6fb2", "#d9731a", "#9aa5b1"
_MOST_LABELS = 24


def new_axes(x_label: str, y_label: str = "", size: tuple[float, float] = (5.2, 3.3)) -> Axes:
    axes = Figure(figsize=size, layout="constrained").add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def sweep(report: dict[str, Any]) -> Axes:
    axes = new_axes("Bench time, min", "|bias| + 2 × spread, %", (7, 4.2))
    points = [point for point in report["points"] if "bound_percent" in point]
    for point in points:
        at, best = (point["bench_time_s"] / 60, point["bound_percent"]), point == report["quickest"]
        colour = TRUE if best else MEASURED if point["within"] else FAINT
        axes.plot(*at, "o", color=colour, markerfacecolor="none" if point["departures"] else colour)
        if best or len(points) <= _MOST_LABELS:
            label = ", ".join(map(str, point["settings"].values()))
            axes.annotate(label, at, xytext=(4, 4), textcoords="offset points", fontsize=7, parse_math=False)
    axes.axhline(report["within_percent"], color=INK, linestyle=":", linewidth=1)
    axes.set_xlim(left=0)
    keys = ", ".join(report["points"][0]["settings"])
    axes.set_title(
        f"{keys}\norange: the quickest within the limit; hollow: outside the standard's grids",
        fontsize=8,
        parse_math=False,
    )
    return axes


def save_sweep(report: dict[str, Any], path: Path) -> None:
    figure = sweep(report).figure
    assert isinstance(figure, Figure)
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format="png", dpi=150)


def area(scan: Volume, device: DutInfo) -> Axes:
    axes = new_axes("x, mm", "y, mm")
    x, y = (np.linspace(nodes[0], nodes[-1], 90) for nodes in (scan.x_mm, scan.y_mm))
    sar = interpolate(scan.x_mm, scan.y_mm, scan.sar_w_per_kg[:, :, 0], x, y)
    filled = axes.contourf(x, y, sar.clip(0).T, levels=12, cmap="magma_r")
    axes.figure.colorbar(filled, ax=axes, label="SAR, W/kg", shrink=0.8)
    if scan.sar_w_per_kg.size < 400:
        axes.plot(*np.meshgrid(scan.x_mm, scan.y_mm), ".", color=FAINT, markersize=2)
    (left, bottom), (length, width) = np.subtract(device.centre_mm, np.divide(device.outline_mm, 2)), device.outline_mm
    axes.add_patch(Rectangle((left, bottom), length, width, fill=False, edgecolor="#00a5c8", linewidth=1.5))
    axes.set_aspect("equal")
    return axes


def decay(zoom: Volume, true: Callable[[Reals], Reals] | None) -> Axes:
    axes = new_axes("From the surface, mm", "SAR, W/kg")
    i, j = np.unravel_index(zoom.sar_w_per_kg[:, :, 0].argmax(), zoom.sar_w_per_kg.shape[:2])
    z = np.linspace(0, zoom.z_mm[-1], 120)
    fitted, beyond = DepthModel(zoom).at(z)[i, j], z <= zoom.z_mm[0] + z[1]
    if true:
        axes.plot(
            z, true(np.column_stack(np.broadcast_arrays(zoom.x_mm[i], zoom.y_mm[j], z))), color=TRUE, label="true"
        )
    axes.plot(z[z >= zoom.z_mm[0]], fitted[z >= zoom.z_mm[0]], color=MEASURED, label="fitted")
    axes.plot(z[beyond], fitted[beyond], "--", color=MEASURED, label="extrapolated")
    axes.plot(zoom.z_mm, zoom.sar_w_per_kg[i, j], "o", color=MEASURED, label="read")
    axes.set_xlim(left=0)
    axes.legend(frameon=False)
    return axes


def drift(history: list[list[float]], measured_db: float | None) -> Axes:
    axes = new_axes("Bench time, min", "Change, dB")
    seconds, watts = np.transpose(history)
    axes.plot(seconds / 60, 10 * np.log10(np.maximum(watts / watts[0], 0.1)), color=TRUE, label="true power")
    if measured_db is not None:
        axes.plot(seconds[[0, -1]] / 60, [0, measured_db], "o", color=MEASURED, label="reference readings")
    axes.axhspan(10 * np.log10(0.95), 10 * np.log10(1.05), color=FAINT, alpha=0.15, linewidth=0, label="±5 %")
    axes.legend(frameon=False)
    return axes


def against_truth(true: Reals, read: Reals) -> Axes:
    axes = new_axes("True SAR, W/kg", "Read over true, dB")
    seen = (true > 1e-3) & (read > 0)
    axes.semilogx(
        true[seen], 10 * np.log10(read[seen] / true[seen]), ".", color=MEASURED, markersize=3, rasterized=True
    )
    axes.axhline(0, color=TRUE)
    return axes


def cases(measurements: list[dict[str, Any]], mass_g: int, limit_w_per_kg: float) -> Axes:
    axes = new_axes(f"True {mass_g} g SAR, W/kg", "Measured, W/kg")
    true, read = ([test[f"{kind}_{mass_g}g_w_per_kg"] for test in measurements] for kind in ("true", "sar"))
    axes.axline((0, 0), slope=1, color=TRUE, linewidth=1)
    axes.plot(true, read, "o", color=MEASURED, markersize=4)
    if max(read, default=0) > limit_w_per_kg / 2:
        axes.axhline(limit_w_per_kg, color=INK, linestyle=":", linewidth=1)
    return axes


def routes(found: list[dict[str, Any]], true: float) -> Axes:
    axes = new_axes("ConvF")
    values = np.array([route["conv_f"] for route in found])
    halves = values * [2 * route["u_percent"] / 100 for route in found]
    axes.errorbar(values, [route["name"] for route in found], xerr=halves, fmt="o", color=MEASURED, capsize=3)
    axes.axvline(true, color=TRUE, label="true")
    axes.set_ylim(len(found) - 0.5, -0.9)
    axes.legend(frameon=False, loc="upper right")
    return axes


def rows_by_size(rows: list[dict[str, Any]]) -> Axes:
    axes, rows = new_axes("Standard uncertainty, %", size=(5.2, 5)), sorted(rows, key=lambda row: row["u_1g_percent"])
    axes.barh(range(len(rows)), [row["u_1g_percent"] for row in rows], color=MEASURED, label="in this budget")
    by_formula = [row["formula_u_1g_percent"] or 0 for row in rows]
    axes.plot(
        by_formula,
        range(len(rows)),
        "|",
        color=TRUE,
        markersize=9,
        markeredgewidth=2,
        label="by the standard's formula",
    )
    axes.set_yticks(range(len(rows)), [row["name"].replace("_", " ") for row in rows], fontsize=8, parse_math=False)
    axes.legend(frameon=False, loc="lower right", fontsize=8)
    return axes


def histogram(carlo: dict[str, Any], expanded_percent: float) -> Axes:
    axes = new_axes("Error, %", "Trials", (5.2, 5))
    axes.stairs(carlo["histogram_1g"]["counts"], carlo["histogram_1g"]["edges_percent"], fill=True, color=MEASURED)
    axes.axvspan(*carlo["interval_1g_percent"], color=FAINT, alpha=0.2, linewidth=0, zorder=0, label="95 % of trials")
    axes.vlines(
        [-expanded_percent, expanded_percent],
        0,
        1,
        transform=axes.get_xaxis_transform(),
        color=TRUE,
        label="expanded uncertainty",
    )
    axes.legend(loc="upper left", fontsize=8)
    return axes
