"""Gather the evidence, judge each node, and ask whether the answer depends on what stands out."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from critique.auditing import wording
from critique.auditing.answers import read_answers
from critique.auditing.evidence import Evidence
from critique.auditing.influences import Influences
from critique.auditing.result import Audit
from critique.auditing.rows import AuditRow
from critique.auditing.verdicts import NodeVerdict
from critique.probes import Probes
from critique.probes.extras import Extras
from critique.probes.search import Search
from critique.shared.refits import check_refit
from critique.shared.significance import check_level
from critique.shared.subject import Subject
from critique.shared.workers import check_jobs
from critique.splitting import split
from critique.splitting.result import Split
from graphmod import ConvergenceWarning, Posterior
from graphmod.runtime.progress import progress_bar
from nodes import ModelError
from nodes.factor import is_prior_factor
from nodes.node import unnamed

_MOST_SPLIT = 10
"""The elements of one finding that are split. A plate in conflict is split whole up to five times as many."""


def audit(
    post: Posterior,
    level: float = 0.05,
    deep: bool = False,
    *,
    by: Any = None,
    data: Any = None,
    order: Any = None,
    neighbours: Any = None,
    of: Any = None,
    refit: bool | str = "auto",
    n_jobs: int = 1,
    seed: Any = 0,
    progress: bool | None = None,
    recentre: bool = True,
) -> Audit:
    """Check every node, and rank the places that need attention.

    Parameters
    ----------
    post : Posterior
        The fit.
    level : float, optional
        The chance of a false conflict that is accepted, over the whole model.
    deep : bool, optional
        Whether also to split the flagged elements, which refits the model without their data.
    by : optional
        Covariates and factors that the model does not use: an array, a column, a frame, a dict of such, an
        expression, or the names of columns in `data`. Their findings are evidence, so none may be computed from the
        outcome.
    data : frame or dict, optional
        The whole frame, with a row for each observation. A Bambi model brings its own. Its columns name the model's
        covariates and groups, and describe a row. Those that the model does not use give only leads to review.
    order : array_like, str or dict, optional
        Time, as numbers or dates, or the name of such a column in `data`.
    neighbours : graph, matrix, coordinates or dict, optional
        A networkx graph, an adjacency matrix, or a row of coordinates for each element. Like the three above, it goes
        to the nodes whose size it fits. `order` and `neighbours` also take ``{node name: value}``.
    of : dict, str or list, optional
        The answers whose shifts are reported, as ``{name: expression or node name}``. By default they are the
        top-level parameters.
    refit : {"auto", True, False}, optional
        Whether influence comes from short refits where reweighting is unreliable. "auto" goes as far as about a
        minute's work.
    n_jobs : int, optional
        The number of workers for the refits, or -1 for all. It changes no result.
    seed : int or numpy.random.Generator, optional
        It is fixed by default, so that one fit has one audit.
    progress : bool, optional
        Whether to show a progress bar. By default one appears on long runs.
    recentre : bool, optional
        Whether an effect written as ``mu + tau * z`` is examined in its centred form.

    Returns
    -------
    Audit
        A finding for each fault, with a status. A ``conflict`` is proven at `level`. ``review`` is not proven: a
        test comes near the level or is only a lead, a node presses on a hard bound, a parameter lies in opposite
        tails, or a latent element lies in a tail and moves an answer by half a posterior sd when that is made
        heavier. ``unchecked`` says why a check could not be made. Unconverged draws get no ``ok``.

    Notes
    -----
    The tests are each element's two-sided π, and the score tests of `probe`. Each has a share of the level, and its
    adjusted p-value is its own divided by that share.

    References
    ----------
    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models.
    Yuan and Johnson (2012), Biometrics 68, 156-164.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> post = gm.Model(nd.Normal("y", mean=mu, sd=0.5, observed=[4.6, 5.3, 4.9, 4.2])).sample(seed=1)
    >>> worst = cq.audit(post, refit=False).table.iloc[0]
    >>> worst.node, worst.status, worst.pattern
    ('mu', 'conflict', 'prior tail')
    """
    check_level(level)
    check_refit(refit)
    check_jobs(n_jobs)
    subject = Subject(post, None, recentre, warn=False)
    problems = list(post.problems)
    answers = read_answers(post, subject, of)
    post = subject.post
    rng = np.random.default_rng(seed)
    steps = 2 * len(subject.nodes) + 1
    with warnings.catch_warnings(), progress_bar(steps, "auditing", "step", progress) as bar:
        warnings.simplefilter("ignore", ConvergenceWarning)
        extras = Extras(by, data, order, neighbours)
        nodes = [node for node in subject.nodes if not is_prior_factor(node)]
        search = Search(subject, nodes, extras, float(level), rng, bar.update)
        verdicts = {}
        for node in nodes:
            evidence_of_node = Evidence(search.nodes[node], search.diagnoses[node], rng)
            is_answer = any(node is unnamed(expr) for expr in answers.values())
            verdicts[node] = NodeVerdict(evidence_of_node, float(level), is_answer)
            bar.update()
        for node, verdict in verdicts.items():
            for parent in post.model.parents(node):
                verdict.share_conflict(verdicts[parent], rng)
        Influences(post, answers, refit, not problems, rng, n_jobs, progress).settle(list(verdicts.values()))
        rows = [row for verdict in verdicts.values() for row in verdict.rows()]
        splits = _splits(post, rows, n_jobs, rng, progress) if deep and not problems else {}
    if problems:
        rows = [_distrusted(row) for row in rows]
    rows.sort(key=lambda row: row.rank)
    evidence = [verdict.evidence for verdict in verdicts.values()]
    return Audit(Probes(search, subject.note), rows, evidence, splits, problems)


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
        except ModelError as refusal:
            results[name] = str(refusal)
        except Exception as error:  # the findings stand without it
            results[name] = wording.failure(error)
    return results


def _distrusted(row: AuditRow) -> AuditRow:
    if row.status == "ok":
        return replace(
            row,
            status="unchecked",
            message="Nothing found, but the draws cannot be trusted: see the problems with them.",
        )
    if row.status == "unchecked":
        return row
    return replace(row, message=f"If the draws can be trusted: {row.message}")
