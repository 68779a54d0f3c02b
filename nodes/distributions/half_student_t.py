"""The half-t distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import (
    LOG_TWO,
    inside,
    logit_beta_tails,
    positive,
)
from nodes.distributions.student_t import StudentTFamily
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.special_functions import beta_logit_quantile
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor

_FULL = StudentTFamily()


class HalfStudentTFamily(Family):
    name = "HalfStudentT"
    support = POSITIVE
    parameters = {"df": POSITIVE, "scale": POSITIVE}
    scale = "scale"
    spread = ("scale", "df")

    def log_kernel(self, xp: Backend, x: Array, df: Array, scale: Array) -> Array:
        return _FULL.log_kernel(xp, x, df, 0.0, scale) + LOG_TWO

    def edge_power(self, edge: float, /, df: Expr, scale: Expr) -> Expr | float:
        return 0.0

    def log_tails(self, xp: Backend, x: Array, df: Array, scale: Array) -> Tails:
        logit = 2 * (xp.log(xp.maximum(x, 0.0)) - xp.log(scale)) - xp.log(df)
        return logit_beta_tails(xp, 0.5, df / 2, logit)

    def quantile(self, log_cdf: Array, log_sf: Array, df: Array, scale: Array) -> Array:
        logit = beta_logit_quantile(0.5, df / 2, log_cdf, log_sf)
        return inside(scale * np.exp((logit + np.log(df)) / 2), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, df: Array, scale: Array) -> Array:
        return positive(scale * np.abs(rng.standard_t(df, size)))


class HalfStudentT(Node):
    """The half-t distribution: a prior for a scale, between the half-Cauchy and the half-normal.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    df : array_like or Expr
        The degrees of freedom, which are positive. The fewer, the heavier the tail.
    scale : array_like or Expr
        The scale, which is positive.
    {shared}

    Notes
    -----
    The density is twice that of `StudentT` with loc = 0, for positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.t``.
    The same distribution there is ``abs(X)`` for X from ``t(df, scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.HalfStudentT("x", df=3, scale=2)
    >>> print(x.log_density(1.0).round(4))
    -1.161
    """

    family = HalfStudentTFamily()

    @constructor
    def __init__(self, name: str, *, df: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
