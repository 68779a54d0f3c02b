"""The multivariate t distribution."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.shared import (
    positive,
)
from nodes.distributions.student_t import StudentTFamily
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.family import Family, Predictor
from nodes.multivariate import linalg
from nodes.multivariate.dirichlet import after
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL, UNIT
from nodes.signatures import Parameter, Shared, constructor

_UNIVARIATE = StudentTFamily()
_NORMAL_LIMIT = 1e9
"""Past these degrees of freedom, rounding in the log gamma function outweighs what is left of the heavy tails."""


def _whitener(xp: Backend, scale: Array) -> Array:
    return linalg.lower_inverse(xp, linalg.cholesky(xp, scale))


class MvStudentTFamily(Family):
    name = "MvStudentT"
    parameters = {"df": POSITIVE, "loc": REAL, "scale": REAL}
    parameter_ndim = {"loc": 1, "scale": 2}
    location = "loc"
    scale = "scale"
    event_ndim = 1
    has_quantile = False
    level = ("loc",)
    spread = ("scale", "df")
    predictors = {"loc": Predictor()}

    def __init__(self, k: int) -> None:
        self.k = k

    def whitener(self, xp: Backend, scale: Array) -> Array:
        """The inverse of the Cholesky factor of the scale."""
        return _whitener(xp, scale)

    def _precision(self, xp: Backend, scale: Array) -> Array:
        return linalg.square(xp, linalg.transposed(self.whitener(xp, scale)))

    def counted(self, params: dict[str, Array]) -> Array:
        """1 for each component that the distribution is of, and 0 for one that only fills its place."""
        return np.ones((self.k, 1))

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.k,)

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        if name == "scale":
            return linalg.is_positive_definite(xp, value)
        return super().valid_parameter(xp, name, value)

    def log_kernel(self, xp: Backend, x: Array, df: Array, loc: Array, scale: Array, **more: Array) -> Array:
        k = self.counted(more).sum(axis=-2)
        df = xp.minimum(df, _NORMAL_LIMIT)
        root = self.whitener(xp, scale)
        squares = (linalg.times(xp, root, x - loc) ** 2).sum(axis=-2)
        constant = xp.gammaln((df + k) / 2) - xp.gammaln(df / 2) - k / 2 * xp.log(np.pi * df)
        return constant + linalg.log_determinant(xp, root) - (df + k) / 2 * xp.log1p(squares / df)

    def draw(
        self, rng: np.random.Generator, size: Shape, /, df: Array, loc: Array, scale: Array, **more: Array
    ) -> Array:
        normal = linalg.times(NUMPY, linalg.cholesky(NUMPY, scale), rng.standard_normal(size))
        half = np.where(df > 0, df / 2, np.nan)[..., None, :]
        precision = positive(rng.standard_gamma(half, (*size[:-2], 1, size[-1])) / half)
        return loc + normal / np.sqrt(precision)

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        factor = np.nan_to_num(linalg.cholesky(NUMPY, params["scale"]))
        widest = np.abs(factor).max(axis=(-3, -2), keepdims=True)
        return params["loc"] + linalg.times(NUMPY, factor / np.maximum(widest, 1.0), noise)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Each component given the earlier ones, which add to its degrees of freedom and tell of its scale."""
        z = linalg.times(NUMPY, self.whitener(NUMPY, params["scale"]), x - params["loc"])
        prior = params["df"][..., None, :]
        df = prior + _before(self.counted(params))
        return _UNIVARIATE.log_tails(NUMPY, z, df, 0.0, np.sqrt((prior + _before(z**2)) / df))

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        precision = linalg.of_matrix(self._precision, params["scale"])
        along = np.arange(self.k)
        own = precision[..., along, along]
        gap = x - params["loc"]
        offset = -linalg.applied(precision * (1 - np.eye(self.k)), gap) / own
        others = ops.Call(_squares_of_others, [gap, precision], x.shape)
        prior = params["df"][..., None]
        df = prior + self._other_components(params)
        return _UNIVARIATE, {
            "df": df,
            "loc": params["loc"] + offset,
            "scale": ((prior + others) / (df * own)) ** 0.5,
        }

    def _other_components(self, params: dict[str, Expr]) -> Expr:
        return Constant(self.k - 1.0)

    def margin(self, known: np.ndarray, x: Expr, **params: Expr) -> tuple[Family, Expr, dict[str, Expr]]:
        value, loc = (ops.elementwise("where", known, each, 0.0) for each in (x, params["loc"]))
        root = _whitener_of_known(known, params["scale"])
        given = {"df": params["df"], "loc": loc, "scale": root, "known": Constant(1.0 * known)}
        return _Margin(self.k), value, given

    def standardise(self, x: Expr, **params: Expr) -> Expr:
        return linalg.applied(linalg.of_matrix(_whitener, params["scale"]), x - params["loc"])

    def restore(self, z: Expr, **params: Expr) -> Expr:
        return params["loc"] + linalg.applied(linalg.of_matrix(linalg.cholesky, params["scale"]), z)

    def median(self, /, **params: Expr) -> Expr:
        return params["loc"]


