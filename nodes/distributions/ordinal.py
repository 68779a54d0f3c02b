"""Ordered categories, as a latent logistic or normal value that is cut at increasing points."""

from typing import Any, Unpack

import numpy as np

from nodes import declaration
from nodes.distributions.categorical import CategoricalFamily
from nodes.distributions.logistic import LogisticFamily
from nodes.distributions.normal import NORMAL
from nodes.distributions.shared import count_tails
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, reaches
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor

_FAR = 1e100
"""As good as infinite, but its product with 0 is 0 and its square is finite."""


class OrdinalFamily(Family):
    """The number of `count` cutpoints that lie below eta plus an error. The error is symmetric about 0."""

    parameter_ndim = {"cutpoints": 1}
    cutpoints = "cutpoints"
    level = ("eta",)
    predictors = {"eta": Predictor(log_concave=True)}
    heavy_tailed = False
    error: Family

    def __init__(self, count: int) -> None:
        self.count = count
        self.support = CategoricalFamily(count + 1).support

    def log_error_cdf(self, xp: Backend, z: Array) -> Array:
        raise NotImplementedError

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        valid = super().valid_parameter(xp, name, value)
        if name != "cutpoints":
            return valid
        return valid & (value[..., 1:, :] >= value[..., :-1, :]).all(axis=-2)

    def log_kernel(self, xp: Backend, x: Array, eta: Array, cutpoints: Array, sd: Array = 1.0) -> Array:
        """Each interval is mirrored into the lower tail, where a difference keeps its digits."""
        below, above = _entries(xp, x, *_ends(xp, cutpoints))
        outer = (x == 0) | (x == self.count)
        mirrored = below + above > 2 * eta
        top = xp.where(mirrored, eta - below, above - eta) / sd
        width = xp.where(outer, 1.0, (above - below) / sd)
        up_to_top = self.log_error_cdf(xp, top)
        kept = xp.log1mexp(self.log_error_cdf(xp, top - width) - up_to_top)
        return up_to_top + xp.where(outer, 0.0, kept)

    def log_tails(self, xp: Backend, x: Array, eta: Array, cutpoints: Array, sd: Array = 1.0) -> Tails:
        def tails(k: Array) -> Tails:
            z = (_entries(xp, k, cutpoints)[0] - eta) / sd + 0 * k
            return self.log_error_cdf(xp, z), self.log_error_cdf(xp, -z)

        return count_tails(xp, x, self.support.upper, tails)

    def quantile(self, log_cdf: Array, log_sf: Array, eta: Array, cutpoints: Array, sd: Array = 1.0) -> Array:
        z = (cutpoints - _by_cutpoint(eta)) / _by_cutpoint(sd)
        at = self.log_error_cdf(NUMPY, z), self.log_error_cdf(NUMPY, -z)
        passed = (~reaches(at, _by_cutpoint(log_cdf), _by_cutpoint(log_sf))).sum(axis=-2)
        return np.where(np.isnan(log_cdf + z.sum(axis=-2)), np.nan, passed)

    def draw(
        self, rng: np.random.Generator, size: Shape, /, eta: Array, cutpoints: Array, sd: Array = 1.0
    ) -> Array:
        standard = {str(self.error.location): eta, str(self.error.scale): sd}
        latent = self.error.draw(rng, size, **standard)
        valid = self.valid_parameter(NUMPY, "cutpoints", cutpoints) & np.isfinite(latent) & (sd > 0)
        return np.where(valid, (cutpoints < _by_cutpoint(latent)).sum(axis=-2), np.nan)


def _entries(xp: Backend, k: Array, *tables: Array) -> list[Array]:
    """Entry `k` along the last axis of each of some tables of one shape, or the nearest that there is."""
    *plate, length, _ = tables[0].shape
    index = xp.fmin(xp.fmax(xp.atleast_1d(k), 0), length - 1).astype(int)
    if not plate and index.shape[-1] == 1:  # the usual case, and several times quicker
        return [xp.take(table, index[..., 0], axis=0) for table in tables]
    ndim = max(index.ndim + 1, tables[0].ndim)
    index = index[..., None, :][(None,) * (ndim - index.ndim - 1)]
    return [
        xp.take_along_axis(each[(None,) * (ndim - each.ndim)], index, axis=-2)[..., 0, :] for each in tables
    ]


def _ends(xp: Backend, cutpoints: Array) -> tuple[Array, Array]:
    """The lower and the upper end of each category. One that does not exist is `_FAR` away."""
    far = xp.full((*cutpoints.shape[:-2], 1, cutpoints.shape[-1]), _FAR)
    return xp.concatenate([-far, cutpoints], axis=-2), xp.concatenate([cutpoints, far], axis=-2)


