"""An audit as one HTML file: findings, then the graph and each node's plots, then how to read them."""

from __future__ import annotations

import base64
import contextlib
import io
from collections.abc import Iterator
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.splitting.result import Split
from graphmod.drawing import STACK, layout
from nodes import ModelError, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from critique.auditing import Audit

_MOST_PICTURED, _MOST_PANELS, _MOST_BYTES = 40, 10, 7e6


def render(audit: Audit, title: str) -> str:
    """The page. The template escapes everything, and anchors are numbers, so no name can become markup."""
    import jinja2

    from critique.auditing.plot import STATUS_COLOURS

    model = audit.post.model
    anchors = {name: f"node-{i}" for i, name in enumerate(model.nodes)}
    findings = [
        {**record, "where": audit.where(row), "figures": audit.figures(record), "anchor": anchors[row.node]}
        for row, record in zip(audit.rows, audit.records, strict=True)
    ]
    sections: list[dict[str, Any]] = []
    weight = 0
    for name, status in audit.statuses.items():
        pictured = len(sections) < _MOST_PICTURED and weight < _MOST_BYTES
        images = [_image(*pair) for pair in _figures(audit, name)] if pictured else None
        weight += sum(len(image["data"]) for image in images or ())
        rows = [finding for finding in findings if finding["node"] == name]
        sections.append(
            {"node": model[name], "status": status, "anchor": anchors[name], "rows": rows, "images": images}
        )
    source = (resources.files("critique.auditing") / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    sizes = np.concatenate([[np.nan], *audit.post.convergence.ess.values()])
    rhats = np.concatenate([[np.nan], *audit.post.convergence.rhat.values()])
    return environment.from_string(source).render(
        title=title,
        audit=audit,
        findings=findings,
        sections=sections,
        anchors=anchors,
        graph=layout(model),
        stack=STACK,
        colours=STATUS_COLOURS,
        ess=np.fmin.reduce(sizes),
        rhat=np.fmax.reduce(rhats),
        version=__version__,
    )


def _figures(audit: Audit, name: str) -> Iterator[tuple[Figure, str]]:
    """A node's figures, each with its caption. A flagged node gets more."""
    evidence, flagged = audit.evidence[name], audit.statuses[name] in ("conflict", "review")
    node, local = evidence.node, evidence.local
    if local is not None:
        options: dict[str, Any] = {"sort": "worst", "max_panels": _MOST_PANELS, "points": 200}
        yield (
            local.plot(**options),
            "Local critique: where the draws lie in the local prior (π) and the lifted likelihood (ψ).",
        )
        worst = next((row.members[0] for row in audit.rows if row.node == name and row.members), None)
        if flagged and worst is not None:
            element = node.element(worst)
            chosen: dict[str, Any] = {"elements": [element]} if node.shape else {}
            yield (
                local.plot(axes="normal", points=200, **chosen),
                "The same on normal scores, which open up the edges.",
            )
            with contextlib.suppress(ModelError):  # a node that is examined in other coordinates has none
                yield local.plot_densities(element), "Local prior, lifted likelihood and posterior."
    found = audit.splits.get(name)
    if isinstance(found, Split):
        yield found.plot(most=_MOST_PANELS), f"Splitting. {found.statement}"


def _image(figure: Figure, caption: str) -> dict[str, Any]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    width, height = (round(96 * side) for side in figure.get_size_inches())
    return {
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "caption": caption,
        "width": width,
        "height": height,
    }
