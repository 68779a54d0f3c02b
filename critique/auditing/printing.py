"""An audit as it prints itself, in a terminal or a notebook."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from critique.auditing import wording
from nodes.errors import listed

if TYPE_CHECKING:
    from critique.auditing.result import Audit

_MOST_PRINTED, _MOST_PLATES, _MOST_NAMED = 25, 6, 20
"""The findings that are printed, the clean plates that list their probes, and the other clean nodes that are named."""
LOST = "Lost or changed in translation"
_INDENT = 11
"""Room for the longest status."""


class _Entry(NamedTuple):
    status: str
    where: str
    figures: list[str]
    message: str


def _sections(audit: Audit) -> Iterator[tuple[str, list[_Entry]]]:
    room = _MOST_PRINTED
    for heading, pairs in audit.sections.items():
        shown = [
            _Entry(row.status, audit.where(row), audit.figures(each), row.message)
            for row, each in pairs[:room]
        ]
        if shown:
            yield heading, shown
        room -= len(shown)


def _closing(audit: Audit) -> list[str]:
    """What is not printed, then the clean nodes."""
    flagged = [row for pairs in audit.sections.values() for row, _ in pairs]
    mentioned = {row.node for row in flagged if row.position is not None}
    clean = [row for row in audit.rows if row.status == "ok" and audit.statuses[row.node] == "ok"]
    evidence = audit.evidence
    plates = {
        row.node: row
        for row in clean
        if evidence[row.node].count > 1 and not evidence[row.node].search.is_prior
    }
    described = [name for name in reversed(evidence) if name in plates][:_MOST_PLATES]
    others = [row.node for row in clean if row.node not in described and row.node not in mentioned]
    more = len(flagged) - _MOST_PRINTED
    paragraphs = [f"{more} more rows are in .table." if more > 0 else ""]
    paragraphs += [f"{name}: {plates[name].message}" for name in described]
    quiet = f"Nothing found in {listed(list(dict.fromkeys(others)), _MOST_NAMED)}." if others else ""
    return [each for each in (*paragraphs, wording.joined(quiet, audit.not_looked_for)) if each]


def as_text(audit: Audit) -> str:
    width = int(np.clip(shutil.get_terminal_size().columns, 50, 100))
    indent = " " * _INDENT

    def wrapped(text: str, first: str = "", rest: str = "") -> str:
        return textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
        )

    blocks = [wrapped(f"Audit: {audit.heading()} (level {audit.level:g}).")]
    blocks += ["\n".join(wrapped(problem, "  - ", "    ") for problem in audit.problems), wrapped(audit.note)]
    for heading, entries in _sections(audit):
        blocks.append(f"{heading}:")
        for entry in entries:
            title = wrapped(" | ".join([entry.where, *entry.figures]), entry.status.ljust(_INDENT), indent)
            blocks.append(f"{title}\n{wrapped(entry.message, indent, indent)}")
    if audit.lost:
        blocks.append("\n".join([f"{LOST}:", *(wrapped(each, "  - ", "    ") for each in audit.lost)]))
    return "\n\n".join(block for block in [*blocks, *map(wrapped, _closing(audit))] if block)


def as_html(audit: Audit) -> str:
    def paragraphs(texts: list[str]) -> str:
        return "".join(f"<p>{escape(text)}</p>" for text in texts if text)

    def row(entry: _Entry) -> str:
        texts = entry.status, entry.where, "; ".join(entry.figures), entry.message
        return (
            "<tr>" + "".join(f'<td style="text-align:left">{escape(text)}</td>' for text in texts) + "</tr>"
        )

    parts = [f"<p><b>Audit: {escape(audit.heading())}</b></p>", paragraphs([*audit.problems, audit.note])]
    for heading, entries in _sections(audit):
        parts.append(f"<p><i>{heading}</i></p><table>{''.join(map(row, entries))}</table>")
    if audit.lost:
        parts.append(f"<p><i>{LOST}</i></p>{paragraphs(audit.lost)}")
    parts.append(paragraphs(_closing(audit)))
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
