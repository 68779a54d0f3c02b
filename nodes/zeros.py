"""Families that give 0 a probability of its own: zero-inflated, and with a hurdle."""

from __future__ import annotations

from typing import Any

import numpy as np

from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, log_mass_between, reaches
from nodes.numerics.support import UNIT, Support, union_of
from nodes.restricted import either_end
from nodes.wrapper import Wrapper, with_unit_mass

_ADJECTIVES = {"zero_inflation": "zero-inflated", "hurdle": "hurdle"}
ZEROS = tuple(_ADJECTIVES)
"""The keywords, each of which is also the name of its parameter."""
_ZERO = np.zeros(1)


class WithZeros(Wrapper):
    """0 with the probability that `keyword` names, and otherwise a value from `base`.

    Under "hurdle" that value is never 0. For a continuous `base` the two keywords mean the same.
    """

    def __init__(self, base: Family, keyword: str) -> None:
        super().__init__(with_unit_mass(base))
        discrete = base.support.discrete
        self.name = f"{_ADJECTIVES[keyword]} {base.name}"
        self.extra_zeros = keyword
        self.branches = True
        self.point_mass = not discrete
        self.support = union_of([Support("0", 0.0, 0.0, closed=True, discrete=discrete), base.support])
        self.parameters = {**base.parameters, keyword: UNIT}
        self.base_parameters = base.base_parameters
        self.has_draws = base.has_draws and base.has_quantile
        self._drops_zeros = keyword == "hurdle" and (discrete or base.point_mass)
        if discrete and not self._drops_zeros:
            # A zero can be explained in two ways, which bends the log density upwards.
            self.predictors = {key: each._replace(log_concave=False) for key, each in base.predictors.items()}

    def closed(self) -> Family:
        return WithZeros(self.base.closed(), self.extra_zeros)

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        lower, upper = self.base.bounds(**self.for_base(params))
        return either_end("minimum", 0.0, lower), either_end("maximum", 0.0, upper)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return (x == 0) | self.base.valid_value(xp, x, **self.for_base(params))

    def _log_own_zero(self, xp: Backend, inner: dict[str, Array]) -> Array:
        """The log probability that `base` gives to 0."""
        return self.base.log_density(xp, _ZERO, **inner)

    def _log_share(self, xp: Backend, params: dict[str, Array]) -> Array:
        """The log of the factor on the probabilities that `base` gives to values other than 0."""
        share = xp.log1p(-params[self.extra_zeros])
        if not self._drops_zeros:
            return share
        rest = xp.log1mexp(self._log_own_zero(xp, self.for_base(params)))
        return xp.where(rest == -np.inf, -np.inf, share - rest)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        inner = self.for_base(params)
        share = self._log_share(xp, params)
        extra = params[self.extra_zeros]
        at_zero = xp.log(extra)
        if not self._drops_zeros and (self.step or self.base.point_mass):
            at_zero = xp.logaddexp(at_zero, share + self._log_own_zero(xp, inner))
        return xp.where(x == 0, at_zero, share + self.base.log_kernel(xp, x, **inner))

    def log_base(self, xp: Backend, x: Array, **params: Array) -> Array:
        return xp.where(x == 0, 0.0, self.base.log_base(xp, x, **params))

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        inner = self.for_base(params)
        share = self._log_share(xp, params)
        cdf, sf = at = self.base.log_tails(xp, x, **inner)
        holds_zero = x >= 0
        if self._drops_zeros:
            below = self.base.log_tails(xp, self.base.before(xp, _ZERO), **inner)
            above = self.base.log_tails(xp, _ZERO, **inner)
            cdf = xp.where(holds_zero, xp.logaddexp(below[0], log_mass_between(xp, above, at)), cdf)
            sf = xp.where(holds_zero, sf, xp.logaddexp(above[1], log_mass_between(xp, at, below)))
        extra = xp.log(params[self.extra_zeros])
        cdf = xp.where(holds_zero, xp.logaddexp(extra, share + cdf), share + cdf)
        sf = xp.where(holds_zero, share + sf, xp.logaddexp(extra, share + sf))
        return from_smaller(xp, xp.minimum(cdf, sf), cdf < sf)

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        """Beyond the jump at 0, the outer tail is that of `base`, times a factor."""
        below = self.log_tails(NUMPY, self.before(NUMPY, _ZERO), **params)
        negative = reaches(below, log_cdf, log_sf) & (below[0] > -np.inf)
        positive = ~reaches(self.log_tails(NUMPY, _ZERO, **params), log_cdf, log_sf)
        outer = np.minimum(np.where(negative, log_cdf, log_sf) - self._log_share(NUMPY, params), 0.0)
        outer = np.where(negative | positive, outer, -np.log(2))
        level = from_smaller(NUMPY, outer, negative)
        value = self.base.quantile(*level, **self.for_base(params))
        beyond = np.where(negative, np.minimum(value, -self.step), np.maximum(value, self.step))
        return np.where(negative | positive, beyond, 0.0)

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        extra = params[self.extra_zeros]
        if self._drops_zeros:
            values = super().draw(rng, size, **params)
        else:
            values = np.where(
                rng.random(size) < extra, 0.0, self.base.draw(rng, size, **self.for_base(params))
            )
        return np.where(UNIT.contains(NUMPY, extra), values, np.nan)

    def mean(self, /, **params: Expr) -> Expr | None:
        inner = self.for_base(params)
        mean = self.base.mean(**inner)
        if mean is None:
            return None
        if not self._drops_zeros:
            return (1 - params[self.extra_zeros]) * mean
        shape = np.broadcast_shapes(mean.shape, params[self.extra_zeros].shape)
        share = ops.Call(
            self._share, [params[name] for name in self.parameters], shape, not self.parameter_ndim
        )
        return share * mean

    def _share(self, xp: Backend, *values: Array) -> Array:
        return xp.exp(self._log_share(xp, dict(zip(self.parameters, values, strict=True))))
