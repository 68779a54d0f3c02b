"""Data sets drawn from the prior, where the prior allows it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from critique.elements.lifted_likelihood import quartiles
from graphmod import Model
from graphmod.analysis.state import State
from nodes import ModelError, Node
from nodes.expressions.expr import Constant
from nodes.numerics.support import Unconstrained

_HOPELESS_SPAN = 50.0
"""A bounded prior is hopeless when its quartiles are this far apart on the log or logit scale."""
_WIDE_SPAN = 10.0
_LARGEST = 1e30


def simulate(model: Model, rng: np.random.Generator, rows: int, held: Mapping[Node, np.ndarray]) -> State:
    """Parameters and data from the prior, with the `held` nodes given, censored as the real data were."""
    state = model.prior_state(rng, rows, held)
    for node in model.stochastic:
        if node.censoring is not None and node not in held:
            low, high = _censoring_limits(node)
            state[node.sides] = 1.0 * (state[node] >= high) - (state[node] <= low)
            state[node] = np.clip(state[node], low, high)
    return state


def _censoring_limits(node: Node) -> list[np.ndarray]:
    """A censored value keeps its limit. The others share it if all limits on that side are one number."""
    assert node.observed is not None
    limits = []
    for side in (-1, 1):
        own = node.censoring == side
        shared = np.unique(node.observed[own])
        common = len(shared) == 1 and not (side * (node.observed - shared[0]) > 0).any()
        limits.append(np.where(own, node.observed, shared[0] if common else side * np.inf)[..., None])
    return limits


def refuse_hopeless_priors(
    model: Model, rng: np.random.Generator, rows: int, held: Mapping[Node, np.ndarray], remedy: str
) -> State:
    """Refuse priors that give no data, or only absurd data. Otherwise return a pilot simulation."""
    drawn = [node for node in model.stochastic if node not in held]
    spans = {node: _span(node) for node in drawn if node.observed is None}
    improper = [node for node in drawn if not (node.family.proper and node.family.has_draws)]
    diffuse = [
        node for node, span in spans.items() if span > _HOPELESS_SPAN and node.range[0].min() > -np.inf
    ]
    if improper or diffuse:
        faults = [
            _named(improper, "is improper, or cannot be drawn from"),
            _named(diffuse, "is hopelessly diffuse"),
        ]
        wide = [node for node, span in spans.items() if span > 100 * _WIDE_SPAN]
        raise _refusal(" and ".join(fault for fault in faults if fault), [*improper, *diffuse, *wide], remedy)
    state = State(rows, held)
    for node in drawn:
        state[node] = values = state.draw(rng, node)
        absurd = (~(np.abs(values) < _LARGEST)).reshape(-1, rows).any(axis=0).mean() > 0.02
        if absurd or not np.isfinite(values).all() or _is_saturated(model, node, state):
            roots = [root for root in _ancestors(model, node) if spans.get(root, 0) > 0]
            culprits = [root for root in roots if spans[root] > _WIDE_SPAN] or roots or [node]
            fault = _named(
                culprits, f"is hopelessly diffuse: it makes {node.title} overflow or leaves it no chance"
            )
            raise _refusal(fault, culprits, remedy)
    return state


def _span(node: Node) -> float:
    """The interquartile range of a fixed univariate prior on its unconstrained scale; 0 for any other."""
    family = node.family
    fixed = {name: value.batched for name, value in node.params.items() if isinstance(value, Constant)}
    if (
        len(fixed) < len(node.params)
        or family.event_ndim
        or node.integer
        or not (family.proper and family.has_quantile)
    ):
        return 0.0
    with np.errstate(all="ignore"):
        low, high = map(Unconstrained(*family.bounds(**fixed)).to_free, quartiles(family, fixed))
        return float(
            np.where(
                (low > -690) | (node.range[0] == -np.inf), np.nan_to_num(high - low, nan=np.inf), np.inf
            ).max()
        )


def _is_saturated(model: Model, node: Node, state: State) -> bool:
    """Whether discrete data are nearly always certain given their parents, as under a vague logistic prior."""
    if not node.integer or node.observed is None or node.missing.any() or node.censoring is not None:
        return False
    with np.errstate(all="ignore"):
        return bool((state[model.joint.terms[node].log_density] > -1e-15).mean() > 0.75)


def _ancestors(model: Model, node: Node) -> list[Node]:
    import networkx as nx

    names = nx.ancestors(model.graph, node.name)
    return [each for each in model.stochastic if each.name in names]


def _named(nodes: list[Node], fault: str) -> str:
    return f"the prior of {', '.join(node.title for node in nodes)} {fault}" if nodes else ""


def _refusal(fault: str, culprits: list[Any], remedy: str) -> ModelError:
    names = list(dict.fromkeys(node.name for node in culprits))
    return ModelError(
        f"Data cannot be simulated from this model: {fault}. Use a prior that you believe{remedy.format(names)}."
    )
