"""The random walk."""

from __future__ import annotations

from typing import Any, Unpack

from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.fields.series.family import SeriesFamily
from nodes.fields.series.node import Series
from nodes.fields.series.recursion import Recursion, shifted
from nodes.node import Node
from nodes.signatures import Parameter, Shared, constructor


class RandomWalkFamily(SeriesFamily):
    name = "RandomWalk"
    level = ("drift",)

    def steps(self, params: dict[str, Any]) -> Recursion:
        times = self.step_times
        return Recursion(shifted(params.get("drift", 0.0), times), [1.0], shifted(params["sd"], times))

    def own_opening(self, params: dict[str, Any]) -> Recursion:
        times = self.opening_times
        return Recursion(shifted(params.get("drift", 0.0), times), [], shifted(params["sd"], times))


class RandomWalk(Series):
    """A random walk: each value is the one before it, plus an independent step.

    Time is the last axis, and any axes before it hold independent series. The length comes from `size`,
    `labels` or `observed`.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    sd : array_like or Expr, optional
        The standard deviation of a step, or its scale if `df` is given. Give exactly one of `sd`, `var` and
        `precision`. Like `drift` and `df` it broadcasts against the node, so it may vary in time, or by series
        as ``sd[:, None]``.
    var : array_like or Expr, optional
        The variance, sd².
    precision : array_like or Expr, optional
        The precision, 1 / sd².
    drift : array_like or Expr, optional
        The mean of a step. The default is 0.
    df : array_like or Expr, optional
        Makes the steps Student t, with these degrees of freedom.
    first : Node, optional
        The distribution of the first value, such as ``Normal("first", mean=0, sd=5)`` or ``Flat("first")``. It
        is only a template, and is no part of the model, though its parameters may be. By default the first
        value is one step from 0.
    {shared}

    Notes
    -----
    x[t] = x[t - 1] + drift[t] + sd[t] e[t], where the innovations e are independent. With `first`, the entries
    of `drift`, `sd` and `df` at time 0 are not used. The local prior of a value is its distribution given the
    values on both sides. Joint statistics are those of the innovations.

    References
    ----------
    PyMC's reference for ``pymc.GaussianRandomWalk``, whose ``init_dist`` is `first`.

    Examples
    --------
    >>> import nodes as nd
    >>> level = nd.RandomWalk("level", sd=0.5, first=nd.Normal("first", mean=0, sd=5), size=3)
    >>> print(level.log_density([1.0, 1.5, 1.0]).round(4))
    -4.0
    """

    usage = "sd or var or precision, drift, df, first"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        drift: Parameter | None = 0,
        df: Parameter | None = None,
        first: Node | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_along_time(keywords, "drift")
        length = self.read_length(params, 1)
        first, opening = self.read_first(keywords, 1)
        return RandomWalkFamily(length, 1, first, params), params | opening
