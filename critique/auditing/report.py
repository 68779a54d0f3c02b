"""An audit as one HTML file: the findings with their pictures, the graph, each node, and how to read them."""

from __future__ import annotations

import base64
import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from critique.auditing.printing import LOST
from critique.auditing.rows import AuditRow
from critique.probes import pictures
from critique.probes.pictures.charts import Picture
from critique.probes.site import SMALLEST_PLATE
from critique.shared.p_values import SMALLEST
from critique.splitting.result import Split
from graphmod.drawing import STACK, layout
from nodes import ModelError, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from critique.auditing import Audit

_MOST_PICTURED, _MOST_PANELS, _MOST_BYTES = 40, 10, 7e6
"""The findings and the nodes that get pictures, the panels of each, and their bytes: a file that can be mailed."""
_POINTS = 200
"""The draws in a panel of a local critique plot."""
_FLAGGED = ("conflict", "review")
_LOCAL = "where the draws lie in the local prior (π) and the lifted likelihood (ψ)"


class _Image(NamedTuple):
    """`data` is a PNG in base 64. The sizes are in the page's pixels."""

    data: str
    caption: str
    width: int
    height: int


@dataclass(eq=False)
class _Entry:
    """A row of the audit on the page."""

    row: AuditRow
    where: str
    figures: list[str]
    anchor: str | None = None
    """That of its place among the findings, if it has one."""
    image: _Image | None = None
    shown_with: _Entry | None = None
    """An earlier finding whose picture shows this one too."""
    is_left_out: bool = False
    """Whether there was no room for its picture."""


class _Album:
    """Turns figures into images, and knows when the page has enough of them."""

    def __init__(self) -> None:
        self._bytes = 0

    def has_room(self, pictured: int) -> bool:
        return pictured < _MOST_PICTURED and self._bytes < _MOST_BYTES

    def add(self, figure: Figure, caption: str) -> _Image:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
        width, height = (round(96 * side) for side in figure.get_size_inches())
        image = _Image(base64.b64encode(buffer.getvalue()).decode(), caption, width, height)
        self._bytes += len(image.data)
        return image


