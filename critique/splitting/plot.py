"""The two sides of a node split."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.lines import Line2D

from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy
from nodes.arguments import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from critique.splitting import Split

_SIDES = ((COLOURS["blue"], "o", -0.17), (COLOURS["red"], "s", 0.17))
"""Colour, marker and offset within a row, for the prior side and for the likelihood side."""
_LEVEL = 0.05
"""An adjusted p-value under the conventional level is set in bold."""
_MOST_PANELS = 6
"""More components of a joint split than this do not fit across a page."""


def plot_split(result: Split, most: int) -> Figure:
    """A row for each element, with the median and the central 50% and 95% of both sides, and its p-values.

    Of more than `most` elements, those with the smallest p-values are drawn.
    """
    ranked = result.chosen[np.argsort(result.log_p_value.ravel()[result.chosen], kind="stable")]
    rows = np.sort(ranked[: whole_number("most", most, 1)])
    slots = result.slots[:_MOST_PANELS]
    figure = new_figure(4.2 + 2.8 * len(slots), 1.7 + 0.25 * len(rows))
    *panels, numbers = figure.subplots(
        1, len(slots) + 1, sharey=True, width_ratios=[2.4] * len(slots) + [1.2]
    )
    for axes, slot in zip(panels, slots, strict=True):
        for side, style in zip((result.rep, result.fix), _SIDES, strict=True):
            _intervals(axes, side[slot].reshape(-1, len(result.quantiles))[rows], *style)
        for row in range(0, len(rows), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=COLOURS["faint"], linewidth=0, zorder=0)
        tidy(axes).set_xlabel(text(slot, 40))
        axes.tick_params(axis="y", length=0)
    _explain_gaps(panels[0], result, rows)
    _p_values(numbers, result, rows)
    labels = [result.name if result.labels[unit] is None else result.labels[unit] for unit in rows]
    panels[0].set_yticks(range(len(rows)), [text(label, 24) for label in labels])
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    cuts = []
    if len(rows) < len(ranked):
        cuts.append(f"the {len(rows)} smallest p-values of {len(ranked)}")
    if len(slots) < len(result.slots):
        cuts.append(f"{len(slots)} of {len(result.slots)} components")
    title = "; ".join([f"Split of {text(result.name, 40)}", f"nuisance {result.nuisance}", *cuts])
    figure.suptitle(title, fontsize=10, color=COLOURS["ink"])
    figure.legend(
        [Line2D([], [], color=colour, marker=marker, markersize=4) for colour, marker, _ in _SIDES],
        [
            "rest of the model (median, 50%, 95%)",
            "observed" if result.observed else "its own data, flat prior",
        ],
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize=8,
    )
    return figure


def _intervals(axes: Axes, quantiles: np.ndarray, colour: str, marker: str, offset: float) -> None:
    lowest, low, middle, high, highest = quantiles.T
    heights = np.arange(len(quantiles)) + offset
    axes.hlines(heights, lowest, highest, color=colour, linewidth=0.9)
    axes.hlines(heights, low, high, color=colour, linewidth=2.6)
    axes.plot(middle, heights, marker, color=colour, markersize=4, markerfacecolor="white")


def _explain_gaps(axes: Axes, result: Split, rows: np.ndarray) -> None:
    gaps = np.isnan(result.p_value.ravel()[rows])
    for row in np.flatnonzero(gaps).tolist():
        reason = str(result.reason.flat[rows[row]]).split(";")[0].split(": ")[0]
        words = text(f"not split: {reason}", 75)
        place = axes.get_yaxis_transform()
        label = axes.text(0.01, row, words, transform=place, va="center", fontsize=7, color=COLOURS["grey"])
        label.set_in_layout(False)
    if gaps.all():
        axes.set_xticks([])


def _p_values(axes: Axes, result: Split, rows: np.ndarray) -> None:
    """Two columns of figures. Those of a refit that did not converge get a question mark."""
    axes.set_axis_off()
    for x, title, values in ((0.45, "p", result.p_value), (1.0, "adjusted", result.p_adjusted)):
        axes.text(x, 1.0, title, transform=axes.transAxes, ha="right", va="bottom", fontsize=8)
        for row, unit in enumerate(rows):
            if not np.isnan(values.flat[unit]):
                flagged = result.p_adjusted.flat[unit] < _LEVEL
                doubt = "" if result.converged.flat[unit] else "?"
                axes.text(
                    x,
                    row,
                    f"{values.flat[unit]:.2g}{doubt}",
                    ha="right",
                    va="center",
                    fontsize=8,
                    fontweight="bold" if flagged else "normal",
                    color=COLOURS["ink" if flagged else "grey"],
                )
