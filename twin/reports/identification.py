"""The plot of an identification: each model against its measurement, with the residuals below."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sartwin.twin.measurement.identification.fitting import Comparison

_COLUMNS = 3


def plot_comparisons(comparisons: list[Comparison], path: Path) -> None:
    """Write a PNG file with a panel for each comparison. Dots are measured, and lines are the model."""
    rows = max(math.ceil(len(comparisons) / _COLUMNS), 1)
    figure = Figure(figsize=(4.6 * _COLUMNS, 4 * rows))
    # A fixed layout, because a constrained one takes seconds for so many axes.
    grid = figure.add_gridspec(rows, _COLUMNS, left=0.07, right=0.98, wspace=0.33, hspace=0.3)
    grid.update(top=1 - 0.1 / rows, bottom=0.15 / rows)
    if not comparisons:
        figure.text(0.5, 0.5, "No model could be fitted.", ha="center")
    for n, comparison in enumerate(comparisons):
        panel = grid[divmod(n, _COLUMNS)].subgridspec(2, 1, height_ratios=(3, 1), hspace=0.08)
        top = figure.add_subplot(panel[0])
        bottom = figure.add_subplot(panel[1], sharex=top)
        for curve in comparison.curves:
            order = np.argsort(curve.x)
            (dots,) = top.plot(curve.x, curve.measured, ".", markersize=4, alpha=0.6, label=curve.label)
            top.plot(curve.x[order], curve.model[order], color=dots.get_color(), linewidth=1)
            bottom.plot(curve.x, np.round(curve.measured - curve.model, 9), ".", markersize=3, color=dots.get_color())
        verdict, colour = (": POOR FIT", "firebrick") if comparison.is_poor else ("", "black")
        top.set_title(comparison.title + verdict, color=colour, fontsize=11)
        top.set_ylabel(comparison.y_label)
        top.tick_params(labelbottom=False)
        if any(curve.label for curve in comparison.curves):
            top.legend(fontsize=8, frameon=False)
        bottom.axhline(0, color="grey", linewidth=0.5)
        bottom.set(xlabel=comparison.x_label, ylabel="Residual")
        bottom.ticklabel_format(axis="y", scilimits=(-9, 9), useOffset=False)
    figure.savefig(path, format="png", dpi=90)
