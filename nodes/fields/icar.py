"""The intrinsic conditional autoregression."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Unpack

import numpy as np
from scipy import sparse

from nodes.distributions.normal import NORMAL, SPREADS
from nodes.expressions.expr import Constant, Expr
from nodes.family import Family
from nodes.fields.cholesky import Cholesky
from nodes.fields.field import Factor, Field, over_areas, per_area
from nodes.fields.gaussian import GaussianField
from nodes.fields.neighbourhood import Neighbourhood
from nodes.fields.zero_sums import ZeroSums, times
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.signatures import Parameter, Shared, constructor


class ICARFamily(GaussianField):
    name = "ICAR"
    graph: Neighbourhood
    sums: ZeroSums

    def __init__(self, graph: Neighbourhood) -> None:
        super().__init__(graph.size, graph, ZeroSums(graph.component))
        self._laplacian = sparse.csr_array(sparse.diags_array(graph.degree) - graph.weights)

    @cached_property
    def _factor(self) -> Cholesky:
        """The factor for each area's difference from the last of its component."""
        return Cholesky(self._laplacian[self.sums.free][:, self.sums.free])

    def pieces(self, sd: Expr) -> list[tuple[Any, Expr]]:
        return [(self._laplacian, sd**-2)]

    def pull(self, xp: Backend, x: Array) -> Array:
        return times(xp, self._laplacian, x)

    def log_determinant(self, xp: Backend) -> Array:
        return self._factor.log_determinant + float(np.log(self.sums.sizes).sum())

    def whiten(self, x: np.ndarray) -> np.ndarray:
        free = self.sums.free
        last = self.sums.last[self.sums.group[self.sums.free]]
        return self._factor.whiten(x[..., free, :] - x[..., last, :])

    def colour(self, z: np.ndarray) -> np.ndarray:
        return self.sums.centre(NUMPY, self.sums.padded(self._factor.colour(z), 0.0))

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        degree = np.where(self.graph.degree > 0, self.graph.degree, 1.0)
        mean = over_areas(sparse.diags_array(1 / degree) @ self.graph.weights, x)
        return NORMAL, {"mean": mean, "sd": per_area(params["sd"]) * degree**-0.5}

    def factors(self, x: Expr, sd: Expr) -> list[Factor]:
        differences = over_areas(self.graph.differences(), x)
        return [Factor(NORMAL, differences, {"mean": Constant(0.0), "sd": per_area(sd)})]


class ICAR(Field):
    """The intrinsic conditional autoregression: a field that is smooth over a graph.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    graph : networkx.Graph, array_like or sparse matrix
        Which areas are neighbours: a graph, or a symmetric matrix of weights. The areas lie along the
        last axis.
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
    Its density is proportional to sd^-(n - m) exp(-Σ w_ij (x_i - x_j)² / (2 sd²)), summed over the edges
    of a graph with n areas and m connected components. It sums to zero on each component, so an area with
    no neighbours is fixed at 0. The local prior of an area is normal about the weighted mean of its
    neighbours, with variance sd² / Σ_j w_ij.

    References
    ----------
    Besag, York and Mollié (1991), Bayesian image restoration, with two applications in spatial
    statistics.

    Examples
    --------
    >>> import nodes as nd
    >>> path = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    >>> u = nd.ICAR("u", graph=path, sd=1)
    >>> print(u)
    <ICAR 'u', shape (3,)>
    >>> print(abs(u.draw(seed=1).sum()) < 1e-12)
    True
    """

    alternatives = SPREADS
    usage = "graph, sd or var or precision"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        graph: Any,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        family = ICARFamily(keywords.pop("graph"))
        return family, self.read_parameters(family, keywords)
