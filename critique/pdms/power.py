"""Tell from the graph when a statistic cannot find anything."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import networkx as nx
import numpy as np

from critique.elements.lifted_likelihood import quartiles
from critique.elements.uniforms import Unavailable
from critique.pdms.trends import level
from graphmod import Posterior
from nodes import Expr, Node
from nodes.restricted import unrestricted

_WIDE_LOG = 1.0
"""A positive node's prior is vague when its quartiles are over e times apart, as for Uniform(0, b)."""
_WIDE = 10.0
"""Any prior is vague when its interquartile range is over this many times the posterior's."""
_DIFFUSE_LOG = 20.0
_MOST_COEFFICIENTS = 40


def has_data(post: Posterior, node: Node) -> bool:
    """Whether the node, or any below it, is observed."""
    graph = post.model.graph
    return any(graph.nodes[name]["observed"] for name in (node.name, *nx.descendants(graph, node.name)))


def powerless(post: Posterior, node: Node, statistic: str) -> str:
    """Why a large p_min says nothing for the model, or "" if it does."""
    if not has_data(post, node):
        return f"No data lie below {node.title}, so its draws follow its prior and the check has no power."
    if statistic not in _ABSORBED:
        return ""
    what, parameter = _ABSORBED[statistic]
    parent = _vague_source(post, parameter(node), set())
    if parent is None:
        return ""
    return (
        f"{parent.title} has a vague prior and adapts to any overall {what} of {node.title}, so this statistic "
        "has next to no power: a large p_min is no support for the model. Use the smooth statistic."
    )


def require_informative(post: Posterior, node: Node) -> None:
    """Refuse a root such as Gamma(0.001, 0.001), whose π is extreme in good models too."""
    if node.observed is None and not post.model.parents(node) and _log_width(post, node) > _DIFFUSE_LOG:
        raise Unavailable(f"the prior of {node.title} is so diffuse that any ordinary value lies in its tail")


def _spread(node: Node) -> Expr | None:
    family = unrestricted(node.family)
    names = (family.scale, "sd", "precision", "cov")
    return next((node.params[name] for name in names if name and name in node.params), None)


_ABSORBED: dict[str, tuple[str, Callable[[Node], Expr | None]]] = {
    "squares": ("spread", _spread),
    "mean": ("level", level),
}


def _vague_source(post: Posterior, parameter: Expr | None, seen: set[Node]) -> Node | None:
    """A vague node that moves all of `parameter` alike, directly or through the levels of nodes between."""
    if parameter is None:
        return None
    for parent in post.model.unknown:
        if parent in parameter.variables and parent not in seen and not parent.integer:
            seen.add(parent)
            if parent.observed is None and _moves_alike(post, parent, parameter):
                if _is_vague(post, parent):
                    return parent
                above = level(parent)
                source = _vague_source(post, _spread(parent) if above is None else above, seen)
                if source is not None:
                    return source
    return None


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


def _is_vague(post: Posterior, node: Node) -> bool:
    """Only a root can be vague, unless it is improper: other nodes learn their prior from the data."""
    if not node.family.proper:
        return not node.family.event_ndim
    if post.model.parents(node):
        return False
    if _log_width(post, node) > _WIDE_LOG:
        return True
    low, high = _quartiles(post, node)
    posterior = np.quantile(post.state(post.spaced(200), frozenset([node]))[node], [0.25, 0.75], axis=-1)
    return bool(np.median((high - low)[..., 0] / (posterior[1] - posterior[0])) > _WIDE)


def _log_width(post: Posterior, node: Node) -> float:
    low, high = _quartiles(post, node)
    return float(np.median(np.log(high) - np.log(low))) if _is_positive(node) else np.nan


def _quartiles(post: Posterior, node: Node) -> list[np.ndarray]:
    family = node.family
    if family.event_ndim or not family.has_quantile or not family.proper:
        return [np.full(1, np.nan)] * 2
    params = post.state(np.arange(1), frozenset()).each(node.params)
    return list(quartiles(family, params))
