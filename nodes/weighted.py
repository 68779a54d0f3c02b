"""A likelihood in which each datum counts by its weight."""

from __future__ import annotations

from typing import Any

import numpy as np

from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import NON_NEGATIVE
from nodes.wrapper import Wrapper


class Weighted(Wrapper):
    """The density of `base` to the power `weights`. Tails, pivots and draws are those of `base`."""

    def __init__(self, base: Family) -> None:
        super().__init__(base)
        self.name = f"weighted {base.name}"
        self.power = "weights"
        self.parameters = {**base.parameters, self.power: NON_NEGATIVE}
        self.base_parameters = (*base.base_parameters, self.power)
        self.has_draws = base.has_draws

    def closed(self) -> Family:
        return Weighted(self.base.closed())

    def as_judged(self) -> Family:
        judged = self.base.as_judged()
        return self if judged is self.base else Weighted(judged)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.valid_value(xp, x, **self.for_base(params))

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.raised(xp, self.base.log_kernel(xp, x, **self.for_base(params)), params)

    def log_base(self, xp: Backend, x: Array, **params: Array) -> Array:
        own = {name: params[name] for name in self.base.base_parameters}
        return self.raised(xp, self.base.log_base(xp, x, **own), params)

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        return self.base.log_tails(xp, x, **self.for_base(params))

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        return self.base.quantile(log_cdf, log_sf, **self.for_base(params))

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        return self.base.draw(rng, size, **self.for_base(params))

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        return self.base.pivot(rng, x, **self.for_base(params))

    def mean(self, /, **params: Any) -> Expr | None:
        return self.base.mean(**self.for_base(params))
