"""The heavy-tailed twin of a distribution: its normal score follows a t with the normal's quartiles."""

from __future__ import annotations

import numpy as np
from scipy import special

from critique.elements.local_prior import LocalPrior
from graphmod.analysis.terms import Term
from graphmod.rewrites.factors import ExtraFactor
from nodes import Expr, Node
from nodes.distributions.normal import LOG_ROOT_TWO_PI, NormalFamily
from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails, from_smaller, log_mass_between, normal_score, tails_at
from nodes.numerics.support import REAL
from nodes.restricted import Censored
from nodes.wrapper import Wrapper

_HALF = np.log(0.5), np.log(0.5)
_LARGEST_LOG_WEIGHT = 1e10
"""The twin ends here, at a score of 140,000: further out, weight times base density is rounding noise."""


def t_scale(df: float) -> float:
    """The scale at which a t has the quartiles of the standard normal."""
    return float(special.ndtri(0.75) / special.stdtrit(df, 0.75))


def log_ratio(z: Array, df: float, stretch: Array = 1.0) -> Array:
    """log t(z) - log φ(z)."""
    scale = t_scale(df) * stretch
    constant = LOG_ROOT_TWO_PI - special.betaln(df / 2, 0.5) - 0.5 * np.log(df) - np.log(scale)
    return constant + 0.5 * z**2 - 0.5 * (df + 1) * np.log1p((z / scale) ** 2 / df)


class Twin(Wrapper):
    """`base` where the parameter `stretch` is 0, and its twin where it is 1. More than 1 widens the t."""

    def __init__(self, base: Family, df: float) -> None:
        super().__init__(base)
        self.name = f"heavy-tailed {base.name}"
        self.df = df
        self.parameters = {**base.parameters, "stretch": REAL}
        self.heavy_tailed = True
        self.predictors = {name: each._replace(log_concave=False) for name, each in base.predictors.items()}
        self.location = base.location
        self.scale = base.scale
        self.base_parameters = base.base_parameters

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.valid_value(xp, x, **self.for_base(params))

    def standardise(self, x: Expr, **params: Expr) -> Expr:
        return self.base.standardise(x, **self.for_base(params))

    def restore(self, z: Expr, **params: Expr) -> Expr:
        return self.base.restore(z, **self.for_base(params))

    def log_base(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.log_base(xp, x, **params)

    def log_kernel(self, xp: Backend, x: Array, stretch: Array, **params: Array) -> Array:
        return self.base.log_kernel(xp, x, **params) + self.log_weight(x, stretch, **params)

    def score(self, x: Array, **params: Array) -> Array:
        """The normal score of `x` under `base`."""
        if type(self.base) is NormalFamily:
            return (x - params["mean"]) / params["sd"]
        return normal_score(*self.base.log_tails(NUMPY, x, **params))

    def log_weight(self, x: Array, stretch: Array, **params: Array) -> Array:
        """The log density less that of `base`. Only the entries that are switched on cost anything."""
        # A parameter with axes of its own, or a density that holds arrays, cannot be cut down to some entries.
        if self.parameter_ndim or not self.sliceable:
            return np.where(
                stretch != 0, self._log_weight(x, np.where(stretch != 0, stretch, 1.0), params), 0.0
            )
        x, stretch, *values = np.broadcast_arrays(x, stretch, *params.values())
        on = stretch != 0
        weights = np.zeros(x.shape)
        picked = {name: value[on] for name, value in zip(params, values, strict=True)}
        weights[on] = self._log_weight(x[on], stretch[on], picked)
        return weights

    def _log_weight(self, x: Array, stretch: Array, params: dict[str, Array]) -> Array:
        if self.step:
            found = self._log_weight_of_mass(x, stretch, params)
        else:
            found = self.raised(NUMPY, log_ratio(self.score(x, **params), self.df, stretch), params)
        if self.point_mass:
            found = np.where(x == 0, self._log_weight_of_mass(x, stretch, params), found)
        return np.where(found < _LARGEST_LOG_WEIGHT, found, -np.inf)

    def _log_weight_of_mass(self, x: Array, stretch: Array, params: dict[str, Array]) -> Array:
        jump = (self.log_tails(NUMPY, end, stretch, **params) for end in (self.before(NUMPY, x), x))
        mass = self.raised(NUMPY, log_mass_between(NUMPY, *jump), params)
        return mass - self.base.log_density(NUMPY, x, **params)

    def log_tails(self, xp: Backend, x: Array, stretch: Array, **params: Array) -> Tails:
        own = self.base.log_tails(xp, x, **params)
        t = normal_score(*own) / (t_scale(self.df) * stretch)
        cdf, sf = from_smaller(xp, np.log(special.stdtr(self.df, -np.abs(t))), t < 0)
        return np.where(stretch == 0, own[0], cdf), np.where(stretch == 0, own[1], sf)

    def quantile(self, log_cdf: Array, log_sf: Array, stretch: Array, **params: Array) -> Array:
        t = special.stdtrit(self.df, np.exp(np.minimum(log_cdf, log_sf))) * t_scale(self.df) * stretch
        z = np.where(log_cdf < log_sf, t, -t)
        level = (np.where(stretch == 0, own, special.log_ndtr(s)) for own, s in ((log_cdf, z), (log_sf, -z)))
        return self.base.quantile(*level, **params)


def weight_and_score(prior: LocalPrior, df: float, x: Array) -> tuple[Array, Array]:
    """The log importance weight of the twin at `x`, and the normal score: mid-way, for a jump or an interval."""
    twin = Twin(prior.judged, df)
    if not (prior.censored or twin.step or twin.point_mass):
        z = twin.score(x, **prior.params)
        return twin.raised(NUMPY, log_ratio(z, df), prior.params), z
    params = prior.params | prior.ends
    known = Censored(prior.family)
    heavy = Censored(twin).log_kernel(NUMPY, x, stretch=np.ones(1), **params)
    own = known.log_kernel(NUMPY, x, **params)
    return heavy - own, normal_score(*tails_at(_HALF, *known.ends(x, **params)))


def tilt(name: str, prior: Term, stretch: Expr, df: float) -> Node:
    """An extra factor t(z) / φ(z) on the local prior of some elements of a joint node."""
    twin = Twin(prior.family, df)
    inputs = {"tilted": prior.value, **prior.params, "stretch": stretch}

    def log_factor(tilted: Array, **params: Array) -> Array:
        return twin.log_weight(tilted, **params)

    return ExtraFactor(name, log_factor, inputs, stretch.shape, twin.parameter_ndim)
