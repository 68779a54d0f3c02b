"""The LKJ distribution of a correlation matrix, and of its Cholesky factor."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.beta import BetaFamily
from nodes.distributions.shared import BELOW_ONE, LOG_TWO, from_here_on
from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.multivariate import linalg
from nodes.multivariate.charts import Charted, check_whole_draws
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, Support
from nodes.signatures import Parameter, Shared, constructor

_SLACK = 1e-6
"""How far a variance may be from 1: enough for values that were stored in single precision."""
_LEAST_PIVOT = 1e-13
"""A drawn matrix is kept this far from singular, so that it can be factorised."""


class StretchedBetaFamily(Family):
    """The symmetric beta distribution, stretched to run from -1 to 1."""

    name = "partial correlation"
    support = Support("strictly between -1 and 1", -1.0, 1.0)
    parameters = {"shape": POSITIVE}
    spread = ("shape",)
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, shape: Array) -> Array:
        return (shape - 1) * (xp.log1p(x) + xp.log1p(-x)) - _log_mass(xp, shape)

    def log_tails(self, xp: Backend, x: Array, shape: Array) -> Tails:
        return xp.log_beta_tails(shape, shape, (1 + x) / 2, (1 - x) / 2)

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array) -> Array:
        return _stretched(BetaFamily().quantile(log_cdf, log_sf, shape, shape))

    def draw(self, rng: np.random.Generator, size: Shape, /, shape: Array) -> Array:
        return _stretched(rng.beta(shape, shape, size))

    def mean(self, shape: Expr) -> Expr:
        return 0.0 * shape


def _stretched(share: Array) -> Array:
    return np.clip(2 * share - 1, -BELOW_ONE, BELOW_ONE)


def _log_mass(xp: Backend, shape: Array) -> Array:
    """The log of the integral of (1 - x²) ** (shape - 1)."""
    return np.log(np.pi) / 2 + xp.gammaln(shape) - xp.gammaln(shape + 0.5)


class LKJCholeskyFamily(Charted):
    """The lower Cholesky factor of a correlation matrix. Its rows have length 1.

    Coordinate (i, j) is the correlation of components i and j, given those before j. It is the share that entry
    (i, j) takes of the length that the earlier entries leave to the row.
    """

    name = "LKJCholesky"
    parameters = {"eta": POSITIVE}
    event_ndim = 2
    chart = (
        "partial correlations: below the diagonal, that of the row's component and the column's, given the "
        "components before the column"
    )
    why_spent = (
        "a factor is 0 above its diagonal, and its rows have length 1: see the entries below the diagonal"
    )
    spread = ("eta",)
    curved = True

    def __init__(self, k: int) -> None:
        self.k = k
        self.spent = ~np.tri(k, k=-1, dtype=bool)
        self._eye = linalg.eye(k)
        self._below = ~self.spent[..., None]
        self._later = np.arange(k - 1.0, -1.0, -1.0)[:, None]
        """How many components come after each."""
        self._gain = np.where(self.spent, 0.0, (self._later.T - 1) / 2)
        """What the shape of each coordinate's beta distribution adds to eta."""
        self._place = np.cumsum(~self.spent).reshape(k, k) - 1
        """Where each entry below the diagonal is among the free coordinates."""

    def event_shape(self, **shapes: Shape) -> Shape:
        return self.k, self.k

    def factor(self, xp: Backend, x: Array) -> Array:
        """The Cholesky factor that a value stands for."""
        return x

    def from_factor(self, xp: Backend, factor: Array) -> Array:
        """The inverse of `factor`."""
        return factor

    def _jacobian_powers(self) -> Array:
        """The Jacobian of `from_factor`, as a power of each diagonal entry of the factor."""
        return 0.0

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        unit_rows = (xp.abs((x**2).sum(axis=-2) - 1) <= _SLACK).all(axis=-2)
        return linalg.is_cholesky_factor(xp, x) & unit_rows

    def constrain(self, x: Array) -> Array:
        lower = x * (self._below + self._eye)
        return lower / np.sqrt((lower**2).sum(axis=-2, keepdims=True))

    def log_kernel(self, xp: Backend, x: Array, eta: Array) -> Array:
        eta = eta[..., None, :]
        powers = 2 * (eta - 1) + self._later - self._jacobian_powers()
        pivots = linalg.diagonal(self.factor(xp, x))
        later = self._later[:-1]
        masses = later * _log_mass(xp, eta + (later - 1) / 2)
        return (powers * xp.log(pivots))[..., 1:, :].sum(axis=-2) - masses.sum(axis=-2)

    def coordinates(self, x: Array, **params: Array) -> Array:
        factor = self.factor(NUMPY, x)
        left = np.sqrt(from_here_on(factor**2))
        shares = factor / np.where(self._below, left, 1.0)
        return np.where(self._below, np.clip(shares, -BELOW_ONE, BELOW_ONE), 0.0)

    def _shares_out(self, xp: Backend, shares: Array, log_rests: Array) -> tuple[Array, Array]:
        """The factor, and the log of the length left to each entry. `log_rests` is log(1 - shares²)."""
        log_left = (xp.cumsum(log_rests, axis=-2) - log_rests) / 2
        return (shares + self._eye) * xp.exp(log_left), log_left

    def _compose(self, xp: Backend, v: Array) -> Array:
        shares = xp.where(self._below, v, 0.0)
        factor, _ = self._shares_out(xp, shares, xp.log1p(shares) + xp.log1p(-shares))
        return self.from_factor(xp, factor)

    def from_coordinates(self, v: Expr, eta: Expr) -> Expr:
        return ops.Call(self._compose, [v], v.shape)

    def coordinate_prior(self, eta: Expr) -> tuple[Family, dict[str, Expr]]:
        return StretchedBetaFamily(), {"shape": eta[..., None, None] + self._gain}

    def _shapes(self, eta: Array) -> Array:
        return eta[..., None, None, :] + self._gain[..., None]

    def tails(self, x: Array, eta: Array) -> Tails:
        return StretchedBetaFamily().log_tails(NUMPY, self.coordinates(x), self._shapes(eta))

    def draw(self, rng: np.random.Generator, size: Shape, /, eta: Array) -> Array:
        return self._compose(NUMPY, StretchedBetaFamily().draw(rng, size, self._shapes(eta)))

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        """Moderate correlations, since a nearly singular matrix would tie the effects together."""
        return self._compose(NUMPY, np.tanh(noise) / np.sqrt(self.k))

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        """The coordinates are, row by row, the inverse hyperbolic tangents of the partial correlations."""
        spread = xp.where(self._below, u[..., self._place, :], 0.0)
        log_rests = xp.where(self._below, 2 * (LOG_TWO - spread - xp.softplus(-2 * spread)), 0.0)
        factor, log_left = self._shares_out(xp, xp.tanh(spread), log_rests)
        of_rows = ((log_left + log_rests) * self._below).sum(axis=-2)
        return self.from_factor(xp, factor), of_rows + self._jacobian_powers() * linalg.diagonal(log_left)

    def to_free(self, x: Array, **params: Array) -> Array:
        factor = self.factor(NUMPY, x)
        rows, columns = np.nonzero(~self.spent)
        after = np.sqrt(from_here_on(factor**2))[..., rows, columns + 1, :]
        return np.arcsinh(factor[..., rows, columns, :] / after)


