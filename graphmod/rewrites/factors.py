"""A factor of the joint density that belongs to no variable."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nodes import Expr, Node
from nodes.family import Family
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.support import EXTENDED


class _FactorFamily(Family):
    name = "extra factor"
    has_quantile = has_draws = False
    heavy_tailed = False  # it has no location, so there is nowhere to jump to

    def __init__(self, log_factor: Callable[..., Array], input_ndim: Mapping[str, int]) -> None:
        self.log_factor = log_factor
        self.parameters = dict.fromkeys(input_ndim, EXTENDED)
        self.parameter_ndim = {name: ndim for name, ndim in input_ndim.items() if ndim}

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return x + self.log_factor(**params)


class ExtraFactor(Node):
    """Multiplies the density by exp(log_factor(**inputs)) for each element of `shape`.

    It is an observed node of zeros, so the sampler treats it as any other child. `input_ndim` says how many last
    axes of an input belong to one element, where that is not none.
    """

    def __init__(
        self,
        name: str,
        log_factor: Callable[..., Array],
        inputs: dict[str, Expr],
        shape: Shape = (),
        input_ndim: Mapping[str, int] | None = None,
    ) -> None:
        self.family = _FactorFamily(log_factor, {key: (input_ndim or {}).get(key, 0) for key in inputs})
        self.params = inputs
        super().__init__(name, observed=np.zeros(shape))

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        return self.family, self.params
