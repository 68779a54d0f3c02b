"""A user's potentials, and the univariate densities that are made of them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions.expr import Variable, as_expr, evaluate
from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import REAL
from nodes.quadrature.normalised import Integrated

_LEAST_WEIGHT = 1e-300
"""Keeps an area with no neighbours from dividing zero by zero."""


class Potential:
    """A function of `arity` values and of those of the parameters `names` that it asks for.

    It is called once, on expressions, so that it then runs under any backend and can be pickled.
    """

    def __init__(self, keyword: str, function: Callable[..., Any], arity: int, names: Iterable[str]) -> None:
        self._values = [Variable(f"argument {i + 1}", ()) for i in range(arity)]
        try:
            asked = {} if isinstance(function, np.ufunc) else inspect.signature(function).parameters
            takes_all = any(each.kind is each.VAR_KEYWORD for each in asked.values())
            self.params = {name: Variable(name, ()) for name in names if takes_all or name in asked}
            self._expr = as_expr(function(*self._values, **self.params))
        except (TypeError, ValueError, AttributeError) as error:
            raise ModelError(
                f"{keyword} must be a function of {arity} values and of parameters, written with operators, "
                f"NumPy's ufuncs and nodes.where, but calling it failed: {error}"
            ) from error
        if self._expr.shape or not self._expr.variables <= {*self._values, *self.params.values()}:
            raise ModelError(
                f"{keyword} must give one number from its arguments alone. Pass any node that it uses by "
                "keyword, and put weights in the graph."
            )

    def __call__(self, xp: Backend, *values: Array, **params: Array) -> Array:
        arrays = xp.broadcast_arrays(*values, *(params[name] for name in self.params))
        given = zip([*self._values, *self.params.values()], arrays, strict=True)
        result = evaluate(self._expr, {variable: array.reshape(-1) for variable, array in given}, xp)
        return result.reshape(arrays[0].shape) if self._expr.variables else result


class Link(Family):
    """exp(-weight * pair(x, other)): what one edge adds to a field's density."""

    name = "MarkovField"
    proper = has_quantile = has_draws = False
    runs_user_code = True

    def __init__(self, pair: Potential, names: Iterable[str]) -> None:
        self.pair = pair
        self.parameters = dict.fromkeys(["other", "weight", *names], REAL)

    def log_kernel(self, xp: Backend, x: Array, other: Array, weight: Array, **params: Array) -> Array:
        return -weight * self.pair(xp, x, other, **params)


class GivenNeighbours(Family):
    """A real value given its neighbours' values, `other`. Their `weight` is 0 where the list is only padding.

    The kernel is not normalised; tails and quantiles are found by quadrature.
    """

    name = "MarkovField"
    parameter_ndim = {"other": 1, "weight": 1}
    runs_user_code = True

    def __init__(self, pair: Potential, site: Potential | None, names: Iterable[str]) -> None:
        self.pair = pair
        self.site = site
        self.parameters = dict.fromkeys(["other", "weight", *names], REAL)

    def log_kernel(self, xp: Backend, x: Array, other: Array, weight: Array, **params: Array) -> Array:
        paired = {name: value[..., None, :] for name, value in params.items()}
        energy = xp.where(weight > 0, weight * self.pair(xp, x[..., None, :], other, **paired), 0.0).sum(
            axis=-2
        )
        return -energy if self.site is None else -energy - self.site(xp, x, **params)

    def _integrated(self, *points: Array, **params: Array) -> Integrated:
        shapes = [np.shape(v[..., 0, :] if name in self.parameter_ndim else v) for name, v in params.items()]
        shape = np.broadcast_shapes(*shapes, *map(np.shape, points))
        whole = Integrated(lambda x: np.broadcast_to(self.log_kernel(NUMPY, x, **params), shape), REAL, shape)
        weight = params["weight"]
        middle = (weight * params["other"]).sum(axis=-2) / np.maximum(weight.sum(axis=-2), _LEAST_WEIGHT)
        if (whole.log_f(middle) > -np.inf).all():
            whole.anchor = np.broadcast_to(middle, shape)
        return whole

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        return self._integrated(x, **params).log_tails(x)

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        return self._integrated(log_cdf, **params).quantile(log_cdf, log_sf)
