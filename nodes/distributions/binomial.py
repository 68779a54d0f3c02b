"""The binomial and Bernoulli distributions, by probability or by log odds."""

from typing import Any, Unpack

import numpy as np
from scipy import special

from nodes import declaration
from nodes.distributions.shared import (
    LARGEST_EXACT_COUNT,
    count_quantile,
    count_tails,
    logit_beta_tails,
    poisson_draw,
)
from nodes.errors import ModelError
from nodes.expressions import functions, ops
from nodes.expressions.expr import Expr, subexpressions
from nodes.family import Family, Predictor
from nodes.links import logit_of
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import BINARY, COUNT, EXTENDED, UNIT
from nodes.signatures import Parameter, Shared, constructor

_CERTAIN = 1e280
"""Stands in for infinite log odds, so that a count of 0 can multiply them."""
_RARE = 1e-7
"""Of too many trials to draw exactly, an outcome rarer than this is counted as Poisson, and any other as normal."""


def _draw(rng: np.random.Generator, size: Shape, n: Array, rarer: Array, flipped: Array) -> Array:
    """Count the rarer outcome, whose probability is `rarer`. It is failure where `flipped`."""
    valid = COUNT.contains(NUMPY, n) & (rarer >= 0)
    usual = valid & (n <= LARGEST_EXACT_COUNT)
    count = rng.binomial(np.where(usual, n, 0).astype(np.int64), np.where(usual, rarer, 0.0), size).astype(
        float
    )
    if not np.all(usual):
        mean = n * rarer
        normal = np.round(mean + np.sqrt(mean * (1 - rarer)) * rng.standard_normal(size))
        approximate = np.where(rarer < _RARE, poisson_draw(rng, size, mean), normal)
        count = np.where(usual, count, np.where(valid, approximate, np.nan))
    return np.where(flipped, n - count, count)


class Trials(Family):
    """A count of successes in `n` trials."""

    name = "Binomial"
    support = COUNT
    base_parameters = bound_parameters = ("n",)
    heavy_tailed = False

    def log_base(self, xp: Backend, x: Array, n: Array) -> Array:
        return xp.gammaln(n + 1) - xp.gammaln(x + 1) - xp.gammaln(n - x + 1)

    def bounds(self, n: Any, **params: Any) -> tuple[Any, Any]:
        return 0.0, n


class BinomialFamily(Trials):
    parameters = {"n": COUNT, "p": UNIT}
    level = ("p",)
    predictors = {"p": Predictor("logit", log_concave=True)}

    def log_kernel(self, xp: Backend, x: Array, n: Array, p: Array) -> Array:
        return x * xp.log(p + (x == 0)) + (n - x) * xp.log1p((x == n) - p)

    def log_tails(self, xp: Backend, x: Array, n: Array, p: Array) -> Tails:
        return count_tails(xp, x, n, lambda k: xp.log_beta_tails(xp.maximum(n - k, 1.0), k + 1, 1 - p, p))

    def quantile(self, log_cdf: Array, log_sf: Array, n: Array, p: Array) -> Array:
        top = np.where(p == 0, 0.0, n)
        return count_quantile(self.log_tails, (log_cdf, log_sf), n * p, n * p * (1 - p), top, n, p)

    def draw(self, rng: np.random.Generator, size: Shape, /, n: Array, p: Array) -> Array:
        return _draw(rng, size, n, np.minimum(p, 1 - p), p > 0.5)

    def mean(self, n: Expr, p: Expr) -> Expr:
        return n * p


