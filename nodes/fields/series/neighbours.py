"""The distribution of each value of a series, given the values on both sides of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nodes.distributions.normal import NORMAL
from nodes.distributions.student_t import StudentTFamily
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import EXTENDED, REAL
from nodes.quadrature.normalised import Integrated

STUDENT_T = StudentTFamily()
FIRST = "first "
"""What the names of the parameters of the first values' own distribution begin with."""


class Bearing(NamedTuple):
    """A step as it bears on one value x: (target - slope * x) / scale is that step's innovation.

    The slope is 0 where there is no such step.
    """

    target: Expr
    slope: Expr
    scale: Expr
    df: Expr | None


def step_law(location: Any, scale: Any, df: Any) -> tuple[Family, dict[str, Any]]:
    """The family and parameters of a step, which is normal if `df` is None."""
    if df is None:
        return NORMAL, {"mean": location, "sd": scale}
    return STUDENT_T, {"df": df, "loc": location, "scale": scale}


def of_first(params: dict[str, Any]) -> dict[str, Any]:
    """The parameters of the first values' distribution, under the names that it gives them."""
    return {name.removeprefix(FIRST): value for name, value in params.items() if name.startswith(FIRST)}


def normal_given(bearings: Sequence[Bearing]) -> tuple[Family, dict[str, Expr]]:
    """The closed form, for normal steps."""
    precision: Any = sum(each.slope**2 * each.scale**-2 for each in bearings)
    pull: Any = sum(each.slope * each.target * each.scale**-2 for each in bearings)
    return NORMAL, {"mean": pull / precision, "sd": precision**-0.5}


def numerically_given(
    name: str, bearings: Sequence[Bearing], first: Family | None, opening: dict[str, Expr]
) -> tuple[Family, dict[str, Expr]]:
    """The general form. `opening` has the parameters of `first`, and "opens", which is 1 where that applies."""
    params = {
        f"{key} {k}": value
        for k, bearing in enumerate(bearings)
        for key, value in bearing._asdict().items()
        if value is not None
    }
    params |= opening
    return BetweenNeighbours(name, len(bearings), first, list(params)), params


class BetweenNeighbours(Family):
    """The product of the steps that bear on a value, its own first. The kernel is not normalised."""

    def __init__(self, name: str, steps: int, first: Family | None, names: Sequence[str]) -> None:
        self.name = name
        self.steps = steps
        self.first = first
        self.parameters = dict.fromkeys(names, EXTENDED)
        if first is not None:
            self.runs_user_code = first.runs_user_code
            if first.bound_parameters or first.support.ends != REAL.ends:
                self.bound_parameters = ("opens", *(FIRST + name for name in first.bound_parameters))

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        if self.first is None or not self.bound_parameters:
            return REAL.ends
        lower, upper = self.first.bounds(**of_first(params))
        return np.where(params["opens"], lower, -np.inf), np.where(params["opens"], upper, np.inf)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        total = 0.0
        for k in range(self.steps):
            squares = ((params[f"target {k}"] - params[f"slope {k}"] * x) / params[f"scale {k}"]) ** 2
            df = params.get(f"df {k}")
            total = total - 0.5 * (squares if df is None else (df + 1) * xp.log1p(squares / df))
        if self.first is None:
            return total
        return total + xp.where(params["opens"], self.first.log_density(xp, x, **of_first(params)), 0.0)

    def _integrated(self, point: Array, params: dict[str, Array]) -> Integrated:
        shape = np.broadcast_shapes(np.shape(point), *map(np.shape, params.values()))
        whole = Integrated(lambda x: np.broadcast_to(self.log_kernel(NUMPY, x, **params), shape), REAL, shape)
        weights = [params[f"slope {k}"] / params[f"scale {k}"] ** 2 for k in range(self.steps)]
        pull = sum(weight * params[f"target {k}"] for k, weight in enumerate(weights))
        middle = pull / sum(weight * params[f"slope {k}"] for k, weight in enumerate(weights))
        inside = whole.log_f(middle) > -np.inf
        whole.anchor = np.broadcast_to(
            middle if inside.all() else np.where(inside, middle, whole.anchor), shape
        )
        whole.lower, whole.upper = self.bounds(**params)
        return whole

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        return self._integrated(x, params).log_tails(x)

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        return self._integrated(log_cdf, params).quantile(log_cdf, log_sf)
