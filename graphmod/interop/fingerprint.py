"""Tell whether a model is the one that a fit was made with.

The comparison is of what a model means, not of how it is held in memory: its nodes, its data, and at a few of the
draws the values of each node's parameters and its log density. The parameters do not change when a later version
corrects a density. The density covers a user's own functions, and a model that was only written another way.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.readers.labels import spelling
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, subexpressions

_PROBES = 5
"""The draws at which parameters and densities are recorded. A changed model shows at almost any."""
_ROUNDING = 1e-10
"""Sums of log densities may differ by this share between machines, through rounding alone."""
_LAST_BITS = 1e-12
"""The same for the values of parameters."""
_AMPLIFIED = 1e-6
"""What rounding can grow to in the inverse or the factor of an ill-conditioned matrix."""
_NEGLIGIBLE = 1e-3
"""A change in a log density that reweights no draw by more than a thousandth."""
_RESTATED = 1e-8
"""The share by which two formulas for one density may differ, as when one takes a difference of CDFs."""
_CLEAR_OF_NOISE = 100
"""Densities that vary by this many times their rounding error would show a change of shape."""
_DATA_TOLERANCE = 1e-13
"""Data that were computed again, or written as text, may differ in their last digits."""


def describe(post: Draws) -> dict[str, Any]:
    """The fingerprint of each stochastic node, in types that JSON has."""
    state = post.state(post.spaced(_PROBES))
    return {
        node.name: {
            "distribution": node.distribution,
            **_outline(post.model, node),
            "labels": _labels(node),
            "constants": _constants(node),
            "density": _density(term, state),
            "parameters": _parameters(term, state),
        }
        for node, term in post.model.joint.terms.items()
    }


def _outline(model: Graph, node: Node) -> dict[str, Any]:
    return {
        "role": "latent" if node.observed is None else "observed",
        "parents": sorted(parent.name for parent in model.parents(node)),
        "shape": list(node.shape),
    }


def _labels(node: Node) -> list[list[str] | None]:
    return [None if axis is None else [_text(label) for label in axis] for axis in node.labels]


def _text(label: Any) -> str:
    """Files hold NumPy's finest durations as bare counts."""
    return str(label.item() if isinstance(label, np.timedelta64) else label)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.ravel(values), nan=0.5, posinf=0.25, neginf=-0.25)


def _digest(values: np.ndarray) -> float:
    """A sum with uneven weights, which a change or a swap of any elements alters."""
    flat = _finite(values)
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


def _density(term: Term, state: State) -> list[float]:
    with np.errstate(all="ignore"):
        return [_digest(row) for row in np.moveaxis(state.full(term.log_density), -1, 0)]


def _parameters(term: Term, state: State) -> dict[str, list[list[float]]]:
    """Sketches of all that fixes a node's distribution: its keywords as declared, censoring, graph and totals."""
    node = term.node
    censoring = {f"censoring {name}": value for name, value in term.params.items() if name not in node.params}
    with np.errstate(all="ignore"):
        arrays = {name: state[value] for name, value in (node.declared | censoring).items()}
    if node.family.components() is not None:
        edges = node.family.neighbours(node.shape).tocoo()
        order = np.lexsort((edges.col, edges.row))
        arrays["graph"] = np.array([edges.row, edges.col, edges.data])[:, order]
    if node.family.total is not None:
        arrays["total"] = node.family.total
    # On the second scale, a large element does not hide a change in a small one.
    return {name: [_sketch(values), _sketch(np.arcsinh(values))] for name, values in arrays.items()}


def _sketch(values: np.ndarray) -> list[float]:
    """The norm, and two projections that a change of any elements moves by about the norm of that change."""
    flat = _finite(values)
    angles = np.sqrt(2) * np.arange(flat.size, dtype=float) ** 2
    return [float(scipy.linalg.norm(flat)), float(flat @ np.cos(angles)), float(flat @ np.sin(angles))]


def _close(a: Any, b: Any, relative: float, absolute: float) -> bool:
    return len(a) == len(b) and bool(np.allclose(a, b, rtol=relative, atol=absolute))


def _same_parameters(old: dict[str, Any], new: dict[str, Any], tolerance: float) -> bool:
    return old.keys() == new.keys() and all(
        _close(before, after, 0, tolerance * before[0])
        for name in old
        for before, after in zip(old[name], new[name], strict=True)
    )


def _differ_by_a_constant(old: list[float], new: list[float]) -> bool:
    """Only densities that vary from draw to draw can show it."""
    noise = _ROUNDING * (1 + np.abs([*old, *new]).max())
    return bool(np.ptp(np.subtract(old, new)) <= noise < np.ptp(old) / _CLEAR_OF_NOISE)


def _same_distribution(saved: dict[str, Any], term: Term, state: State) -> bool:
    density = _density(term, state)
    if _close(saved["density"], density, _ROUNDING, _ROUNDING):
        return True
    if saved["distribution"] != term.node.distribution:
        # A later version may have a node for what an importer first had to compose.
        return _close(saved["density"], density, _RESTATED, _RESTATED)
    if "parameters" in saved:
        parameters = _parameters(term, state)
        same = _same_parameters(saved["parameters"], parameters, _LAST_BITS)
        nearly_same = _same_parameters(saved["parameters"], parameters, _AMPLIFIED)
        if same and not term.family.runs_user_code:
            return True
    else:
        # The first files do not say what each constant was used as, so they need the density to tell.
        same = _close(saved["constants"], _constants(term.node), _ROUNDING, _ROUNDING)
        nearly_same = _close(saved["constants"], _constants(term.node), _AMPLIFIED, _ROUNDING)
    if same and _differ_by_a_constant(saved["density"], density):
        return True
    return nearly_same and _close(saved["density"], density, _AMPLIFIED, _NEGLIGIBLE)


def _same_labels(saved: list[list[str] | None], node: Node) -> bool:
    """A date is the same label whichever type holds it."""
    return all(
        old == new or (old and new and list(map(spelling, old)) == list(map(spelling, new)))
        for old, new in zip(saved, _labels(node), strict=True)
    )


def _changed_data(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A datum near zero, as after centring, carries the rounding error of a typical one."""
    known = old[np.isfinite(old)]
    spread = np.median(np.abs(known - np.median(known))) if known.size else 0.0
    return ~np.isclose(old, new, rtol=_DATA_TOLERANCE, atol=_LAST_BITS * spread, equal_nan=True)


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
            changed = _changed_data(old, new)
            if changed.any():
                i = int(changed.argmax())
                return f"its data differ: {node.element_name(i)} is {new[i]:.15g}, but was {old[i]:.15g}"
        if not _same_labels(saved[node.name]["labels"], node):
            return f"its data differ: {node.title} has other labels"
    return None


def distribution_difference(saved: dict[str, Any], post: Draws) -> str | None:
    """Which node has another distribution at the saved draws, if any, and the likely cause."""
    state = post.state(post.spaced(_PROBES))
    for node, term in post.model.joint.terms.items():
        if not _same_distribution(saved[node.name], term, state):
            if (was := saved[node.name]["distribution"]) != node.distribution:
                return (
                    f"its structure differs: {node.title} has distribution {node.distribution}, but had {was}"
                )
            if _close(saved[node.name]["constants"], _constants(node), _ROUNDING, _ROUNDING):
                return f"its structure differs: {node.title} depends on its parameters in another way"
            return (
                f"its data or structure differ: {node.title} has other constants (covariates, group indices, "
                "censoring, rounding, bounds or prior parameters)"
            )
    return None
