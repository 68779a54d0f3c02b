"""Local prior, lifted likelihood and posterior overlaid, as in Figure 1 of Scheel, Green and Rougier (2008)."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from critique.elements.scales import DIFFUSE_WEIGHT
from critique.local_critique.curves import Densities
from critique.local_critique.ranking import choose
from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy

if TYPE_CHECKING:
    from critique.local_critique.result import LocalCritique


_THIN_CURVES = 6
"""This many single draws show how a curve varies, without hiding its average."""
_MOST_STEMS = 40
"""A discrete node's values get a marker each, unless there are more than this."""
_TALLEST = 3.0
"""A posterior far over this many times as tall as the curves is cut off, so as not to flatten them."""
_SIDES: dict[str, dict[str, Any]] = {
    "prior": {"label": "local prior", "color": COLOURS["red"], "linestyle": (0, (4, 1.5))},
    "likelihood": {"label": "lifted likelihood", "color": COLOURS["blue"], "linestyle": "solid"},
}
_AXIS_NAMES = {"identity": "{}", DIFFUSE_WEIGHT: "{}", "reciprocal": "1 / {}", "precision": "1 / {}²"}


def plot_densities(result: LocalCritique, elements: Any, most: int) -> Figure:
    """The companion plot of one element or several. Of more than `most`, the worst are shown."""
    shown, asked = choose(result, elements, None, most)
    note = ""
    if asked > len(shown):
        note = f"The worst {len(shown)} of {asked:,} elements; {asked - len(shown):,} are left out."
    return draw_densities([Densities(result, position) for position in shown], note)


def draw_densities(elements: list[Densities], note: str = "") -> Figure:
    """A panel for each element, under one legend."""
    count = len(elements)
    columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    (width, height) = (5.2, 2.8) if count == 1 else (2.9, 2.1)
    figure = new_figure(columns * width, rows * height + 0.5)
    key: dict[str, Any] = {}
    for i, curves in enumerate(elements):
        key |= draw_curves(figure.add_subplot(rows, columns, i + 1), curves, int(15 * width))
    key = dict(sorted(key.items(), key=lambda entry: entry[0] == "single draws"))
    figure.legend(
        key.values(),
        key,
        loc="outside upper center",
        ncols=5 if count > 1 else 4,
        frameon=False,
        fontsize=8,
        columnspacing=1.2,
    )
    notes = textwrap.fill(f"{note} {elements[0].note}".strip(), int(15 * columns * width))
    if notes:
        figure.supxlabel(text(notes), x=0.01, ha="left", size=7.5, color=COLOURS["grey"])
    return figure


def draw_curves(axes: Axes, curves: Densities, room: int = 60) -> dict[str, Any]:
    """Draw one element, with remarks wrapped at `room` characters, and return its legend entries."""
    key: dict[str, Any] = {}
    stems = curves.discrete and len(curves.grid) <= _MOST_STEMS
    peaks = [0.0]
    remarks = [curves.reason]
    for side, style in _SIDES.items():
        average = curves.average[side]
        each = getattr(curves, side)
        if np.isnan(average).all():
            continue
        marker = {"prior": "s", "likelihood": "o"}[side] if stems else ""
        axes.plot(curves.grid, average, lw=1 if stems else 1.8, marker=marker, ms=3.5, **style)
        key[style["label"]] = Line2D([], [], lw=1.8, **style)
        peaks.append(_peak(curves, average))
        if not np.allclose(each, average, rtol=1e-3, atol=1e-3 * peaks[-1], equal_nan=True):
            some = each[np.arange(_THIN_CURVES) * len(each) // _THIN_CURVES]
            axes.plot(curves.grid, some.T, color=style["color"], lw=0.6, alpha=0.3, zorder=1.5)
            peaks.append(min(np.nanmedian([_peak(curves, one) for one in some]) * 1.15, 2 * max(peaks)))
            key["single draws"] = Line2D([], [], color=COLOURS["grey"], lw=0.6, alpha=0.6)
        if (share := curves.in_view[side]) < 0.9:
            amount = f"{100 * share:.2g}%" if share >= 1e-4 else "under 0.01%"
            remarks.append(f"{amount} of the {style['label']} is in view")
    if len(curves.posterior):
        tallest = curves.posterior.max()
        cap = _TALLEST * max(peaks) or np.inf
        peaks.append(min(tallest, cap))
        if tallest > 1.3 * cap:
            remarks.append(f"the posterior peaks at {tallest:.3g}")
        else:
            peaks.append(tallest)
        key["posterior"] = axes.stairs(curves.posterior, curves.edges, fill=True, color="#D5D9DD", lw=0)
        axes.stairs(curves.posterior, curves.edges, color=COLOURS["grey"], lw=0.6)
    if curves.observed is not None:
        key["censoring limit" if curves.censored else "observed"] = axes.axvline(
            curves.observed, color=COLOURS["ink"], lw=1.2
        )
    if curves.scale == DIFFUSE_WEIGHT:
        remarks.append("the likelihood is normalised under a diffuse weight")
    _finish(axes, curves, max(peaks), [line for remark in remarks for line in textwrap.wrap(remark, room)])
    return key


def _peak(curves: Densities, heights: np.ndarray) -> float:
    """The height that a curve needs. A spike against an end of the grid is allowed to leave the axes."""
    margin = 0 if curves.discrete else 0.015 * np.ptp(curves.grid)
    inner = (curves.grid >= curves.grid[0] + margin) & (curves.grid <= curves.grid[-1] - margin)
    return float(heights[inner & np.isfinite(heights)].max(initial=0))


def _finish(axes: Axes, curves: Densities, peak: float, remarks: list[str]) -> None:
    tidy(axes, size=7.5)
    name = text(curves.name, 28)
    spare = 0.6 * curves.discrete
    axes.set_title(f"{name}: {curves.pattern}", size=9, color=COLOURS["ink"])
    axes.set_xlabel(_AXIS_NAMES.get(curves.scale, "{1}({0})").format(name, text(curves.scale)))
    axes.set_ylabel("probability" if curves.discrete else "density")
    axes.set_ylim(0, (peak or 1.0) * (1.08 + 0.12 * len(remarks)))
    if len(curves.grid) > 1 or spare:
        axes.set_xlim(curves.grid[0] - spare, curves.grid[-1] + spare)
    axes.locator_params(axis="x", nbins=6, integer=curves.discrete)
    axes.locator_params(axis="y", nbins=4)
    style: dict[str, Any] = {"size": 7, "style": "italic", "color": COLOURS["grey"], "in_layout": False}
    style["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 1.5, "alpha": 0.9}
    axes.text(0.02, 0.99, text("\n".join(remarks)), transform=axes.transAxes, va="top", **style)
