"""The geometric distribution."""

from typing import Unpack

import numpy as np

from nodes import declaration
from nodes.distributions.shared import HUGE, TINY, count_tails
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, reaches
from nodes.numerics.support import Support
from nodes.signatures import Parameter, Shared, constructor

_FROM_ONE = Support("a whole number, 1 or more", 1.0, closed=True, discrete=True)
_POSSIBLE = Support("above 0 and at most 1", TINY, 1.0, closed=True)


class GeometricFamily(Family):
    """It has no `predictors`, which rise with the values: `p` falls. The checks use the log of the mean."""

    name = "Geometric"
    support = _FROM_ONE
    parameters = {"p": _POSSIBLE}
    level = ("p",)
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, p: Array) -> Array:
        return xp.log(p) + (x - 1) * xp.log1p((x == 1) - p)

    def log_tails(self, xp: Backend, x: Array, p: Array) -> Tails:
        def after_failures(k: Array) -> Tails:
            log_sf = (k + 1) * xp.log1p(-p)
            return xp.log1mexp(log_sf), log_sf

        return count_tails(xp, x - 1, np.inf, after_failures)

    def quantile(self, log_cdf: Array, log_sf: Array, p: Array) -> Array:
        log_rest = np.where(log_cdf < log_sf, NUMPY.log1mexp(log_cdf), log_sf)
        trials = np.where(p == 1, 1.0, np.maximum(np.ceil(log_rest / np.log1p(-p)), 1.0))
        # Rounding can carry a level that is exactly a count's own to the next count.
        overshot = (trials > 1) & reaches(self.log_tails(NUMPY, trials - 1, p), log_cdf, log_sf)
        return trials - overshot

    def draw(self, rng: np.random.Generator, size: Shape, /, p: Array) -> Array:
        hazard = np.where(p > 0, -np.log1p(-p), np.nan)
        return np.minimum(np.floor(rng.standard_exponential(size) / hazard) + 1, HUGE)

    def mean(self, p: Expr) -> Expr:
        return 1 / p


class Geometric(Node):
    """The geometric distribution: the number of trials up to and including the first success.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    p : array_like or Expr
        The probability of success in each trial, above 0 and at most 1.
    {shared}

    Notes
    -----
    The mass is p (1 - p)^(x - 1) for x = 1, 2, ... The mean is 1 / p.

    References
    ----------
    SciPy's reference for ``scipy.stats.geom``.
    The same distribution there is ``geom(p)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Geometric("x", p=0.3)
    >>> print(x.log_density(4).round(4))
    -2.274
    """

    family = GeometricFamily()

    @constructor
    def __init__(self, name: str, *, p: Parameter, **shared: Unpack[Shared]) -> None: ...

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        if (values == 0).any():
            remedy = "The success counts as a trial: if these are the failures before it, add 1."
            declaration.check_support(values, _FROM_ONE, what, remedy)
        super().check_values(values, what)
