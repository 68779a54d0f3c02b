"""Draw the pictures of faults."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure

from critique.probes.pictures.charts import Chart, Cloud, Comparison, Hanging, Map, Names, Picture, Wedge
from critique.shared.interval_plot import explain
from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy

_WIDTH, _WIDER, _HEIGHT = 4.8, 1.6, 3.2
"""In inches: one chart, what a second adds, and their height. One chart can still be read on a phone."""
_CAPTION = 0.6
"""The height of a caption, in inches."""
_BAND = "#DADADA"
_SERIES = (("blue", "o"), ("orange", "s"))
"""The colour and the marker of each labelled comparison in a chart."""
_SIGNED = LinearSegmentedColormap.from_list("signed", [COLOURS["blue"], COLOURS["faint"], COLOURS["red"]])
_TICK_LETTERS = 52
"""Labels with more letters than this in all, gaps included, stand upright."""
_NAME_GAP = 0.06
"""Names lie at least this share of the chart's height apart."""


def plot_picture(picture: Picture) -> Figure:
    """One picture, without its caption."""
    figure = new_figure(_width([picture]), _HEIGHT)
    _draw_picture(figure, picture)
    return figure


def plot_probes(pictures: Sequence[Picture], heading: str) -> Figure:
    """A panel for each picture, with its caption."""
    if not pictures:
        return explain(heading, "no node has enough elements to be probed")
    columns = min(len(pictures), 2)
    rows = -(-len(pictures) // columns)
    figure = new_figure(columns * _width(pictures), rows * (_HEIGHT + _CAPTION) + 0.3)
    figure.suptitle(heading, size=9, x=0.01, ha="left", color=COLOURS["grey"])
    panels = figure.subfigures(rows, columns, squeeze=False, hspace=0.04).ravel()
    for panel, picture in zip(panels, pictures, strict=False):
        _draw_picture(panel, picture)
        caption = _wrapped(picture.caption, 82)
        panel.supxlabel(caption, size=7.5, x=0.02, ha="left", color=COLOURS["grey"])
    return figure


def _width(pictures: Sequence[Picture]) -> float:
    return _WIDTH + _WIDER * (max(len(picture.charts) for picture in pictures) - 1)


def _wrapped(words: str, width: int) -> str:
    """A very long name is cut, so that the axes keep their room."""
    lines = [line for part in words.splitlines() for line in textwrap.wrap(part, width, max_lines=4)]
    return text("\n".join(lines))


def _draw_picture(figure: Figure | SubFigure, picture: Picture) -> None:
    figure.suptitle(_wrapped(picture.title, 58), size=9.5, x=0.02, ha="left", color=COLOURS["ink"])
    shares = [3, 2][: len(picture.charts)]
    row = figure.subplots(1, len(shares), squeeze=False, width_ratios=shares)[0]
    for axes, chart in zip(row, picture.charts, strict=True):
        _draw_chart(tidy(axes, size=8.5), chart)


def _draw_chart(axes: Axes, chart: Chart) -> None:
    if chart.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    if chart.baseline is not None:
        axes.axhline(chart.baseline, color=COLOURS["grey"], linewidth=0.7, zorder=1.5)
    for layer in chart.layers:
        _draw(layer, axes)
    if chart.ticks is not None:
        labels = [text(label, 16) for label in chart.ticks.values()]
        is_crowded = len(labels) * (max(map(len, labels), default=0) + 1) > _TICK_LETTERS
        axes.set_xticks(list(chart.ticks), labels, rotation=90 if is_crowded else 0, size=8)
    series = [line for line in axes.lines if line.get_gid()]
    if series:
        labels = [f"{text(chart.key, 14)}: {line.get_gid()}" for line in series]
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        axes.legend(series, labels, fontsize=8, frameon=False, **place)
    axes.set_xlabel(text(chart.x_label, 56))
    axes.set_ylabel(_wrapped(chart.y_label, 34))


@singledispatch
def _draw(layer: Any, axes: Axes) -> None:
    raise TypeError(f"{type(layer).__name__} is no layer of a chart")


def _draw_band(layer: Comparison, axes: Axes) -> None:
    if layer.style == "boxes":
        axes.bar(layer.x, layer.high - layer.low, 0.9, layer.low, color=_BAND, zorder=1)
        axes.use_sticky_edges = False
    else:
        axes.fill_between(layer.x, layer.low, layer.high, color=_BAND, linewidth=0, zorder=1)


def _colours(layer: Comparison) -> list[str]:
    return [COLOURS["red" if is_outside else "blue"] for is_outside in layer.outside]


def _area(count: int) -> float:
    """That of a mark among so many, in square points."""
    return float(np.clip(200 / np.sqrt(count), 6, 30))


@_draw.register
def _comparison(layer: Comparison, axes: Axes) -> None:
    _draw_band(layer, axes)
    if layer.label:
        colour, marker = _SERIES[sum(bool(line.get_gid()) for line in axes.lines)]
        axes.plot(layer.x, layer.seen, marker=marker, markersize=5, color=COLOURS[colour], gid=layer.label)
        return
    if layer.style == "curve":
        axes.plot(layer.x, layer.seen, color=COLOURS["ink"], linewidth=1.1, zorder=3)
    axes.scatter(layer.x, layer.seen, _area(len(layer.x)), _colours(layer), linewidths=0, zorder=4)


@_draw.register
def _hanging(layer: Hanging, axes: Axes) -> None:
    ends = layer.ends
    _draw_band(ends, axes)
    axes.bar(ends.x, layer.top - ends.seen, 0.55, ends.seen, color=_colours(ends), alpha=0.8, zorder=2)
    axes.plot(ends.x, layer.top, "o-", color=COLOURS["ink"], linewidth=1, markersize=2.5, zorder=3)


@_draw.register
def _wedge(layer: Wedge, axes: Axes) -> None:
    _draw_band(layer.ends, axes)
    colour = COLOURS["red" if layer.ends.outside.any() else "blue"]
    axes.plot(layer.ends.x, layer.ends.seen, color=colour, linewidth=1.6, zorder=3)


@_draw.register
def _cloud(layer: Cloud, axes: Axes) -> None:
    area = 0.6 * _area(len(layer.x))
    axes.scatter(layer.x, layer.y, area, COLOURS["sky"], alpha=0.65, linewidths=0, zorder=2)


@_draw.register
def _names(layer: Names, axes: Axes) -> None:
    """Each name lies towards the middle of the chart, and clear of those further out on its side."""
    axes.scatter(layer.x, layer.y, 45, facecolors="none", edgecolors=COLOURS["ink"], linewidths=0.8, zorder=5)
    axes.autoscale_view()
    places = (axes.transScale + axes.transLimits).transform(np.column_stack([layer.x, layer.y]))
    taken = {True: np.inf, False: -np.inf}
    for i in np.argsort(-np.abs(places[:, 1] - 0.5)):
        x, y = places[i]
        is_high = bool(y > 0.5)
        y = min(y, taken[True] - _NAME_GAP) if is_high else max(y, taken[False] + _NAME_GAP)
        taken[is_high] = y
        axes.annotate(
            text(layer.words[i], 28),
            (layer.x[i], layer.y[i]),
            (x - 0.07 if x > 0.5 else x + 0.07, y),
            textcoords="axes fraction",
            ha="right" if x > 0.5 else "left",
            va="center",
            size=8,
            zorder=6,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
            arrowprops={"arrowstyle": "-", "color": COLOURS["grey"], "linewidth": 0.5, "shrinkB": 4},
        ).set_in_layout(False)


@_draw.register
def _map(layer: Map, axes: Axes) -> None:
    area = float(np.clip(14_000 / len(layer.x), 2, 200))
    scale: dict[str, Any] = {"cmap": _SIGNED, "vmin": -layer.reach, "vmax": layer.reach}
    marks = axes.scatter(layer.x, layer.y, area, layer.values, linewidths=0, **scale)
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    key = axes.figure.colorbar(marks, ax=axes, extend="both", aspect=30, pad=0.02)
    tidy(key.ax, size=7.5).set_ylabel("normal score")
