"""One fault can show at two nodes. The posterior correlation of their probes says when it does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from critique.elements.roles import spread_setters
from critique.probes.causes import Diagnosis, Fault
from critique.probes.node_search import NodeSearch
from critique.probes.scores import Scores
from critique.probes.sums import Sum, Term
from critique.shared import budgets
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Node

_SAME_FAULT = 0.5
"""Two scores with this correlation under the model are one piece of evidence."""
_HOLDS = 0.4
"""A parameter with this posterior correlation to a probe is one that would fit it."""
_OF_COVARIANCE = ("spread", "pair")
"""The kinds of fault that a parameter of the spread would fit."""
_MOST_COEFFICIENTS = 200
"""The elements of a larger root are effects, none of which fits a whole probe."""


def relate(
    post: Posterior, searches: Mapping[Node, NodeSearch], diagnoses: Mapping[Node, Diagnosis], level: float
) -> None:
    """Move each fault that is a symptom of another node's finding to `elsewhere`."""
    for node, diagnosis in diagnoses.items():
        for fault in [each for each in diagnosis.faults if each.probe.is_fitted_by_parameter]:
            fault.held_by = _holder(
                fault, [searches[each] for each in post.model.parents(node) if each in searches]
            )
            if fault.held_by is not None:
                root, at = fault.held_by
                _blame_prior(fault, searches[root], at, diagnoses[root], level)
                if at in diagnoses[root].outliers:
                    _move(diagnosis, fault, root.element_name(at))
    for upper, lower in combinations(diagnoses, 2):
        if diagnoses[upper].faults and diagnoses[lower].faults and upper in post.model.parents(lower):
            _merge(post, diagnoses[upper], diagnoses[lower])


def _move(diagnosis: Diagnosis, fault: Fault, cause: str) -> None:
    diagnosis.faults.remove(fault)
    diagnosis.elsewhere.append((fault, cause))


def _blame_prior(fault: Fault, root: NodeSearch, at: int, diagnosis: Diagnosis, level: float) -> None:
    """A level or a slope that only a prior keeps from fitting is a conflict with that prior.

    A spread is not, since outliers or subgroups may have inflated it. Nor is a flat prior ever in conflict.
    """
    proven = fault.kind != "spread" and fault.significance.rejects(level)
    if not proven or root.outliers is None:
        return
    own = root.outliers.of(at)
    is_settled = at in diagnosis.outliers and not own.is_undecided(level)
    if is_settled or not np.isfinite(own.factor):
        return
    if at not in diagnosis.outliers or fault.significance.log_adjusted < own.log_adjusted:
        test = f"{fault.kind} of {fault.probe.site.node.name}"
        root.outliers.measured[at] = replace(fault.significance, test=test)
    if at not in diagnosis.outliers:
        diagnosis.outliers.append(at)


def _holder(fault: Fault, parents: Sequence[NodeSearch]) -> tuple[Node, int] | None:
    """The element of a root whose prior pulls against the fault, and which moves its probe most."""
    best = None
    strongest = _HOLDS
    setters = spread_setters(fault.probe.site.post, fault.probe.site.node)
    parents = [each for each in parents if (each.node in setters) == (fault.kind in _OF_COVARIANCE)]
    for parent in parents:
        if not parent.is_prior or parent.outliers is None or parent.node.size > _MOST_COEFFICIENTS:
            continue
        uniforms = parent.outliers.uniforms
        state = fault.residuals.state
        if not all(each in state for each in uniforms.term.variables):
            continue  # its prior is a factor that it shares with a node which the fault does not read
        rng = fault.residuals.rng
        with np.errstate(all="ignore"):
            z = uniforms.at(state, rng).z
            values = _fitted_part(fault)
            correlations = np.nan_to_num(np.corrcoef(values, z)[0, 1:])
        pulls = -correlations * np.sign(z.mean(axis=1) * fault.test.score) * (np.abs(z.mean(axis=1)) > 1)
        if pulls.max() > strongest:
            strongest = pulls.max()
            best = parent.node, int(uniforms.kept[pulls.argmax()])
    return best


def _fitted_part(fault: Fault) -> np.ndarray:
    """The probe at some draws. A gross term moves with the spread too, so its part in the predictor stands in."""
    probe = fault.probe
    predictor = probe.site.predictor
    if isinstance(probe, Sum) and probe.degree == 1 and predictor is not None:
        return -probe.weights @ predictor.at(fault.residuals.state)
    return probe.values(fault.residuals.scores)


def _merge(post: Posterior, upper: Diagnosis, lower: Diagnosis) -> None:
    """The scores of two nodes have the covariance -Cov(one probe, the other | data) under the model."""
    faults = upper.faults + lower.faults
    values = dict(zip(faults, _at_draws(post, faults), strict=True))
    for first in list(upper.faults):
        for second in list(lower.faults):
            covariance = np.cov(values[first], values[second])[0, 1]
            agreement = -covariance * np.sign(first.test.score * second.test.score)
            if agreement > _SAME_FAULT * np.sqrt(first.test.variance * second.test.variance):
                if _leads(first, second):
                    first.significance = min(first, second, key=_order).significance
                    _move(lower, second, first.probe.site.node.name)
                else:
                    _move(upper, first, second.probe.site.node.name)
                    break


def _leads(upper: Fault, lower: Fault) -> bool:
    """The stronger, except that a term in a covariate of the groups belongs among their effects."""
    are_terms = isinstance(upper.probe, Term) and isinstance(lower.probe, Term) and not upper.probe.doubt
    return are_terms or _order(upper) <= _order(lower)


def _order(fault: Fault) -> tuple[bool, float]:
    return bool(fault.probe.doubt), fault.significance.log_adjusted


def _at_draws(post: Posterior, faults: list[Fault]) -> np.ndarray:
    sites = dict.fromkeys(fault.probe.site for fault in faults)
    needs = [expr for site in sites for expr in site.uniforms.term.inputs.values()]
    needs += [expr for fault in faults for expr in fault.probe.needs]
    rng = faults[0].residuals.rng

    def values(state: State) -> np.ndarray:
        scores = {site: Scores.of(site, state, rng) for site in sites}
        return np.array([fault.probe.values(scores[fault.probe.site]) for fault in faults])

    return post.map(values, needs, budgets.RETESTS.allows(max(site.node.size for site in sites)))
