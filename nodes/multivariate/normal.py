"""The multivariate normal distribution, by its covariance, its precision or its Cholesky factor."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.normal import LOG_ROOT_TWO_PI, NORMAL
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.family import Family, Predictor
from nodes.multivariate import linalg
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import REAL
from nodes.signatures import Parameter, Shared, constructor


class MvNormalFamily(Family):
    """`form` is "cov", "precision" or "cholesky": the name of the matrix parameter."""

    name = "MvNormal"
    location = "mean"
    event_ndim = 1
    has_quantile = False
    separable = ("value", "mean")
    level = ("mean",)
    predictors = {"mean": Predictor(log_concave=True)}
    heavy_tailed = False

    def __init__(self, k: int, form: str) -> None:
        self.k = k
        self.form = form
        self.scale = form
        self.spread = (form,)
        self.parameters = {"mean": REAL, form: REAL}
        self.parameter_ndim = {"mean": 1, form: 2}

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.k,)

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        if name == "cholesky":
            return linalg.is_cholesky_factor(xp, value)
        if name == self.form:
            return linalg.is_positive_definite(xp, value)
        return super().valid_parameter(xp, name, value)

    def whitener(self, xp: Backend, matrix: Array) -> Array:
        """The inverse of the covariance's Cholesky factor."""
        if self.form != "precision":
            return linalg.lower_inverse(xp, self.factor(xp, matrix))
        return linalg.transposed(xp.flip(linalg.cholesky(xp, xp.flip(matrix, (-3, -2))), (-3, -2)))

    def factor(self, xp: Backend, matrix: Array) -> Array:
        """The covariance's Cholesky factor."""
        if self.form == "cholesky":
            return matrix
        if self.form == "cov":
            return linalg.cholesky(xp, matrix)
        return linalg.lower_inverse(xp, self.whitener(xp, matrix))

    def matrix(self, form: str, params: dict[str, Expr]) -> Expr:
        """The "cov" or the "precision", whichever was declared."""
        if form == self.form:
            return params[form]
        return linalg.of_matrix(self._cov if form == "cov" else self._precision, params[self.form])

    def _cov(self, xp: Backend, matrix: Array) -> Array:
        return linalg.square(xp, self.factor(xp, matrix))

    def _precision(self, xp: Backend, matrix: Array) -> Array:
        return linalg.square(xp, linalg.transposed(self.whitener(xp, matrix)))

    def log_kernel(self, xp: Backend, x: Array, mean: Array, **params: Array) -> Array:
        root = self.whitener(xp, params[self.form])
        squares = (linalg.times(xp, root, x - mean) ** 2).sum(axis=-2)
        return linalg.log_determinant(xp, root) - self.k * LOG_ROOT_TWO_PI - squares / 2

    def draw(self, rng: np.random.Generator, size: Shape, /, mean: Array, **params: Array) -> Array:
        return mean + linalg.times(NUMPY, self.factor(NUMPY, params[self.form]), rng.standard_normal(size))

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        factor = np.nan_to_num(self.factor(NUMPY, params[self.form]))
        widest = np.abs(factor).max(axis=(-3, -2), keepdims=True)
        return params["mean"] + linalg.times(NUMPY, factor / np.maximum(widest, 1.0), noise)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Each component given the earlier ones."""
        z = linalg.times(NUMPY, self.whitener(NUMPY, params[self.form]), x - params["mean"])
        return NORMAL.log_tails(NUMPY, z, 0.0, 1.0)

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        precision = self.matrix("precision", params)
        along = np.arange(self.k)
        own = precision[..., along, along]
        pull = linalg.applied(precision * (1 - np.eye(self.k)), x - params["mean"])
        return NORMAL, {"mean": params["mean"] - pull / own, "sd": own**-0.5}

    def separated(self, x: Expr, **params: Expr) -> tuple[Family, Expr, dict[str, Expr]]:
        root = linalg.of_matrix(self.whitener, params[self.form])
        whitened = {"mean": linalg.applied(root, params["mean"]), "sd": Constant(1.0)}
        return NORMAL, linalg.applied(root, x), whitened

    def margin(self, known: np.ndarray, x: Expr, **params: Expr) -> tuple[Family, Expr, dict[str, Expr]]:
        """The family, value and parameters of the `known` entries. The others become standard normals at 0."""
        both = known[..., None] & known[..., None, :]
        cov = ops.elementwise("where", both, self.matrix("cov", params), np.eye(self.k))
        value, mean = (ops.elementwise("where", known, each, 0.0) for each in (x, params["mean"]))
        return MvNormalFamily(self.k, "cov"), value, {"mean": mean, "cov": cov}

    def standardise(self, x: Expr, **params: Expr) -> Expr:
        return linalg.applied(linalg.of_matrix(self.whitener, params[self.form]), x - params["mean"])

    def restore(self, z: Expr, **params: Expr) -> Expr:
        return params["mean"] + linalg.applied(linalg.of_matrix(self.factor, params[self.form]), z)

    def mean(self, mean: Expr, **params: Expr) -> Expr:
        return mean


class AnyFactorFamily(MvNormalFamily):
    """As the "cholesky" form, for any invertible L with L L' = cov. It is what `L @ z` has, for standard normal z."""

    def __init__(self, k: int) -> None:
        super().__init__(k, "cholesky")

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        """Whoever builds it has made sure that the matrix is almost never singular."""
        return Family.valid_parameter(self, xp, name, value)

    def factor(self, xp: Backend, matrix: Array) -> Array:
        return linalg.triangulated(xp, matrix)


class MvNormal(Node):
    """The multivariate normal distribution: correlated normal vectors along the last axis.

    `size` gives a plate of vectors, and any entries of `observed` may be missing.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    mean : array_like or Expr
        The mean vector, or one number for all components.
    cov : array_like or Expr, optional
        The covariance matrix. Give exactly one of `cov`, `precision` and `cholesky`.
    precision : array_like or Expr, optional
        The inverse of the covariance matrix.
    cholesky : array_like or Expr, optional
        The lower triangular L, with a positive diagonal, for which the covariance matrix is ``L @ L.T``.
    {shared}

    Notes
    -----
    With k components the density is exp(-(x - mean)' cov⁻¹ (x - mean) / 2) / √((2π)^k det cov).

    References
    ----------
    SciPy's reference for ``scipy.stats.multivariate_normal``.
    The same distribution there is ``multivariate_normal(mean, cov)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.MvNormal("x", mean=[0, 0], cov=[[1, 0.5], [0.5, 2]])
    >>> print(x.log_density([1.0, -1.0]).round(4))
    -3.2605
    >>> print(nd.MvNormal("effects", mean=0, cov=[[1, 0.5], [0.5, 2]], size=(18, 2)))
    <MvNormal 'effects', shape (18, 2)>
    """

    usage = "mean, cov or precision or cholesky"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        mean: Parameter,
        cov: Parameter | None = None,
        precision: Parameter | None = None,
        cholesky: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        form = self.one_of(keywords, "cov", "precision", "cholesky")
        params = self.read_parameters(MvNormalFamily(1, form), keywords)
        check = linalg.check_factor if form == "cholesky" else linalg.check_matrix
        k = check(form, params[form])
        mean = params["mean"]
        if mean.shape[-1:] not in ((), (1,), (k,)):
            raise ModelError(
                f"{form} is {k} by {k} but mean has shape {mean.shape}. Put the components along the last axis."
            )
        return MvNormalFamily(k, form), params | {"mean": ops.broadcast(mean, (*mean.shape[:-1], k))}
