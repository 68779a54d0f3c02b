"""The proper conditional autoregression."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from scipy import sparse

from nodes.distributions.normal import NORMAL, SPREADS
from nodes.errors import ModelError
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.family import Family
from nodes.fields.cholesky import Cholesky
from nodes.fields.field import Field, over_areas, per_area
from nodes.fields.gaussian import GaussianField
from nodes.fields.neighbourhood import Neighbourhood
from nodes.fields.zero_sums import times
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import POSITIVE, Support
from nodes.signatures import Parameter, Shared, constructor

CORRELATION = Support("strictly between -1 and 1", -1.0, 1.0)
MOST_DENSE = 1500
"""No dense matrix is made for a graph with more areas than this."""
_REACH = 10.0
"""For a larger graph, log det Q is interpolated in artanh(rho) up to this size, where it has become straight."""
_DEGREE = 127
"""The degree of that Chebyshev interpolant. Each coefficient costs one sparse factorisation."""
_INSET = 1e-12
"""Keeps arccos away from ±1, where its derivative is infinite."""


class CARFamily(GaussianField):
    name = "CAR"
    parameters = {"rho": CORRELATION, "sd": POSITIVE}
    graph: Neighbourhood

    def __init__(self, graph: Neighbourhood) -> None:
        super().__init__(graph.size, graph, None)
        self._degree = np.where(graph.degree > 0, graph.degree, 1.0)
        self._dense = graph.size <= MOST_DENSE

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, as a column, and the eigenvectors of D^-½ W D^-½."""
        root = np.sqrt(self._degree)
        values, vectors = np.linalg.eigh(self.graph.weights.toarray() / root / root[:, None])
        return np.clip(values, -1.0, 1.0)[:, None], vectors

    @cached_property
    def _series(self) -> tuple[np.ndarray, np.ndarray]:
        """Chebyshev coefficients of log det Q, and its slopes beyond the two ends, which are even numbers."""

        def exact(points: np.ndarray) -> np.ndarray:
            return np.array([Cholesky(self._structure(np.tanh(_REACH * t))).log_determinant for t in points])

        ends = exact(np.array([-1.1, -1.0, 1.0, 1.1]))
        return np.polynomial.chebyshev.chebinterpolate(exact, _DEGREE), np.diff(ends)[::2] / 0.1

    def pieces(self, rho: Expr, sd: Expr) -> list[tuple[Any, Expr]]:
        return [(sparse.diags_array(self._degree, format="csr"), sd**-2), (self.graph.weights, -rho * sd**-2)]

    def _structure(self, rho: float) -> Any:
        return sparse.csr_array(sparse.diags_array(self._degree) - rho * self.graph.weights)

    def pull(self, xp: Backend, x: Array, rho: Array) -> Array:
        return self._degree[:, None] * x - rho[..., None, :] * times(xp, self.graph.weights, x)

    def log_determinant(self, xp: Backend, rho: Array) -> Array:
        if self._dense:
            return xp.log1p(-rho[..., None, :] * self._spectrum[0]).sum(axis=-2) + np.log(self._degree).sum()
        coefficients, slopes = self._series
        t = xp.arctanh(rho) / _REACH
        held = xp.clip(t, -1 + _INSET, 1 - _INSET)
        inside = xp.cos(xp.arccos(held)[..., None] * np.arange(_DEGREE + 1)) @ coefficients
        return inside + (t - held) * xp.where(t < 0, *slopes)

    def whiten(self, x: np.ndarray, rho: np.ndarray) -> np.ndarray:
        if self._dense:
            return self._power(x * np.sqrt(self._degree)[:, None], rho, 0.5)
        return self._by_rho(Cholesky.whiten, x, rho)

    def colour(self, z: np.ndarray, rho: np.ndarray) -> np.ndarray:
        if self._dense:
            return self._power(z, rho, -0.5) / np.sqrt(self._degree)[:, None]
        return self._by_rho(Cholesky.colour, z, rho)

    def _power(self, x: np.ndarray, rho: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = self._spectrum
        return vectors @ ((1 - rho[..., None, :] * values) ** exponent * (vectors.T @ x))

    def _by_rho(self, method: Callable[..., np.ndarray], x: np.ndarray, rho: np.ndarray) -> np.ndarray:
        fields = np.moveaxis(x, -2, -1)
        rho = np.broadcast_to(rho, fields.shape[:-1])
        result = np.full(fields.shape, np.nan)
        for value in np.unique(rho[np.abs(rho) < 1]):
            result[rho == value] = method(Cholesky(self._structure(value)), fields[rho == value].T).T
        return np.moveaxis(result, -1, -2)

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        mean = over_areas(sparse.diags_array(1 / self._degree) @ self.graph.weights, x)
        sd = per_area(params["sd"]) * self._degree**-0.5
        return NORMAL, {"mean": per_area(params["rho"]) * mean, "sd": sd}


class CAR(Field):
    """The proper conditional autoregression: a field whose neighbouring areas are correlated.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    graph : networkx.Graph, array_like or sparse matrix
        Which areas are neighbours: a graph, or a symmetric matrix of weights. The areas lie along the
        last axis.
    rho : array_like or Expr
        How strongly an area follows its neighbours, strictly between -1 and 1. It may be a node.
    sd : array_like or Expr, optional
        The standard deviation of an area given one neighbour of weight 1. Give exactly one of `sd`, `var`
        and `precision`.
    var : array_like or Expr, optional
        The variance, sd².
    precision : array_like or Expr, optional
        The precision, 1 / sd².
    {shared}

    Notes
    -----
    The field is normal with mean 0 and precision (D - rho W) / sd², where W holds the weights and D their
    row sums. Given the rest, an area is normal about rho times the weighted mean of its neighbours, with
    variance sd² / D_ii. An area with no neighbours is normal with variance sd².

    References
    ----------
    Besag (1974), Spatial interaction and the statistical analysis of lattice systems.

    Examples
    --------
    >>> import nodes as nd
    >>> path = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    >>> u = nd.CAR("u", graph=path, rho=0.5, sd=1)
    >>> print(u.log_density([0.2, 0.1, -0.4]).round(4))
    -2.6741
    """

    alternatives = SPREADS
    usage = "graph, rho, sd or var or precision"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        graph: Any,
        rho: Parameter,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        family = CARFamily(keywords.pop("graph"))
        rho = as_expr(keywords.get("rho", 0.0))
        if isinstance(rho, Constant) and (rho.value == 1).any():
            raise ModelError(
                f"rho must be {CORRELATION.description}, but it is 1, where the field is improper. Use ICAR."
            )
        return family, self.read_parameters(family, keywords)
