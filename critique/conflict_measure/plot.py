"""The plot of O'Hagan's conflict measure."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from critique.conflict_measure.result import CLEAR_CONFLICT, NO_CONFLICT, ConflictMeasure
from critique.shared.interval_plot import explain, ladder
from graphmod.drawing.canvas import COLOURS
from nodes.arguments import whole_number

_READINGS = {"no conflict": "blue", "undecided": "orange", "clear conflict": "red", "": "grey"}


def plot_conflict_measure(result: ConflictMeasure, most: int) -> Figure:
    """A row for each element, against O'Hagan's two thresholds."""
    most = whole_number("most", most, 1)
    table = result.table.nlargest(most, "median").sort_index() if len(result.table) > most else result.table
    title = f"O'Hagan's conflict measure for {result.node.name}"
    if table["median"].isna().all():
        return explain(title, result.table["reason"].iloc[0])
    if len(table) < len(result.table):
        title += f"\nthe {len(table)} largest of {len(result.table):,}"
    figure, axes = ladder([result.node.element_name(at) for at in table.index], title)
    rows = np.arange(len(table))
    colours = [COLOURS[_READINGS[reading]] for reading in table["reading"]]
    right = 1.1 * np.nanmax([CLEAR_CONFLICT, *table[["median", "upper_quartile"]].replace(np.inf, 0).max()])
    axes.hlines(rows, table["lower_quartile"], table["upper_quartile"].clip(upper=right), colors=colours)
    axes.scatter(table["median"], rows, c=colours, s=22, zorder=3, clip_on=False)
    for row in rows[table["median"].isna()]:
        axes.text(0.01 * right, row, "none: see the table", va="center", size=7, color=COLOURS["grey"])
    for threshold in (NO_CONFLICT, CLEAR_CONFLICT):
        axes.axvline(threshold, color=COLOURS["rule"], linewidth=0.8, linestyle="--", zorder=0)
    axes.set(
        xlim=(0, right), xlabel="c: median and quartiles (under 1 is no conflict, from 4 clear conflict)"
    )
    return figure
