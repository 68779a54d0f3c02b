"""Figures with a named row for each estimate."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy


def ladder(names: Sequence[str], title: str) -> tuple[Figure, Axes]:
    """Empty rows, with the first name at the top and at height 0."""
    figure = new_figure(6.4, 1.6 + 0.2 * len(names))
    axes = tidy(figure.subplots())
    axes.set_yticks(range(len(names)), [text(name, 48) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    figure.suptitle(_wrapped(title), size=9.5, x=0.01, ha="left")
    return figure, axes


def explain(title: str, reason: str) -> Figure:
    """A figure that says why there is nothing to draw."""
    figure = new_figure(6.4, 1.4)
    figure.suptitle(_wrapped(title), size=9.5, x=0.01, ha="left")
    figure.text(
        0.01, 0.45, _wrapped(f"Nothing to draw: {reason}."), size=9, va="center", color=COLOURS["grey"]
    )
    return figure


def _wrapped(words: str) -> str:
    return "\n".join(text(line) for paragraph in words.splitlines() for line in textwrap.wrap(paragraph, 88))
