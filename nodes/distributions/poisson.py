"""The Poisson distribution, by its rate or by its log rate."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from nodes import declaration
from nodes.arguments import nearly_whole
from nodes.distributions.shared import HUGE, LOG_EDGE, count_quantile, count_tails, poisson_draw
from nodes.distributions.split_counts import SplitPoissonFamily
from nodes.errors import ModelError, first_offender
from nodes.expressions import functions, ops
from nodes.expressions.expr import Expr, to_floats
from nodes.family import Family, Predictor
from nodes.links import log_of
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import COUNT, NON_NEGATIVE, Support
from nodes.signatures import Parameter, Shared, constructor

LOG_RATE = Support("finite, or minus infinity for a rate of 0", -np.inf, HUGE, closed=True)


class PoissonFamily(Family):
    name = "Poisson"
    support = COUNT
    parameters = {"rate": NON_NEGATIVE}
    level = ("rate",)
    predictors = {"rate": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, rate: Array) -> Array:
        return x * xp.log(rate + (x == 0)) - rate

    def log_base(self, xp: Backend, x: Array) -> Array:
        return -xp.gammaln(x + 1)

    def log_tails(self, xp: Backend, x: Array, rate: Array) -> Tails:
        return count_tails(xp, x, np.inf, lambda k: xp.log_gamma_tails(k + 1, rate)[::-1])

    def quantile(self, log_cdf: Array, log_sf: Array, rate: Array) -> Array:
        return count_quantile(
            self.log_tails, (log_cdf, log_sf), rate, rate, np.where(rate == 0, 0.0, np.inf), rate
        )

    def draw(self, rng: np.random.Generator, size: Shape, /, rate: Array) -> Array:
        return poisson_draw(rng, size, rate)

    def mean(self, rate: Expr) -> Expr:
        return rate


class LogPoissonFamily(Family):
    name = "Poisson"
    support = COUNT
    parameters = {"log_rate": LOG_RATE}
    level = ("log_rate",)
    predictors = {"log_rate": Predictor("log", log_concave=True, in_parameter=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, log_rate: Array) -> Array:
        # The floor keeps a count of 0 from multiplying a log rate of minus infinity.
        return x * xp.maximum(log_rate, xp.where(x > 0, -np.inf, -HUGE)) - xp.exp(log_rate)

    def log_base(self, xp: Backend, x: Array) -> Array:
        return -xp.gammaln(x + 1)

    def log_tails(self, xp: Backend, x: Array, log_rate: Array) -> Tails:
        held = xp.maximum(log_rate, -LOG_EDGE)

        def tails(k: Array) -> Tails:
            log_sf, log_cdf = xp.log_gamma_tails(k + 1, xp.exp(held))
            beyond = log_rate < held
            return xp.where(beyond, 0.0, log_cdf), log_sf + xp.where(beyond, (k + 1) * (log_rate - held), 0.0)

        return count_tails(xp, x, np.inf, tails)

    def quantile(self, log_cdf: Array, log_sf: Array, log_rate: Array) -> Array:
        rate = np.exp(log_rate)
        top = np.where(log_rate == -np.inf, 0.0, np.inf)
        return count_quantile(self.log_tails, (log_cdf, log_sf), rate, rate, top, log_rate)

    def draw(self, rng: np.random.Generator, size: Shape, /, log_rate: Array) -> Array:
        return poisson_draw(rng, size, np.exp(log_rate))

    def mean(self, log_rate: Expr) -> Expr:
        return functions.exp(log_rate)


_BY_RATE = PoissonFamily()
_BY_LOG_RATE = LogPoissonFamily()


class Poisson(Node):
    """The Poisson distribution: a count of independent events.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    rate : array_like or Expr, optional
        The mean, 0 or more. Give exactly one of `rate` and `log_rate`.
    log_rate : array_like or Expr, optional
        The logarithm of the mean.
    total : array_like, optional
        Observed sums over the last axis of the rate. The node then holds the latent counts that add up to
        them, and takes no `observed`.
    {shared}

    Notes
    -----
    The mass is rate^x exp(-rate) / x!. A rate written as ``exposure * exp(eta)`` is evaluated on the log
    scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.poisson``.
    The same distribution there is ``poisson(mu=rate)``.

    For `total`: Scheel, Green and Rougier (2008), equation 34.

    Examples
    --------
    >>> import nodes as nd
    >>> y = nd.Poisson("y", rate=2.5)
    >>> print(y.log_density(4).round(4))
    -2.0129
    """

    usage = "rate or log_rate"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        rate: Parameter | None = None,
        log_rate: Parameter | None = None,
        total: ArrayLike | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def _declare(self, name: str, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if "total" in keywords and "observed" in keywords:
            raise ModelError(
                f"Poisson {name!r}: total= holds the data, and the counts are latent. Drop observed=."
            )
        super()._declare(name, positional, keywords)
        if isinstance(self.family, SplitPoissonFamily) and self.shape[:-1] != self.family.total.shape:
            raise ModelError(
                f"Poisson {name!r}: its size is {self.shape} but total has shape {self.family.total.shape}. "
                "Leave size out."
            )

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        total = keywords.pop("total", None)
        family, params = self._whole(keywords)
        if total is None:
            return family, params
        rate = params["rate"] if family is _BY_RATE else ops.elementwise("exp", params["log_rate"])
        total = _read_total(total, rate)
        return SplitPoissonFamily(_BY_RATE, total), {
            "rate": ops.broadcast(rate, (*total.shape, rate.shape[-1]))
        }

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        if isinstance(self.family, SplitPoissonFamily):
            sums = values.sum(axis=-1)
            if (bad := np.abs(sums - self.family.total) > 0).any():
                raise ModelError(
                    f"{what} must add up to total along its last axis, but for the sum "
                    f"{first_offender(sums, bad)}. Correct it."
                )

    def _whole(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        if self.one_of(keywords, "rate", "log_rate") == "log_rate":
            return _BY_LOG_RATE, self.read_parameters(_BY_LOG_RATE, keywords)
        params = self.read_parameters(_BY_RATE, keywords)
        log_rate = log_of(params["rate"])
        return (_BY_RATE, params) if log_rate is None else (_BY_LOG_RATE, {"log_rate": log_rate})


def _read_total(given: Any, rate: Expr) -> np.ndarray:
    if isinstance(given, Expr):
        raise ModelError(f"total takes data, but got {given.title}. Give the observed sums.")
    with declaration.blaming("total"):
        total = nearly_whole(to_floats(given))
    declaration.check_support(total, COUNT, "total", "Correct it, or mark it as missing with NaN.")
    if not rate.shape or not declaration.fits(rate.shape[:-1], total.shape):
        raise ModelError(
            f"total has shape {total.shape}, so the rate needs that shape and a last axis for the parts, but "
            f"it has shape {rate.shape}. Join the parts with nodes.stack(parts, axis=-1)."
        )
    if (bad := (total > 0) & (rate.range[1][..., 0].max(axis=-1) == 0)).any():
        raise ModelError(
            f"in total, {first_offender(total, bad)}, but the rates of all its parts are 0. Correct one or the other."
        )
    total.flags.writeable = False
    return total
