"""Take in draws that were made elsewhere, refusing values that the model does not allow."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.readers import read_draws
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.numerics.backend import NUMPY

_DATA_DRAWS = 100
"""The data's density is costly, so it is checked at this many draws."""


def read_unknowns(model: Graph, source: Any) -> dict[Node, np.ndarray]:
    """Draws of each of `model.unknown`. A missing datum that the source lacks is left NaN, to be imputed."""
    if not model.unknown:
        raise ModelError(
            "Every node is observed, so the model has no draws to adopt. Make a parameter a node."
        )
    partly = [node for node in model.unknown if node.observed is not None]
    found = read_draws(source, [node for node in model.unknown if node.observed is None], partly)
    if not found:
        raise ModelError(
            f"The draws hold none of {', '.join(node.title for node in partly)}. Check the names."
        )
    lead = next(iter(found.values())).shape[:2]
    draws = {}
    for node in model.unknown:
        values = np.array(found.get(node.name, np.full((*lead, *node.shape), np.nan)))
        if node.observed is not None:
            values = np.where(node.missing, values, node.observed)
        _check_support(node, values, may_lack=node in model.joint.imputed)
        draws[node] = values
    return draws


def _check_support(node: Node, values: np.ndarray, may_lack: bool) -> None:
    low, high = (end[..., 0] for end in node.range)
    with np.errstate(invalid="ignore"):
        bad = ~node.family.support.contains(NUMPY, values) | (values < low) | (values > high)
    bad &= ~np.isnan(values) if may_lack else True
    if bad.any():
        chain, draw, position = np.argwhere(bad.reshape(*bad.shape[:2], -1))[0]
        name = node.element_name(position)
        value = values[chain, draw].flat[position]
        if np.isnan(value):
            raise ModelError(
                f"The draws lack {name}, a missing value that other nodes depend on. Save its draws too."
            )
        raise ModelError(
            f"{name} is {value:.10g} at draw {draw} of chain {chain}, but must be {node.family.support.description}, "
            f"from {low.flat[position]:g} to {high.flat[position]:g}. Give draws on the declared scale, unrounded, "
            "or correct the declaration."
        )


def impute_gaps(post: Draws, draws: dict[Node, np.ndarray], rng: np.random.Generator) -> None:
    """Fill in, in `draws`, the missing data that the source did not hold."""
    for node in post.model.joint.imputed:
        gaps = np.isnan(draws[node])
        if gaps.any():
            draws[node][gaps] = post.evaluate(node.replicate(), seed=rng)[gaps]


def check_densities(post: Draws) -> None:
    """Refuse draws at which some node is impossible given its parents, as outside a bound that is a node."""
    for node, term in post.model.joint.terms.items():
        positions = post.spaced(None if node.observed is None else _DATA_DRAWS)
        offenders = post.map(partial(_first_impossible, term), [term.log_density], positions)
        if (offenders >= 0).any():
            row = int(np.argmax(offenders >= 0))
            position = int(offenders[row])
            chain, draw = divmod(int(positions[row]), post.draws)
            name = node.name if node.family.event_ndim else node.element_name(position)
            inputs = term.describe(post.state(positions[row : row + 1]), position, 0)
            raise ModelError(
                f"{name} is impossible at draw {draw} of chain {chain}{inputs}. "
                "Check that the model is declared as it was fitted, with the same bounds and constraints."
            )


def _first_impossible(term: Term, state: State) -> np.ndarray:
    """For each row, the flat position of the first element without density, or -1."""
    bad = ~(state.full(term.log_density).reshape(-1, state.rows) > -np.inf)
    return np.where(bad.any(axis=0), bad.argmax(axis=0), -1)
