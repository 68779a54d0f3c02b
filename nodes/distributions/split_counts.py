"""Poisson counts of which only the sums along the last axis are observed."""

import math

import numpy as np

from nodes.distributions.binomial import BinomialFamily
from nodes.distributions.shared import from_here_on
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import COUNT, NON_NEGATIVE


def share_out(rng: np.random.Generator, totals: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Multinomial counts `(n, k, rows)` from totals `(n, rows)`. Rates that cannot be used give equal shares."""
    weights = np.moveaxis(rates, -2, -1)
    whole = weights.sum(axis=-1, keepdims=True)
    usable = (whole > 0) & (whole < np.inf) & (weights.min(axis=-1, keepdims=True) >= 0)
    shares = weights / whole if usable.all() else np.where(usable, weights / whole, 1 / weights.shape[-1])
    return np.moveaxis(rng.multinomial(totals.astype(np.int64), shares), -1, -2)


class SplitPoissonFamily(Family):
    """Independent Poisson counts, in vectors whose sums, `total`, are the data. NaN marks a missing total.

    The density and the prior draws are those of the counts alone: a sampler starts from counts that have
    the right sums and keeps them. So a replicate of the node is a replicate of its data too.
    """

    name = "split Poisson"
    support = COUNT
    parameters = {"rate": NON_NEGATIVE}
    event_ndim = 1
    parameter_ndim = {"rate": 1}
    constrained = True
    has_quantile = False
    separable = ("rate",)
    total: np.ndarray
    level = ("rate",)
    heavy_tailed = False

    def __init__(self, poisson: Family, total: np.ndarray) -> None:
        self.poisson = poisson
        self.total = total

    def event_shape(self, **shapes: Shape) -> Shape:
        return shapes["rate"][-1:]

    def log_kernel(self, xp: Backend, x: Array, rate: Array) -> Array:
        return self.poisson.log_kernel(xp, x, rate=rate).sum(axis=-2)

    def log_base(self, xp: Backend, x: Array) -> Array:
        return self.poisson.log_base(xp, x).sum(axis=-2)

    def draw(self, rng: np.random.Generator, size: Shape, /, rate: Array) -> Array:
        return self.poisson.draw(rng, size, rate=rate)

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        return self.split(rng, self.total[..., None], np.broadcast_to(params["rate"], noise.shape))

    def split(self, rng: np.random.Generator, totals: Array, rate: Array) -> Array:
        """Counts in the shape of `rate` with the given sums. Those of a missing total are drawn freely."""
        *plate, k, rows = rate.shape
        flat = rate.reshape(math.prod(plate), k, rows)
        totals = np.broadcast_to(totals, (*plate, rows)).reshape(-1, rows)
        counts = np.zeros(flat.shape)
        gaps = np.isnan(self.total).ravel()
        some = (totals > 0).any(axis=1) & ~gaps
        counts[some] = share_out(rng, totals[some], flat[some])
        counts[gaps] = self.poisson.draw(rng, counts[gaps].shape, rate=flat[gaps])
        return counts.reshape(rate.shape)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Each count is binomial given the total and the earlier counts. The last place holds the total's π."""
        rate = params["rate"]
        left = from_here_on(x)
        expected = from_here_on(rate)
        shares = BinomialFamily().pivot(rng, x, n=left, p=rate / np.where(expected > 0, expected, 1.0))
        totals = self.poisson.pivot(rng, left[..., 0, :], rate=expected[..., 0, :])
        for tail, of_total in zip(shares, totals, strict=True):
            tail[..., -1, :] = of_total
            tail[np.isnan(self.total)] = np.nan
        return shares

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        return self.poisson, params

    def separated(self, x: Expr, **params: Expr) -> tuple[Family, Expr, dict[str, Expr]]:
        return self.poisson, x, params

    def mean(self, rate: Expr) -> Expr:
        return rate
