"""JAX's primitives as expressions. One table holds the rules, by name."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import nodes as nd
from graphmod.importers.numpyro import indexing, scalars
from graphmod.importers.rearrange import compact, pointwise, rearranged
from graphmod.importers.simplify import picked
from nodes import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.expressions.matrices import transposed

Rule = Callable[..., Expr | list[Expr] | None]
"""Takes the equation, then its inputs. It gives None for a case that it does not cover."""


def _shape(equation: Any) -> tuple[int, ...]:
    return equation.outvars[0].aval.shape


def _moved(arrange: Callable[..., np.ndarray], *settings: str) -> Rule:
    """The rule for a primitive that moves the elements of one input, as `arrange` does with these `settings`."""

    def rule(equation: Any, x: Expr) -> Expr:
        places = arrange(ops.positions(x.shape), *(equation.params[name] for name in settings))
        return picked(x, np.reshape(places, _shape(equation)))

    return rule


def _spread_out(places: np.ndarray, shape: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    added = tuple(axis for axis in range(len(shape)) if axis not in axes)
    return np.broadcast_to(np.expand_dims(places, added), shape)


def _sliced(places: np.ndarray, starts: Any, limits: Any, strides: Any) -> np.ndarray:
    return places[tuple(map(slice, starts, limits, strides or [1] * places.ndim))]


def _reordered(places: np.ndarray, order: Any) -> np.ndarray:
    return places if order is None else places.transpose(order)


def _concatenate(equation: Any, *parts: Expr) -> Expr:
    return rearranged(parts, lambda *places: np.concatenate(places, equation.params["dimension"]))


def _stack(equation: Any, *parts: Expr) -> Expr:
    return rearranged(parts, lambda *places: np.stack(places, equation.params["axis"]))


def _split(equation: Any, x: Expr) -> list[Expr]:
    cuts = np.cumsum(equation.params["sizes"])[:-1]
    return [picked(x, places) for places in np.split(ops.positions(x.shape), cuts, equation.params["axis"])]


def _unstack(equation: Any, x: Expr) -> list[Expr]:
    return [picked(x, places) for places in np.moveaxis(ops.positions(x.shape), equation.params["axis"], 0)]


def _pad(equation: Any, x: Expr, filling: Expr) -> Expr:
    def arrange(places: np.ndarray, filler: np.ndarray) -> np.ndarray:
        for axis, (before, _, between) in enumerate(equation.params["padding_config"]):
            source, gap = np.divmod(np.arange(_shape(equation)[axis]) - before, between + 1)
            held = (gap == 0) & (source >= 0) & (source < places.shape[axis])
            places = np.insert(places, 0, filler, axis).take(np.where(held, source + 1, 0), axis)
        return places

    return rearranged([x, filling], arrange)


def _iota(equation: Any) -> Expr:
    steps = np.indices(_shape(equation), sparse=True)[equation.params["dimension"]]
    return Constant(np.broadcast_to(steps, _shape(equation)))


def _platform(equation: Any) -> Expr:
    """The number of the branch that JAX takes on a CPU. The last is for any platform that is not listed."""
    platforms = equation.params["platforms"]
    fitting = (number for number, names in enumerate(platforms) if names is None or "cpu" in names)
    return Constant(next(fitting, len(platforms)))


def _reduction(function: str) -> Rule:
    return lambda equation, x: ops.reduce(function, x, equation.params["axes"]) if x.size else None


def _logical_reduction(function: str) -> Rule:
    """On integers these work bit by bit."""
    rule = _reduction(function)
    return lambda equation, x: rule(equation, x) if equation.outvars[0].aval.dtype.kind == "b" else None


def _cumsum(equation: Any, x: Expr) -> Expr | None:
    axis = equation.params["axis"]
    order = np.flip(ops.positions(x.shape), axis if equation.params["reverse"] else ())
    try:
        return ops.take(nd.cumsum(ops.take(x, order), axis), order)
    except ModelError:
        return None  # too long to be spelt out


def _dot(equation: Any, left: Expr, right: Expr) -> Expr | None:
    """Data go on the left, where the checks look for a design matrix."""
    if not left.size or not right.size:
        return None
    summed, batched = equation.params["dimension_numbers"]
    a, b = map(_as_matrices, (left, right), summed, batched)
    if a.shape[0] > 1 or a.shape[-1] == 1:
        products = pointwise(Expr.__mul__, [a[:, :, None], b[:, None]])
        return ops.reduce("sum", products, -1).reshape(_shape(equation))
    if isinstance(b, Constant):
        return (b[0] @ a[0].T).T.reshape(_shape(equation))
    return (a[0] @ b[0].T).reshape(_shape(equation))


def _as_matrices(x: Expr, summed: tuple[int, ...], batched: tuple[int, ...]) -> Expr:
    """With three axes: the batch, what is kept, and what is summed over."""
    kept = tuple(axis for axis in range(x.ndim) if axis not in summed and axis not in batched)
    lengths = [math.prod(x.shape[axis] for axis in axes) for axes in (batched, kept, summed)]
    return ops.take(x, ops.positions(x.shape).transpose(*batched, *kept, *summed).reshape(lengths))


def _triangular_solve(equation: Any, matrix: Expr, right: Expr) -> Expr:
    settings = equation.params
    matrix = compact(matrix, 2)
    below = np.tri(matrix.shape[-1])
    matrix = nd.where(below if settings["lower"] else below.T, matrix, 0.0)
    if settings["unit_diagonal"]:
        matrix = nd.where(np.eye(len(below)), 1.0, matrix)
    if settings["transpose_a"] == settings["left_side"]:
        matrix = transposed(matrix)
    return (
        nd.solve(matrix, right) if settings["left_side"] else transposed(nd.solve(matrix, transposed(right)))
    )


RULES: dict[str, Rule] = {
    "broadcast_in_dim": _moved(_spread_out, "shape", "broadcast_dimensions"),
    "reshape": _moved(_reordered, "dimensions"),
    "transpose": _moved(_reordered, "permutation"),
    "squeeze": _moved(np.asarray),
    "slice": _moved(_sliced, "start_indices", "limit_indices", "strides"),
    "rev": _moved(np.flip, "dimensions"),
    "tile": _moved(np.tile, "reps"),
    "concatenate": _concatenate,
    "stack": _stack,
    "split": _split,
    "unstack": _unstack,
    "pad": _pad,
    "iota": _iota,
    "platform_index": _platform,
    "gather": indexing.gather,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    **dict.fromkeys(("scatter", "scatter-add"), indexing.scatter),
    **{f"reduce_{name}": _reduction(name) for name in ("sum", "prod", "max", "min")},
    "reduce_and": _logical_reduction("min"),
    "reduce_or": _logical_reduction("max"),
    "cumsum": _cumsum,
    "dot_general": _dot,
    "cholesky": lambda _, x: nd.cholesky(x),
    "triangular_solve": _triangular_solve,
}

FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: lambda *args, f=function: pointwise(f, args) for name, function in scalars.FUNCTIONS.items()},
    "inv": nd.inv,
    "solve": nd.solve,
}
"""JAX's own compound functions that have a rule as a whole, by name."""


def rule_for(equation: Any) -> Rule | None:
    """The rule for an equation whose primitive holds no other equations."""
    return RULES.get(equation.primitive.name) or scalars.rule_for(equation)
