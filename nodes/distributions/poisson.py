"""The Poisson distribution, by its rate or by its log rate."""

from typing import Any

import numpy as np

from nodes.backend import Array, Backend, Shape
from nodes.distributions.shared import HUGE, LOG_EDGE, count_quantile, count_tails, poisson_draw
from nodes.expr import Expr
from nodes.family import Family, Tails
from nodes.links import log_of
from nodes.node import Node
from nodes.support import COUNT, NON_NEGATIVE, Support

LOG_RATE = Support("finite, or minus infinity for a rate of 0", -np.inf, HUGE, closed=True)


class PoissonFamily(Family):
    name = "Poisson"
    support = COUNT
    parameters = {"rate": NON_NEGATIVE}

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


class LogPoissonFamily(Family):
    name = "Poisson"
    support = COUNT
    parameters = {"log_rate": LOG_RATE}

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
        rate, top = np.exp(log_rate), np.where(log_rate == -np.inf, 0.0, np.inf)
        return count_quantile(self.log_tails, (log_cdf, log_sf), rate, rate, top, log_rate)

    def draw(self, rng: np.random.Generator, size: Shape, /, log_rate: Array) -> Array:
        return poisson_draw(rng, size, np.exp(log_rate))


_BY_RATE, _BY_LOG_RATE = PoissonFamily(), LogPoissonFamily()


class Poisson(Node):
    """`Poisson(name, rate= | log_rate=)`: mass rate^x exp(-rate) / x!.

    A rate written as `exposure * exp(eta)` is evaluated on the log scale.
    """

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        if self.one_of(keywords, "rate", "log_rate") == "log_rate":
            return _BY_LOG_RATE, self.read_parameters(_BY_LOG_RATE, keywords)
        params = self.read_parameters(_BY_RATE, keywords)
        log_rate = log_of(params["rate"])
        return (_BY_RATE, params) if log_rate is None else (_BY_LOG_RATE, {"log_rate": log_rate})

    def _usage(self) -> str:
        return "rate or log_rate"
