"""Plots of results, drawn from the data that their JSON files hold."""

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
from sartwin.twin.measurement.rules.tables import DriftRules

_INK = "#1c2733"
_BLUE = "#1f6fb2"  # for measured values
_ORANGE = "#d9731a"  # for true and reference values
_GREY = "#9aa5b1"
_RED = "#b3261e"  # for what failed
_CYAN = "#00a5c8"  # for the device's outline

_MAX_LABELLED_POINTS = 24
_MAX_NAME_LENGTH = 30
_MAX_MARKED_POINTS = 400
_MIN_PLOTTED_W_PER_KG = 1e-3
_MIN_PLOTTED_POWER_RATIO = 0.1  # a dropout is drawn at -10 dB


def _new_axes(x_label: str, y_label: str = "", size_inches: tuple[float, float] = (5.2, 3.3)) -> Axes:
    axes = Figure(figsize=size_inches, layout="constrained").add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def sweep(report: dict[str, Any]) -> Axes:
    """Plot each point of a sweep: its error bound against its bench time."""
    axes = _new_axes("Bench time, min", "|bias| + 2 × standard deviation, %", (7, 4.2))
    points = [point for point in report["points"] if "bound_percent" in point]
    for point in points:
        position = (point["bench_time_s"] / 60, point["bound_percent"])
        is_quickest = point == report["quickest"]
        colour = _BLUE if point["within"] else _GREY
        if is_quickest:
            colour = _ORANGE
        axes.plot(*position, "o", color=colour, markerfacecolor="none" if point["departures"] else colour)
        if is_quickest or len(points) <= _MAX_LABELLED_POINTS:
            label = ", ".join(map(str, point["settings"].values()))
            axes.annotate(label, position, xytext=(4, 4), textcoords="offset points", fontsize=7, parse_math=False)
    axes.axhline(report["within_percent"], color=_INK, linestyle=":", linewidth=1)
    axes.set_xlim(left=0)
    keys = ", ".join(report["points"][0]["settings"])
    axes.set_title(
        f"{keys}\norange: the quickest within the limit; hollow: outside the standard's grids",
        fontsize=8,
        parse_math=False,
    )
    return axes


def save_sweep(report: dict[str, Any], path: Path) -> None:
    """Save the plot of a sweep as a PNG file."""
    save_png(sweep(report), path)


def save_png(axes: Axes, path: Path) -> None:
    """Save a plot as a PNG file."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format="png", dpi=150)


def labs(results: list[dict[str, Any]], reference: dict[str, Any] | None, true_w_per_kg: float | None) -> Axes:
    """Plot each lab of a comparison with its expanded uncertainty, beside the reference value and any true SAR."""
    is_labelled = len(results) <= _MAX_LABELLED_POINTS
    height_inches = 1.6 + 0.24 * min(len(results), _MAX_LABELLED_POINTS)
    axes = _new_axes("1 g SAR, W/kg", "" if is_labelled else "Lab", (7, height_inches))
    for label, colour, passed in (("passed", _BLUE, True), ("failed", _RED, False)):
        points = [
            (n, lab["sar_1g_w_per_kg"], lab["sar_1g_w_per_kg"] * (lab["expanded_1g_percent"] or 0) / 100)
            for n, lab in enumerate(results, 1)
            if lab["passed"] == passed and lab["sar_1g_w_per_kg"]
        ]
        if points:
            rows, sar, expanded = np.transpose(points)
            marker = "o" if passed else "s"
            axes.errorbar(sar, rows, xerr=abs(expanded), fmt=marker, color=colour, ms=4, elinewidth=1, label=label)
    if reference:
        value = reference["sar_1g_w_per_kg"]
        expanded = value * reference["expanded_1g_percent"] / 100
        axes.axvline(value, color=_INK, linewidth=1)
        axes.axvspan(value - expanded, value + expanded, color=_GREY, alpha=0.3, linewidth=0, label="reference ± U")
    if true_w_per_kg:
        axes.axvline(true_w_per_kg, color=_ORANGE, linestyle="--", linewidth=1, label="true SAR of the scenario")
    axes.set_ylim(len(results) + 0.6, 0.4)
    if is_labelled:
        positions = range(1, len(results) + 1)
        axes.set_yticks(positions, [lab["name"][:_MAX_NAME_LENGTH] for lab in results], fontsize=8, parse_math=False)
        en_labels = ["no En" if lab["en"] is None else f"En {lab['en']:+z.2f}" for lab in results]
        axes.secondary_yaxis("right").set_yticks(positions, en_labels, fontsize=8)
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    return axes


def area_scan(scan: Volume, device: DutInfo) -> Axes:
    """Plot an area scan as filled contours, with its measured points and the device's outline."""
    axes = _new_axes("x, mm", "y, mm")
    x, y = (np.linspace(nodes[0], nodes[-1], 90) for nodes in (scan.x_mm, scan.y_mm))
    sar = interpolate(scan.x_mm, scan.y_mm, scan.sar_w_per_kg[:, :, 0], x, y)
    contours = axes.contourf(x, y, sar.clip(0).T, levels=12, cmap="magma_r")
    axes.figure.colorbar(contours, ax=axes, label="SAR, W/kg", shrink=0.8)
    if scan.sar_w_per_kg.size < _MAX_MARKED_POINTS:
        axes.plot(*np.meshgrid(scan.x_mm, scan.y_mm), ".", color=_GREY, markersize=2)
    centre_x, centre_y = device.centre_mm
    length, width = device.outline_mm
    corner = (centre_x - length / 2, centre_y - width / 2)
    axes.add_patch(Rectangle(corner, length, width, fill=False, edgecolor=_CYAN, linewidth=1.5))
    axes.set_aspect("equal")
    return axes


