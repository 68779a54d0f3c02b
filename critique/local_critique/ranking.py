"""Order the elements of a local critique, worst first."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from critique.local_critique.patterns import TAIL_SCORE
from critique.shared.results import median
from critique.shared.selection import find_elements
from nodes import ModelError

if TYPE_CHECKING:
    from critique.local_critique.result import LocalCritique


def worst_first(result: LocalCritique) -> np.ndarray:
    """Flat positions: elements in two tails, then those in one, then the rest, each group furthest out first.

    Distance is the length of the median normal scores of π and ψ. ψ does not count where the prior dominates.
    """
    scores = np.nan_to_num(np.abs([median(result.pi_score), median(result.psi_score)]), posinf=1e100)
    scores = scores.reshape(2, -1)
    scores[1, result.pattern.ravel() == "prior dominates"] = 0
    return np.lexsort((-np.hypot(*scores), -(scores > TAIL_SCORE).sum(axis=0)))


def choose(result: LocalCritique, elements: Any, sort: Any, most: int) -> tuple[np.ndarray, int]:
    """The flat positions to show, in order, and how many were asked for. Beyond `most`, the worst are kept."""
    node = result.node
    asked = find_elements(node, elements)
    by_worst = isinstance(sort, str) and sort == "worst"
    kept = asked
    if by_worst or len(asked) > most:
        ranked = worst_first(result)
        kept = ranked[np.isin(ranked, asked)][:most]
    if sort is not None and not by_worst:
        keys = np.asarray(sort)
        if isinstance(sort, str) or keys.shape not in (node.shape, (node.size,)):
            given = repr(sort) if isinstance(sort, str) else f"shape {keys.shape}"
            raise ModelError(
                f"sort must be None, 'worst' or a key for each element of {node.title}, of shape {node.shape}, "
                f"but got {given}."
            )
        kept = kept[np.argsort(keys.ravel()[kept], kind="stable")]
    return kept, len(asked)