def render(audit: Audit, title: str) -> str:
    """The page. The template escapes everything, and anchors are numbers, so no name can become markup."""
    import jinja2

    from critique.auditing.plot import STATUS_COLOURS

    model = audit.post.model
    entries = {
        id(row): _Entry(row, audit.where(row), audit.figures(record))
        for row, record in zip(audit.rows, audit.records, strict=True)
    }
    headings = {heading: [entries[id(row)] for row, _ in pairs] for heading, pairs in audit.sections.items()}
    findings = [entry for under in headings.values() for entry in under]
    for place, entry in enumerate(findings):
        entry.anchor = f"finding-{place}"
    album = _Album()
    _illustrate(audit, [entry for entry in findings if entry.row.status in _FLAGGED], album)
    source = (resources.files("critique.auditing") / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    sizes = np.concatenate([[np.nan], *audit.post.convergence.ess.values()])
    rhats = np.concatenate([[np.nan], *audit.post.convergence.rhat.values()])
    return environment.from_string(source).render(
        title=title,
        audit=audit,
        headings=headings,
        lost_heading=LOST,
        sections=list(_node_sections(audit, list(entries.values()), album)),
        anchors={name: f"node-{i}" for i, name in enumerate(model.nodes)},
        graph=layout(model),
        stack=STACK,
        colours=STATUS_COLOURS,
        ess=np.fmin.reduce(sizes),
        rhat=np.fmax.reduce(rhats),
        version=__version__,
    )


def _illustrate(audit: Audit, findings: list[_Entry], album: _Album) -> None:
    """Give each finding its picture. A node's outliers share one."""
    with_outliers: dict[str, _Entry] = {}
    pictured = 0
    for entry in findings:
        row = entry.row
        is_outlying = _is_outlying(audit, row)
        if is_outlying and row.node in with_outliers:
            entry.shown_with = with_outliers[row.node]
        elif not album.has_room(pictured):
            entry.is_left_out = True
        elif figure := _figure_of(audit, row):
            entry.image = album.add(*figure)
            pictured += 1
            if is_outlying:
                with_outliers[row.node] = entry


def _is_outlying(audit: Audit, row: AuditRow) -> bool:
    """Whether a finding is best seen among all the node's elements, and not in a local critique plot."""
    evidence = audit.evidence[row.node]
    if row.fault is not None or row.status not in _FLAGGED or evidence.outliers is None:
        return False
    if evidence.local is None or not row.members:
        return True
    is_effect = evidence.count >= SMALLEST_PLATE and not evidence.search.is_prior
    return is_effect and row.kind == "element" and row.status == "conflict"


def _figure_of(audit: Audit, row: AuditRow) -> tuple[Figure, str] | None:
    evidence = audit.evidence[row.node]
    if row.fault is not None:
        return _drawn(pictures.of_probe(row.fault.probe, row.fault.residuals))
    if _is_outlying(audit, row):
        alike = [each for each in audit.rows if each.node == row.node and _is_outlying(audit, each)]
        return _drawn(pictures.of_elements(evidence.search, [at for each in alike for at in each.members]))
    if evidence.local is None or not row.members:
        return None
    node = evidence.node
    elements = [node.element(at) for at in row.members[:_MOST_PANELS]]
    chosen: dict[str, Any] = {"elements": elements} if node.shape else {}
    figure = evidence.local.plot(axes="normal", points=_POINTS, **chosen)
    return figure, f"Local critique, as normal scores: {_LOCAL}. Beyond the dotted lines lie the tails."


def _drawn(picture: Picture) -> tuple[Figure, str]:
    from critique.probes.plot import plot_picture

    return plot_picture(picture), picture.caption


def _node_sections(audit: Audit, entries: list[_Entry], album: _Album) -> Iterator[dict[str, Any]]:
    probes: dict[str, list[dict[str, str]]] = {}
    for record in audit.probes.dropna(subset="probe").to_dict("records"):
        probes.setdefault(record["node"], []).append(_probe_cells(record))
    for place, (name, status) in enumerate(audit.statuses.items()):
        images = [album.add(*each) for each in _node_figures(audit, name)] if album.has_room(place) else None
        yield {
            "node": audit.post.model[name],
            "status": status,
            "entries": [entry for entry in entries if entry.row.node == name],
            "images": images,
            "probes": probes.get(name, []),
        }


def _probe_cells(record: dict[Any, Any]) -> dict[str, str]:
    """A probe's row, in words."""
    remarks = [each for each in (record["role"], record["reason"]) if isinstance(each, str) and each]
    return {
        "probe": record["probe"],
        "p_value": _p_value(record["p_value"]),
        "p_adjusted": _p_value(record["p_adjusted"]),
        "information": "" if np.isnan(record["information"]) else f"{record['information']:.2f}",
        "remark": "; ".join(remarks),
    }


def _p_value(p: float) -> str:
    if np.isnan(p):
        return ""
    return f"< {SMALLEST:g}" if p <= SMALLEST else f"{p:.2g}"


def _node_figures(audit: Audit, name: str) -> Iterator[tuple[Figure, str]]:
    """A node's figures, each with its caption. A flagged node gets more."""
    evidence = audit.evidence[name]
    local = evidence.local
    if local is not None:
        yield local.plot(sort="worst", max_panels=_MOST_PANELS, points=_POINTS), f"Local critique: {_LOCAL}."
        worst = next((row.members[0] for row in audit.rows if row.node == name and row.members), None)
        if audit.statuses[name] in _FLAGGED and worst is not None:
            element = evidence.node.element(worst)
            with contextlib.suppress(ModelError):  # a node that is examined in other coordinates has none
                yield local.plot_densities(element), "Local prior, lifted likelihood and posterior."
    found = audit.splits.get(name)
    if isinstance(found, Split):
        yield found.plot(most=_MOST_PANELS), f"Splitting. {found.statement}"
