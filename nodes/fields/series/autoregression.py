"""The autoregression."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from nodes.errors import ModelError
from nodes.expressions.expr import Constant, Expr
from nodes.family import Family
from nodes.fields.series.family import SeriesFamily
from nodes.fields.series.node import Series
from nodes.fields.series.recursion import Recursion, coefficients, shifted, stationary_start, swapped
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.support import REAL
from nodes.signatures import Parameter, Shared, constructor


class ARFamily(SeriesFamily):
    """The last axis of `rho` holds the lags."""

    name = "AR"
    level = ("mean", "constant")

    def steps(self, params: dict[str, Any]) -> Recursion:
        times = self.step_times
        lags = coefficients(params["rho"])
        offset = shifted(params.get("constant", 0.0), times)
        if "mean" in params:
            offset = offset + _unexplained(params["mean"], lags, times)
        return Recursion(offset, lags, shifted(params["sd"], times))

    def own_opening(self, params: dict[str, Any]) -> Recursion:
        times = self.opening_times
        step_lags = coefficients(params["rho"])
        lags, spread = stationary_start(step_lags)
        level = shifted(params.get("mean", 0.0), times)
        if "constant" in params:
            level = level + shifted(params["constant"], times) / (1 - sum(step_lags))
        offset = _unexplained(level, lags, times) if self.level else 0.0
        return Recursion(offset, lags, shifted(params["sd"], times) * spread)

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        if name == "rho" and self.first is None:
            return xp.isfinite(stationary_start(coefficients(swapped(value)))[1]).all(axis=-1)
        return super().valid_parameter(xp, name, value)


def _unexplained(level: Any, lags: list[Any], times: range) -> Any:
    """What the lags leave of a level: the offset that keeps a series about it."""
    return shifted(level, times) - Recursion(0.0, lags, None).forecast(level, times)


class AR(Series):
    """An autoregression: each value is a weighted sum of the few before it, plus an independent step.

    Time is the last axis, and any axes before it hold independent series. The length comes from `size`,
    `labels` or `observed`.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    rho : array_like or Expr
        The coefficients: a scalar for order 1, or else the lags along the last axis, the nearest first. For
        series of order 1 that each have their own, give ``rho[:, None]``.
    sd : array_like or Expr, optional
        The standard deviation of a step, or its scale if `df` is given. Give exactly one of `sd`, `var` and
        `precision`. Like `constant`, `mean` and `df` it broadcasts against the node, so it may vary in time, or
        by series as ``sd[:, None]``.
    var : array_like or Expr, optional
        The variance, sd².
    precision : array_like or Expr, optional
        The precision, 1 / sd².
    constant : array_like or Expr, optional
        Added at each step. The default is 0.
    mean : array_like or Expr, optional
        What the series varies about. With a linear predictor here, the node is a regression with autoregressive
        errors. The default is 0.
    df : array_like or Expr, optional
        Makes the steps Student t, with these degrees of freedom. It needs `first`.
    first : Node, optional
        The distribution of each of the first p values, where p is the order, such as
        ``Normal("first", mean=0, sd=5)`` or ``Flat("first")``. It is only a template, and is no part of the
        model, though its parameters may be. By default the start is stationary, and coefficients that do not
        allow that have density zero.
    {shared}

    Notes
    -----
    x[t] - mean[t] = constant[t] + Σ rho[j] (x[t - 1 - j] - mean[t - 1 - j]) + sd[t] e[t], where the innovations e
    are independent. `first` describes x itself, not x - mean, and with it the first p entries of `constant`, `sd`
    and `df` are not used. The local prior of a value is its distribution given the values on both sides. Joint
    statistics are those of the innovations.

    References
    ----------
    PyMC's reference for ``pymc.AR``, whose ``init_dist`` is `first`.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.AR("x", rho=0.6, sd=0.8, size=3)
    >>> print(x.log_density([0.0, 0.8, 0.48]).round(4))
    -2.8105
    """

    usage = "rho, sd or var or precision, constant, mean, df, first"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        rho: Parameter,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        constant: Parameter | None = 0,
        mean: Parameter | None = 0,
        df: Parameter | None = None,
        first: Node | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        wanted = Family()
        wanted.parameters = {"rho": REAL}
        rho = self.read_parameters(wanted, keywords)["rho"]
        rho = rho if rho.ndim else rho.reshape(1)
        order = rho.shape[-1]
        params = self.read_along_time(keywords, "mean", "constant")
        length = self.read_length(params, order)
        first, opening = self.read_first(keywords, order)
        params["rho"] = rho
        family = ARFamily(length, order, first, params)
        if first is None:
            _check_stationary(family, rho)
        return family, params | opening


def _check_stationary(family: ARFamily, rho: Expr) -> None:
    remedy = 'Give the distribution of the first values, as first=Normal("first", mean=0, sd=5)'
    if "df" in family.parameters:
        raise ModelError(f"with df, the stationary start has no closed form. {remedy}.")
    if isinstance(rho, Constant) and not (valid := family.valid_parameter(NUMPY, "rho", rho.batched)).all():
        lags = rho.value[np.unravel_index(np.argmin(valid), rho.shape[:-1])]
        raise ModelError(
            f"rho is {', '.join(f'{lag:g}' for lag in lags)}, so the series is not stationary and has no "
            f"stationary start. {remedy}; or for a rho of 1, use RandomWalk."
        )
