"""The graph, coloured by the audit's verdicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.patches import FancyBboxPatch, Patch

from graphmod.drawing import draw_model, layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from critique.auditing import Audit

STATUS_COLOURS = {
    "conflict": ("#FBD9C8", "#A63E00"),
    "review": ("#FDF0C2", "#7A5A00"),
    "unchecked": ("#ECECEC", "#555555"),
    "ok": ("#DDECF7", "#005A8C"),
}
"""The fill and the ink of each status."""


def plot_audit(result: Audit) -> Figure:
    model = result.post.model
    figure, boxes = draw_model(model), layout(model).boxes
    for name, status in result.statuses.items():
        box, (fill, ink) = boxes[name], STATUS_COLOURS[status]
        corner, width = (box.x - box.width / 2, box.y - box.height / 2), 2.2 if status == "conflict" else 1.2
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": ink, "linewidth": width, "zorder": 2.5}
        figure.axes[0].add_patch(
            FancyBboxPatch(corner, box.width, box.height, "round,pad=0,rounding_size=7", **style)
        )
    figure.legends.clear()
    handles = [
        Patch(label=status, facecolor=fill, edgecolor=ink) for status, (fill, ink) in STATUS_COLOURS.items()
    ]
    figure.legend(handles=handles, loc="lower center", ncols=4, frameon=False, fontsize=7.5)
    return figure
