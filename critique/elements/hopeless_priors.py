"""Refuse to simulate from priors that give no data, or only absurd data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from critique.elements.prior_strength import span, too_diffuse
from graphmod.analysis.state import State
from graphmod.structure.graph import Graph
from nodes import ModelError, Node

_WIDE_SPAN = 10.0
"""When a simulation overflows, priors whose unconstrained quartiles are this far apart are blamed first."""
_LARGEST = 1e30
"""No real quantity is this large."""
_VERY_WIDE_SPAN = 1000.0
"""A prior this wide is named in any refusal, as it would probably cause the next one."""
_MOST_ABSURD = 0.02
"""A heavy-tailed prior may give this share of absurd data sets, and still be usable."""
_CERTAIN = -1e-15
"""A log probability above this is 0 but for rounding."""
_MOST_CERTAIN = 0.75
"""With a larger share of certain values, simulated data look like no real data."""


def refuse_hopeless_priors(
    model: Graph, rng: np.random.Generator, rows: int, held: Mapping[Node, np.ndarray], remedy: str
) -> State:
    """Refuse priors that give no data, or only absurd data. Otherwise return a pilot simulation."""
    model.require_generative(held)
    drawn = [node for node in model.stochastic if node not in held and not node.family.is_factor]
    spans = {node: span(node) for node in drawn if node.observed is None}
    improper = [node for node in drawn if not (node.family.proper and node.family.has_draws)]
    diffuse = [node for node in spans if too_diffuse(node)]
    if improper or diffuse:
        faults = [
            _named(improper, "is improper, or cannot be drawn from"),
            _named(diffuse, "is hopelessly diffuse"),
        ]
        wide = [node for node in spans if spans[node] > _VERY_WIDE_SPAN]
        raise _refusal(" and ".join(fault for fault in faults if fault), [*improper, *diffuse, *wide], remedy)
    state = State(rows, held)
    for node in drawn:
        state[node] = values = state.draw(rng, node)
        absurd = (~(np.abs(values) < _LARGEST)).reshape(-1, rows).any(axis=0).mean() > _MOST_ABSURD
        if absurd or not np.isfinite(values).all() or _is_saturated(model, node, state):
            roots = [root for root in _ancestors(model, node) if spans.get(root, 0) > 0]
            culprits = [root for root in roots if spans[root] > _WIDE_SPAN] or roots or [node]
            fault = _named(
                culprits, f"is hopelessly diffuse: it makes {node.title} overflow or leaves it no chance"
            )
            raise _refusal(fault, culprits, remedy)
    return state


def _is_saturated(model: Graph, node: Node, state: State) -> bool:
    """Whether discrete data are nearly always certain given their parents, as under a vague logistic prior."""
    if not node.integer or node.observed is None or node.missing.any() or node.censoring is not None:
        return False
    with np.errstate(all="ignore"):
        return bool((state[model.joint.terms[node].log_density] > _CERTAIN).mean() > _MOST_CERTAIN)


def _ancestors(model: Graph, node: Node) -> list[Node]:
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
