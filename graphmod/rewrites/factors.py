"""A factor that a check adds to a model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nodes.expressions.expr import Expr
from nodes.factor import FactorFamily
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Shape


class ExtraFactor(Node):
    """Multiplies the density by exp(log_factor(**inputs)) for each element of `shape`.

    Unlike a `Factor` it keeps its inputs apart, so that the function is called only on the elements that move.
    `input_ndim` says how many last axes of an input belong to one element, where that is not none.
    """

    def __init__(
        self,
        name: str,
        log_factor: Callable[..., Array],
        inputs: dict[str, Expr],
        shape: Shape = (),
        input_ndim: Mapping[str, int] | None = None,
    ) -> None:
        self.family = FactorFamily(log_factor, {key: (input_ndim or {}).get(key, 0) for key in inputs})
        self.params = inputs
        super().__init__(name, observed=np.zeros(shape))

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        return self.family, self.params
