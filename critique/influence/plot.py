"""The plot of tail influence."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from critique.influence.result import TailInfluence
from critique.shared.interval_plot import explain, ladder
from graphmod.drawing.canvas import COLOURS
from nodes.arguments import whole_number

_NOTABLE = 0.5
"""From a shift of this many posterior sds, an answer depends on the tail."""


def plot_influence(result: TailInfluence, most: int) -> Figure:
    """The largest shifts, a row each. Hollow marks are unreliable, or belong to the plate's own spread."""
    most = whole_number("most", most, 1)
    ranked = result.ranked().dropna(subset="shift")
    title = f"Tail influence of {result.title}"
    if ranked.empty:
        return explain(title, result.table["reason"].iloc[0])
    if result.each:
        table = ranked.head(most)
        names = [f"{result.swaps[at].title} moves {name}" for at, name in table["quantity"].items()]
        hollow = ~table["reliable"].to_numpy()
        if hollow.any():
            title += "\nHollow marks are not reliable: see the table"
    else:
        table = ranked.groupby("own_spread").head(most)
        hollow = table["own_spread"].to_numpy() | (not result.reliable)
        names = [
            result.quantities.title(at) + (" (own spread)" if apart else "")
            for at, apart in table["own_spread"].items()
        ]
        title += f": {result.change}"
        if not result.reliable:
            title += f"\nNot reliable: {result.reason}"
    figure, axes = ladder(names, title)
    rows = np.arange(len(table))
    blue = COLOURS["blue"]
    axes.axvspan(-_NOTABLE, _NOTABLE, color=COLOURS["faint"], zorder=0, label="within half an sd")
    axes.axvline(0, color=COLOURS["grey"], linewidth=0.6)
    axes.errorbar(table["shift"], rows, xerr=2 * table["mc_error"], fmt="none", color=blue, linewidth=1)
    faces = np.where(hollow, "white", blue)
    axes.scatter(table["shift"], rows, c=faces, edgecolors=blue, s=26, zorder=3, label="mean ± 2 MC errors")
    for column, marker, label in (("lower_shift", "<", "2.5% point"), ("upper_shift", ">", "97.5% point")):
        axes.scatter(table[column], rows, marker=marker, s=16, color=COLOURS["orange"], zorder=2, label=label)
    axes.set_xlabel("shift, in posterior sds")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return figure
