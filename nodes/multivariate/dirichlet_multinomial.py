"""The Dirichlet-multinomial distribution."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.beta_binomial import BINOMIAL_LIMIT, BetaBinomialFamily
from nodes.distributions.binomial import check_trials
from nodes.errors import ModelError
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.multivariate.count_vectors import CountVector, check_totals
from nodes.node import Node
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import COUNT, POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class DirichletMultinomialFamily(CountVector):
    name = "DirichletMultinomial"
    parameters = {"n": COUNT, "concentration": POSITIVE}
    parameter_ndim = {"concentration": 1}
    weights = "concentration"
    level = ("concentration",)
    spread = ("concentration",)

    def log_kernel(self, xp: Backend, x: Array, n: Array, concentration: Array) -> Array:
        each = concentration / xp.maximum(concentration.sum(axis=-2, keepdims=True) / BINOMIAL_LIMIT, 1.0)
        total = each.sum(axis=-2)
        rising = (xp.gammaln(each + x) - xp.gammaln(each)).sum(axis=-2)
        return rising - (xp.gammaln(total + n) - xp.gammaln(total))

    def one_against(self, own: Any, others: Any) -> tuple[Family, dict[str, Any]]:
        return BetaBinomialFamily(), {"a": own, "b": others}


class DirichletMultinomial(Node):
    """The Dirichlet-multinomial distribution: counts of categories that vary more than a multinomial's do.

    The counts lie along the last axis, and `size` gives a plate of such vectors. A vector of `observed` may be
    missing, but only as a whole.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    n : array_like or Expr
        The number of trials: one whole number, or one for each vector.
    concentration : array_like or Expr
        A positive number for each category. The larger their sum, the nearer the counts are to multinomial.
    {shared}

    Notes
    -----
    It is a multinomial whose probabilities are drawn, for each vector, from Dirichlet(concentration).

    References
    ----------
    SciPy's reference for ``scipy.stats.dirichlet_multinomial``.
    The same distribution there is ``dirichlet_multinomial(alpha=concentration, n=n)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.DirichletMultinomial("x", n=6, concentration=[2, 3, 5])
    >>> print(x.log_density([1, 2, 3]).round(4))
    -2.4779
    """

    usage = "n, concentration"

    @constructor
    def __init__(
        self, name: str, *, n: Parameter, concentration: Parameter, **shared: Unpack[Shared]
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(DirichletMultinomialFamily(2), keywords)
        check_trials(params["n"])
        shape = params["concentration"].shape
        if not shape or shape[-1] < 2:
            raise ModelError(
                f"concentration needs an entry for each of at least two categories along its last axis, but has "
                f"shape {shape}. Multiply it by their mean probabilities, or use BetaBinomial."
            )
        return DirichletMultinomialFamily(shape[-1]), params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        check_totals(self, values, what)
        super().check_values(values, what)
