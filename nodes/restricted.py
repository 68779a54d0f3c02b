"""Truncated and censored versions of any univariate family."""

from typing import Any

import numpy as np

from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails, from_smaller, log_mass_between, tails_at, tails_between
from nodes.numerics.support import EXTENDED
from nodes.wrapper import Wrapper

ENDS = ("interval from", "interval to")
"""The parameters that censoring adds. With their spaces, they cannot be those of a user's function."""
_NARROW = np.log(1e-7)
"""An interval with less than this share of its tail loses digits as a difference, and its density is level."""


class Truncated(Wrapper):
    """`base` restricted to [lower, upper]. `sides` names the bounds that are given.

    Unless `rescaled`, the density is only cut off: it is not divided by the mass between the bounds.
    """

    def __init__(self, base: Family, sides: tuple[str, ...], rescaled: bool = True) -> None:
        super().__init__(base)
        self.branches = True
        self.name = f"truncated {base.name}" if rescaled else f"bounded {base.name}"
        self.rescaled = rescaled and base.proper
        self.normalised = self.rescaled or (base.normalised and not base.proper)
        self.parameters = {**base.parameters, **dict.fromkeys(sides, EXTENDED)}
        self.base_parameters = base.base_parameters
        self.bound_parameters = (*base.bound_parameters, *sides)
        self.declared_bounds = sides

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        lower, upper = self.base.bounds(**self.for_base(params))
        if "lower" in params:
            lower = either_end("maximum", lower, params["lower"])
        if "upper" in params:
            upper = either_end("minimum", upper, params["upper"])
        return lower, upper

    def closed(self) -> Family:
        return Truncated(self.base.closed(), self.declared_bounds, self.rescaled)

    def _ends(self, xp: Backend, params: dict[str, Array]) -> tuple[Tails, Tails]:
        inner = self.for_base(params)
        low: Tails = (-np.inf, 0.0)
        high: Tails = (0.0, -np.inf)
        if "lower" in params:
            least = xp.ceil(params["lower"]) if self.step else params["lower"]
            low = self.base.log_tails(xp, self.before(xp, least), **inner)
        if "upper" in params:
            high = self.base.log_tails(xp, params["upper"], **inner)
        return low, high

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        kernel = self.base.log_kernel(xp, x, **self.for_base(params))
        if not self.rescaled:
            return kernel
        mass = log_mass_between(xp, *self._ends(xp, params))
        return xp.where(mass == -np.inf, -np.inf, kernel - mass)

    def log_base(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.log_base(xp, x, **params)

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        low, high = self._ends(xp, params)
        at = self.base.log_tails(xp, x, **self.for_base(params))
        mass = log_mass_between(xp, low, high)
        cdf = log_mass_between(xp, low, at) - mass
        sf = log_mass_between(xp, at, high) - mass
        return from_smaller(xp, xp.minimum(cdf, sf), cdf < sf)

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        level = tails_at((log_cdf, log_sf), *self._ends(NUMPY, params))
        lower, upper = self.bounds(**params)
        if self.step:
            lower = np.ceil(lower)
            upper = np.floor(upper)
        return np.clip(self.base.quantile(*level, **self.for_base(params)), lower, upper)


def either_end(function: str, first: Any, second: Any) -> Any:
    """The "minimum" or "maximum" of two bounds, each a number, an array of any backend or an expression."""
    for end, other in ((first, second), (second, first)):
        if isinstance(end, float) and abs(end) >= np.finfo(float).max:
            return end if (end > 0) == (function == "maximum") else other
    arrays = [end for end in (first, second) if not isinstance(end, np.ndarray | float)]
    traced = [end for end in arrays if hasattr(end, "__array_namespace__")]
    return getattr(traced[0].__array_namespace__() if traced else np, function)(first, second)


class Censored(Wrapper):
    """The likelihood of data from `base` that are known to lie between the parameters `ENDS`, inclusive.

    Where the ends are equal, the value itself is known. Elsewhere it is only shown, and lies mid-way between
    ends that are close. Unless `two_sided`, every interval has an infinite end, which halves the work.
    """

    def __init__(self, base: Family, two_sided: bool = True) -> None:
        super().__init__(base)
        self.name = f"censored {base.name}"
        self.parameters = {**base.parameters, **dict.fromkeys(ENDS, EXTENDED)}
        self.two_sided = two_sided
        self.branches = True

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        low, high = (params[end] for end in ENDS)
        return (low != high) | self.base.valid_value(xp, x, **self.for_base(params))

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        low, high = (params[end] for end in ENDS)
        inner = self.for_base(params)
        exact = self.base.log_density(xp, x, **inner)
        if not self.two_sided:
            left = low == -np.inf
            at_most, at_least = self.base.log_tails(xp, xp.where(left, high, self.before(xp, low)), **inner)
            return xp.where(low == high, exact, self.raised(xp, xp.where(left, at_most, at_least), params))
        below = self.base.log_tails(xp, self.before(xp, low), **inner)
        above = self.base.log_tails(xp, high, **inner)
        mass = log_mass_between(xp, below, above)
        narrow = mass < xp.minimum(above[0], below[1]) + _NARROW
        width = xp.log(high - low + self.step)
        mass = xp.where(narrow, exact + self.raised(xp, width, params), self.raised(xp, mass, params))
        return xp.where(low == high, exact, mass)

    def ends(self, x: Array, **params: Array) -> tuple[Tails, Tails]:
        """The log tails on either side of each datum's interval, or of its jump if it is exact."""
        low, high = (params[end] for end in ENDS)
        inner = self.for_base(params)
        below = self.base.log_tails(NUMPY, self.before(NUMPY, np.where(low == high, x, low)), **inner)
        return below, self.base.log_tails(NUMPY, np.where(low == high, x, high), **inner)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        level = tails_between(rng, *self.ends(x, **params))
        if self.base.as_judged() is self.base:
            return level
        low, high = (params[end] for end in ENDS)
        inner = self.for_base(params)
        within = np.clip(self.base.quantile(*level, **inner), low, high)
        return self.base.pivot(rng, np.where(low == high, x, within), **inner)


def unrestricted(family: Family) -> Family:
    """`family` without its truncation, extra zeros, weights and censoring."""
    if not isinstance(family, Wrapper):
        return family
    adds_more = (family.extra_zeros, family.power) != (family.base.extra_zeros, family.base.power)
    return unrestricted(family.base) if adds_more or isinstance(family, Censored | Truncated) else family