class LKJFamily(LKJCholeskyFamily):
    """A correlation matrix, with the coordinates of its Cholesky factor."""

    name = "LKJ"
    why_spent = "a correlation matrix is symmetric, with ones on its diagonal: see the entries below that"

    def factor(self, xp: Backend, x: Array) -> Array:
        return linalg.cholesky(xp, x)

    def from_factor(self, xp: Backend, factor: Array) -> Array:
        return xp.where(self._eye > 0, 1.0, linalg.square(xp, factor))

    def _jacobian_powers(self) -> Array:
        return self._later

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        unit_diagonal = (xp.abs(linalg.diagonal(x) - 1) <= _SLACK).all(axis=-2)
        return linalg.is_positive_definite(xp, x) & unit_diagonal

    def constrain(self, x: Array) -> Array:
        matrix = linalg.made_positive_definite(x)
        size = np.sqrt(linalg.diagonal(matrix))
        return np.where(self._eye > 0, 1.0, matrix / (size[..., None, :] * size[..., None, :, :]))

    def draw(self, rng: np.random.Generator, size: Shape, /, eta: Array) -> Array:
        return np.where(self._eye > 0, 1.0, super().draw(rng, size, eta) * (1 - _LEAST_PIVOT))


class _Correlations(Node):
    usage = "order, eta"
    _kind: type[LKJCholeskyFamily]

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        order = keywords.pop(self.one_of(keywords, "order"))
        if not isinstance(order, int | np.integer) or order < 2:
            raise ModelError(
                f"order is the number of rows, a whole number of 2 or more, but got {order!r}. "
                "For a plate of matrices, add size=."
            )
        family = self._kind(int(order))
        return family, self.read_parameters(family, keywords)

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        check_whole_draws(self, values, what)


