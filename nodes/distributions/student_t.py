"""Student's t distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import HUGE, LOG_TWO, logit_beta_tails, mirrored
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.special_functions import beta_logit_quantile
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


class StudentTFamily(Family):
    name = "StudentT"
    parameters = {"df": POSITIVE, "loc": REAL, "scale": POSITIVE}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale", "df")
    predictors = {"loc": Predictor()}

    def log_kernel(self, xp: Backend, x: Array, df: Array, loc: Array, scale: Array) -> Array:
        constant = xp.betaln(df / 2, 0.5) + 0.5 * xp.log(df) + xp.log(scale)
        return xp.log1p((x - loc) ** 2 / (df * scale**2)) * (-0.5 * (df + 1)) - constant

    def log_tails(self, xp: Backend, x: Array, df: Array, loc: Array, scale: Array) -> Tails:
        logit = xp.log(df) + 2 * (xp.log(scale) - xp.log(xp.abs(x - loc)))
        return from_smaller(xp, logit_beta_tails(xp, df / 2, 0.5, logit)[0] - LOG_TWO, x < loc)

    def quantile(self, log_cdf: Array, log_sf: Array, df: Array, loc: Array, scale: Array) -> Array:
        outside = np.minimum(np.minimum(log_cdf, log_sf) + LOG_TWO, 0.0)
        logit = beta_logit_quantile(df / 2, 0.5, outside, NUMPY.log1mexp(outside))
        return loc + scale * mirrored(np.exp((np.log(df) - logit) / 2), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, df: Array, loc: Array, scale: Array) -> Array:
        return np.clip(loc + scale * rng.standard_t(df, size), -HUGE, HUGE)


class StudentT(Node):
    """Student's t distribution: like the normal, but tolerant of outliers.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    df : array_like or Expr
        The degrees of freedom, which are positive. The fewer, the heavier the tails.
    loc : array_like or Expr
        The centre, which is the median.
    scale : array_like or Expr
        The scale, which is positive. It is not the standard deviation.
    {shared}

    Notes
    -----
    The density is proportional to (1 + z² / df)^(-(df + 1) / 2) / scale, where z = (x - loc) / scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.t``.
    The same distribution there is ``t(df, loc, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.StudentT("x", df=4, loc=0, scale=2)
    >>> print(x.log_density(1.0).round(4))
    -1.8255
    """

    family = StudentTFamily()

    @constructor
    def __init__(
        self, name: str, *, df: Parameter, loc: Parameter, scale: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
