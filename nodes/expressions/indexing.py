"""NumPy indexing of expressions, by constants and by latent nodes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from nodes.arguments import nearly_whole
from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr, to_floats
from nodes.frames import name_of, plain


def index(source: Expr, key: Any, name: str | None = None) -> Expr:
    """`source[key]`. `name` is that of the column which the key came from, if the key does not hold it."""
    keys = key if isinstance(key, tuple) else (key,)
    parts = [_plain(source, part) for part in keys]
    widths = [_axes_used(part) for part in parts]
    if sum(widths) > source.ndim:
        raise ModelError(
            f"{source.title} has shape {source.shape}, too few axes for {sum(widths)} indices. "
            "Give the node a size=, or drop an index."
        )
    latent: dict[int, Expr] = {}
    axis = 0
    for i, part in enumerate(parts):
        if isinstance(part, Expr):
            _check_latent(source, part, source.shape[axis])
            latent[axis] = part
            parts[i] = ops.positions(part.shape)
        elif isinstance(part, np.ndarray) and part.dtype != bool:
            parts[i] = _checked_positions(source, part, source.shape[axis])
        axis += source.ndim - sum(widths) if part is Ellipsis else widths[i]
    try:
        if latent:
            return _select(source, tuple(parts), latent)
        picked = np.asarray(ops.positions(source.shape)[tuple(parts)])
    except (IndexError, TypeError) as error:
        raise ModelError(f"Cannot index {source.title} of shape {source.shape}: {error}.") from None
    if picked.size == 0:
        raise ModelError(f"This index picks no element of {source.title}. Check the slice or the mask.")
    names = [name_of(part) for part in keys if getattr(part, "shape", ())]
    return ops.take(source, picked, name or (names[0] if len(names) == 1 else None))


def _plain(source: Expr, part: Any) -> Any:
    if isinstance(part, list) and any(isinstance(item, Expr) for item in part):
        part = as_expr(part)
    if isinstance(part, Constant):
        return nearly_whole(part.value)
    if part is None or part is Ellipsis or isinstance(part, slice | Expr):
        return part
    part = plain(part)
    if not isinstance(part, np.ma.MaskedArray) and np.asarray(part).dtype == bool:
        return np.asarray(part)
    try:
        return nearly_whole(to_floats(part))
    except ModelError:
        raise ModelError(
            f"{source.title} is indexed by values that are not numbers, such as "
            f"{np.asarray(part).ravel().tolist()[0]!r}. Declare it with labels= and look them up with .at(labels)."
        ) from None


def _axes_used(part: Any) -> int:
    if part is None or part is Ellipsis:
        return 0
    return part.ndim if isinstance(part, np.ndarray) and part.dtype == bool else 1


def _checked_positions(source: Expr, values: np.ndarray, length: int) -> np.ndarray:
    lowest = -length if values.ndim == 0 else 0
    one_based = values.min(initial=np.inf) >= 1 and values.max(initial=0) == length
    problems = (
        (np.isnan(values), "present", "Drop or fill the rows whose group is missing."),
        (values != np.floor(values), "a whole number", "Use integer codes, or labels= with .at(labels)."),
        (
            values < lowest,
            f"{lowest} or more",
            "pandas codes a missing group as -1: drop or fill those rows.",
        ),
        (
            values >= length,
            f"below {length}, the length of that axis",
            "It looks 1-based: subtract 1."
            if one_based
            else "Enlarge size=, or use labels= with .at(labels).",
        ),
    )
    for bad, rule, remedy in problems:
        if bad.any():
            raise ModelError(
                f"An index into {source.title} must be {rule}, but {first_offender(values, bad)}. {remedy}"
            )
    return values.astype(int)


def _check_latent(source: Expr, part: Expr, length: int) -> None:
    low = part.range[0].min()
    high = part.range[1].max()
    if not part.integer or low < 0 or high >= length:
        kind = "whole numbers" if part.integer else "real numbers"
        raise ModelError(
            f"{source.title} is indexed by {part.title}, which takes {kind} from {low:g} to {high:g}; the axis "
            f"allows whole numbers from 0 to {length - 1}. Index by a Categorical or Bernoulli of that range."
        )


def _select(source: Expr, key: tuple[Any, ...], latent: dict[int, Expr]) -> Expr:
    """Index a grid whose latent axes count the elements of their index; that lays the result out."""
    grid = tuple(latent[axis].size if axis in latent else n for axis, n in enumerate(source.shape))
    position = as_expr(0.0)
    choices = np.zeros(1, dtype=int)
    for axis, steps in enumerate(np.indices(grid, sparse=True)):
        place = np.asarray(np.broadcast_to(steps, grid)[key])
        stride = math.prod(source.shape[axis + 1 :])
        if axis in latent:
            position = position + ops.take(latent[axis], place) * stride
            choices = choices[..., None] + stride * np.arange(source.shape[axis])
            choices = choices.reshape(*choices.shape[:-2], -1)
        else:
            position = position + place * stride
            choices = choices + stride * place[..., None]
    return ops.Select(source, position, np.broadcast_to(choices, (*position.shape, choices.shape[-1])))
