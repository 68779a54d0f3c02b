"""Tell from the graph when a statistic cannot find anything."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.elements.profile import profile
from critique.elements.roles import chief_level, chief_spread
from graphmod import Posterior
from nodes import Expr, Node

_MOST_COEFFICIENTS = 40
"""In a longer vector no intercept is looked for."""
_ABSORBED = {"squares": ("spread", chief_spread), "mean": ("level", chief_level)}
"""For a statistic, what it tests, and the parameters that could adapt to that."""


def powerless(post: Posterior, node: Node, statistic: str) -> str:
    """Why a large p_min says nothing for the model, or "" if it does."""
    if not profile(post, node).has_data:
        return f"No data lie below {node.title}, so its draws follow its prior and the check has no power."
    if statistic not in _ABSORBED:
        return ""
    what, parameters = _ABSORBED[statistic]
    parent = _vague_source(post, parameters(node), set())
    if parent is None:
        return ""
    return (
        f"{parent.title} has a vague prior and adapts to any overall {what} of {node.title}, so this statistic "
        "has next to no power: a large p_min is no support for the model. Use the smooth statistic."
    )


def _vague_source(post: Posterior, parameters: list[Expr], seen: set[Node]) -> Node | None:
    """A vague node behind the first of `parameters`, if each of them has one."""
    sources = [_vague_behind(post, parameter, seen) for parameter in parameters]
    return sources[0] if sources and all(source is not None for source in sources) else None


def _vague_behind(post: Posterior, parameter: Expr, seen: set[Node]) -> Node | None:
    """A vague node that moves all of `parameter` alike, directly or through the levels of nodes between."""
    for parent in post.model.unknown:
        if parent not in parameter.variables or parent in seen or parent.integer:
            continue
        seen.add(parent)
        if parent.observed is None and _moves_alike(post, parent, parameter):
            known = profile(post, parent)
            if known.improper or known.wide_prior.mean() > 0.5:
                return parent
            source = _vague_source(post, chief_level(parent) or chief_spread(parent), seen)
            if source is not None:
                return source
    return None


@np.errstate(all="ignore")
def _moves_alike(post: Posterior, parent: Node, parameter: Expr) -> bool:
    """Whether some move of `parent` adds one number to all of `parameter`, or multiplies it by one."""
    state = post.state(np.arange(1), parameter.variables)
    before = state[parameter]
    for moved in _moves(state[parent], parent):
        state[parent] = moved
        for change in (state[parameter] - before, state[parameter] / before - 1):
            change = change[np.isfinite(change) & (before != 0)]
            if change.size and change[0] != 0 and np.allclose(change, change[0], rtol=1e-6, atol=0):
                return True
    return False


def _moves(value: np.ndarray, parent: Node) -> Iterator[np.ndarray]:
    """All elements together, then each alone, as for the intercept among coefficients."""
    step = -0.1 * value if _is_positive(parent) else np.full_like(value, 0.1)
    yield value + step
    if 1 < parent.size <= _MOST_COEFFICIENTS:
        yield from (value + step * one.reshape(value.shape) for one in np.eye(parent.size))


def _is_positive(node: Node) -> bool:
    return bool(node.range[0].min() >= 0)
