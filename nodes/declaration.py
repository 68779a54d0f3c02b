"""Checks on what a node is declared with. Their messages are completed by the node's name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from nodes.arguments import nearly_whole
from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr, is_large_square, subexpressions, to_floats
from nodes.family import Family
from nodes.labels import Labels
from nodes.numerics.backend import NUMPY, Shape
from nodes.numerics.support import COUNT, Support

_NEAR_COUNT = 0.1
"""A value this close to a whole number may be a count that was worked out from a printed proportion."""
_LARGEST_UNASKED = 10**8
"""One value of a larger square takes about a gigabyte, so a node has that shape only if it is asked for."""


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Put `culprit` in front of any refusal raised inside."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ModelError as error:
        raise ModelError(f"{culprit}: {error}") from error.__cause__


def check_parameter(keyword: str, value: Expr, allowed: Support) -> None:
    """Refuse a parameter that holds a NaN, or has an element that can never be allowed."""
    for part in subexpressions(value):
        if isinstance(part, Constant) and np.isnan(part.value).any():
            raise ModelError(
                f"{keyword} holds a missing or undefined constant: {first_offender(part.value, np.isnan(part.value))}"
                " (NaN). Drop or fill it, or declare that covariate as a node with observed=."
            )
        if isinstance(part, ops.Elementwise) and part.function == "multiply":
            for factor in part.args:
                if isinstance(factor, Constant) and (bad := np.isinf(factor.value)).any():
                    raise ModelError(
                        f"{keyword} has an infinite factor: {first_offender(factor.value, bad)}. "
                        "Look for a division by zero or the log of zero."
                    )
    low, high = (end[..., 0] for end in value.range)
    fixed = low == high
    bad = fixed & ~allowed.contains(NUMPY, low)
    if bad.any():
        finite = " and finite" if low[bad][0] == np.inf and allowed.description.endswith("positive") else ""
        raise ModelError(
            f"{keyword} must be {allowed.description}{finite}, but {first_offender(low, bad)}. Correct it."
        )
    bad = ~fixed & ((high <= allowed.lower) | (low >= allowed.upper))
    if bad.any():
        raise ModelError(
            f"{keyword} must be {allowed.description}, but can never be: "
            f"{_why_never(value, bad, allowed)}. Correct its sign or its constants."
        )


def as_counts(value: Expr) -> Expr:
    """A parameter that counts something, without the rounding error of a constant."""
    if isinstance(value, Constant) and not value.integer:
        return Constant(nearly_whole(value.value), value.name)
    return value


def _why_never(value: Expr, bad: np.ndarray, allowed: Support) -> str:
    """Blame a constant that is negative at the `bad` elements, or else give the limit that they cannot pass."""
    for part in subexpressions(value):
        if (
            isinstance(part, Constant)
            and part.ndim
            and part.shape == bad.shape
            and (part.value[bad] < 0).all()
        ):
            return f"in a constant in it, {first_offender(part.value, bad)}"
    low, high = (end[..., 0] for end in value.range)
    if high[bad][0] <= allowed.lower:
        return f"{first_offender(high, bad)} at most"
    return f"{first_offender(low, bad)} at least"


def _read_size(size: Any) -> Shape:
    with blaming("size"):
        lengths = np.atleast_1d(nearly_whole(to_floats(size)))
    if lengths.ndim > 1 or not ((lengths >= 1) & COUNT.contains(NUMPY, lengths)).all():
        raise ModelError(f"size must be a positive whole number or a tuple of them, but got {size!r}.")
    return tuple(int(n) for n in lengths)


def infer_shape(family: Family, params: Mapping[str, Expr], size: Any, observed: np.ndarray | None) -> Shape:
    """The shape of a node: that of its data, else its size, else what its parameters imply."""
    event = family.event_shape(**{name: value.shape for name, value in params.items()})
    plates = {}
    for name, value in params.items():
        ndim = family.parameter_ndim.get(name, 0)
        if value.ndim < ndim:
            raise ModelError(f"{name} needs at least {ndim} axes, but has shape {value.shape}.")
        plates[name] = value.shape[: value.ndim - ndim]
    shape = None if size is None else _read_size(size)
    if shape is not None and event and shape[-len(event) :] != event:
        shape = (*shape, *event)
    if observed is not None:
        if observed.size == 0:
            raise ModelError("observed is empty. Check the filter that made it.")
        if shape not in (None, observed.shape):
            raise ModelError(f"size is {shape} but observed has shape {observed.shape}. Leave size out.")
        shape = observed.shape
    if shape is None:
        return _implied_shape(plates, event)
    holder = "its size is" if observed is None else "observed has shape"
    for name, plate in plates.items():
        if not fits((*plate, *event), shape):
            raise ModelError(
                f"{holder} {shape} but {name} has shape {params[name].shape}, and parameters never enlarge a "
                "node. Flatten a column of shape (n, 1) with .ravel(), or index a plate by its groups (a[group])."
            )
    return shape


def check_large_square(
    family: Family, params: Mapping[str, Expr], size: Any, observed: np.ndarray | None
) -> None:
    """Refuse a large square that the node cannot hold, before anything looks at the elements of `params`.

    These are the parameters read so far. Smaller faults of shape wait for `infer_shape`.
    """
    squares = {
        name: value.shape
        for name, value in params.items()
        if is_large_square(value.shape) and name not in family.parameter_ndim
    }
    if family.event_ndim:
        levels = {name: params[name] for name in family.level if name in params}
        if observed is not None and any(is_large_square(value.shape) for value in levels.values()):
            vectors = {name: value for name, value in levels.items() if family.parameter_ndim.get(name) == 1}
            infer_shape(Family(), vectors, None, observed)
        return
    columns = [value for value in params.values() if value.shape[1:] == (1,)]
    if squares or any(is_large_square((column.size,) * 2) for column in columns):
        infer_shape(family, params, size, observed)
    for name, shape in squares.items():
        if size is None and observed is None and math.prod(shape) > _LARGEST_UNASKED:
            raise ModelError(
                f"{name} has shape {shape}, as when a column (n, 1) meets a vector (n,). Flatten the column with "
                f".ravel(), or give size={shape}."
            )


def fits(small: Shape, large: Shape) -> bool:
    """Whether `small` broadcasts to `large`."""
    return len(small) <= len(large) and all(
        n in (1, m) for n, m in zip(small[::-1], large[::-1], strict=False)
    )


def refuse_square(shapes: Mapping[str, Shape], other_remedy: str = "") -> None:
    """Refuse a column (n, 1) beside a vector (n,)."""
    rows = [shape for shape in shapes.values() if len(shape) == 1 and shape[0] > 1]
    if any((*row, 1) in shapes.values() for row in rows):
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ModelError(
            f"{found}, which would make a square plate. Flatten the column with .ravel(){other_remedy}."
        )


def _implied_shape(plates: dict[str, Shape], event: Shape) -> Shape:
    found = ", ".join(f"{name} has shape {shape}" for name, shape in plates.items())
    try:
        shape = (*np.broadcast_shapes(*plates.values()), *event)
    except ValueError:
        raise ModelError(f"its parameters do not broadcast: {found}. Give them matching shapes.") from None
    refuse_square(plates, f", or give size={shape}")
    return shape


def enlarged_by_labels(shape: Shape, labels: Labels) -> Shape:
    """The shape that the labels give, if they name more axes than the parameters have."""
    labelled = tuple(len(axis) for axis in labels if axis is not None)
    return labelled if len(labelled) == len(labels) > len(shape) and fits(shape, labelled) else shape


def check_bounds(family: Family, params: Mapping[str, Expr]) -> tuple[np.ndarray, np.ndarray]:
    """The widest that the support can be, with the batch axis. An empty support is refused."""
    lower, upper = (as_expr(end) for end in family.bounds(**params))
    low = lower.range[0]
    high = upper.range[1]
    empty = (np.ceil(low) > high if family.support.discrete else low >= high)[..., 0]
    if (unreached := empty & (low <= high)[..., 0] & family.support.discrete).any():
        raise ModelError(
            f"no whole number lies between lower and upper: for lower {first_offender(low[..., 0], unreached)}. "
            "Widen them."
        )
    if empty.any() and "lower" not in params:
        raise ModelError(
            f"upper must be above {low.min():g}, where the distribution starts, but "
            f"{first_offender(high[..., 0], empty)}. Raise it."
        )
    if empty.any():
        raise ModelError(
            f"lower must be below upper, but for lower {first_offender(low[..., 0], empty)} and for upper "
            f"{first_offender(high[..., 0], empty)}. Swap or widen them."
        )
    return low, high


def check_support(data: np.ndarray, support: Support, what: str, remedy: str) -> None:
    """Refuse values outside `support`. NaN stands for missing and passes."""
    if (bad := ~np.isnan(data) & ~support.contains(NUMPY, data)).any():
        if support.discrete and 0 < abs(data[bad][0] - np.round(data[bad][0])) < _NEAR_COUNT:
            remedy = f"If it was computed from a proportion, round it. {remedy}"
        raise ModelError(f"{what} must be {support.description}, but {first_offender(data, bad)}. {remedy}")


def check_data(
    data: np.ndarray, family: Family, low: np.ndarray, high: np.ndarray, what: str = "observed"
) -> None:
    """Refuse values outside the support. NaN stands for missing and passes."""
    remedy = "Correct it, mark it as missing with NaN, or choose another distribution."
    check_support(data, family.support, what, remedy)
    for bad, limit, side in ((data < low, low, "below its lower"), (data > high, high, "above its upper")):
        if bad.any():
            raise ModelError(
                f"in {what}, {first_offender(data, bad)}, {side} limit of "
                f"{np.broadcast_to(limit, bad.shape)[bad][0]:g}. Correct the value or the limit."
            )


def check_possible(data: np.ndarray, family: Family, params: Mapping[str, Expr]) -> None:
    """Refuse a count that fixed parameters rule out, such as 2 events at an exposure of 0."""
    if not family.support.discrete or family.event_ndim or not family.sliceable:
        return
    known = ~np.isnan(data)
    for name, value in params.items():
        low, high = value.range
        known = known & (low == high).all(axis=tuple(range(-1 - family.parameter_ndim.get(name, 0), 0)))
    if not known.any():
        return
    density = family.log_density(NUMPY, data[..., None], **{name: v.range[0] for name, v in params.items()})
    if (bad := known & (density[..., 0] == -np.inf)).any():
        raise ModelError(
            f"in observed, {first_offender(data, bad)}, which its parameters make impossible. "
            "Correct the value, or the zero exposure or certain probability that goes with it."
        )