class _Margin(MvStudentTFamily):
    """The distribution of the components that `known` marks. The others lie at their loc, with a scale of 1.

    Its `scale` is the whitener itself, so that vectors with the same gaps share the work of finding it.
    """

    has_draws = False

    parameters = {**MvStudentTFamily.parameters, "known": UNIT}
    parameter_ndim = {**MvStudentTFamily.parameter_ndim, "known": 1}

    def whitener(self, xp: Backend, scale: Array) -> Array:
        return scale

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        return Family.valid_parameter(self, xp, name, value)

    def counted(self, params: dict[str, Array]) -> Array:
        return params["known"]

    def _other_components(self, params: dict[str, Expr]) -> Expr:
        return ops.reduce("sum", params["known"], -1)[..., None] - params["known"]


def _whitener_of_known(known: np.ndarray, scale: Expr) -> Expr:
    """For each vector, the whitener of its `known` components, with that of a standard one for the others."""
    k = known.shape[-1]
    if scale.ndim == 2 and known.ndim > 1:
        patterns, which = np.unique(known.reshape(-1, k), axis=0, return_inverse=True)
        return _whitener_of_known(patterns, scale[None])[which.reshape(known.shape[:-1])]
    both = known[..., None] & known[..., None, :]
    return linalg.of_matrix(_whitener, ops.elementwise("where", both, scale, np.eye(k)))


def _before(x: Array) -> Array:
    """For each component of a vector, the sum of those before it."""
    return np.flip(after(np.flip(x, -2)), -2)


def _squares_of_others(xp: Backend, gap: Array, precision: Array) -> Array:
    """For each component, the squared Mahalanobis length of the rest."""
    pull = linalg.times(xp, precision, gap)
    whole = (gap * pull).sum(axis=-2, keepdims=True)
    return xp.maximum(whole - pull**2 / linalg.diagonal(precision), 0.0)


class MvStudentT(Node):
    """The multivariate t distribution: correlated vectors along the last axis, tolerant of outliers.

    `size` gives a plate of vectors, and any entries of `observed` may be missing.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    df : array_like or Expr
        The degrees of freedom, which are positive: one number, or one for each vector.
    loc : array_like or Expr
        The centre: a vector, or one number for all components.
    scale : array_like or Expr
        A positive definite matrix. The covariance is scale df / (df - 2), if df is above 2.
    {shared}

    Notes
    -----
    With k components the density is proportional to (1 + d / df)^(-(df + k) / 2) / √(det scale), where d =
    (x - loc)' scale⁻¹ (x - loc).

    References
    ----------
    SciPy's reference for ``scipy.stats.multivariate_t``.
    The same distribution there is ``multivariate_t(loc, shape=scale, df=df)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.MvStudentT("x", df=4, loc=[0, 0], scale=[[1, 0.5], [0.5, 2]])
    >>> print(x.log_density([1.0, -1.0]).round(4))
    -3.4736
    """

    usage = "df, loc, scale"

    @constructor
    def __init__(
        self, name: str, *, df: Parameter, loc: Parameter, scale: Parameter, **shared: Unpack[Shared]
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(MvStudentTFamily(1), keywords)
        k = linalg.check_matrix("scale", params["scale"])
        loc = params["loc"]
        if loc.shape[-1:] not in ((), (1,), (k,)):
            raise ModelError(
                f"scale is {k} by {k} but loc has shape {loc.shape}. Put the components along the last axis."
            )
        return MvStudentTFamily(k), params | {"loc": ops.broadcast(loc, (*loc.shape[:-1], k))}
