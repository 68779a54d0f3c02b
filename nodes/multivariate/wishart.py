"""The Wishart and inverse Wishart distributions."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.normal import NORMAL
from nodes.distributions.shared import LOG_TWO, positive
from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.family import Family
from nodes.multivariate import linalg
from nodes.multivariate.charts import Charted, check_whole_draws
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.special_functions import gamma_quantile
from nodes.numerics.support import NON_NEGATIVE, POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor

_STANDARD = {"mean": 0.0, "sd": 1.0}
_LEAST_PIVOT = 1e-13
"""A drawn matrix is kept this far from singular, relative to its diagonal, so that it can be factorised."""


class BartlettFamily(Family):
    """Standard normal where `df` is 0, and elsewhere `sign` times the log of a χ²(df) variable."""

    name = "Bartlett coordinate"
    parameters = {"df": NON_NEGATIVE}
    heavy_tailed = False

    def __init__(self, sign: int) -> None:
        self.sign = sign

    def log_kernel(self, xp: Backend, x: Array, df: Array) -> Array:
        log_half = self.sign * x - LOG_TWO
        chi = df / 2 * log_half - xp.exp(log_half) - xp.gammaln(df / 2)
        return xp.where(df > 0, chi, NORMAL.log_kernel(xp, x, **_STANDARD))

    def log_tails(self, xp: Backend, x: Array, df: Array) -> Tails:
        chi = xp.log_gamma_tails(df / 2 + (df == 0), xp.exp(self.sign * x) / 2)[:: self.sign]
        normal = NORMAL.log_tails(xp, x, **_STANDARD)
        return xp.where(df > 0, chi[0], normal[0]), xp.where(df > 0, chi[1], normal[1])

    def quantile(self, log_cdf: Array, log_sf: Array, df: Array) -> Array:
        chi = 2 * gamma_quantile(df / 2 + (df == 0), *(log_cdf, log_sf)[:: self.sign])
        return np.where(df > 0, self.sign * np.log(chi), NORMAL.quantile(log_cdf, log_sf, **_STANDARD))


class WishartFamily(Charted):
    """x = L B B' L', where L is the Cholesky factor of the scale and B is lower triangular.

    The coordinates are log B_jj² on the diagonal and B_ij below it (Bartlett 1933).
    """

    name = "Wishart"
    sign = 1
    parameters = {"df": POSITIVE, "scale": REAL}
    event_ndim = 2
    parameter_ndim = {"scale": 2}
    chart = (
        "Bartlett coordinates: on the diagonal, the log of each entry's Schur complement given the earlier "
        "rows, over that of the scale; below it, the standard normal couplings"
    )
    why_spent = "the matrix is symmetric: see the entry below the diagonal"
    level = ("scale", "df")
    spread = ("df", "scale")

    def __init__(self, k: int) -> None:
        self.k = k
        self.spent = ~np.tri(k, dtype=bool)
        self._eye = linalg.eye(k)
        self._below = np.tri(k, k=-1)[..., None]
        self._lost = np.diag(np.arange(k)[:: self.sign])
        """The degrees of freedom that each diagonal coordinate lacks."""

    def event_shape(self, **shapes: Shape) -> Shape:
        return self.k, self.k

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        if name == "scale":
            return linalg.is_positive_definite(xp, value)
        return (value > self.k - 1) & (value < np.inf)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return linalg.is_positive_definite(xp, x)

    def constrain(self, x: Array) -> Array:
        return linalg.made_positive_definite(x)

    def log_kernel(self, xp: Backend, x: Array, df: Array, scale: Array) -> Array:
        own = linalg.cholesky(xp, x)
        factor = self._standard_factor(xp, own, linalg.cholesky(xp, scale))
        gammas = xp.gammaln((df[..., None, :] - np.arange(self.k)[:, None]) / 2).sum(axis=-2)
        return (
            df * (linalg.log_determinant(xp, factor) - self.k * LOG_TWO / 2)
            - (factor**2).sum(axis=(-3, -2)) / 2
            - (self.k + 1) * linalg.log_determinant(xp, own)
            - (gammas + self.k * (self.k - 1) / 4 * np.log(np.pi))
        )

    def _standard_factor(self, xp: Backend, own: Array, of_scale: Array) -> Array:
        """B, or for the inverse Wishart its inverse, from the Cholesky factors of the value and the scale."""
        left, right = (of_scale, own)[:: self.sign]
        return linalg.product(xp, linalg.lower_inverse(xp, left), right)

    def coordinates(self, x: Array, df: Array, scale: Array) -> Array:
        factor = self._standard_factor(NUMPY, linalg.cholesky(NUMPY, x), linalg.cholesky(NUMPY, scale))
        logs = 2 * np.log(linalg.diagonal(factor))[..., None, :]
        return self.sign * (factor * self._below + logs * self._eye)

    def _compose(self, xp: Backend, v: Array, scale: Array) -> Array:
        factor = self.sign * v * self._below + self._eye * xp.exp(self.sign * v * self._eye / 2)
        factor = factor if self.sign > 0 else linalg.lower_inverse(xp, factor)
        return linalg.square(xp, linalg.product(xp, linalg.cholesky(xp, scale), factor))

    def from_coordinates(self, v: Expr, df: Expr, scale: Expr) -> Expr:
        return ops.Call(self._compose, [v, scale], v.shape)

    def coordinate_prior(self, df: Expr, scale: Expr) -> tuple[Family, dict[str, Expr]]:
        return BartlettFamily(self.sign), {"df": df[..., None, None] * np.eye(self.k) - self._lost}

    def _degrees(self, df: Array) -> Array:
        return df[..., None, None, :] * self._eye - self._lost[..., None]

    def tails(self, x: Array, df: Array, scale: Array) -> Tails:
        return BartlettFamily(self.sign).log_tails(NUMPY, self.coordinates(x, df, scale), self._degrees(df))

    def draw(self, rng: np.random.Generator, size: Shape, /, df: Array, scale: Array) -> Array:
        halves = np.where(df > self.k - 1, 0.5, np.nan)[..., None, None, :] * self._degrees(df)
        chi = positive(2 * rng.standard_gamma(halves, size))
        v = np.where(self._eye > 0, self.sign * np.log(chi), rng.standard_normal(size))
        x = self._compose(NUMPY, v, scale)
        return x * (1 + _LEAST_PIVOT * self._eye)

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        """The coordinates are, row by row, the Cholesky factor's log diagonal, and its entries over that."""
        place = np.cumsum(~self.spent).reshape(self.k, self.k) - 1
        spread = u[..., place, :]
        logs = linalg.diagonal(spread)
        factor = (spread * self._below + self._eye) * xp.exp(logs)[..., None, :]
        return linalg.square(xp, factor), (self.k + 1) * logs + LOG_TWO

    def to_free(self, x: Array, **params: Array) -> Array:
        factor = linalg.cholesky(NUMPY, x)
        pivots = linalg.diagonal(factor)[..., None, :]
        return np.where(self._eye > 0, np.log(pivots), factor / pivots)[..., ~self.spent, :]


