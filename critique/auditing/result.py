"""The audit's findings: as a table, as text, as JSON and as a report."""

from __future__ import annotations

import json
import os
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.auditing import printing
from critique.auditing.answers import Consequence
from critique.auditing.evidence import Evidence
from critique.auditing.rows import STATUSES, AuditRow
from critique.probes import Probes
from critique.shared.p_values import SMALLEST
from critique.shared.results import Result
from critique.splitting.result import Split
from graphmod.runtime.files import replacing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_HEADINGS: dict[bool | str | None, str] = {
    True: "Conflicts that change an answer",
    None: "Conflicts whose effect on the answers is not known",
    False: "Conflicts that are real but harmless",
    "review": "To review",
    "unchecked": "Not checked",
}


class Audit(Result):
    """The result of `audit`: its findings, worst first. It prints itself.

    Attributes
    ----------
    ok : bool
        Whether there is no conflict, and the draws can be trusted.
    problems : list of str
        Why the draws cannot be trusted, if they cannot.
    lost : list of str
        For an imported model, a sentence on each statement that lost something in translation.
    statuses : dict
        The worst status of each node.
    table : pandas.DataFrame
        A row for each node, each fault and each flagged element: `node`, `element` (missing on a whole-node row),
        `status`, `kind`, `size` (in the unit that the message names), `pattern`, `test`, `p_value`, `p_adjusted`,
        its Monte Carlo error `mc_error`, `shift` (the largest move of an answer, in posterior sds), `shifted` (what
        moves), `widening` and `widened` (the same for the width of an interval, as a ratio), `matters` (whether an
        answer changes, if that is known) and `message`. A deep audit adds `split_p`, `split_mc_error`,
        `split_p_adjusted` and `split`.
    probes : pandas.DataFrame
        Everything that was looked for, as in the table of `Probes`.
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
        probed: Probes,
        rows: list[AuditRow],
        evidence: list[Evidence],
        splits: dict[str, Split | str],
        problems: list[str],
    ) -> None:
        self._probed = probed
        self.post = probed.search.post
        self.level = probed.search.level
        self.rows = rows
        self.splits = splits
        self.problems = problems
        self.note = probed.note
        self.lost = [
            f"{each['name']}: {each['lost']}."
            for each in self.post.info.get("translation", ())
            if each["lost"]
        ]
        self.evidence = {each.node.name: each for each in evidence}
        self.counts = Counter(row.status for row in rows)
        self.ok = not problems and not self.counts["conflict"]

    @property
    def probes(self) -> pd.DataFrame:
        """Everything that was looked for: the table of `probe`."""
        return self._probed.table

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
        consequence = row.consequence or Consequence("")
        record = {
            "node": row.node,
            "element": None if row.position is None else self.post.model[row.node].element(row.position),
            "status": row.status,
            "kind": row.kind,
            "size": float(row.size),
            "pattern": row.pattern,
            "test": None if np.isnan(row.significance.log_p) else row.significance.test,
            "p_value": row.significance.p_value,
            "p_adjusted": row.significance.p_adjusted,
            "mc_error": row.significance.mc_error,
            "shift": float(row.shift),
            "shifted": consequence.shifted,
            "widening": consequence.widening,
            "widened": consequence.widened,
            "matters": row.matters,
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
        table["matters"] = table["matters"].astype(object)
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
        of_elements = record["kind"] in (None, "element", "bound")
        words = [record["pattern"]] if record["pattern"] and of_elements else []
        if record["p_value"] <= SMALLEST:
            words.append(f"{record['test']} p < {SMALLEST:g}")
        elif np.isfinite(record["p_adjusted"]):
            words.append(f"{record['test']} p = {record['p_value']:.2g}, adjusted {record['p_adjusted']:.2g}")
        if record.get("split") and np.isfinite(record["split_p"]):
            words.append(f"{record['split']} (p = {record['split_p']:.2g} ± {record['split_mc_error']:.1g})")
        elif record.get("split"):
            words.append(record["split"])
        return words

    @cached_property
    def sections(self) -> dict[str, list[tuple[AuditRow, dict[str, Any]]]]:
        """The rows that need attention, each with its record, under their headings."""
        sections: dict[str, list[tuple[AuditRow, dict[str, Any]]]] = {
            heading: [] for heading in _HEADINGS.values()
        }
        for row, record in zip(self.rows, self.records, strict=True):
            if row.status == "conflict":
                sections[_HEADINGS[row.matters]].append((row, record))
            elif row.status == "review" or (row.status == "unchecked" and not self.problems):
                sections[_HEADINGS[row.status]].append((row, record))
        return {heading: pairs for heading, pairs in sections.items() if pairs}

    @property
    def not_looked_for(self) -> str:
        """A sentence on the faults that need more than the model holds."""
        has_plates = any(each.search.site and each.search.site.is_placed for each in self.evidence.values())
        return self._probed.search.extras.not_given if has_plates else ""

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)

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
        content = {
            "ok": self.ok,
            "level": self.level,
            "problems": self.problems,
            "note": self.note,
            "lost": self.lost,
            "findings": _with_nulls(self.records),
            "probes": _with_nulls(self.probes.to_dict("records")),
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


def _with_nulls(records: list[Any]) -> list[dict[str, Any]]:
    return [
        {
            key: None if isinstance(value, float) and not np.isfinite(value) else value
            for key, value in each.items()
        }
        for each in records
    ]
