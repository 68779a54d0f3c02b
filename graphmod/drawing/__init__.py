"""A picture of a model's graph. `layout` is pure geometry; `draw_model` renders it with matplotlib."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod.drawing.layering import arrange
from graphmod.structure.graph import Graph
from nodes.factor import Factor, is_prior_factor
from nodes.node import Node
from nodes.plate import Plate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


NAME_SIZE = 10.0
"""The font size of a node's name, in points."""
DETAIL_SIZE = 7.5
"""The font size of the lines below it."""
STACK = 4.0
"""How far a plate's stack of cards reaches beyond its box to the right, in points."""
_LEADING = 1.3
"""The height of a line, in font sizes."""
_PADDING = 7.0
"""Between the text and the sides of its box, in points."""
_NAME_COLUMNS = 24
"""A longer name is wrapped."""
_LONGEST_SIDE = 40.0
"""In inches. A longer figure is shrunk, which bounds the size of its image."""
_SMALLEST_FONT = 2.5
"""Smaller names cannot be read, and are left out."""
_POINTS_PER_INCH = 72
"""The layout is in points, and a figure in inches."""
_KINDS: dict[str, dict[str, Any]] = {
    "latent": {"facecolor": "white", "edgecolor": "#222222", "linewidth": 0.9, "linestyle": "solid"},
    "observed": {"facecolor": "#CFE3F2", "edgecolor": "#222222", "linewidth": 0.9, "linestyle": "solid"},
    "deterministic": {"facecolor": "white", "edgecolor": "#6B6B6B", "linewidth": 0.9, "linestyle": "dashed"},
    "undirected": {"facecolor": "#E0F3ED", "edgecolor": "#009E73", "linewidth": 2.0, "linestyle": "solid"},
}


@dataclass(frozen=True)
class Line:
    """A line of text in a box, centred at height `y`. The node's name is `bold`."""

    text: str
    y: float
    size: float
    bold: bool


@dataclass(frozen=True)
class Box:
    """A node, centred at `(x, y)`. `kind` is "latent", "observed", "deterministic" or "undirected"."""

    name: str
    kind: str
    plate: bool
    x: float
    y: float
    width: float
    height: float
    lines: tuple[Line, ...]


@dataclass(frozen=True, eq=False)
class Edge:
    """`path` is a polyline `(points, 2)` from the parent's box. It arrives straight down on the child's."""

    parent: str
    child: str
    path: np.ndarray


@dataclass(frozen=True)
class Layout:
    """Lengths are in points, from the top left corner, with y running downwards as in SVG."""

    boxes: dict[str, Box]
    edges: list[Edge]
    width: float
    height: float


def layout(model: Graph) -> Layout:
    """Work out where each node and edge of a model's graph goes, so that any tool can draw it.

    Parameters
    ----------
    model : Model

    Returns
    -------
    Layout
        `boxes` by node name, in layers with parents above their children; `edges`, which pass through no box;
        and the `width` and `height` of the whole. Lengths are in points, and y runs downwards.

    References
    ----------
    Sugiyama, Tagawa and Toda (1981), for the drawing of a graph in layers.

    Examples
    --------
    >>> import graphmod as gm
    >>> import nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
    >>> from graphmod.drawing import layout
    >>> plan = layout(model)
    >>> [(edge.parent, edge.child) for edge in plan.edges]
    [('mu', 'y')]
    >>> bool(plan.boxes["mu"].y < plan.boxes["y"].y)
    True
    """
    words = {name: _words(node) for name, node in model.nodes.items()}
    sizes = {
        name: (
            max(_width(*line) for line in lines) + 2 * _PADDING,
            _LEADING * sum(size for _, size in lines) + 1.4 * _PADDING,
        )
        for name, lines in words.items()
    }
    centres, paths, (width, height) = arrange(model.graph, sizes)
    boxes = {}
    for name, node in model.nodes.items():
        steps = _LEADING * np.array([size for _, size in words[name]])
        heights = centres[name][1] + np.cumsum(steps) - (steps + steps.sum()) / 2
        lines = tuple(
            Line(text, float(y), size, size == NAME_SIZE)
            for (text, size), y in zip(words[name], heights, strict=True)
        )
        boxes[name] = Box(name, _kind(node), bool(node.shape), *centres[name], *sizes[name], lines)
    return Layout(boxes, [Edge(*link, path) for link, path in paths.items()], width, height)


def _kind(node: Plate) -> str:
    if not isinstance(node, Node) or is_prior_factor(node):
        return "deterministic"
    if node.observed is not None:
        return "observed"
    return "latent" if node.family.components() is None or node.family.lags else "undirected"


