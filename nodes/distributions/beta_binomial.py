"""The beta-binomial distribution, by its two shapes or by its log odds and concentration."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.binomial import BinomialFamily, Trials, check_trials
from nodes.distributions.shared import (
    TINY,
    count_quantile,
    count_tails,
)
from nodes.errors import ModelError
from nodes.expressions import functions
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.links import logit_of
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.beta_binomial_sums import log_sequence
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import COUNT, OPEN_UNIT, POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor

BINOMIAL_LIMIT = 1e9
"""Past this concentration, rounding in the log gamma function outweighs what is left of the overdispersion."""


class _MixedTrials(Trials):
    name = "BetaBinomial"
    heavy_tailed = True  # a small shape leaves a tail that falls only as a power

    def shapes(self, xp: Backend, *args: Any, **params: Any) -> tuple[Array, Array]:
        """The beta distribution's a and b, whose sum is at most `BINOMIAL_LIMIT`."""
        raise NotImplementedError

    def log_kernel(self, xp: Backend, x: Array, n: Array, **params: Array) -> Array:
        return log_sequence(xp, x, n, *self.shapes(xp, **params))

    def log_tails(self, xp: Backend, x: Array, n: Array, **params: Array) -> Tails:
        return _log_tails(xp, x, n, *self.shapes(xp, **params))

    def quantile(self, log_cdf: Array, log_sf: Array, n: Array, **params: Array) -> Array:
        a, b = self.shapes(NUMPY, **params)
        mean = n * a / (a + b)
        variance = mean * b / (a + b) * (a + b + n) / (a + b + 1)
        return count_quantile(_log_tails, (log_cdf, log_sf), mean, variance, n, n, a, b)

    def draw(self, rng: np.random.Generator, size: Shape, /, n: Array, **params: Array) -> Array:
        a, b = (np.where(shape > 0, shape, np.nan) for shape in self.shapes(NUMPY, **params))
        return BinomialFamily().draw(rng, size, n=n, p=rng.beta(a, b, size))


def _log_tails(xp: Backend, x: Array, n: Array, a: Array, b: Array) -> Tails:
    return count_tails(xp, x, n, lambda k: xp.log_beta_binomial_tails(k, xp.maximum(n, 1.0), a, b))


class BetaBinomialFamily(_MixedTrials):
    parameters = {"n": COUNT, "a": POSITIVE, "b": POSITIVE}
    level = ("a", "b")
    spread = ("a", "b")

    def shapes(self, xp: Backend, a: Array, b: Array) -> tuple[Array, Array]:
        excess = xp.maximum((a + b) / BINOMIAL_LIMIT, 1.0)
        return a / excess, b / excess

    def mean(self, n: Expr, a: Expr, b: Expr) -> Expr:
        return n * a / (a + b)


class LogitBetaBinomialFamily(_MixedTrials):
    parameters = {"n": COUNT, "logit": REAL, "concentration": POSITIVE}
    level = ("logit",)
    spread = ("concentration",)
    predictors = {"logit": Predictor("logit", in_parameter=True)}

    def shapes(self, xp: Backend, logit: Array, concentration: Array) -> tuple[Array, Array]:
        total = xp.minimum(concentration, BINOMIAL_LIMIT)
        return xp.maximum(total * xp.expit(logit), TINY), xp.maximum(total * xp.expit(-logit), TINY)

    def mean(self, n: Expr, logit: Expr, concentration: Expr) -> Expr:
        return n * functions.expit(logit)


class _AsWritten(Family):
    """The keywords of the regression form, with their limits."""

    parameters = {"n": COUNT, "p": OPEN_UNIT, "concentration": POSITIVE}


_BY_SHAPES = BetaBinomialFamily()
_BY_LOGIT = LogitBetaBinomialFamily()


class BetaBinomial(Node):
    """The beta-binomial distribution: successes that vary more than a binomial's do.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    n : array_like or Expr
        The number of trials: whole numbers, or a discrete node.
    a : array_like or Expr, optional
        The first shape, which is positive. Give either `a` and `b`, or `p` and `concentration`.
    b : array_like or Expr, optional
        The second shape, which is positive.
    p : array_like or Expr, optional
        The mean probability of success, a / (a + b), strictly between 0 and 1.
    concentration : array_like or Expr, optional
        a + b. The larger it is, the nearer the distribution is to the binomial.
    {shared}

    Notes
    -----
    It is a binomial count whose probability is Beta(a, b). The mass is C(n, x) B(x + a, n - x + b) / B(a,
    b) for x from 0 to n. The tails are sums, whose time grows with n.

    References
    ----------
    SciPy's reference for ``scipy.stats.betabinom``.
    The same distribution there is ``betabinom(n, a, b)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.BetaBinomial("x", n=10, a=2, b=3)
    >>> print(x.log_density(4).round(4))
    -1.9671
    """

    usage = "n, a or p, b or concentration"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        n: Parameter,
        a: Parameter | None = None,
        b: Parameter | None = None,
        p: Parameter | None = None,
        concentration: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        by_shapes = keywords.keys() & {"a", "b"}
        by_mean = keywords.keys() & {"p", "concentration"}
        if by_shapes and by_mean:
            raise ModelError(
                f"{min(by_shapes)} and {max(by_mean)} belong to different forms. "
                "Give either a and b, or p and concentration."
            )
        params = self.read_parameters(_AsWritten() if by_mean else _BY_SHAPES, keywords)
        check_trials(params["n"])
        if not by_mean:
            return _BY_SHAPES, params
        logit = logit_of(params["p"])
        if logit is None:
            logit = functions.logit(params["p"])
        return _BY_LOGIT, {"n": params["n"], "logit": logit, "concentration": params["concentration"]}
