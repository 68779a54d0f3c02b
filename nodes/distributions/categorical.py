"""The categorical distribution."""

from typing import Any, Unpack

import numpy as np

from nodes import declaration
from nodes.distributions.shared import count_tails, from_here_on
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, reaches
from nodes.numerics.support import UNIT, Support
from nodes.signatures import Parameter, Shared, constructor

_SLACK = 1e-6
"""How far probabilities may sum from 1: enough for values that were stored in single precision."""


def _pick(xp: Backend, table: Array, k: Array) -> Array:
    """Entry `k` along the category axis of `table`."""
    index = xp.clip(xp.nan_to_num(xp.atleast_1d(k)), 0, table.shape[-2] - 1).astype(int)[..., None, :]
    ndim = max(index.ndim, table.ndim)
    table = table[(None,) * (ndim - table.ndim)]
    index = index[(None,) * (ndim - index.ndim)]
    return xp.take_along_axis(table, index, axis=-2)[..., 0, :]


def sums_to_one(xp: Backend, p: Array) -> Array:
    """Whether each vector of probabilities does."""
    return xp.abs(p.sum(axis=-2) - 1) <= _SLACK


def check_probabilities(p: Expr, for_two: str) -> None:
    """Refuse what cannot be the probabilities of categories. `for_two` names the node that takes just one."""
    if not p.shape or p.shape[-1] < 2:
        raise ModelError(
            f"p needs a probability for each category along its last axis, but has shape {p.shape}. "
            f"Give at least two, or use {for_two}."
        )
    if isinstance(p, Node) and p.observed is None and not p.family.event_ndim:
        raise ModelError(
            f"p must sum to 1, but the elements of {p.title} are independent. Divide it by its sum."
        )
    low, high = (end[..., 0].sum(axis=-1) for end in p.range)
    for total, bad in ((low, low > 1 + _SLACK), (high, high < 1 - _SLACK)):
        if bad.any():
            raise ModelError(
                f"p must sum to 1 along its last axis, but for the sum {first_offender(total, bad)}. "
                "Divide p by its sum."
            )


class CategoricalFamily(Family):
    name = "Categorical"
    parameters = {"p": UNIT}
    parameter_ndim = {"p": 1}
    heavy_tailed = False
    ordered = False

    def __init__(self, categories: int) -> None:
        self.categories = categories
        top = categories - 1
        self.support = Support(f"a whole number from 0 to {top}", 0.0, float(top), closed=True, discrete=True)

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        return super().valid_parameter(xp, name, value) & sums_to_one(xp, value)

    def log_kernel(self, xp: Backend, x: Array, p: Array) -> Array:
        return xp.log(_pick(xp, p, x))

    def log_tails(self, xp: Backend, x: Array, p: Array) -> Tails:
        at_most = xp.cumsum(p, axis=-2)
        at_least = from_here_on(p, xp)

        def tails(k: Array) -> Tails:
            cdf = _pick(xp, at_most, k)
            sf = _pick(xp, at_least, k + 1)
            return from_smaller(xp, xp.log(xp.minimum(cdf, sf) / (cdf + sf)) + 0 * k, cdf < sf)

        return count_tails(xp, x, self.support.upper, tails)

    def quantile(self, log_cdf: Array, log_sf: Array, p: Array) -> Array:
        at = self.log_tails(NUMPY, np.arange(float(self.categories))[:, None], p[..., None, :, :])
        level = (np.atleast_1d(tail)[..., None, :] for tail in (log_cdf, log_sf))
        return np.where(np.isnan(log_cdf + p.sum(axis=-2)), np.nan, (~reaches(at, *level)).sum(axis=-2))

    def draw(self, rng: np.random.Generator, size: Shape, /, p: Array) -> Array:
        at_most = np.cumsum(p, axis=-2)
        u = rng.random(size) * at_most[..., -1, :]
        count = (at_most[..., :-1, :] <= u[..., None, :]).sum(axis=-2)
        return np.where(self.valid_parameter(NUMPY, "p", p), count, np.nan)


class Categorical(Node):
    """The categorical distribution: one of K unordered classes, numbered from 0.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    p : array_like or Expr
        The probabilities of the classes, along the last axis. They sum to 1.
    {shared}

    Notes
    -----
    The value k, from 0 to K - 1, has probability ``p[..., k]``.

    References
    ----------
    SciPy's reference for ``scipy.stats.multinomial``. The value is the place of the 1 in a draw from
    ``multinomial(1, p)``.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> z = nd.Categorical("z", p=[0.2, 0.3, 0.5])
    >>> print(np.exp(z.log_density([0, 2])).round(4))
    [0.2 0.5]
    """

    usage = "p"

    @constructor
    def __init__(self, name: str, *, p: Parameter, **shared: Unpack[Shared]) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(CategoricalFamily(1), keywords)
        p = params["p"]
        check_probabilities(p, "Bernoulli")
        return CategoricalFamily(p.shape[-1]), params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        known = values[~np.isnan(values)]
        if known.size and known.min() >= 1 and known.max() == self.family.support.upper + 1:
            declaration.check_support(values, self.family.support, what, "It looks 1-based: subtract 1.")
        super().check_values(values, what)
