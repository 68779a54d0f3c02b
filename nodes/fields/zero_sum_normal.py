"""Exchangeable normal effects that sum to zero."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from scipy import sparse

from nodes.distributions.normal import NORMAL, SPREADS
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.family import Family
from nodes.fields.field import Factor, Field, per_area, stated_lengths
from nodes.fields.gaussian import GaussianField
from nodes.fields.zero_sums import ZeroSums
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.signatures import Parameter, Shared, constructor


class ZeroSumNormalFamily(GaussianField):
    name = "ZeroSumNormal"
    sums: ZeroSums

    def __init__(self, length: int) -> None:
        super().__init__(length, None, ZeroSums(np.zeros(length, dtype=int)))

    def pieces(self, sd: Expr) -> list[tuple[Any, Expr]]:
        return [(sparse.eye_array(self.areas, format="csr"), sd**-2)]

    def pull(self, xp: Backend, x: Array) -> Array:
        return x

    def log_determinant(self, xp: Backend) -> Array:
        return 0.0

    def whiten(self, x: np.ndarray) -> np.ndarray:
        return self.sums.to_free(x)

    def colour(self, z: np.ndarray) -> np.ndarray:
        return self.sums.from_free(NUMPY, z)

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        others = max(self.areas - 1, 1)
        mean = (per_area(ops.reduce("sum", x, -1)) - x) / others
        return NORMAL, {"mean": mean, "sd": per_area(params["sd"]) * (self.areas / others) ** 0.5}

    def factors(self, x: Expr, sd: Expr) -> list[Factor]:
        return [Factor(NORMAL, x, {"mean": Constant(0.0), "sd": per_area(sd)})]


class ZeroSumNormal(Field):
    """Exchangeable normal effects that sum to zero along the last axis.

    The number of effects comes from `size`, `labels` or `observed`.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    sd : array_like or Expr, optional
        The standard deviation of the effects before their mean is taken off. Give exactly one of `sd`,
        `var` and `precision`.
    var : array_like or Expr, optional
        The variance, sd².
    precision : array_like or Expr, optional
        The precision, 1 / sd².
    {shared}

    Notes
    -----
    With n effects the covariance is sd² (I - 11'/n), as in PyMC. The local prior ignores the constraint,
    as that of `ICAR` does: it is normal about the mean of the other effects, with variance sd² n / (n -
    1). Under the model its π is uniform.

    References
    ----------
    SciPy's reference for ``scipy.stats.multivariate_normal``, which takes this singular covariance with
    ``allow_singular=True``.

    Examples
    --------
    >>> import nodes as nd
    >>> season = nd.ZeroSumNormal("season", sd=1, size=12)
    >>> print(season)
    <ZeroSumNormal 'season', shape (12,)>
    >>> print(abs(season.draw(seed=1).sum()) < 1e-12)
    True
    """

    alternatives = SPREADS
    usage = "sd or var or precision"

    @constructor
    def __init__(
        self,
        name: str,
        *,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...

    def _lay_out(self, keywords: dict[str, Any]) -> None:
        lengths = list(stated_lengths(keywords).values())
        if not lengths or not lengths[0]:
            raise ModelError("the number of effects is not known. Give size= or labels=.")
        self.family = ZeroSumNormalFamily(lengths[0])