def depth_decay(zoom: Volume, true_sar_at: Callable[[Reals], Reals] | None) -> Axes:
    """Plot the measured, fitted and extrapolated SAR under a zoom scan's highest point, and any true SAR."""
    axes = _new_axes("Distance from the surface, mm", "SAR, W/kg")
    i, j = np.unravel_index(zoom.sar_w_per_kg[:, :, 0].argmax(), zoom.sar_w_per_kg.shape[:2])
    z, step = np.linspace(0, zoom.z_mm[-1], 120, retstep=True)
    fitted = DepthModel(zoom).at(z)[i, j]
    is_measured = z >= zoom.z_mm[0]
    is_extrapolated = z <= zoom.z_mm[0] + step  # one step further, so that the two lines join
    if true_sar_at:
        points = np.column_stack(np.broadcast_arrays(zoom.x_mm[i], zoom.y_mm[j], z))
        axes.plot(z, true_sar_at(points), color=_ORANGE, label="true")
    axes.plot(z[is_measured], fitted[is_measured], color=_BLUE, label="fitted")
    axes.plot(z[is_extrapolated], fitted[is_extrapolated], "--", color=_BLUE, label="extrapolated")
    axes.plot(zoom.z_mm, zoom.sar_w_per_kg[i, j], "o", color=_BLUE, label="measured")
    axes.set_xlim(left=0)
    axes.legend(frameon=False)
    return axes


def drift(power_history: list[list[float]], measured_db: float | None, limits: DriftRules | None) -> Axes:
    """Plot the true power, given as pairs of seconds and watts, beside the measured drift and any limits on it."""
    axes = _new_axes("Bench time, min", "Change, dB")
    seconds, watts = np.transpose(power_history)
    true_db = 10 * np.log10(np.maximum(watts / watts[0], _MIN_PLOTTED_POWER_RATIO))
    axes.plot(seconds / 60, true_db, color=_ORANGE, label="true power")
    if measured_db is not None:
        axes.plot(seconds[[0, -1]] / 60, [0, measured_db], "o", color=_BLUE, label="reference readings")
    if limits:
        label = f"allowed: {-limits.max_drop_db:+.2g} to {limits.max_rise_db:+.2g} dB"
        axes.axhspan(-limits.max_drop_db, limits.max_rise_db, color=_GREY, alpha=0.15, linewidth=0, label=label)
    axes.legend(frameon=False)
    return axes