class LKJ(_Correlations):
    """The LKJ distribution: a prior for a correlation matrix.

    `size` gives a plate of such matrices.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    order : int
        The number of rows and columns, at least 2.
    eta : array_like or Expr
        A positive number. At 1 all correlation matrices are alike, and larger values favour weak correlations.
    {shared}

    Notes
    -----
    The density of the entries below the diagonal is proportional to det(x)^(eta - 1), and is normalised. Each
    correlation has a Beta(b, b) distribution stretched to run from -1 to 1, where b = eta - 1 + order / 2.

    References
    ----------
    NumPyro's reference for ``numpyro.distributions.LKJ``.
    The same distribution there is ``LKJ(dimension=order, concentration=eta)``.

    Examples
    --------
    >>> import nodes as nd
    >>> corr = nd.LKJ("corr", order=2, eta=2)
    >>> print(corr.log_density([[1, 0.5], [0.5, 1]]).round(4))
    -0.5754
    >>> sd = nd.HalfNormal("sd", sd=1, size=2)
    >>> print(nd.MvNormal("effects", mean=0, cov=sd[:, None] * corr * sd, size=(18, 2)))
    <MvNormal 'effects', shape (18, 2)>
    """

    _kind = LKJFamily

    @constructor
    def __init__(self, name: str, *, order: int, eta: Parameter, **shared: Unpack[Shared]) -> None: ...

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        diagonal = np.diagonal(values, axis1=-2, axis2=-1)
        if (bad := np.abs(diagonal - 1) > _SLACK).any():
            raise ModelError(
                f"{what} must have ones on its diagonal, but there {first_offender(diagonal, bad)}. "
                "Divide a covariance matrix by its sds, or use LKJCholesky for a Cholesky factor."
            )
        linalg.check_positive_definite(what, values)


class LKJCholesky(_Correlations):
    """The lower Cholesky factor of a correlation matrix that has the LKJ distribution.

    `size` gives a plate of such factors.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    order : int
        The number of rows and columns, at least 2.
    eta : array_like or Expr
        A positive number. At 1 all correlation matrices are alike, and larger values favour weak correlations.
    {shared}

    Notes
    -----
    The density of the entries below the diagonal is proportional to the product of x_ii^(order - i + 2 eta - 2),
    with rows counted from 1, and is normalised. The correlation matrix is ``x @ x.T``.

    References
    ----------
    NumPyro's reference for ``numpyro.distributions.LKJCholesky``.
    The same distribution there is ``LKJCholesky(dimension=order, concentration=eta)``.

    Examples
    --------
    >>> import nodes as nd
    >>> factor = nd.LKJCholesky("factor", order=2, eta=2)
    >>> print(factor.log_density([[1, 0], [0.6, 0.8]]).round(4))
    -0.734
    >>> sd = nd.HalfNormal("sd", sd=1, size=2)
    >>> print(nd.MvNormal("effects", mean=0, cholesky=sd[:, None] * factor, size=(18, 2)))
    <MvNormal 'effects', shape (18, 2)>
    """

    _kind = LKJCholeskyFamily

    @constructor
    def __init__(self, name: str, *, order: int, eta: Parameter, **shared: Unpack[Shared]) -> None: ...

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        linalg.check_cholesky_factor(what, values)
        lengths = np.sqrt((values**2).sum(axis=-1))
        if (bad := np.abs(lengths**2 - 1) > _SLACK).any():
            raise ModelError(
                f"each row of {what} must have length 1, but for the length {first_offender(lengths, bad)}. "
                "Divide each row by its length, which is that component's sd."
            )
