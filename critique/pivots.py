"""π: where each draw of a node lies in its local prior."""

from __future__ import annotations

import numpy as np

from graphmod import Posterior
from graphmod.terms import Term
from nodes import Node


def pivot_tails(post: Posterior, term: Term, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Log π and log (1 - π) of a term's value at the draws at `positions`, as `(2, draws, *shape)`.

    With a node's local prior as the term, these are the π of the plots. With its own term they are
    independent within a draw, as a joint statistic needs. Missing data, and improper priors, give NaN.
    """
    node = term.node
    tails = np.full((2, len(positions), *node.shape), np.nan)
    if term.family.proper:
        with np.errstate(all="ignore"):
            for place, state in post.states(positions, *term.inputs.values()):
                for tail, values in zip(
                    tails, term.family.pivot(rng, state.full(node), **state.each(term.params)), strict=True
                ):
                    tail[place] = np.moveaxis(values, -1, 0)
    tails[:, :, is_gap(node)] = np.nan
    return tails


def is_gap(node: Node) -> np.ndarray:
    """Which elements are missing data. They are imputed, and never count as evidence."""
    return np.asarray(node.missing & (node.observed is not None))