def readings_against_truth(true_sar: Reals, measured_sar: Reals) -> Axes:
    """Plot the error of each reading, in dB, against the true SAR at its point."""
    axes = _new_axes("True SAR, W/kg", "Measured relative to true, dB")
    is_plotted = (true_sar > _MIN_PLOTTED_W_PER_KG) & (measured_sar > 0)
    error_db = 10 * np.log10(measured_sar[is_plotted] / true_sar[is_plotted])
    axes.semilogx(true_sar[is_plotted], error_db, ".", color=_BLUE, markersize=3, rasterized=True)
    axes.axhline(0, color=_ORANGE)
    return axes


def campaign_cases(measurements: list[dict[str, Any]], mass_g: int, limit_w_per_kg: float) -> Axes:
    """Plot each result of a campaign against its true SAR, with the limit if any result is over half of it."""
    axes = _new_axes(f"True {mass_g} g SAR, W/kg", "Measured, W/kg")
    true_sar = [measurement[f"true_{mass_g}g_w_per_kg"] for measurement in measurements]
    measured_sar = [measurement[f"sar_{mass_g}g_w_per_kg"] for measurement in measurements]
    axes.axline((0, 0), slope=1, color=_ORANGE, linewidth=1)
    axes.plot(true_sar, measured_sar, "o", color=_BLUE, markersize=4)
    if max(measured_sar, default=0) > limit_w_per_kg / 2:
        axes.axhline(limit_w_per_kg, color=_INK, linestyle=":", linewidth=1)
    return axes


def routes(results: list[dict[str, Any]], true_conv_f: float) -> Axes:
    """Plot the ConvF from each calibration route, with its expanded uncertainty (k = 2), beside the true value."""
    axes = _new_axes("ConvF")
    conv_f = np.array([route["conv_f"] for route in results])
    expanded = conv_f * [2 * route["u_percent"] / 100 for route in results]
    axes.errorbar(conv_f, [route["name"] for route in results], xerr=expanded, fmt="o", color=_BLUE, capsize=3)
    axes.axvline(true_conv_f, color=_ORANGE, label="true")
    axes.set_ylim(len(results) - 0.5, -0.9)  # the first route at the top, with room above it for the legend
    axes.legend(frameon=False, loc="upper right")
    return axes


def rows_by_size(rows: list[dict[str, Any]]) -> Axes:
    """Plot the 1 g standard uncertainty of each assessed row, largest first, beside the standard's formula."""
    axes = _new_axes("Standard uncertainty, %", size_inches=(5.2, 5))
    rows = sorted((row for row in rows if row["u_1g_percent"] is not None), key=lambda row: row["u_1g_percent"])
    positions = range(len(rows))
    axes.barh(positions, [row["u_1g_percent"] for row in rows], color=_BLUE, label="in this budget")
    by_formula = [row["formula_u_1g_percent"] or 0 for row in rows]
    axes.plot(
        by_formula, positions, "|", color=_ORANGE, markersize=9, markeredgewidth=2, label="by the standard's formula"
    )
    axes.set_yticks(positions, [row["name"].replace("_", " ") for row in rows], fontsize=8, parse_math=False)
    axes.legend(frameon=False, loc="lower right", fontsize=8)
    return axes


def histogram(monte_carlo: dict[str, Any], expanded_percent: float) -> Axes:
    """Plot the 1 g errors of a budget's Monte Carlo trials, beside the budget's expanded uncertainty."""
    axes = _new_axes("Error, %", "Trials", (5.2, 5))
    bins = monte_carlo["histogram_1g"]
    axes.stairs(bins["counts"], bins["edges_percent"], fill=True, color=_BLUE)
    low, high = monte_carlo["interval_1g_percent"]
    axes.axvspan(low, high, color=_GREY, alpha=0.2, linewidth=0, zorder=0, label="95 % of trials")
    axes.vlines(
        [-expanded_percent, expanded_percent],
        ymin=0,
        ymax=1,
        transform=axes.get_xaxis_transform(),
        color=_ORANGE,
        label="expanded uncertainty",
    )
    axes.legend(loc="upper left", fontsize=8)
    return axes
