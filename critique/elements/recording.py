"""What the way that continuous data were recorded does to them: values on a bound, rounding and heaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Node

_INSET = 0.25
"""A value on a bound stands for those up to half-way to the nearest other value. It is placed in their middle."""
_OFF_GRID = 1e-6
"""Values lie on a grid if they miss it by less than this share of its step."""
_COARSE = 0.25
"""A step of this share of the distribution's interquartile range adds 1% to a normal's variance."""
_VERY_COARSE = 0.5
"""From this share on, rounding alone can give the value at an end three times the count of the next two."""
_HEAP_SHARE, _HEAP_COUNT, _HEAP_RATIO = 0.05, 5, 3
"""A value is heaped on if it has this share of the data, this many of them, and this many times its neighbours'."""
_NEIGHBOURS, _HEAP_LEVEL = 2, 0.001
"""Those on each side, against which chance must be ruled out at this level, unless it dwarfs all other values."""
_PROBES = 8


def _exact(node: Node) -> np.ndarray:
    """Which elements are continuous data that are taken at their word."""
    if node.integer or node.family.event_ndim:
        return np.zeros(node.shape, dtype=bool)
    if node.family.point_mass:
        return np.asarray(node.exact_data & (node.observed != 0))
    return node.exact_data


def is_placed_at_random(node: Node) -> bool:
    """Whether its values are masses or intervals, within which a pivot is placed at random."""
    return node.integer or node.family.point_mass or node.censoring is not None


def nudges(node: Node) -> np.ndarray:
    """How far to move each datum before it is placed in its distribution: 0 unless it lies on a bound.

    There π is exactly 0 or 1, which shows only that the value was rounded. The move is NaN if no other value
    gives it a scale.
    """
    if node.observed is None:
        return np.zeros(node.shape)
    data = node.observed
    low, high = (end[..., 0] for end in node.range)
    inwards = np.where(_exact(node), 1.0 * (data == low) - (data == high), 0.0)
    if not inwards.any():
        return inwards
    values = np.unique(data[~node.missing])
    beside = np.searchsorted(values, data) + inwards.astype(int)
    has_neighbour = (beside >= 0) & (beside < len(values))
    gap = np.where(has_neighbour, np.abs(values[np.clip(beside, 0, len(values) - 1)] - data), np.nan)
    return np.where(inwards == 0, 0.0, inwards * _INSET * np.minimum(gap, high - low))


def placed(node: Node, state: State) -> np.ndarray:
    """The node's values with the nudges made. Simulated data in the state are left as they are."""
    values = state.full(node)
    moves = nudges(node)
    if node.observed is None or not moves.any():
        return values
    return np.where(values == node.observed[..., None], values + moves[..., None], values)


class Ties(NamedTuple):
    """A sentence or two, and the number that they name: of the values in a heap, or of the distinct values."""

    words: str = ""
    size: float = np.nan


def ties(post: Posterior, node: Node) -> Ties:
    """Ties that a continuous distribution cannot give. There are no words if none matter."""
    if node.observed is None:
        return Ties()
    data = node.observed[_exact(node)]
    values, counts = np.unique(data, return_counts=True)
    if len(values) == len(data):
        return Ties()
    step = _coarse_step(post, node, values)
    heap = _heap(counts)
    # On a coarse grid the middle value always stands out, and on a very coarse one so may an end.
    if heap is not None and (not step or (step < _VERY_COARSE and heap in (0, len(values) - 1))):
        other = " If zeros arise in a way of their own, declare hurdle=." if values[heap] == 0 else ""
        return Ties(
            f"{counts[heap]:,} of the {len(data):,} values of {node.name} are tied at {values[heap]:g}, which a "
            f"continuous distribution cannot give. If that is a limit of measurement, declare them as censored.{other}",
            counts[heap],
        )
    if not step:
        return Ties()
    return Ties(
        f"The {len(data):,} values of {node.name} take only {len(values):,} distinct values, so they look rounded, "
        f"and such ties can pass for skew or wrong tails. Declare rounded_to={np.diff(values).min():g}.",
        len(values),
    )


def _heap(counts: np.ndarray) -> int | None:
    """Which of the ordered distinct values is heaped on, if the commonest is."""
    top = int(counts.argmax())
    if counts[top] < max(_HEAP_SHARE * counts.sum(), _HEAP_COUNT):
        return None
    others = np.delete(counts, top)
    if counts[top] >= _HEAP_RATIO * others.max(initial=0):
        return top
    beside = others[max(top - _NEIGHBOURS, 0) : top + _NEIGHBOURS]
    by_chance = special.bdtrc(counts[top] - 1, counts[top] + beside.sum(), 1 / (len(beside) + 1)) * len(
        counts
    )
    return top if counts[top] >= _HEAP_RATIO * beside.mean() and by_chance < _HEAP_LEVEL else None


def _coarse_step(post: Posterior, node: Node, values: np.ndarray) -> float:
    """The step of the grid that the distinct values lie on, in interquartile ranges; 0 unless it is coarse."""
    if len(values) < 2 or not node.family.has_quantile:
        return 0.0
    step = np.diff(values).min()
    steps = (values - values[0]) / step
    if np.abs(steps - np.round(steps)).max() > _OFF_GRID * steps[-1]:
        return 0.0

    def spread(state: State) -> np.ndarray:
        params = state.each(node.params)
        if node.family.extra_zeros:  # the grid is that of the other values
            params[node.family.extra_zeros] = np.zeros(1)
        low, high = node.family.quartiles(**params)
        return high - low

    share = float(step / np.median(post.map(spread, [node, *node.params.values()], _PROBES)))
    return share if share > _COARSE else 0.0
