"""The audit's findings: as a table, as text, as JSON and as a report."""

from __future__ import annotations

import json
import os
import shutil
import textwrap
from collections import Counter
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.auditing.evidence import Evidence
from critique.auditing.verdicts import STATUSES, AuditRow
from critique.shared.results import Result
from critique.splitting.result import Split
from graphmod import Posterior
from graphmod.runtime.files import replacing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PRINTED = 25


class Audit(Result):
    """Findings, worst first. `ok` means no conflict and trustworthy draws; `problems` says why draws are not.

    `table` has `node`, `element` (missing on a whole-node row), `status`, `pattern`, `test`, `p_value`,
    `p_adjusted`, `shift` (the largest move of a posterior mean, in sds), `shifted` (what moves) and `message`.
    A deep audit adds `split_p`, `split_mc_error`, `split_p_adjusted` and `split`, and fills `splits`.
    """

    def __init__(
        self,
        post: Posterior,
        level: float,
        rows: list[AuditRow],
        evidence: list[Evidence],
        splits: dict[str, Split | str],
        problems: list[str],
        note: str,
    ) -> None:
        self.post, self.level, self.rows, self.splits, self.problems, self.note = (
            post,
            level,
            rows,
            splits,
            problems,
            note,
        )
        self.evidence = {each.node.name: each for each in evidence}
        self.counts = Counter(row.status for row in rows)
        self.ok = not problems and not self.counts["conflict"]

    @cached_property
    def statuses(self) -> dict[str, str]:
        """The worst status of each node. A node with some part checked and nothing found is "ok"."""
        order = ["conflict", "review", "ok", "unchecked"]
        statuses: dict[str, str] = {}
        for row in sorted(self.rows, key=lambda row: order.index(row.status)):
            statuses.setdefault(row.node, row.status)
        return statuses

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        """The rows of `table`, as dicts."""
        return [self._record(row) for row in self.rows]

    def _record(self, row: AuditRow) -> dict[str, Any]:
        record = {
            "node": row.node,
            "element": None if row.position is None else self.post.model[row.node].element(row.position),
            "status": row.status,
            "pattern": row.pattern,
            "test": row.test if np.isfinite(row.p_value) else None,
            "p_value": float(row.p_value),
            "p_adjusted": float(row.p_adjusted),
            "shift": float(row.shift),
            "shifted": row.finding.quantity if row.finding and np.isfinite(row.shift) else None,
            "message": row.message,
        }
        return record | self._split_record(row) if self.splits else record

    def _split_record(self, row: AuditRow) -> dict[str, Any]:
        found = self.splits.get(row.node) if row.status in ("conflict", "review") else None
        figures, words = [np.nan] * 3, None if found is None else f"Not split: {found}"
        if isinstance(found, Split):
            per_unit = self.post.model[row.node].size // found.p_value.size
            among = np.unique(np.array(row.members) // per_unit) if row.members else found.chosen
            at = among[np.argmin(np.nan_to_num(found.p_value.ravel()[among], nan=2.0))]
            figures = [float(each.flat[at]) for each in (found.p_value, found.mc_error, found.p_adjusted)]
            if not found.converged.flat[at]:
                words = f"Not split: {found.reason.flat[at] or 'the refit did not converge'}"
            else:
                words = (
                    "Splitting confirms it" if figures[2] < self.level else "Splitting does not confirm it"
                )
        return dict(zip(("split_p", "split_mc_error", "split_p_adjusted"), figures, strict=True)) | {
            "split": words
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(self.records)
        table["element"] = pd.Series([record["element"] for record in self.records], dtype=object)
        return table

    def heading(self) -> str:
        if self.problems:
            return "The draws cannot be trusted, so the model gets no clean bill"
        conflicts, reviews, unchecked = (self.counts[status] for status in STATUSES[:3])
        parts = [
            f"{conflicts} conflict{'s' * (conflicts > 1)}" if conflicts else "No conflict found",
            f"{reviews} to review" if reviews else "",
            f"{unchecked} unchecked" if unchecked else "",
        ]
        return ", ".join(part for part in parts if part)

    def where(self, row: AuditRow) -> str:
        """The node or element that a row is about."""
        return row.node if row.position is None else self.post.model[row.node].element_name(row.position)

    def figures(self, record: dict[str, Any]) -> list[str]:
        """A row's evidence, in a few words each."""
        words = [record["pattern"]] if record["pattern"] and record["test"] in (None, "π") else []
        if np.isfinite(record["p_adjusted"]):
            words.append(f"{record['test']} p = {record['p_value']:.2g}, adjusted {record['p_adjusted']:.2g}")
        if record.get("split"):
            p = f" (p = {record['split_p']:.2g} ± {record['split_mc_error']:.1g})" * bool(
                np.isfinite(record["split_p"])
            )
            words.append(record["split"] + p)
        return words

    @property
    def _listed(self) -> list[tuple[AuditRow, dict[str, Any]]]:
        pairs = zip(self.rows, self.records, strict=True)
        return [pair for pair in pairs if pair[0].status in (STATUSES[:2] if self.problems else STATUSES[:3])]

    def _closing(self) -> str:
        listed = {row.node for row, _ in self._listed if row.position is not None}
        quiet = [name for name, status in self.statuses.items() if status == "ok" and name not in listed]
        more = len(self._listed) - _MOST_PRINTED
        names = ", ".join(quiet[:20]) + f" and {len(quiet) - 20} more" * (len(quiet) > 20)
        return " ".join(
            [f"{more} more rows are in .table."] * (more > 0) + [f"Nothing found in {names}."] * bool(quiet)
        )

    def __repr__(self) -> str:
        width = int(np.clip(shutil.get_terminal_size().columns, 50, 100))

        def wrapped(text: str, first: str = "", rest: str = "") -> str:
            return textwrap.fill(
                text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
            )

        blocks = [wrapped(f"Audit: {self.heading()} (level {self.level:g}).")]
        blocks += [
            "\n".join(wrapped(problem, "  - ", "    ") for problem in self.problems),
            wrapped(self.note),
        ]
        for row, record in self._listed[:_MOST_PRINTED]:
            title = wrapped(
                " | ".join([self.where(row), *self.figures(record)]), f"{row.status:<11}", " " * 11
            )
            blocks.append(f"{title}\n{wrapped(row.message, ' ' * 11, ' ' * 11)}")
        return "\n\n".join(block for block in [*blocks, wrapped(self._closing())] if block)

    def _repr_html_(self) -> str:
        def cells(*texts: str) -> str:
            return (
                "<tr>"
                + "".join(f'<td style="text-align:left">{escape(text)}</td>' for text in texts)
                + "</tr>"
            )

        rows = [
            cells(row.status, self.where(row), "; ".join(self.figures(r)), row.message)
            for row, r in self._listed[:_MOST_PRINTED]
        ]
        above, below = (
            "".join(f"<p>{escape(text)}</p>" for text in texts if text)
            for texts in ([*self.problems, self.note], [self._closing()])
        )
        body = f"<p><b>Audit: {escape(self.heading())}</b></p>{above}<table>{''.join(rows)}</table>{below}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def plot(self) -> Figure:
        """The graph, with each node coloured by its worst status."""
        from critique.auditing.plot import plot_audit

        return plot_audit(self)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict and the table. A number that does not exist is null."""
        findings = [
            {key: None if isinstance(v, float) and not np.isfinite(v) else v for key, v in r.items()}
            for r in self.records
        ]
        content = {
            "ok": self.ok,
            "level": self.level,
            "problems": self.problems,
            "note": self.note,
            "findings": findings,
        }
        with replacing(Path(path)) as scratch:
            scratch.write_text(
                json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False, default=str),
                encoding="utf-8",
            )

    def to_html(self, path: str | os.PathLike[str], *, title: str = "Model audit") -> None:
        """Write a report that is one file and needs no network."""
        from critique.auditing.report import render

        with replacing(Path(path)) as scratch:
            scratch.write_text(render(self, title), encoding="utf-8")
