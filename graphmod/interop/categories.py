"""Tell whether drawn categories count from 0, as ours do, or from 1, as in Stan, JAGS and R."""

from __future__ import annotations

import numpy as np

from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph, first_names
from nodes import Node

_COMPARED_DRAWS = 400
"""The draws at which the model's density is compared under the two countings."""
_DRAWS_PER_EFFECTIVE = 10
"""A cautious allowance for autocorrelation."""
_DECISIVE = np.log(1e4)
"""The log of the odds at which one counting is taken as certain."""


def are_categories(node: Node) -> bool:
    return node.integer and not node.family.ordered


def evident_base(node: Node, values: np.ndarray) -> int | None:
    """What the values as read count from, if the lowest or highest category, or the node's data, show it."""
    if node.observed is not None:
        offsets = (values - node.observed)[..., ~node.missing]
        offsets = offsets[~np.isnan(offsets)]
        for base in (0, 1):
            if offsets.size and (offsets == base).all():
                return base
    drawn = values[..., node.missing]
    if (drawn < 1).any():
        return 0
    return 1 if (drawn > node.family.support.upper).any() else None


def shifted(node: Node, values: np.ndarray) -> np.ndarray:
    """Draws that count from 1, counted from 0. The node's data do so already."""
    return values - node.missing


def likely_base(model: Graph, draws: dict[Node, np.ndarray], doubtful: list[Node]) -> int | None:
    """What the `doubtful` nodes count from, if the model makes one answer far likelier than the other.

    The posterior has one normalising constant, so the joint densities of the two readings give their odds.
    """
    as_read = _log_density(model, draws, doubtful)
    from_one = _log_density(model, draws | {node: shifted(node, draws[node]) for node in doubtful}, doubtful)
    with np.errstate(invalid="ignore"):
        evidence = np.nansum(from_one - as_read) / _DRAWS_PER_EFFECTIVE
    return int(evidence > 0) if abs(evidence) > _DECISIVE else None


def _log_density(model: Graph, draws: dict[Node, np.ndarray], nodes: list[Node]) -> np.ndarray:
    terms = [term.log_density for term in model.joint.terms.values() if term.variables & set(nodes)]
    return Draws.from_arrays(model, draws, {}).map(lambda state: state.total(terms), terms, _COMPARED_DRAWS)


def undecided(doubtful: list[Node]) -> str:
    return (
        f"the draws of {first_names([node.title for node in doubtful])} hold neither 0 nor the number of "
        "categories, so they may count from 0, as they were taken to, or from 1, as in Stan and JAGS "
        "(subtract 1 if they count from 1, and pass check=False if from 0)"
    )
