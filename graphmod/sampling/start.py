"""Starting values. They lie near the prior's centre only where that is a plausible place."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.kernels.enumeration import Enumeration
from graphmod.structure.joint import Joint
from nodes import ModelError
from nodes.node import Node
from nodes.numerics.support import Unconstrained

_VAGUE_SPREAD = 5.0
"""A bounded node's prior is ignored when its interquartile range, unconstrained, is wider than this."""
_SHRINKS = 12
"""Each quarters the scatter, so this many allow for covariates in the millions."""
_SEARCHES = 120
"""Further tries for rows that have no allowed value yet."""
_DOUBLINGS = 12
"""A search doubles the scatter this many times, then begins again."""
_APART_EVERY = 5
"""In one search of this many the elements of a node move apart. In the rest they move together."""
_AFFORDABLE_DROP = 50.0
"""A start's log density may lie below the centre's by that one's own size, and by this much more."""
_FEW_VALUES = 10
"""A discrete scalar with fewer values than this starts at any of them with equal chance."""


def start(joint: Joint, rng: np.random.Generator, rows: int, given: Mapping[Any, np.ndarray]) -> State:
    """A state of finite density with dispersed rows. `given` (batch axis last) overrides data and starts.

    Rows are scattered about a central point. The scatter shrinks while it costs too much density, as it
    does with badly scaled covariates, and widens if no allowed value lies near.
    """

    def attempt(spread: float, together: bool = False, mend: bool = False) -> tuple[State, np.ndarray]:
        state = State(rows, given)
        for node in joint.terms:
            if node not in state:
                state[node] = _start_of(node, state, rng, spread, together)
        if mend:
            _mend(joint, state, rng, given)
        return state, np.nan_to_num(joint.log_density(state), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    best, central = attempt(0.0)
    floor = central - np.abs(np.nan_to_num(central, neginf=np.inf, posinf=np.inf)) - _AFFORDABLE_DROP
    pending = np.ones(rows, dtype=bool)
    for step in range(_SHRINKS + _SEARCHES):
        searching = step >= _SHRINKS
        if searching:
            pending &= central == -np.inf
        if not pending.any():
            return best
        if searching:
            state, density = attempt(2.0 ** (step % _DOUBLINGS), together=step % _APART_EVERY > 0, mend=True)
        else:
            state, density = attempt(4.0**-step)
        good = pending & (density > floor)
        for node in joint.free:
            best[node] = np.where(good, state[node], best[node])
        pending &= ~good
    if pending.all():
        raise ModelError(_why_impossible(joint, best))
    if any(value.shape[-1] > 1 for value in given.values()):
        raise ModelError(_why_impossible(joint, best.take(np.flatnonzero(pending))))
    return best.take(np.where(pending, rng.choice(np.flatnonzero(~pending), rows), np.arange(rows)))


def _mend(joint: Joint, state: State, rng: np.random.Generator, given: Mapping[Any, np.ndarray]) -> None:
    """Give discrete elements values that their children allow. Chance alone seldom suits a whole plate."""
    for node in joint.free:
        if node.integer and node not in given and not node.family.event_ndim:
            for kernel in Enumeration.match(joint.view(node)) or ():
                kernel.step(rng, state)


def _start_of(
    node: Node, state: State, rng: np.random.Generator, spread: float, together: bool
) -> np.ndarray:
    if node.observed is not None and not node.missing.any():
        return node.observed[..., None]
    shape = (*node.shape, state.rows)
    noise = spread * np.broadcast_to(rng.uniform(-1, 1, state.rows if together else shape), shape)
    family = node.family
    params = state.each(node.params)
    observed = None if node.observed is None else node.observed[..., None]
    values = (
        family.start(rng, noise, **params) if family.event_ndim else _univariate(node, rng, noise, params)
    )
    return values if observed is None else np.where(np.isnan(observed), values, observed)


def _univariate(
    node: Node, rng: np.random.Generator, noise: np.ndarray, params: dict[str, np.ndarray]
) -> np.ndarray:
    family = node.family
    lower, upper = family.bounds(**params)
    if family.support.discrete:
        drawn = family.draw(rng, noise.shape, **params) if family.has_quantile else np.maximum(lower, 0.0)
        if node.size == 1 and np.all(upper - lower < _FEW_VALUES):
            # A switch for a whole plate may never move, so the chains must try values that its prior makes rare.
            return np.ceil(lower) + np.floor(rng.random(noise.shape) * (np.floor(upper) - np.ceil(lower) + 1))
        return np.clip(
            np.floor(drawn * np.maximum(np.abs(noise), 1.0) + np.abs(noise)), np.ceil(lower), np.floor(upper)
        )
    coordinates = Unconstrained(lower, upper)
    centre = np.zeros(1)
    width = np.ones(1)
    if family.proper and family.has_quantile:
        low, middle, high = (
            coordinates.to_free(family.quantile(np.log([p]), np.log([1 - p]), **params))
            for p in (0.25, 0.5, 0.75)
        )
        unbounded = np.isinf(lower) & np.isinf(upper)
        trusted = np.isfinite(middle) & (unbounded | (high - low < _VAGUE_SPREAD))
        centre = np.where(trusted, middle, 0.0)
        width = np.where(trusted, np.minimum(high - low, 1.0), 1.0)
    return coordinates.from_free(centre + np.where(np.abs(noise) > 1, 1.0, width) * noise)[0]


def _why_impossible(joint: Joint, state: State) -> str:
    for node, term in joint.terms.items():
        bad = ~np.isfinite(state.full(term.log_density)[..., 0])
        if bad.any():
            position = int(np.argmax(bad))
            where = node.name if node.family.event_ndim else node.element_name(position)
            return (
                f"No starting point has a positive density: {where} is impossible{term.describe(state, position, 0)}. "
                "Check that its parameters can take values that allow it, or give a valid start with init=."
            )
    return "The joint density overflows at every starting point tried. Rescale the data, or give init=."
