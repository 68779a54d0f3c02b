"""Figures that need no pyplot and change no global setting. Importing this module imports matplotlib."""

from __future__ import annotations

import io
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

COLOURS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "yellow": "#F0E442",
    "ink": "#222222",
    "grey": "#6B6B6B",
    "rule": "#BDBDBD",
    "faint": "#EFEFEF",
}
"""Okabe and Ito's palette, which readers with colour-blindness can tell apart, and four greys."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure although pyplot has never been imported."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window, as `pyplot.show` does."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=cast(Any, lambda *args, **options: self))
        pyplot.show()


def new_figure(width: float = 6.4, height: float = 4.0, **options: Any) -> Figure:
    """An empty figure, measured in inches. Its layout is constrained, unless `layout="none"` is given."""
    settings: dict[str, Any] = {"layout": "constrained", "dpi": 130, "facecolor": "white"} | options
    figure = _Figure(figsize=(width, height), **settings)
    FigureCanvasAgg(figure)
    return figure


def text(value: Any, longest: int | None = None) -> str:
    """A user's name or label, to be drawn letter for letter, cut in the middle if over `longest` characters.

    A legend drops labels that start with `_` unless it is given its handles and labels explicitly.
    """
    words = str(value)
    if longest is not None and len(words) > longest:
        tail = (longest - 1) // 3
        words = f"{words[: longest - 1 - tail]}…{words[len(words) - tail :]}"
    return words.replace("$", r"\$")


def tidy(axes: Axes, *, box: bool = False, size: float = 8) -> Axes:
    """Thin grey rules and short ticks with labels of `size` points. The top and right rules stay if `box`."""
    for side, spine in axes.spines.items():
        spine.set(color=COLOURS["grey"], linewidth=0.6, visible=box or side in ("left", "bottom"))
    axes.tick_params(color=COLOURS["grey"], labelcolor=COLOURS["ink"], labelsize=size, length=2.5, width=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(size + 1)
        axis.get_offset_text().set_fontsize(size)
    return axes
