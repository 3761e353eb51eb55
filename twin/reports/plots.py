"""Plots of results, drawn from their plain data."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sartwin.fdtd.files import replacing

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
    axes.set_title(f"{keys}\norange: the quickest within the limit; hollow: outside the standard's grids", fontsize=8)
    return axes


def save_sweep(report: dict[str, Any], path: Path) -> None:
    figure = sweep(report).figure
    assert isinstance(figure, Figure)
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", dpi=150)
