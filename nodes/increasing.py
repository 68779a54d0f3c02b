"""A vector of independent elements, given that they increase."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, log_mass_between
from nodes.numerics.support import Unconstrained
from nodes.restricted import Truncated
from nodes.signatures import BOUNDS

_INHERITED = (
    "support",
    "parameters",
    "bound_parameters",
    "declared_bounds",
    "proper",
    "improper_ends",
    "level",
    "spread",
    "heavy_tailed",
    "sliceable",
    "has_draws",
    "runs_user_code",
)
_MOST_TRIES = 20_000
"""Draws are rejected until they increase. This many tries find an order that has a chance of 1 in 1,000."""
_TRIED_AT_ONCE = 200_000
"""About this many values are drawn in one round, so that the last few vectors do not cost a round for each try."""


class Increasing(Family):
    """`length` elements of `base` along the last axis, each greater than the one before.

    A parameter has that axis too, unless it is a scalar. The density is normalised if they are `exchangeable`.
    """

    event_ndim = 1
    increasing = True
    has_coordinates = True
    has_quantile = False

    def __init__(self, base: Family, params: dict[str, Expr], length: int) -> None:
        self.base = base
        self.length = length
        self.name = f"ordered {base.name}"
        for trait in _INHERITED:
            setattr(self, trait, getattr(base, trait))
        self.parameter_ndim = {name: 1 for name, value in params.items() if value.ndim}
        self.exchangeable = base.sliceable and all(map(is_shared, params.values()))
        self.normalised = base.normalised and (
            self.exchangeable or not any(value.variables for value in params.values())
        )
        self._constant = math.lgamma(length + 1) if self.exchangeable and base.proper else 0.0
        lower, upper = (as_expr(end) for end in base.bounds(**params))
        self._has_lower, self._has_upper = (
            np.broadcast_to(finite, (*finite.shape[:-2], length, 1))
            for finite in np.atleast_2d(lower.range[1] > -np.inf, upper.range[0] < np.inf)
        )
        self._is_bounded = self._has_lower.any() or self._has_upper.any()
        _refuse_no_room(lower, upper, length)

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.length,)

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        return self.base.bounds(**params)

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        valid = self.base.valid_parameter(xp, name, value)
        return valid.all(axis=-2) if name in self.parameter_ndim else valid

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.valid_value(xp, x, **params).all(axis=-2) & _increases(x)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.log_density(xp, x, **params).sum(axis=-2) + self._constant

    def log_density(self, xp: Backend, x: Array, **params: Array) -> Array:
        return xp.where(_increases(x), self.log_kernel(xp, x, **params), -np.inf)

    def neighbours(self, shape: Shape) -> Any:
        path = sparse.diags_array([np.ones(self.length - 1)] * 2, offsets=[-1, 1], shape=(self.length,) * 2)
        return sparse.kron(sparse.eye_array(math.prod(shape[:-1])), path, format="csr")

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        """Each element's own distribution, truncated between its neighbours."""
        places = np.arange(self.length)
        last = self.length - 1
        lower = ops.elementwise("where", places > 0, x[..., np.maximum(places - 1, 0)], -np.inf)
        upper = ops.elementwise("where", places < last, x[..., np.minimum(places + 1, last)], np.inf)
        if "lower" in params:
            lower = ops.elementwise("maximum", lower, params["lower"])
        if "upper" in params:
            upper = ops.elementwise("minimum", upper, params["upper"])
        whole = self.base.base if isinstance(self.base, Truncated) else self.base
        return Truncated(whole, BOUNDS), params | {"lower": lower, "upper": upper}

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Exchangeable elements are placed one after another. Of others, every second is placed given the rest."""
        edge = np.full_like(x[..., :1, :], np.inf)
        at = self.base.log_tails(NUMPY, x, **params)
        low = self.base.log_tails(NUMPY, np.concatenate([-edge, x[..., :-1, :]], axis=-2), **params)
        places = np.arange(self.length)[:, None]
        if self.exchangeable:
            # Each is the least of those that are left, all of which lie above the one before it.
            share = log_mass_between(NUMPY, low, at) - low[1]
            _, sf = from_smaller(NUMPY, np.minimum(share, at[1] - low[1]), share < at[1] - low[1])
            sf = (self.length - places) * sf
            return NUMPY.log1mexp(sf), sf
        high = self.base.log_tails(NUMPY, np.concatenate([x[..., 1:, :], edge], axis=-2), **params)
        mass = np.where(places % 2, np.nan, log_mass_between(NUMPY, low, high))
        cdf = log_mass_between(NUMPY, low, at) - mass
        sf = log_mass_between(NUMPY, at, high) - mass
        return from_smaller(NUMPY, np.minimum(cdf, sf), cdf < sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        values = self.base.draw(rng, size, **params)
        if self.exchangeable:
            return np.sort(values, axis=-2)
        return self._until_increasing(rng, np.array(values, dtype=float), params)

    def _until_increasing(self, rng: np.random.Generator, values: Array, params: dict[str, Array]) -> Array:
        """Draw each vector again until it increases. One whose parameters are not allowed stays NaN."""
        vectors = np.moveaxis(values, -2, 0)
        whole = {
            name: np.moveaxis(np.broadcast_to(each, values.shape), -2, 0) for name, each in params.items()
        }
        pending = ~_increases(values) & np.isfinite(values).all(axis=-2)
        tried = 0
        while pending.any():
            if tried >= _MOST_TRIES:
                raise ModelError(
                    f"An {self.name} cannot be drawn: none of {_MOST_TRIES:,} draws of its elements increased. "
                    "Give all the elements one distribution, or distributions that overlap less in a wrong order."
                )
            count = int(pending.sum())
            tries = min(max(_TRIED_AT_ONCE // (count * self.length), 1), max(tried, 1))
            picked = {name: each[:, pending] for name, each in whole.items()}
            fresh = self.base.draw(rng, (tries, self.length, count), **picked)
            good = _increases(fresh)
            vectors[:, pending] = fresh[good.argmax(axis=0), :, np.arange(count)].T
            pending[pending] = ~good.any(axis=0)
            tried += tries
        return values

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        """Near the elements' medians, spread out by rank, where those increase. Otherwise about a unit apart."""
        plain = self.from_free(NUMPY, noise - np.log(np.where(self._has_upper, self._left(), 1.0)), **params)[
            0
        ]
        if not (self.proper and self.base.has_quantile):
            return plain
        levels = np.arange(1, self.length + 1)[:, None] / (self.length + 1)
        central = self.base.quantile(np.log(levels), np.log1p(-levels), **params)
        central = np.broadcast_to(central, noise.shape)
        near = self.from_free(NUMPY, self.to_free(central, **params) + noise, **params)[0]
        usable = self.valid_value(NUMPY, near, **params)
        return np.where(usable[..., None, :], near, plain)

    def _left(self) -> np.ndarray:
        """For each element, the number from it to the last."""
        return np.arange(self.length, 0, -1.0)[:, None]

    def _scale(self, xp: Backend, k: int, previous: Array, params: dict[str, Array]) -> Unconstrained:
        """Coordinates for element `k`, which lies above the `previous` one and leaves room for those after it."""
        lower, upper = self.base.bounds(**params)
        if np.ndim(lower) > 1:
            lower = lower[..., min(k, lower.shape[-2] - 1), :]
        if np.ndim(upper) > 1:
            upper = upper[..., min(k, upper.shape[-2] - 1) :, :].min(axis=-2)
        above = self._has_upper[..., k:, :].any(axis=-2)
        if k == 0:
            return Unconstrained(lower, upper, xp, self._has_lower[..., 0, :], above)
        return Unconstrained(xp.maximum(lower, previous), upper, xp, True, above)

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        if not self._is_bounded:  # the same map as below, all at once
            first = np.arange(self.length)[:, None] == 0
            log_steps = xp.where(first, 0.0, u)
            return xp.cumsum(xp.where(first, u, xp.exp(log_steps)), axis=-2), log_steps
        values: list[Array] = []
        slopes = []
        for k in range(self.length):
            value, slope = self._scale(xp, k, values[-1] if k else None, params).from_free(u[..., k, :])
            values.append(value)
            slopes.append(slope + xp.zeros_like(value))
        return xp.stack(xp.broadcast_arrays(*values), -2), xp.stack(xp.broadcast_arrays(*slopes), -2)

    def to_free(self, x: Array, **params: Array) -> Array:
        free = [
            self._scale(NUMPY, k, x[..., k - 1, :], params).to_free(x[..., k, :]) for k in range(self.length)
        ]
        return np.stack(np.broadcast_arrays(*free), -2)


