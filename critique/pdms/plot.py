"""Figures of a pivotal discrepancy check."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from critique.pdms import plot_data
from critique.pdms.result import PDM
from critique.pdms.tabulated import describe
from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy

_SERIES = ("red", "green", "orange", "purple", "sky", "grey", "yellow")
_MOST_COMPONENTS = 12
"""More bars than this leave no room for their names."""


def draw(result: PDM, kind: str, others: Mapping[str, PDM], label: str) -> Figure:
    figure = new_figure(6.4, 3.8)
    axes = tidy(figure.subplots())
    if result.reason:
        axes.set_axis_off()
        axes.text(0.5, 0.5, _wrapped(result.heading(), 60), ha="center", va="center", color=COLOURS["grey"])
        return figure
    title = f"{result.subject}, {result.name}"
    if others:
        histogram(axes, result, others, label or "this model")
    else:
        KINDS[kind](axes, result)
        title += f": {result.evidence} (p_min {result.p_min:.2g})"
        title += "\nThis check has next to no power here." if result.powerless else f"\n{result.explanation}"
    figure.suptitle(_wrapped(title, 85), fontsize=9, x=0.01, ha="left")
    return figure


def _wrapped(words: str, width: int) -> str:
    return text("\n".join(textwrap.fill(line, width) for line in words.strip().splitlines()))


def histogram(axes: Axes, result: PDM, others: Mapping[str, PDM] | None = None, label: str = "") -> None:
    """The draws' values against the reference, with other models as outlines."""
    others = others or {}
    numbers = plot_data.histograms([result, *others.values()])
    first, *rest = numbers.densities
    handles: list[Any] = [axes.stairs(first, numbers.edges, fill=True, color=COLOURS["blue"], alpha=0.55)]
    labels = [f"{label} (p_min {result.p_min:.2g})" if label else "posterior draws"]
    for (name, other), density, colour in zip(others.items(), rest, itertools.cycle(_SERIES), strict=False):
        handles.append(axes.stairs(density, numbers.edges, color=COLOURS[colour], linewidth=1.3))
        labels.append(f"{name} (p_min {other.p_min:.2g})")
    handles.append(
        axes.stairs(numbers.reference, numbers.reference_edges, color=COLOURS["ink"], linewidth=1.2)
    )
    handles.append(axes.axvline(result.critical, color=COLOURS["ink"], linestyle=":", linewidth=1))
    labels += [
        f"reference: {describe(result.reference)}",
        "its 95% point" + ("" if others else f" ({result.exceedance:.0%} of draws above)"),
    ]
    axes.legend(handles, [text(each, 60) for each in labels], fontsize=8, frameon=False)
    axes.set(xlabel="statistic", ylabel="density")
    axes.set_ylim(top=axes.get_ylim()[1] * 1.25)


def scores(axes: Axes, result: PDM) -> None:
    """Sorted normal scores against their expected values."""
    numbers = plot_data.scores(result)
    x = numbers.expected
    band = axes.fill_between(x, *numbers.band, color=COLOURS["faint"], linewidth=0)
    axes.axline((0, 0), slope=1, color=COLOURS["grey"], linewidth=0.8)
    lines = axes.plot(x, numbers.others, color=COLOURS["sky"], linewidth=0.5, alpha=0.6)
    (points,) = axes.plot(x, numbers.typical, "o", color=COLOURS["blue"], markersize=3)
    labels = ["a typical draw", "other draws", "95% of a true model, point by point"]
    axes.legend([points, lines[0], band], labels, fontsize=8, frameon=False, loc="upper left")
    axes.set(xlabel="expected normal score", ylabel="normal score")


def cells(axes: Axes, result: PDM) -> None:
    """Residuals along the covariate, in cells that a true model fills evenly within each group."""
    numbers = plot_data.cells(result)
    for level in numbers.levels:
        axes.axhline(level, color=COLOURS["grey"], linewidth=0.6)
    axes.vlines(
        numbers.borders, 0, 1, transform=axes.get_xaxis_transform(), color=COLOURS["rule"], linewidth=0.5
    )
    size = 4 if len(numbers.z) < 300 else 2
    axes.plot(numbers.x, numbers.z, "o", color=COLOURS["blue"], markersize=size, markeredgewidth=0, alpha=0.7)
    axes.set(xlabel=text(numbers.label, 80), ylabel="normal score at a typical draw")


def components(axes: Axes, result: PDM) -> None:
    """The median of each of the largest components."""
    table = result.components.head(_MOST_COMPONENTS)
    places = np.arange(len(table))
    axes.axvspan(-2, 2, color=COLOURS["faint"])
    axes.barh(places, table["median"], color=COLOURS["blue"], height=0.6)
    axes.set_yticks(places, [_wrapped(name, 42) for name in table.component])
    axes.invert_yaxis()
    axes.set_xlabel("median over draws, in standard deviations")


KINDS = {"histogram": histogram, "scores": scores, "cells": cells, "components": components}
