"""The mathematics of a distribution, apart from any node that has it."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, tails_between, uniform_tails
from nodes.numerics.support import REAL, Support


class Predictor(NamedTuple):
    """How a parameter takes a linear predictor."""

    link: str = "identity"
    """The function of the mean, rate or probability that is linear: "identity", "log" or "logit"."""
    log_concave: bool = False
    """Whether the log density is smooth and concave in the predictor. If it is not, a Newton step could pull a
    chain into a minor mode."""
    in_parameter: bool = False
    """Whether the parameter has the link applied already, as a log rate has."""

    @property
    def is_parameter(self) -> bool:
        """Whether the parameter is the linear predictor itself."""
        return self.in_parameter or self.link == "identity"


class Family:
    """A distribution in its canonical parameters.

    A subclass declares its support and parameter limits and writes `log_kernel`, `log_tails` and
    `quantile`. Values and parameters are arrays that broadcast, with the batch axis last. Methods that
    take `xp` run under any backend; the rest are NumPy's. Callers silence floating-point warnings.

    The attributes are the family's traits. Code outside `nodes` reads them, and never asks which family it has.
    Leaving one at its default makes a sampler slower or a check less specific, but neither of them wrong.
    """

    name = ""
    support: Support = REAL
    """The natural domain, whatever the parameters."""
    parameters: Mapping[str, Support] = {}
    proper = True
    normalised = True
    """Whether the log density has the same total whatever the parameters. If not, the node weighs on its parents
    even with no data, so the model cannot be simulated. Tails and draws are those given the parents, and normalised."""

    location: str | None = None
    scale: str | None = None
    """Parameters for which (x - location) / scale has a distribution free of both."""
    base_parameters: tuple[str, ...] = ()
    """The parameters that `log_base` takes."""
    bound_parameters: tuple[str, ...] = ()
    """The parameters that `bounds` reads."""

    event_ndim = 0
    """How many last axes of a node form one joint draw. They are summed out of the log density."""
    parameter_ndim: Mapping[str, int] = {}
    """How many last axes of a parameter belong to one draw, where that is not none."""
    sliceable = True
    """Whether the density can be evaluated on any subset of a node's elements."""
    constrained = False
    """Whether a constraint ties the elements of a joint draw, so that none can move alone."""
    sums_to_zero = False
    """Whether that constraint is a sum to zero, which other samplers often impose only softly."""
    has_coordinates = False
    """Whether, with no constraint, `from_free` still gives a latent node better coordinates than its values."""
    lags = 0
    """For a series in time, how many earlier values a step reads. Its pivots are then those of the steps."""
    separable: tuple[str, ...] = ()
    """The inputs ("value" or parameters) in which `separated` has the same density, up to a constant."""
    has_quantile = True
    has_draws = True
    level: tuple[str, ...] = ()
    """The parameters that set where the values lie."""
    spread: tuple[str, ...] = ()
    """The parameters that set how far the values scatter, the chief one first. One may set the level too."""
    predictors: Mapping[str, Predictor] = {}
    """The parameters that a regression would give a linear predictor."""
    heavy_tailed = True
    """Whether the density, in conflict with another, can leave a mode by each in place of a compromise."""
    ordered = True
    """Whether the values have an order, and so tails."""
    improper_ends: Mapping[float, float] = {}
    """For each end towards which the mass is infinite, the q for which the density there goes as |x| ** -q."""
    declared_bounds: tuple[str, ...] = ()
    """Which of "lower" and "upper" are parameters that the modeller chose as hard bounds."""
    total: np.ndarray | None = None
    """For latent counts whose sums along the last axis are the data, those sums."""
    extra_zeros = ""
    """The parameter that gives 0 a probability of its own, if one does."""
    point_mass = False
    """Whether the values are continuous, but for a mass at 0."""
    increasing = False
    """Whether a joint draw is of elements that are independent, but for having to increase."""
    cutpoints = ""
    """For ordered categories, the parameter that divides a latent scale among them."""
    direction = ""
    """For angles, the parameter that is their mean direction. The density is the same after a full turn of it."""
    mixed: tuple[Family, ...] = ()
    """For a mixture, the family of each component."""
    branches = False
    """Whether the log density chooses among formulas that may be infinite where they are not chosen."""
    power = ""
    """The parameter to which the density is raised, if it is a weighted likelihood. Tails and draws ignore it."""
    is_factor = False
    """Whether the node is a bare term of the log density, whose values are only placeholders."""
    runs_user_code = False
    """Whether the density calls a function that a user gave, which may fail in threads or at absurd values."""

    @property
    def has_cdf(self) -> bool:
        """Whether `log_tails` exists."""
        return type(self).log_tails is not Family.log_tails

    def log_kernel(self, xp: Backend, x: Array, *args: Any, **params: Any) -> Array:
        """The log density less `log_base`, for valid values and parameters."""
        raise NotImplementedError

    def log_base(self, xp: Backend, x: Array, *args: Any, **params: Any) -> Array:
        """A costly part of the log density that involves only `x` and `base_parameters`."""
        return 0.0

    def log_tails(self, xp: Backend, x: Array, *args: Any, **params: Any) -> Tails:
        """log Pr(X <= x) and log Pr(X > x), for any real or infinite `x`."""
        raise NotImplementedError

    def raised(self, xp: Backend, log_p: Array, params: Mapping[str, Array]) -> Array:
        """A log probability as it counts in the likelihood: times its weight, if the family has weights."""
        if not self.power:
            return log_p
        return params[self.power] * xp.where(params[self.power] > 0, log_p, 0.0)

    def before(self, xp: Backend, x: Array) -> Array:
        """The value at which the CDF is Pr(X < x)."""
        if self.support.discrete:
            return x - 1
        return xp.where(x == 0, -np.finfo(float).tiny, x) if self.point_mass else x

    def quantile(self, log_cdf: Array, log_sf: Array, *args: Any, **params: Any) -> Array:
        """The smallest value whose CDF reaches the level given by its two log tails."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: Shape, /, *args: Any, **params: Any) -> Array:
        """Random values of shape `size`, which includes the batch axis."""
        return self.quantile(*uniform_tails(rng, size), **params)

    def quartiles(self, /, **params: Array) -> tuple[Array, Array]:
        """The lower and upper quartile."""
        quarter = np.log([0.25])
        rest = np.log([0.75])
        return self.quantile(quarter, rest, **params), self.quantile(rest, quarter, **params)

    def mean(self, /, *args: Any, **params: Any) -> Expr | None:
        """The mean, from parameters that are expressions; None if the family does not give one."""
        return None

    def median(self, /, **params: Expr) -> Expr | None:
        """The median, from parameters that are expressions; None if there are no quantiles."""
        if self.event_ndim or not (self.proper and self.has_quantile):
            return None
        plates = [
            value.shape[: value.ndim - self.parameter_ndim.get(name, 0)] for name, value in params.items()
        ]
        function = partial(_median, self, tuple(params))
        if not params:
            return Constant(function(NUMPY)[..., 0])
        shape = np.broadcast_shapes(*plates)
        return ops.Call(function, list(params.values()), shape, pointwise=not self.parameter_ndim)

    def centre(self, /, **params: Expr) -> Expr | None:
        """The mean; or failing that the median, unless the values are discrete."""
        mean = self.mean(**params)
        return mean if mean is not None or self.support.discrete else self.median(**params)

    def bounds(self, *args: Any, **params: Any) -> tuple[Any, Any]:
        """The ends of the support, from parameters that are arrays or expressions."""
        return self.support.ends

    def edge_power(self, edge: float, /, *args: Any, **params: Any) -> Expr | float:
        """The q for which the density goes as the distance to this finite end of an open support, to the power q.

        The parameters are expressions. It is NaN if the family does not say. Data may lie on an end where it is 0.
        """
        return np.nan

    def closed(self) -> Family:
        """A copy whose support holds its ends, for a node that has data there."""
        clone = copy.copy(self)
        clone.support = replace(self.support, closed=True)
        return clone

    def event_shape(self, **shapes: Shape) -> Shape:
        """The shape of one joint draw, from the shapes of the parameters."""
        return ()

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        """Whether each draw's share of a parameter is allowed."""
        valid = self.parameters[name].contains(xp, value)
        return _all_of_event(valid, self.parameter_ndim.get(name, 0))

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        """Whether each draw lies in the support."""
        valid = self.support.contains(xp, x)
        if self.bound_parameters:
            lower, upper = self.bounds(**params)
            valid = valid & (x >= lower) & (x <= upper)
        return _all_of_event(valid, self.event_ndim)

    def log_density(self, xp: Backend, x: Array, **params: Array) -> Array:
        """The log density; minus infinity where the value or a parameter is not allowed."""
        valid = self.valid_value(xp, x, **params)
        for name, value in params.items():
            valid = valid & self.valid_parameter(xp, name, value)
        base = self.log_base(xp, x, **{name: params[name] for name in self.base_parameters})
        return xp.where(valid, self.log_kernel(xp, x, **params) + base, -np.inf)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Log tails of one uniform per element, independent of each other when `x` has this distribution.

        A discrete value is placed at random within its jump. A joint family whitens its elements, and
        gives NaN for those that its constraints use up.
        """
        at = self.log_tails(NUMPY, x, **params)
        if not (self.support.discrete or self.point_mass):
            return at
        return tails_between(rng, self.log_tails(NUMPY, self.before(NUMPY, x), **params), at)

    def as_judged(self) -> Family:
        """The same distribution, with tails that say how extreme a value is. Only those of angles do not already."""
        return self

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        """The univariate distribution of each element given the others, with expressions as parameters."""
        return self, params

    def separated(self, x: Expr, **params: Expr) -> tuple[Family, Expr, dict[str, Expr]]:
        """A joint draw as independent elements: their univariate family, values and parameters."""
        raise NotImplementedError

    def separated_parts(self, x: Expr, **params: Expr) -> list[tuple[Family, Expr, dict[str, Expr], Any]]:
        """`separated`, where the elements are not all of one family. Each part ends with a mask of its own, or None."""
        return [(*self.separated(x, **params), None)]

    def lag_coefficients(self, **params: Expr) -> list[Expr]:
        """For a series, the weight that its last step gives each earlier value, the nearest first."""
        return []

    def margin(
        self, known: np.ndarray, x: Expr, **params: Expr
    ) -> tuple[Family, Expr, dict[str, Expr]] | None:
        """The family, value and parameters of the `known` entries of a joint draw; None if they have no form."""
        return None

    def neighbours(self, shape: Shape) -> Any:
        """The sparse adjacency of the flat elements of a joint node: by default, all those of one draw."""
        event = math.prod(shape[len(shape) - self.event_ndim :])
        return sparse.kron(sparse.eye_array(math.prod(shape) // event), np.ones((event, event)))

    def components(self) -> list[np.ndarray] | None:
        """For a field, the elements of each connected part of its graph."""
        return None

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        """A starting value for a joint node, scattered by `noise`, which has the shape wanted."""
        return self.draw(rng, noise.shape, **params)

    def constrain(self, x: Array) -> Array:
        """Values next to `x` that meet the constraint on a continuous joint draw, if there is one."""
        return x

    def free_shape(self, shape: Shape) -> Shape:
        """The shape of a node's unconstrained coordinates. A constrained family overrides these three."""
        return shape

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        """A joint node's value at coordinates `u`, and terms that sum to the log Jacobian, batch axis last."""
        return u, xp.zeros(1)

    def to_free(self, x: Array, **params: Array) -> Array:
        """The inverse of `from_free`."""
        return x

    def standardise(self, x: Expr, **params: Expr) -> Expr:
        """`x` with location and scale removed."""
        centred = x - params[self.location] if self.location else x
        return centred / self._scale_of_draws(params[self.scale]) if self.scale else centred

    def _scale_of_draws(self, scale: Expr) -> Expr:
        """The scale of each draw, made to broadcast against the draw's elements."""
        return scale.reshape((*scale.shape, *[1] * self.event_ndim)) if scale.ndim else scale

    def restore(self, z: Expr, **params: Expr) -> Expr:
        """The inverse of `standardise`."""
        scaled = z * self._scale_of_draws(params[self.scale]) if self.scale else z
        return scaled + params[self.location] if self.location else scaled


def _median(family: Family, names: tuple[str, ...], xp: Backend, *values: Array) -> Array:
    half = np.log([0.5])
    return family.quantile(half, half, **dict(zip(names, values, strict=True)))


def _all_of_event(valid: Array, ndim: int) -> Array:
    return valid.all(axis=tuple(range(-1 - ndim, -1))) if ndim else valid
