"""JAX's gathers and scatters as look-ups, by data or by latent nodes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.importers.numpyro import scalars
from graphmod.importers.rearrange import rearranged
from graphmod.importers.simplify import picked
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.numerics.backend import Shape


class _Windows:
    """Blocks of an array. Each element lies at its flat offset from where its block starts on some of the axes."""

    def __init__(
        self, shape: Shape, sizes: Sequence[int], offsets: np.ndarray, starts: dict[int, Expr]
    ) -> None:
        self.inside: Expr = Constant(1.0)
        """Whether an element's block lies within the array. If not, its position is that of the nearest that does."""
        self.position: Expr = Constant(offsets)
        self._offsets = offsets
        self._moves = np.zeros(1, dtype=int)
        for axis, start in starts.items():
            self._add(start, Constant(shape[axis] - sizes[axis]), math.prod(shape[axis + 1 :]))

    def _add(self, start: Expr, last: Constant, stride: int) -> None:
        first = Constant(0.0)
        outside = scalars.maximum(scalars.less(start, first), scalars.less(last, start))
        self.inside = scalars.minimum(self.inside, 1 - outside)
        start = scalars.minimum(scalars.maximum(start, first), last)
        self.position = self.position + start * stride
        if isinstance(start, Constant):
            self._offsets = self._offsets + stride * start.value.astype(int)
        else:
            options = np.arange(int(start.range[0].min()), int(start.range[1].max()) + 1)
            self._moves = (self._moves[:, None] + stride * options).ravel()

    def of(self, source: Expr) -> Expr:
        """The elements themselves."""
        if isinstance(self.position, Constant):
            return picked(source, self.position.value.astype(int))
        return ops.Select(source, self.position, self._offsets[..., None] + self._moves)


def _windows(
    operand: Shape,
    indices: Expr,
    shape: Shape,
    window_axes: Sequence[int],
    collapsed: Sequence[int],
    started: Sequence[int],
    batched: dict[int, int],
) -> _Windows:
    """Those of a gather whose result has `shape`, or of a scatter whose updates have.

    `collapsed` and `started` are axes of the operand, and `batched` gives an axis of the indices for some others.
    """
    grid = np.indices(shape, sparse=True)
    index_axes = [axis for axis in range(len(shape)) if axis not in window_axes]
    spanned = [axis for axis in range(len(operand)) if axis not in collapsed and axis not in batched]
    runs_along = dict(zip(spanned, window_axes, strict=True))
    lengths = [shape[runs_along[axis]] if axis in runs_along else 1 for axis in range(len(operand))]
    runs_along |= {axis: index_axes[other] for axis, other in batched.items()}
    offsets = np.zeros(shape, dtype=int)
    for axis, along in runs_along.items():
        offsets = offsets + grid[along] * math.prod(operand[axis + 1 :])
    places = np.expand_dims(ops.positions(indices.shape), tuple(window_axes))
    starts = {axis: picked(indices, places[..., k]) for k, axis in enumerate(started)}
    return _Windows(operand, lengths, offsets, starts)


def gather(equation: Any, source: Expr, indices: Expr) -> Expr:
    """As in JAX, an index that is out of range is moved into it, unless the mode says to fill."""
    numbers = equation.params["dimension_numbers"]
    windows = _windows(
        source.shape,
        indices,
        equation.outvars[0].aval.shape,
        numbers.offset_dims,
        numbers.collapsed_slice_dims,
        numbers.start_index_map,
        dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)),
    )
    mode = equation.params["mode"].name
    if mode == "PROMISE_IN_BOUNDS" and source.variables and not windows.inside.range[1].all():
        warnings.warn(
            f"The NumPyro model indexes {source.title}, of shape {source.shape}, out of range. JAX silently takes the "
            "nearest element instead, and so does the translation. If the groups count from 1, subtract 1.",
            stacklevel=1,
        )
    if mode != "FILL_OR_DROP" or windows.inside.range[0].all():
        return windows.of(source)
    return scalars.choice(windows.inside, windows.of(source), _filling(equation.params["fill_value"]))


def _filling(value: Any) -> Expr:
    """A NaN that no valid index reaches must not pass for a missing covariate, which a node would refuse."""
    return Constant(-np.inf if np.isnan(float(value)) else value)


def _block(shape: Shape, sizes: Shape, starts: Sequence[Expr]) -> _Windows:
    corner = ops.positions(shape)[tuple(map(slice, sizes))]
    return _Windows(shape, sizes, np.asarray(corner), dict(enumerate(starts)))


def dynamic_slice(equation: Any, source: Expr, *starts: Expr) -> Expr:
    return _block(source.shape, equation.params["slice_sizes"], starts).of(source)


def dynamic_update_slice(equation: Any, target: Expr, update: Expr, *starts: Expr) -> Expr | None:
    position = _block(target.shape, update.shape, starts).position
    if not isinstance(position, Constant):
        return None
    return _assigned(target, position.value.astype(int).ravel(), update.ravel())


def scatter(equation: Any, target: Expr, indices: Expr, updates: Expr) -> Expr | None:
    """`.at[...].set` and `.at[...].add`, at places that the data fix."""
    numbers = equation.params["dimension_numbers"]
    windows = _windows(
        target.shape,
        indices,
        updates.shape,
        numbers.update_window_dims,
        numbers.inserted_window_dims,
        numbers.scatter_dims_to_operand_dims,
        dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)),
    )
    if not isinstance(windows.position, Constant) or not isinstance(windows.inside, Constant):
        return None
    kept = np.broadcast_to(windows.inside.value, updates.shape).ravel() != 0
    columns = np.flatnonzero(kept | (equation.params["mode"].name == "CLIP"))
    rows = windows.position.value.astype(int).ravel()[columns]
    if equation.primitive.name == "scatter":
        return _assigned(target, rows, ops.take(updates, columns))
    matrix = sparse.csr_array((np.ones(rows.size), (rows, columns)), (target.size, updates.size))
    return target + ops.Linear(matrix, updates, target.shape).folded()


def _assigned(target: Expr, places: np.ndarray, values: Expr) -> Expr:
    def assign(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        old.flat[places] = new
        return old

    return rearranged([target, values], assign)
