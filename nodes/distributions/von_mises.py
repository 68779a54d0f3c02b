"""The von Mises distribution."""

from typing import Unpack

import numpy as np

from nodes import declaration
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, log_mass_between, normal_score
from nodes.numerics.numerical_tails import FALL, log_falling_integral, solve_quantile
from nodes.numerics.support import POSITIVE, REAL, Support
from nodes.signatures import Parameter, Shared, constructor

_TURN = 2 * np.pi
_ANGLE = Support("an angle from -π to π", -np.pi, np.pi, closed=True)


def wrapped(xp: Backend, angle: Array) -> Array:
    """The same direction, from -π to π."""
    return xp.clip(angle - _TURN * xp.round(angle / _TURN), -np.pi, np.pi)


def _log_density(xp: Backend, offset: Array, concentration: Array) -> Array:
    return -2 * concentration * xp.sin(offset / 2) ** 2 - xp.log(_TURN * xp.i0e(concentration))


def _centred_tails(xp: Backend, offset: Array, concentration: Array) -> Tails:
    """The tails of an offset from loc, between -π and π."""
    start = xp.where(offset < 0, -offset, offset)
    depth = xp.sin(start / 2) ** 2
    reach = depth + FALL / (2 * concentration)
    end = xp.where(reach < 1, 2 * xp.arcsin(xp.sqrt(xp.where(reach < 1, reach, 0.5))), np.pi)

    def log_ratio(step: Array) -> Array:
        return 2 * concentration * (depth - xp.sin((start + step) / 2) ** 2)

    area = log_falling_integral(xp, log_ratio, xp.maximum(end - start, 0.0))
    return from_smaller(xp, _log_density(xp, start, concentration) + area, offset < 0)


def _centred_quantile(log_cdf: Array, log_sf: Array, concentration: Array) -> Array:
    """The inverse of `_centred_tails`. The density falls at least as fast as a normal's of variance π² / (4 κ)."""
    reach = np.minimum(
        (np.abs(normal_score(log_cdf, log_sf)) + 1) * np.pi / (2 * np.sqrt(concentration)), np.pi
    )
    return solve_quantile(_centred_tails, (log_cdf, log_sf), (-reach, reach), concentration)


class VonMisesFamily(Family):
    """Its tails start from -π, as truncation and censoring need. Its pivot starts from the point opposite loc."""

    name = "VonMises"
    support = _ANGLE
    parameters = {"loc": REAL, "concentration": POSITIVE}
    level = ("loc",)
    spread = ("concentration",)
    predictors = {"loc": Predictor()}
    direction = "loc"

    def log_kernel(self, xp: Backend, x: Array, loc: Array, concentration: Array) -> Array:
        return _log_density(xp, x - loc, concentration)

    def log_tails(self, xp: Backend, x: Array, loc: Array, concentration: Array) -> Tails:
        centre = wrapped(xp, loc)
        offset = xp.clip(x, -np.pi, np.pi) - centre
        cut = xp.where(centre < 0, -np.pi, np.pi) - centre
        at_cut = _centred_tails(xp, cut, concentration)
        at = _centred_tails(xp, wrapped(xp, offset), concentration)
        # One of the two arcs between x and the cut passes the point opposite loc.
        lower_passes = xp.where(centre < 0, offset > np.pi, offset >= -np.pi)
        cdf = xp.where(lower_passes, xp.logaddexp(at_cut[1], at[0]), log_mass_between(xp, at_cut, at))
        sf = xp.where(lower_passes, log_mass_between(xp, at, at_cut), xp.logaddexp(at[1], at_cut[0]))
        cdf = xp.where(x <= -np.pi, -np.inf, cdf)
        sf = xp.where(x >= np.pi, -np.inf, sf)
        return from_smaller(xp, xp.minimum(cdf, sf), cdf < sf)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, concentration: Array) -> Array:
        centre = wrapped(NUMPY, loc)
        cut = np.where(centre < 0, -np.pi, np.pi) - centre
        at_cut = _centred_tails(NUMPY, cut, concentration)
        level = from_smaller(NUMPY, np.minimum(log_cdf, log_sf), log_cdf < log_sf)
        # The offset lies beyond the cut, unless the level is more than the mass that is left there.
        is_beyond = np.where(log_cdf < log_sf, level[0] <= at_cut[1], level[1] >= at_cut[0])
        cdf = np.where(
            is_beyond, np.logaddexp(at_cut[0], level[0]), log_mass_between(NUMPY, level[::-1], at_cut)
        )
        sf = np.where(
            is_beyond, log_mass_between(NUMPY, at_cut, level[::-1]), np.logaddexp(at_cut[1], level[1])
        )
        offset = _centred_quantile(cdf, sf, concentration)
        x = np.where(is_beyond, offset - cut - np.pi, offset - cut + np.pi)
        return np.select([log_cdf == -np.inf, log_sf == -np.inf], [-np.pi, np.pi], np.clip(x, -np.pi, np.pi))

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, concentration: Array) -> Array:
        valid = concentration > 0
        offset = rng.vonmises(0.0, np.where(valid, concentration, 1.0), size)
        return np.where(valid, wrapped(NUMPY, loc + offset), np.nan)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        return self.as_judged().log_tails(NUMPY, x, **params)

    def as_judged(self) -> Family:
        return _FromOpposite()


class _FromOpposite(VonMisesFamily):
    """The values in order from the point opposite loc, round the circle and across the cut."""

    def log_tails(self, xp: Backend, x: Array, loc: Array, concentration: Array) -> Tails:
        return _centred_tails(xp, wrapped(xp, x - loc), concentration)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, concentration: Array) -> Array:
        return wrapped(NUMPY, loc + _centred_quantile(log_cdf, log_sf, concentration))


class VonMises(Node):
    """The von Mises distribution: an angle in radians, from -π to π, scattered about a direction.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    loc : array_like or Expr
        The mean direction in radians. It may be any real number.
    concentration : array_like or Expr
        A positive number. When it is large, the variance is about 1 / concentration.
    {shared}

    Notes
    -----
    The density is exp(concentration cos(x - loc)) / (2π I₀(concentration)). The checks measure an angle
    from the point opposite loc, so the cut at ±π makes no outliers. The CDF, truncation and censoring count
    from -π.

    References
    ----------
    SciPy's reference for ``scipy.stats.vonmises``.
    The same distribution there is ``vonmises(kappa=concentration, loc=loc)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.VonMises("x", loc=3, concentration=2)
    >>> print(x.log_density(-3.0).round(4))
    -0.7415
    """

    family = VonMisesFamily()

    @constructor
    def __init__(
        self, name: str, *, loc: Parameter, concentration: Parameter, **shared: Unpack[Shared]
    ) -> None: ...

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        remedy = "Give radians, and wrap them with (x + numpy.pi) % (2 * numpy.pi) - numpy.pi."
        declaration.check_support(values, _ANGLE, what, remedy)
        super().check_values(values, what)