class LogitBinomialFamily(Trials):
    parameters = {"n": COUNT, "logit": EXTENDED}
    level = ("logit",)
    predictors = {"logit": Predictor("logit", log_concave=True, in_parameter=True)}

    def log_kernel(self, xp: Backend, x: Array, n: Array, logit: Array) -> Array:
        finite = xp.clip(logit, -_CERTAIN, _CERTAIN)
        return x * finite - n * xp.softplus(finite)

    def log_tails(self, xp: Backend, x: Array, n: Array, logit: Array) -> Tails:
        if xp is NUMPY and np.all(n == 1):  # an event needs no incomplete beta function; k is 0, or NaN
            return count_tails(xp, x, n, lambda k: (k - xp.softplus(logit), k - xp.softplus(-logit)))
        return count_tails(xp, x, n, lambda k: logit_beta_tails(xp, xp.maximum(n - k, 1.0), k + 1, -logit))

    def quantile(self, log_cdf: Array, log_sf: Array, n: Array, logit: Array) -> Array:
        mean = n * special.expit(logit)
        top = np.where(logit == -np.inf, 0.0, n)
        return count_quantile(
            self.log_tails, (log_cdf, log_sf), mean, mean * special.expit(-logit), top, n, logit
        )

    def draw(self, rng: np.random.Generator, size: Shape, /, n: Array, logit: Array) -> Array:
        return _draw(rng, size, n, special.expit(-np.abs(logit)), logit > 0)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        impossible = ((params["logit"] == -np.inf) & (x > 0)) | (
            (params["logit"] == np.inf) & (x < params["n"])
        )
        return super().valid_value(xp, x, **params) & ~impossible

    def mean(self, n: Expr, logit: Expr) -> Expr:
        return n * functions.expit(logit)


_BY_P = BinomialFamily()
_BY_LOGIT = LogitBinomialFamily()


def check_trials(n: Expr) -> None:
    """Refuse a number of trials that takes real values."""
    if not n.integer and not any(isinstance(part, ops.Call) for part in subexpressions(n)):
        raise ModelError(
            f"n must be a whole number, but {n.title} takes real values. Give counts or a discrete node."
        )


def _resolve(node: Node, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
    if node.one_of(keywords, "p", "logit") == "logit":
        return _BY_LOGIT, node.read_parameters(_BY_LOGIT, keywords)
    params = node.read_parameters(_BY_P, keywords)
    logit = logit_of(params["p"])
    return (_BY_P, params) if logit is None else (_BY_LOGIT, {"n": params["n"], "logit": logit})


class Binomial(Node):
    """The binomial distribution: the number of successes in independent trials.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    n : array_like or Expr
        The number of trials: whole numbers, or a discrete node.
    p : array_like or Expr, optional
        The probability of success, from 0 to 1. Give exactly one of `p` and `logit`.
    logit : array_like or Expr, optional
        The log odds, log(p / (1 - p)).
    {shared}

    Notes
    -----
    The mass is C(n, x) p^x (1 - p)^(n - x) for x from 0 to n. A probability written as ``expit(eta)`` is
    evaluated on the logit scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.binom``.
    The same distribution there is ``binom(n, p)``.

    Examples
    --------
    >>> import nodes as nd
    >>> y = nd.Binomial("y", n=10, p=0.3)
    >>> print(y.log_density(4).round(4))
    -1.6088
    """

    usage = "n, p or logit"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        n: Parameter,
        p: Parameter | None = None,
        logit: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        family, params = _resolve(self, keywords)
        check_trials(params["n"])
        return family, params


class Bernoulli(Node):
    """The Bernoulli distribution: one trial, which gives 1 for success and 0 for failure.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    p : array_like or Expr, optional
        The probability of success, from 0 to 1. Give exactly one of `p` and `logit`.
    logit : array_like or Expr, optional
        The log odds, log(p / (1 - p)).
    {shared}

    Notes
    -----
    The mass is p^x (1 - p)^(1 - x): a binomial with n = 1. A probability written as ``expit(eta)`` is
    evaluated on the logit scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.bernoulli``.
    The same distribution there is ``bernoulli(p)``.

    Examples
    --------
    >>> import nodes as nd
    >>> y = nd.Bernoulli("y", p=0.3)
    >>> print(y.log_density(1).round(4))
    -1.204
    """

    usage = "p or logit"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        p: Parameter | None = None,
        logit: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        if "n" in keywords:
            raise ModelError("it has no parameter 'n'. For several trials use Binomial.")
        self.one_of(keywords, "p", "logit")
        keywords["n"] = 1
        resolved = _resolve(self, keywords)
        del self.declared["n"]
        return resolved

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        declaration.check_support(values, BINARY, what, "Recode it, or use Binomial for several trials.")
        super().check_values(values, what)
