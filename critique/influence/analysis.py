"""`tail_influence`: read the request, reweight, and refit where that is not enough."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from critique.influence import refitting
from critique.influence.quantities import Quantities, read_quantities
from critique.influence.result import TailInfluence
from critique.influence.reweighting import reweight
from critique.influence.screening import LOOSEST, doubt_imprecision
from critique.influence.swaps import plan_swaps
from critique.subject import Subject
from graphmod import Posterior
from graphmod.memory import require_memory
from nodes import ModelError, Node

_PRECISION, _PRECISION_OF_EACH = 0.012, 0.05
_MOST_WORK = 2e10


def tail_influence(
    post: Posterior,
    node: str | Node,
    element: Any = None,
    of: Any = None,
    df: float = 4,
    refit: bool | str = "auto",
    *,
    each: bool = False,
    mc_error: float | None = None,
    seed: Any = None,
    recentre: bool = True,
) -> TailInfluence:
    """How far the posterior moves when the distribution of `node`, a prior or data, gets heavier tails.

    The twin keeps the median and quartiles, but its normal score z = Φ⁻¹(π) follows a t on `df` degrees of
    freedom, so a draw's importance weight is t(z) / φ(z). A hard bound is moved out instead. A shift is
    (value under the twin - value now) / posterior sd. Under 0.1 the answer hardly depends on this tail; from
    0.5 it does. Influence is not evidence that the tail is wrong.

    `element` is a label or index (a tuple for several axes), a list of them, or None for the whole node. They
    are swapped together, or with `each=True` one at a time. `of` maps names to expressions, and defaults to all
    unknown and deterministic nodes. With `refit="auto"` the model is sampled again if k-hat exceeds 0.5, if the
    twin opens up values that no draw reaches, or if the Monte Carlo error exceeds `mc_error` (0.012, or 0.05
    with `each`).

    >>> tail_influence(post, "alpha", element=8, of={"birth": alpha_c - 22 * beta_c}).shift["birth"]

    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models;
    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling.
    """
    subject, rng = Subject(post, [node], recentre), np.random.default_rng(seed)
    if not isinstance(refit, bool | np.bool_) and refit != "auto":
        raise ModelError(f"refit is 'auto', True or False, but got {refit!r}.")
    default = _PRECISION_OF_EACH if each else _PRECISION
    df, precision = _positive("df", df), _positive("mc_error", default if mc_error is None else mc_error)
    fit, swapped = subject.post, subject.nodes[0]
    chosen = _positions(post.model.node(node), element)
    quantities = Quantities({name: subject.expression(e) for name, e in read_quantities(post, of).items()})
    groups, draws = list(chosen[:, None]) if each else [chosen], fit.spaced(None)
    _require_affordable(swapped, len(groups), quantities.size, len(draws))
    swaps = plan_swaps(fit, swapped, groups, df)
    estimates = reweight(fit, swaps, quantities, draws, rng)
    wanted = [
        i
        for i, (swap, estimate) in enumerate(zip(swaps, estimates, strict=True))
        if not swap.reason
        and ((estimate.doubts or estimate.imprecision > precision) if refit == "auto" else refit)
    ]
    for estimate in estimates:
        doubt_imprecision(estimate, max(precision, LOOSEST))
    refitted = refitting.refit(fit, [swaps[i] for i in wanted], quantities, precision, rng)
    for i, estimate in zip(wanted, refitted, strict=True):
        estimate.khat, estimates[i] = estimates[i].khat, estimate
    result = TailInfluence(swaps, estimates, quantities, chosen if each else None)
    result.note = subject.note
    return result


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ModelError(f"{name} must be a positive, finite number, but it is {value!r}.")
    return float(value)


def _require_affordable(node: Node, swaps: int, columns: int, draws: int) -> None:
    what = f"Swapping {swaps:,} elements of {node.title} in turn, for {columns:,} quantities,"
    remedy = "List fewer in element=, or name fewer quantities in of=."
    require_memory(swaps * (6 * columns + 3 * draws), what, remedy)
    if swaps > 1 and swaps * columns * draws > _MOST_WORK:
        raise ModelError(f"{what} is too much work. {remedy}")


def _positions(node: Node, element: Any) -> np.ndarray:
    """The flat positions that `element` names. Fewer indices than axes name a whole row."""
    grid = np.arange(node.size).reshape(node.shape or 1)
    if element is None:
        return grid.ravel()
    several = np.iterable(element) and not isinstance(element, str | tuple)
    found = []
    for one in element if several else [element]:
        parts = one if isinstance(one, tuple) else (one,)
        if len(parts) > grid.ndim:
            raise ModelError(
                f"{node.title} has shape {node.shape}, so {one!r} is no element of it. Put several in a list."
            )
        found.append(grid[tuple(_index(node, axis, part) for axis, part in enumerate(parts))].ravel())
    if not found:
        raise ModelError(f"element= names no element of {node.title}. Use None for the whole node.")
    return np.array(list(dict.fromkeys(np.concatenate(found))))


def _index(node: Node, axis: int, key: Any) -> int:
    """A label wins over an index."""
    labels, length = (node.labels[axis] or (), node.shape[axis]) if node.shape else ((), 1)
    if np.ndim(key) == 0 and key in labels:
        return labels.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and -length <= int(key) < length:
        return int(key)
    known = f", or a label such as {labels[0]!r}" if labels else ""
    raise ModelError(f"{node.title} has no element {key!r}. Give an index from 0 to {length - 1}{known}.")
