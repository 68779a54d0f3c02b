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

from critique.auditing import wording
from critique.auditing.evidence import Evidence
from critique.auditing.rows import STATUSES, AuditRow
from critique.shared.p_values import SMALLEST
from critique.shared.results import Result
from critique.splitting.result import Split
from graphmod import Posterior
from graphmod.runtime.files import replacing
from nodes.errors import listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PRINTED, _MOST_NAMED = 25, 20
"""The rows that are printed, and the clean nodes that are named: about two screens in all."""


class Audit(Result):
    """The result of `audit`: its findings, worst first. It prints itself.

    Attributes
    ----------
    ok : bool
        Whether there is no conflict, and the draws can be trusted.
    problems : list of str
        Why the draws cannot be trusted, if they cannot.
    statuses : dict
        The worst status of each node.
    table : pandas.DataFrame
        A row for each node and each flagged element: `node`, `element` (missing on a whole-node row), `status`,
        `pattern`, `test`, `p_value`, `p_adjusted`, its Monte Carlo error `mc_error`, `shift` (the largest move of
        a posterior mean, in sds), `shifted` (what moves) and `message`. A deep audit adds `split_p`,
        `split_mc_error`, `split_p_adjusted` and `split`.
    splits : dict
        For each flagged node of a deep audit, its `Split`, or the reason why there is none.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> post = gm.Model(nd.Normal("y", mean=mu, sd=0.5, observed=[4.6, 5.3, 4.9, 4.2])).sample(seed=1)
    >>> audit = cq.audit(post, refit=False)
    >>> audit.ok, audit.statuses
    (False, {'mu': 'conflict', 'y': 'ok'})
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
        self.post = post
        self.level = level
        self.rows = rows
        self.splits = splits
        self.problems = problems
        self.note = note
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
            "test": None if np.isnan(row.significance.log_p) else row.significance.test,
            "p_value": row.significance.p_value,
            "p_adjusted": row.significance.p_adjusted,
            "mc_error": row.significance.mc_error,
            "shift": float(row.shift),
            "shifted": row.finding.quantity if row.finding and np.isfinite(row.shift) else None,
            "message": row.message,
        }
        return record | self._split_record(row) if self.splits else record

    def _split_record(self, row: AuditRow) -> dict[str, Any]:
        record = {"split_p": np.nan, "split_mc_error": np.nan, "split_p_adjusted": np.nan, "split": None}
        found = self.splits.get(row.node) if row.status in ("conflict", "review") else None
        if not isinstance(found, Split):
            return record if found is None else record | {"split": f"Not split: {found}"}
        per_unit = self.post.model[row.node].size // found.p_value.size
        among = np.unique(np.array(row.members) // per_unit) if row.members else found.chosen
        at = among[np.argmin(np.nan_to_num(found.log_p_value.ravel()[among], nan=1.0))]
        if not found.converged.flat[at]:
            words = f"Not split: {found.reason.flat[at] or 'the refit did not converge'}"
        elif found.p_adjusted.flat[at] < self.level:
            words = "Splitting confirms it"
        else:
            words = "Splitting does not confirm it"
        return {
            "split_p": float(found.p_value.flat[at]),
            "split_mc_error": float(found.mc_error.flat[at]),
            "split_p_adjusted": float(found.p_adjusted.flat[at]),
            "split": words,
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
        parts = [{0: "No conflict found", 1: "1 conflict"}.get(conflicts, f"{conflicts} conflicts")]
        if reviews:
            parts.append(f"{reviews} to review")
        if unchecked:
            parts.append(f"{unchecked} unchecked")
        return ", ".join(parts)

    def where(self, row: AuditRow) -> str:
        """The node or element that a row is about."""
        return row.node if row.position is None else self.post.model[row.node].element_name(row.position)

    def figures(self, record: dict[str, Any]) -> list[str]:
        """A row's evidence, in a few words each."""
        words = [record["pattern"]] if record["pattern"] and record["test"] in (None, "π") else []
        if record["p_value"] <= SMALLEST:
            words.append(f"{record['test']} p < {SMALLEST:g}")
        elif np.isfinite(record["p_adjusted"]):
            words.append(f"{record['test']} p = {record['p_value']:.2g}, adjusted {record['p_adjusted']:.2g}")
        if record.get("split") and np.isfinite(record["split_p"]):
            words.append(f"{record['split']} (p = {record['split_p']:.2g} ± {record['split_mc_error']:.1g})")
        elif record.get("split"):
            words.append(record["split"])
        return words

    @property
    def _listed(self) -> list[tuple[AuditRow, dict[str, Any]]]:
        pairs = zip(self.rows, self.records, strict=True)
        return [pair for pair in pairs if pair[0].status in (STATUSES[:2] if self.problems else STATUSES[:3])]

    def _closing(self) -> str:
        mentioned = {row.node for row, _ in self._listed if row.position is not None}
        quiet = [name for name, status in self.statuses.items() if status == "ok" and name not in mentioned]
        more = len(self._listed) - _MOST_PRINTED
        return wording.joined(
            f"{more} more rows are in .table." if more > 0 else "",
            f"Nothing found in {listed(quiet, _MOST_NAMED)}." if quiet else "",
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
        """Draw the graph, with each node coloured by its worst status.

        Returns
        -------
        matplotlib.figure.Figure
            It is not shown: call its `show` or `savefig`.

        Examples
        --------
        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> post = gm.Model(nd.Normal("y", mean=mu, sd=0.5, observed=[4.6, 5.3, 4.9, 4.2])).sample(seed=1)
        >>> len(cq.audit(post, refit=False).plot().axes)
        1
        """
        from critique.auditing.plot import plot_audit

        return plot_audit(self)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict and the table as JSON. A number that does not exist is null.

        Parameters
        ----------
        path : str or path-like
            Where to write. An earlier file stays whole until the new one is.

        Examples
        --------
        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> post = gm.Model(nd.Normal("y", mean=mu, sd=0.5, observed=[4.6, 5.3, 4.9, 4.2])).sample(seed=1)
        >>> cq.audit(post, refit=False).to_json("audit.json")
        >>> import json, pathlib
        >>> json.loads(pathlib.Path("audit.json").read_text("utf-8"))["findings"][0]["node"]
        'mu'
        """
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
        """Write a report with the findings and their plots, as one file that needs no network.

        Parameters
        ----------
        path : str or path-like
            Where to write. An earlier file stays whole until the new one is.
        title : str, optional
            The heading of the page.

        Examples
        --------
        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> post = gm.Model(nd.Normal("y", mean=mu, sd=0.5, observed=[4.6, 5.3, 4.9, 4.2])).sample(seed=1)
        >>> cq.audit(post, refit=False).to_html("report.html", title="Four readings")
        >>> import pathlib
        >>> "Four readings" in pathlib.Path("report.html").read_text("utf-8")
        True
        """
        from critique.auditing.report import render

        with replacing(Path(path)) as scratch:
            scratch.write_text(render(self, title), encoding="utf-8")
