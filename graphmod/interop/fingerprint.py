"""Tell whether a model is the one that a fit was made with.

The comparison is of what a model means, not of how it is held in memory: its nodes, its data, and each
node's log density at a few of the draws. That also covers a user's own functions.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, subexpressions

_PROBES = 5
"""The draws at which densities are recorded. A changed model shows at almost any."""
_DIGEST_TOLERANCE = 1e-10
"""Sums of log densities may differ by this much between machines, through rounding alone."""
_DATA_TOLERANCE = 1e-13
"""Data that were computed again, or written as text, may differ in their last digits."""


def describe(post: Draws) -> dict[str, Any]:
    """The fingerprint of each stochastic node, in types that JSON has."""
    densities = _densities(post)
    return {
        node.name: {
            **_outline(post.model, node),
            "labels": _labels(node),
            "constants": _constants(node),
            "density": densities[node],
        }
        for node in post.model.stochastic
    }


def _outline(model: Graph, node: Node) -> dict[str, Any]:
    return {
        "distribution": type(node).__name__,
        "role": "latent" if node.observed is None else "observed",
        "parents": sorted(parent.name for parent in model.parents(node)),
        "shape": list(node.shape),
    }


def _labels(node: Node) -> list[list[str] | None]:
    return [None if axis is None else [_text(label) for label in axis] for axis in node.labels]


def _text(label: Any) -> str:
    """Files hold NumPy's finest durations as bare counts."""
    return str(label.item() if isinstance(label, np.timedelta64) else label)


def _digest(values: np.ndarray) -> float:
    """A sum with uneven weights, which a change or a swap of any elements alters."""
    flat = np.nan_to_num(np.ravel(values), nan=0.5, posinf=0.25, neginf=-0.25)
    return float(flat @ (1.5 + np.cos(np.arange(flat.size))))


def _constants(node: Node) -> list[float]:
    parts = subexpressions(*node.declared.values())
    arrays = [p.value for p in parts if isinstance(p, Constant)] + [
        p.index for p in parts if isinstance(p, ops.Take)
    ]
    if node.intervals is not None:
        arrays.append(node.intervals.sides)
        if node.intervals.two_sided:
            arrays += [node.intervals.low, node.intervals.high]
    return sorted(map(_digest, arrays))


def _densities(post: Draws) -> dict[Node, list[float]]:
    state = post.state(post.spaced(_PROBES))
    with np.errstate(all="ignore"):
        return {
            node: [_digest(row) for row in np.moveaxis(state.full(term.log_density), -1, 0)]
            for node, term in post.model.joint.terms.items()
        }


def _close(a: list[float], b: list[float]) -> bool:
    return len(a) == len(b) and bool(np.allclose(a, b, rtol=_DIGEST_TOLERANCE, atol=_DIGEST_TOLERANCE))


def outline_difference(saved: dict[str, Any], model: Graph, data: dict[str, np.ndarray]) -> str | None:
    """How the model's nodes or observations differ from those saved, if they do."""
    names = {node.name for node in model.stochastic}
    for strays, side in ((names - saved.keys(), "the model"), (saved.keys() - names, "the saved fit")):
        if strays:
            return f"its structure differs: only {side} has {', '.join(map(repr, sorted(strays)))}"
    for node in model.stochastic:
        if node.observed is not None and node.name in data and data[node.name].shape != node.shape:
            return f"its data differ: {node.title} has shape {node.shape}, but had {data[node.name].shape}"
    for node in model.stochastic:
        for key, now in _outline(model, node).items():
            if saved[node.name][key] != now:
                return f"its structure differs: {node.title} has {key} {now}, but had {saved[node.name][key]}"
    for node in model.stochastic:
        if node.observed is not None:
            old = data[node.name].ravel()
            new = node.observed.ravel()
            changed = ~np.isclose(old, new, rtol=_DATA_TOLERANCE, atol=0, equal_nan=True)
            if changed.any():
                i = int(changed.argmax())
                return f"its data differ: {node.element_name(i)} is {new[i]:.15g}, but was {old[i]:.15g}"
        if saved[node.name]["labels"] != _labels(node):
            return f"its data differ: {node.title} has other labels"
    return None


def density_difference(saved: dict[str, Any], post: Draws) -> str | None:
    """Which node has another density at the saved draws, if any, and the likely cause."""
    for node, density in _densities(post).items():
        if not _close(saved[node.name]["density"], density):
            if _close(saved[node.name]["constants"], _constants(node)):
                return f"its structure differs: {node.title} depends on its parameters in another way"
            return (
                f"its data or structure differ: {node.title} has other constants (covariates, group indices, "
                "censoring, rounding, bounds or prior parameters)"
            )
    return None
