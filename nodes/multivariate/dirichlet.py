"""The Dirichlet distribution."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.beta import BetaFamily
from nodes.distributions.shared import BELOW_ONE, TINY, from_here_on
from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.multivariate.charts import Charted, check_whole_draws
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, Support
from nodes.signatures import Parameter, Shared, constructor

_SLACK = 1e-6
"""How far the components may sum from 1: enough for values that were stored in single precision."""


def after(x: Array) -> Array:
    """For each component of a vector, the sum of those after it."""
    return np.concatenate([from_here_on(x)[..., 1:, :], np.zeros_like(x[..., :1, :])], axis=-2)


class DirichletFamily(Charted):
    name = "Dirichlet"
    support = Support("above 0 and below 1", 0.0, 1.0)
    parameters = {"concentration": POSITIVE}
    event_ndim = 1
    parameter_ndim = {"concentration": 1}
    chart = "stick-breaking coordinates: each component's share of what the earlier ones leave"
    why_spent = "the last component is determined by the others, because they sum to 1"
    level = ("concentration",)
    spread = ("concentration",)

    def __init__(self, k: int) -> None:
        self.k = k
        self.spent = np.arange(k) == k - 1

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.k,)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return (x > 0).all(axis=-2) & (xp.abs(x.sum(axis=-2) - 1) <= _SLACK)

    def constrain(self, x: Array) -> Array:
        return np.minimum(x / x.sum(axis=-2, keepdims=True), BELOW_ONE)

    def log_kernel(self, xp: Backend, x: Array, concentration: Array) -> Array:
        each = (concentration - 1) * xp.log(x) - xp.gammaln(concentration)
        return each.sum(axis=-2) + xp.gammaln(concentration.sum(axis=-2))

    def draw(self, rng: np.random.Generator, size: Shape, /, concentration: Array) -> Array:
        # Logarithms of gamma variates, which themselves underflow for a small concentration.
        logs = np.log(rng.standard_gamma(concentration + 1, size))
        logs -= rng.standard_exponential(size) / concentration
        return np.clip(NUMPY.softmax(logs, axis=-2), TINY, BELOW_ONE)

    def tails(self, x: Array, concentration: Array) -> Tails:
        left = from_here_on(x)
        return NUMPY.log_beta_tails(concentration, after(concentration), x / left, after(x) / left)

    def coordinates(self, x: Array, **params: Array) -> Array:
        return np.where(self.spent[:, None], 0.5, np.clip(x / from_here_on(x), TINY, BELOW_ONE))

    def coordinate_prior(self, concentration: Expr) -> tuple[Family, dict[str, Expr]]:
        return BetaFamily(), {"a": concentration, "b": concentration @ np.tri(self.k, k=-1) + self.spent}

    def from_coordinates(self, v: Expr, **params: Expr) -> Expr:
        left = ops.elementwise("exp", ops.elementwise("log1p", -v) @ np.tri(self.k, k=-1).T)
        return ops.elementwise("where", self.spent, 1.0, v) * left

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        """The coordinates are the logits of the stick-breaking shares, centred on equal components."""
        logit = u - self._centre
        none = xp.zeros_like(u[..., :1, :])
        left = xp.concatenate([none, xp.cumsum(-xp.softplus(logit), axis=-2)], axis=-2)
        log_x = left + xp.concatenate([-xp.softplus(-logit), none], axis=-2)
        return xp.minimum(xp.exp(log_x), BELOW_ONE), log_x

    def to_free(self, x: Array, **params: Array) -> Array:
        return np.log(x[..., :-1, :]) - np.log(after(x)[..., :-1, :]) + self._centre

    @property
    def _centre(self) -> np.ndarray:
        return np.log(np.arange(self.k - 1.0, 0.0, -1.0))[:, None]


class Dirichlet(Node):
    """The Dirichlet distribution: proportions along the last axis that sum to 1.

    `size` gives a plate of such vectors.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    concentration : array_like or Expr
        A positive number for each of at least two components.
    {shared}

    Notes
    -----
    The density is proportional to the product of x_j^(concentration_j - 1).

    References
    ----------
    SciPy's reference for ``scipy.stats.dirichlet``.
    The same distribution there is ``dirichlet(alpha=concentration)``.

    Examples
    --------
    >>> import nodes as nd
    >>> weights = nd.Dirichlet("weights", concentration=[2, 3, 5])
    >>> print(weights.log_density([0.2, 0.3, 0.5]).round(4))
    2.1407
    """

    usage = "concentration"

    @constructor
    def __init__(self, name: str, *, concentration: Parameter, **shared: Unpack[Shared]) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(DirichletFamily(2), keywords)
        shape = params["concentration"].shape
        if not shape or shape[-1] < 2:
            raise ModelError(
                f"concentration needs an entry for each of at least two components along its last axis, but "
                f"has shape {shape}. For a symmetric prior, multiply by numpy.ones(k)."
            )
        return DirichletFamily(shape[-1]), params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        check_whole_draws(self, values, what)
        total = values.sum(axis=-1)
        if (bad := np.abs(total - 1) > _SLACK).any():
            raise ModelError(
                f"{what} must sum to 1 along its last axis, but for the sum {first_offender(total, bad)}. "
                "Divide it by its sum."
            )
