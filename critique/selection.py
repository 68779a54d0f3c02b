"""Choose and rank the elements of a local critique."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.patterns import TAIL_SCORE
from critique.results import median
from nodes import ModelError
from nodes.plate import Plate

if TYPE_CHECKING:
    from critique.local_critique import LocalCritique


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
    asked = np.arange(node.size) if elements is None else find_elements(node, elements)
    by_worst, kept = isinstance(sort, str) and sort == "worst", asked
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


def find_elements(node: Plate, elements: Any) -> np.ndarray:
    """Flat positions from a label or index, a sequence of them, a slice or a boolean mask.

    With several axes a tuple names one element, and a lone label or index a whole row.
    """
    flat = np.arange(node.size).reshape(node.shape or 1)
    single = isinstance(elements, str) or not np.iterable(elements)
    keys = [elements] if single or (isinstance(elements, tuple) and node.ndim > 1) else list(elements)
    if isinstance(elements, slice):
        found = flat[elements].ravel()
    elif keys and all(np.asarray(key).dtype == bool for key in keys) and np.shape(keys) == flat.shape:
        found = flat[np.array(keys)]
    else:
        places = [{label: i for i, label in enumerate(axis or ())} for axis in node.labels or [None]]
        rows = [flat[_index(node, key, places)].ravel() for key in keys]
        found = np.array(list(dict.fromkeys(i for row in rows for i in row)), dtype=int)
    if not len(found):
        raise ModelError(f"No element of {node.title} was chosen. Give at least one label or index.")
    return found


def _index(node: Plate, key: Any, places: list[dict[Any, int]]) -> tuple[int, ...]:
    """Labels come first. A whole number is an index unless the axis has whole numbers among its labels."""
    several = isinstance(key, list | np.ndarray) or (isinstance(key, tuple) and node.ndim > 1)
    parts, index = tuple(key) if several else (key,), []
    for part, labels, length in zip(parts, places, node.shape or (1,), strict=False):
        if isinstance(part, Hashable) and part in labels:
            index.append(labels[part])
        elif _is_whole(part) and -length <= part < length and not any(map(_is_whole, labels)):
            index.append(int(part))
        else:
            known = ", ".join(map(repr, list(labels)[:5])) + ", ..." * (len(labels) > 5)
            remedy = f"one of its labels ({known})" if labels else f"an index from 0 to {length - 1}"
            raise ModelError(f"{node.title} has no element {key!r}. Give {remedy}.")
    if len(index) < len(parts):
        raise ModelError(f"{node.title} has shape {node.shape}, so {key!r} has too many indices. Drop some.")
    return tuple(index)


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
