"""Gather the evidence, judge each node, and ask whether the answer depends on what stands out."""

from __future__ import annotations

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from critique.auditing.budget import affordable_refits
from critique.auditing.evidence import Evidence
from critique.auditing.result import Audit
from critique.auditing.verdicts import AuditRow, NodeVerdict
from critique.influence import Finding, refit_suspects, screen, tail_influence
from critique.shared.refits import check_refit
from critique.shared.subject import Subject
from critique.shared.workers import check_jobs
from critique.splitting import split
from critique.splitting.result import Split
from graphmod import ConvergenceWarning, Posterior
from graphmod.runtime.progress import progress_bar
from nodes import ModelError, Node

_MOST_REFITS, _MOST_PLATE_REFITS, _MOST_SPLIT = 12, 2, 10

Findings = dict[Node, dict[int | None, Finding]]


def audit(
    post: Posterior,
    level: float = 0.05,
    deep: bool = False,
    *,
    refit: bool | str = "auto",
    n_jobs: int = 1,
    seed: Any = 0,
    progress: bool | None = None,
    recentre: bool = True,
) -> Audit:
    """Check every node, and rank the places that need attention.

    A `conflict` is a pivot that rejects at `level` after adjusting over the whole model: an element's π, or a
    plate's smooth or squares statistic. `review` is not proven, but the answer may rest on it: a latent element
    lies in opposite tails, presses on a hard bound, or lies in one tail and moves something by half a posterior
    sd when that tail is made heavier. `unchecked` says why a check could not be made. Unconverged draws get no `ok`.

    Influence comes from reweighting, and from short refits where that is unreliable: always with `refit=True`,
    never with False, and by default as far as about a minute's work goes. `deep=True` also splits the flagged
    elements. Both run on `n_jobs` cores. The seed is fixed by default, so that one fit has one audit.

    >>> audit(post).to_html("report.html")
    """
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level must lie between 0 and 1, but it is {level!r}. The usual one is 0.05.")
    check_refit(refit)
    check_jobs(n_jobs)
    subject, rng = Subject(post, None, recentre, warn=False), np.random.default_rng(seed)
    post, problems, evidence = subject.post, list(post.problems), []
    with warnings.catch_warnings(), progress_bar(len(subject.nodes) + 1, "auditing", "node", progress) as bar:
        warnings.simplefilter("ignore", ConvergenceWarning)
        for node in subject.nodes:
            evidence.append(Evidence(post, node, rng))
            bar.update()
        tested = sum(each.families > 0 for each in evidence)
        verdicts = [NodeVerdict(each, tested, float(level)) for each in evidence]
        by_node = {verdict.node: verdict for verdict in verdicts}
        for verdict in verdicts:
            for parent in post.model.parents(verdict.node):
                verdict.share_conflict(by_node[parent])
        findings = _influence(post, verdicts, False if problems else refit, rng, n_jobs, progress)
        rows = [row for verdict in verdicts for row in verdict.rows(findings[verdict.node])]
        splits = _splits(post, rows, n_jobs, rng, progress) if deep and not problems else {}
    if problems:
        rows = [_distrusted(row) for row in rows]
    rows.sort(key=lambda row: row.rank)
    return Audit(post, float(level), rows, evidence, splits, problems, subject.note)


def _influence(
    post: Posterior,
    verdicts: list[NodeVerdict],
    refit: bool | str,
    rng: np.random.Generator,
    n_jobs: int,
    progress: bool | None,
) -> Findings:
    suspects = [(verdict.node, at) for verdict in verdicts for at in verdict.suspects]
    found = screen(post, suspects, seed=rng) if suspects else []
    proven = [at in verdict.conflicts for verdict in verdicts for at in verdict.suspects]
    unsure = sorted(
        (i for i, finding in enumerate(found) if finding.change and not finding.reliable),
        key=lambda i: (not proven[i], suspects[i][0].size > 1, -np.nan_to_num(abs(found[i].shift))),
    )[:_MOST_REFITS]
    misfits = sorted(
        (v for v in verdicts if v.misfits and not v.node.family.event_ndim), key=lambda v: v.p_plate
    )[:_MOST_PLATE_REFITS]
    allowed = len(unsure) + len(misfits) if refit else 0
    if refit == "auto" and allowed:
        allowed = affordable_refits(post)
    misfits = misfits[: max(allowed - len(unsure), allowed // 2)]
    if unsure := unsure[: allowed - len(misfits)]:
        refitted = refit_suspects(
            post, [suspects[i] for i in unsure], seed=rng, n_jobs=n_jobs, progress=progress
        )
        for i, finding in zip(unsure, refitted, strict=True):
            found[i] = finding
    findings: Findings = {verdict.node: {} for verdict in verdicts}
    for (node, at), finding in zip(suspects, found, strict=True):
        findings[node][at] = finding
    for verdict in misfits:
        whole = tail_influence(post, verdict.node, mc_error=0.1, seed=rng, progress=False, recentre=False)
        findings[verdict.node][None] = whole.largest
    return findings


def _splits(
    post: Posterior, rows: list[AuditRow], n_jobs: int, rng: np.random.Generator, progress: bool | None
) -> dict[str, Split | str]:
    """For each flagged node, the split of its worst elements, or the reason why there is none."""
    wanted: dict[str, list[int]] = {}
    for row in sorted(rows, key=lambda row: row.rank):
        if row.status in ("conflict", "review"):
            node = post.model.node(row.node)
            everything = range(node.size) if node.observed is None and node.size <= 5 * _MOST_SPLIT else ()
            wanted.setdefault(row.node, []).extend(row.members[:_MOST_SPLIT] or everything)
    results: dict[str, Split | str] = {}
    for name, positions in wanted.items():
        node = post.model.node(name)
        mask = np.isin(np.arange(node.size), positions).reshape(node.shape)
        if not positions:
            results[name] = "the finding is about the plate as a whole, and splitting tests single elements"
            continue
        try:
            elements = None if mask.all() or (node.ndim > 1 and node.family.event_ndim) else mask
            results[name] = split(
                post, name, n_jobs=n_jobs, elements=elements, seed=rng, progress=progress, recentre=False
            )
        except ModelError as error:
            results[name] = str(error)
    return results


def _distrusted(row: AuditRow) -> AuditRow:
    if row.status == "ok":
        return replace(
            row,
            status="unchecked",
            message="Nothing found, but the draws cannot be trusted: see the problems with them.",
        )
    return (
        row
        if row.status == "unchecked"
        else replace(row, message=f"If the draws can be trusted: {row.message}")
    )