def check_increase(values: np.ndarray, what: str) -> None:
    """Refuse values that do not increase along the last axis. NaN passes."""
    if (bad := np.diff(values, axis=-1, prepend=-np.inf) <= 0).any():
        raise ModelError(
            f"{what} must increase along the last axis, but {first_offender(values, bad)}, which is not above "
            "the one before it. Sort them, and separate any ties."
        )


def _increases(x: Array) -> Array:
    return (x[..., 1:, :] > x[..., :-1, :]).all(axis=-2)


def is_shared(value: Expr) -> bool:
    """Whether a parameter is the same all along its last axis."""
    if value.shape[-1:] in ((), (1,)):
        return True
    if isinstance(value, Constant | ops.Take):
        entries = value.value if isinstance(value, Constant) else value.index
        return bool((entries == entries[..., :1]).all())
    return False


def _refuse_no_room(lower: Expr, upper: Expr, length: int) -> None:
    low, high = np.broadcast_arrays(lower.range[0][..., 0], upper.range[1][..., 0], np.zeros(length))[:2]
    floor = np.maximum.accumulate(low, axis=-1)
    if (bad := (floor >= high) & (low < high)).any():
        raise ModelError(
            f"its elements cannot increase: for upper {first_offender(high, bad)}, but an earlier element is at "
            f"least {floor[bad][0]:g}. Correct the bounds."
        )