def cutpoints_around(xp: Backend, x: Array, cutpoints: Array) -> Array:
    """The two ends of each value's category, stacked."""
    return xp.stack(_entries(xp, x, *_ends(xp, cutpoints)))


def _by_cutpoint(value: Array) -> Array:
    return np.atleast_1d(value)[..., None, :]


class OrderedLogisticFamily(OrdinalFamily):
    name = "OrderedLogistic"
    parameters = {"eta": REAL, "cutpoints": REAL}
    error = LogisticFamily()

    def log_error_cdf(self, xp: Backend, z: Array) -> Array:
        return -xp.softplus(-z)

    def log_kernel(self, xp: Backend, x: Array, eta: Array, cutpoints: Array, sd: Array = 1.0) -> Array:
        """F(b) - F(a) is F(b) F(-a) (1 - exp(a - b)), whose last factor is the same throughout a category."""
        lower, upper = _ends(xp, cutpoints)
        below, above, between = _entries(xp, x, lower, upper, xp.log1mexp(lower - upper))
        return between - xp.softplus(eta - above) - xp.softplus(below - eta)


class OrderedProbitFamily(OrdinalFamily):
    name = "OrderedProbit"
    parameters = {"eta": REAL, "cutpoints": REAL, "sd": POSITIVE}
    spread = ("sd",)
    error = NORMAL

    def log_error_cdf(self, xp: Backend, z: Array) -> Array:
        return xp.log_ndtr(z)


class Ordinal(Node):
    """A node whose `kind` of family is made for the number of its cutpoints."""

    kind: type[OrdinalFamily]

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(self.kind(1), keywords)
        cutpoints = params["cutpoints"]
        if not cutpoints.shape:
            raise ModelError(
                "cutpoints needs a last axis, with one fewer than there are categories, but it is a single "
                "number. For two categories, give a list of one."
            )
        low, high = (end[..., 0] for end in cutpoints.range)
        if (bad := high < np.maximum.accumulate(low, axis=-1)).any():
            raise ModelError(
                f"cutpoints must increase along the last axis, but {first_offender(high, bad)}, below an "
                "earlier one. Sort them."
            )
        return self.kind(cutpoints.shape[-1]), params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        remedy = "K cutpoints give the categories 0 to K. Subtract 1 if they are 1-based, or add cutpoints."
        declaration.check_support(values, self.family.support, what, remedy)
        super().check_values(values, what)


class OrderedLogistic(Ordinal):
    """Ordered categories, numbered from 0, with proportional odds.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    eta : array_like or Expr
        The linear predictor. A larger one favours the higher categories.
    cutpoints : array_like or Expr
        K increasing values along the last axis, which give the categories 0 to K. Declare latent ones with
        ``ordered=True``.
    {shared}

    Notes
    -----
    Pr(y <= k) is 1 / (1 + exp(eta - cutpoints[..., k])). Free cutpoints take the place of an intercept.

    References
    ----------
    SciPy's reference for ``scipy.stats.logistic``. The value is the number of cutpoints below a draw from
    ``logistic(loc=eta)``.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> y = nd.OrderedLogistic("y", eta=0, cutpoints=[-1, 1])
    >>> print(np.exp(y.log_density([0, 1, 2])).round(4))
    [0.2689 0.4621 0.2689]
    """

    kind = OrderedLogisticFamily
    usage = "eta, cutpoints"

    @constructor
    def __init__(
        self, name: str, *, eta: Parameter, cutpoints: Parameter, **shared: Unpack[Shared]
    ) -> None: ...


class OrderedProbit(Ordinal):
    """Ordered categories, numbered from 0, that cut up a latent normal value.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    eta : array_like or Expr
        The linear predictor, which is the mean of the latent value.
    cutpoints : array_like or Expr
        K increasing values along the last axis, which give the categories 0 to K. Declare latent ones with
        ``ordered=True``.
    sd : array_like or Expr, default 1
        The standard deviation of the latent value.
    {shared}

    Notes
    -----
    Pr(y <= k) is Φ((cutpoints[..., k] - eta) / sd). Free cutpoints take the place of an intercept, and of an sd
    that all the data share.

    References
    ----------
    SciPy's reference for ``scipy.stats.norm``. The value is the number of cutpoints below a draw from
    ``norm(loc=eta, scale=sd)``.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> y = nd.OrderedProbit("y", eta=0, cutpoints=[-1, 1])
    >>> print(np.exp(y.log_density([0, 1, 2])).round(4))
    [0.1587 0.6827 0.1587]
    """

    kind = OrderedProbitFamily
    usage = "eta, cutpoints, sd"

    @constructor
    def __init__(
        self, name: str, *, eta: Parameter, cutpoints: Parameter, sd: Parameter = 1, **shared: Unpack[Shared]
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        keywords.setdefault("sd", 1.0)
        return super().resolve(keywords)