def _words(node: Plate) -> list[tuple[str, float]]:
    """The lines of a node's box, each with its font size."""
    details = ["size " + " × ".join(f"{n:,}" for n in node.shape)] if node.shape else []
    if isinstance(node, Node):
        parts = node.family.components()
        if parts is not None and not node.family.lags:
            areas = sum(map(len, parts))
            noun = "component" if len(parts) == 1 else "components"
            details = [f"undirected: {areas:,} areas, {len(parts):,} {noun}"]
        kind = f"{node.role} factor" if isinstance(node, Factor) else type(node).__name__
        details.insert(0, node.family.name if node.wrapped_by else kind)
        if node.observed is not None and node.missing.any():
            details.append(f"{int(node.missing.sum()):,} missing")
        if node.intervals is not None:
            details += node.intervals.in_words()
    names = textwrap.wrap(node.name, _NAME_COLUMNS)
    return [(line, NAME_SIZE) for line in names] + [(line, DETAIL_SIZE) for line in details]


def _width(words: str, size: float) -> float:
    """An upper estimate of the width of a line in a sans-serif font."""
    ems = sum(map(_ems, words))
    return max(ems * size * (1.0 if size == NAME_SIZE else 0.9), 24.0)


def _ems(character: str) -> float:
    """An upper estimate of the width of a bold character, in font sizes."""
    if character in "mwMW@%" or not character.isascii():
        return 1.12
    if character in "fijlrt ,.:_":
        return 0.5
    return 0.85 if character.isupper() else 0.72


def draw_model(model: Graph) -> Figure:
    """Draw the graph. A graph over 40 inches long is shrunk to fit, without names if they would be illegible."""
    from graphmod.drawing.canvas import COLOURS, new_figure, text

    plan = layout(model)
    zoom = min(1.0, _POINTS_PER_INCH * _LONGEST_SIDE / max(plan.width, plan.height))
    kinds = [kind for kind in _KINDS if any(box.kind == kind for box in plan.boxes.values())]
    width = max(plan.width * zoom, 72.0 * len(kinds) + 100, 260)
    height = plan.height * zoom
    foot = 26
    figure = new_figure(width / _POINTS_PER_INCH, (height + foot) / _POINTS_PER_INCH, layout="none")
    axes = figure.add_axes((0, foot / (height + foot), 1, height / (height + foot)))
    spare = (width / zoom - plan.width) / 2
    axes.set(xlim=(-spare, plan.width + spare), ylim=(plan.height, 0))
    axes.set_axis_off()
    _draw_shapes(axes, plan, zoom)
    if zoom * NAME_SIZE < _SMALLEST_FONT:
        note = f"{len(plan.boxes):,} nodes are too many to name. Use size= for plates."
        figure.text(0.5, 0.4 * foot / (height + foot), note, ha="center", fontsize=8)
        return figure
    for box in plan.boxes.values():
        for line in box.lines:
            weight, colour = ("bold", COLOURS["ink"]) if line.bold else ("normal", "#4A4A4A")
            font: dict[str, Any] = {"fontsize": line.size * zoom, "weight": weight, "color": colour}
            axes.text(box.x, line.y + 0.35 * line.size, text(line.text), ha="center", va="baseline", **font)
    _draw_key(figure, kinds, any(box.plate for box in plan.boxes.values()))
    return figure


def _draw_shapes(axes: Axes, plan: Layout, zoom: float) -> None:
    from matplotlib.collections import LineCollection, PathCollection, PolyCollection
    from matplotlib.patches import BoxStyle

    lines = [np.vstack([edge.path[:-1], edge.path[-1] - (0, 3)]) for edge in plan.edges]
    heads = [edge.path[-1] + np.array([(0, -0.5), (-2.6, -7), (2.6, -7)]) for edge in plan.edges]
    axes.add_collection(LineCollection(lines, colors="#555555", linewidths=max(0.8 * zoom, 0.2), zorder=1))
    axes.add_collection(PolyCollection(heads, facecolors="#555555", linewidths=0, zorder=3))
    for kind, style in _KINDS.items():
        outline = BoxStyle.Square(0) if kind == "deterministic" else BoxStyle.Round(0, 7)
        cards = [
            outline(box.x - box.width / 2 + shift, box.y - box.height / 2 + shift, box.width, box.height, 1)
            for box in plan.boxes.values()
            if box.kind == kind
            for shift in _card_shifts(box)
        ]
        thinned = style | {"linewidth": style["linewidth"] * max(zoom, 0.2)}
        axes.add_collection(PathCollection(cards, zorder=2, **thinned), autolim=False)


def _card_shifts(box: Box) -> tuple[float, ...]:
    """A plate of independent elements is a stack of three cards, drawn from the back."""
    return (STACK, STACK / 2, 0) if box.plate and box.kind != "undirected" else (0,)


def _draw_key(figure: Figure, kinds: list[str], plates: bool) -> None:
    from matplotlib.patches import Patch
    from matplotlib.patheffects import Normal, SimplePatchShadow

    handles = [Patch(label=kind, **_KINDS[kind]) for kind in kinds]
    if plates:
        stacked = [SimplePatchShadow((2, -2), "#222222", alpha=0.7), Normal()]
        handles.append(Patch(label="plate", path_effects=stacked, **_KINDS["latent"]))
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=5,
        frameon=False,
        fontsize=7.5,
        handlelength=1.5,
        columnspacing=1.3,
    )