class InverseWishartFamily(WishartFamily):
    """As `WishartFamily`, but the coordinates below the diagonal are those of -B⁻¹."""

    name = "InverseWishart"
    sign = -1


class _Matrix(Node):
    usage = "df, scale"
    _kind: type[WishartFamily]

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(self._kind(1), keywords)
        k = linalg.check_matrix("scale", params["scale"])
        df = params["df"]
        most = df.range[1][..., 0]
        if (bad := most <= k - 1).any():
            raise ModelError(
                f"df must be above {k - 1} for a {k} by {k} matrix, but {first_offender(most, bad)}"
                f"{'' if isinstance(df, Constant) else ' at most'}. Raise it."
            )
        return self._kind(k), params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        check_whole_draws(self, values, what)
        linalg.check_positive_definite(what, values)


class Wishart(_Matrix):
    """The Wishart distribution: the conjugate prior for a precision matrix.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    df : array_like or Expr
        The degrees of freedom, above k - 1 for a k by k matrix.
    scale : array_like or Expr
        A symmetric, positive definite matrix.
    {shared}

    Notes
    -----
    The density is proportional to |x|^((df - k - 1) / 2) exp(-tr(scale⁻¹ x) / 2), and the mean is ``df *
    scale``. BUGS's ``dwish(R, df)`` has `scale` equal to the inverse of R.

    References
    ----------
    SciPy's reference for ``scipy.stats.wishart``.
    The same distribution there is ``wishart(df, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> omega = nd.Wishart("omega", df=4, scale=[[2, 0], [0, 1]])
    >>> print(omega.log_density([[2, 0.5], [0.5, 1]]).round(4))
    -5.3307
    """

    _kind = WishartFamily

    @constructor
    def __init__(self, name: str, *, df: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...


class InverseWishart(_Matrix):
    """The inverse Wishart distribution: the conjugate prior for a covariance matrix.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    df : array_like or Expr
        The degrees of freedom, above k - 1 for a k by k matrix.
    scale : array_like or Expr
        A symmetric, positive definite matrix.
    {shared}

    Notes
    -----
    It is the inverse of a Wishart matrix whose scale is the inverse of `scale`. The density is
    proportional to |x|^(-(df + k + 1) / 2) exp(-tr(scale x⁻¹) / 2), and the mean is ``scale / (df - k -
    1)``.

    References
    ----------
    SciPy's reference for ``scipy.stats.invwishart``.
    The same distribution there is ``invwishart(df, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> sigma = nd.InverseWishart("sigma", df=4, scale=[[2, 0], [0, 1]])
    >>> print(sigma.log_density([[2, 0.5], [0.5, 1]]).round(4))
    -4.9394
    """

    _kind = InverseWishartFamily

    @constructor
    def __init__(self, name: str, *, df: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
