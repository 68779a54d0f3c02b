"""The multinomial distribution."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.binomial import LogitBinomialFamily, check_trials
from nodes.distributions.categorical import check_probabilities, sums_to_one
from nodes.distributions.shared import (
    TINY,
)
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.multivariate.count_vectors import CountVector, check_totals
from nodes.node import Node
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import COUNT, UNIT
from nodes.signatures import Parameter, Shared, constructor


class MultinomialFamily(CountVector):
    name = "Multinomial"
    parameters = {"n": COUNT, "p": UNIT}
    parameter_ndim = {"p": 1}
    weights = "p"
    level = ("p",)
    heavy_tailed = False

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        valid = super().valid_parameter(xp, name, value)
        return valid & sums_to_one(xp, value) if name == "p" else valid

    def log_kernel(self, xp: Backend, x: Array, n: Array, p: Array) -> Array:
        return (x * xp.log(p + (x == 0))).sum(axis=-2)

    def one_against(self, own: Any, others: Any) -> tuple[Family, dict[str, Any]]:
        return LogitBinomialFamily(), {"logit": np.log(own) - np.log(np.maximum(others, TINY))}


class Multinomial(Node):
    """The multinomial distribution: how many of n trials fall in each category, along the last axis.

    `size` gives a plate of such vectors. A vector of `observed` may be missing, but only as a whole.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    n : array_like or Expr
        The number of trials: one whole number, or one for each vector.
    p : array_like or Expr
        The probabilities of the categories, along the last axis. They sum to 1.
    {shared}

    Notes
    -----
    The mass is n! times the product of p_j^x_j / x_j!, for counts that sum to n.

    References
    ----------
    SciPy's reference for ``scipy.stats.multinomial``.
    The same distribution there is ``multinomial(n, p)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Multinomial("x", n=6, p=[0.2, 0.3, 0.5])
    >>> print(x.log_density([1, 2, 3]).round(4))
    -2.0025
    """

    usage = "n, p"

    @constructor
    def __init__(self, name: str, *, n: Parameter, p: Parameter, **shared: Unpack[Shared]) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        params = self.read_parameters(MultinomialFamily(2), keywords)
        check_trials(params["n"])
        check_probabilities(params["p"], "Binomial")
        return MultinomialFamily(params["p"].shape[-1]), params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        check_totals(self, values, what)
        super().check_values(values, what)
        if (bad := (values > 0) & (self.params["p"].range[1][..., 0] == 0)).any():
            raise ModelError(
                f"in {what}, {first_offender(values, bad)}, which its probability of 0 makes impossible. "
                "Correct the count or the probability."
            )
