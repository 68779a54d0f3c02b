"""PyMC's distributions as node classes and keywords. One table holds the rules, by operation name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.importers import simplify
from graphmod.importers.declaration import Declaration
from graphmod.importers.pymc.tensors import fixed
from graphmod.importers.rearrange import compact
from nodes import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr

_MOST_CATEGORIES = 10_000
"""A Categorical holds a probability for each value, so a wider range would be slow and large."""
_SOFTEST_SUM = 0.01
"""An ICAR's mean may have this sd, as a share of its sigma, and still count as fixed at zero."""


Rule = Callable[..., Declaration]
"""Takes the operation's parameters, in PyMC's order."""


def _renamed(node_class: str, *names: str, **settings: Any) -> Rule:
    """The rule for a distribution whose last parameters are ours. A location before them is always 0."""
    return lambda *params: Declaration(
        node_class, dict(zip(names[::-1], params[::-1], strict=False)) | settings
    )


def _spread(sd: Expr) -> dict[str, Expr]:
    """The keyword that the modeller would have used."""
    return {"precision": sd.args[0]} if isinstance(sd, ops.Power) and sd.exponent == -0.5 else {"sd": sd}


def _discrete_uniform(lower: Expr, upper: Expr) -> Declaration:
    low, high = (fixed(end, "a bound of a DiscreteUniform")[..., None] for end in (lower, upper))
    if low.min() < 0 or high.max() >= _MOST_CATEGORIES:
        raise ModelError(
            f"a DiscreteUniform becomes a Categorical, so it must lie between 0 and {_MOST_CATEGORIES - 1:,}. "
            "Count from 0, and add the offset where it is used."
        )
    values = np.arange(high.max() + 1)
    p = ((values >= low) & (values <= high)) / (high - low + 1)
    return Declaration("Categorical", {"p": p})


def _mv_normal(mean: Expr, cov: Expr) -> Declaration:
    precision = simplify.undone("inv", cov)
    return Declaration(
        "MvNormal", {"mean": mean} | ({"cov": cov} if precision is None else {"precision": precision})
    )


def _wishart_by_factor(df: Expr, factor: Expr) -> Declaration:
    scale = simplify.undone("cholesky", factor)
    if scale is None:
        scale = simplify.product(factor, ops.take(factor, ops.positions(factor.shape).swapaxes(-1, -2)))
    return Declaration("Wishart", {"df": df, "scale": scale})


def _adjacency(weights: Expr) -> np.ndarray:
    matrix = fixed(weights, "W")
    if matrix.ndim != 2:
        raise ModelError(
            f"W has shape {matrix.shape}, but a field has one graph. Declare a variable for each."
        )
    return matrix


def _icar(weights: Expr, sigma: Expr, zero_sum_stdev: Expr) -> Declaration:
    graph = _adjacency(weights)
    if not isinstance(sigma, Constant):
        raise ModelError(
            f"its sigma is {sigma.title}, but PyMC's ICAR density lacks the factor sigma ** -(n - 1), so sigma is "
            "not the field's scale and its posterior is far too large. Write sigma * pm.ICAR(name, W=W) and refit."
        )
    if (count := sparse.csgraph.connected_components(graph, directed=False)[0]) > 1:
        raise ModelError(
            f"its graph has {count} connected parts. PyMC constrains only their total and leaves their levels "
            "flat, whereas nodes.ICAR sums to zero on each. Link the parts in W, or use one ICAR for each."
        )
    if (fixed(zero_sum_stdev, "zero_sum_stdev") > _SOFTEST_SUM * sigma.value).any():
        raise ModelError(
            f"its zero_sum_stdev is over {_SOFTEST_SUM} times its sigma, too loose to count as a sum of zero. "
            "Tighten it, and add the level as a Normal variable."
        )
    return Declaration("ICAR", {"graph": graph, "sd": sigma}, normalised=False)


def _car(mean: Expr, weights: Expr, alpha: Expr, tau: Expr, valid: Expr) -> Declaration:
    keywords = {"graph": _adjacency(weights), "rho": compact(alpha), "precision": compact(tau)}
    if not isinstance(mean, Constant) or mean.value.any():
        raise ModelError("its mean is not zero. Write mu + pm.CAR(name, mu=np.zeros(n), ...) instead.")
    return Declaration("CAR", keywords, normalised=False)


def _zero_sum_normal(sigma: Expr, shape: Expr) -> Declaration:
    if shape.shape[-1:] != (1,):
        raise ModelError(
            "it sums to zero along several axes, which has no translation. Use n_zerosum_axes=1."
        )
    return Declaration("ZeroSumNormal", {"sd": compact(sigma)})


RULES: dict[str, Rule] = {
    "normal": lambda mean, sd: Declaration("Normal", {"mean": mean, **_spread(sd)}),
    "lognormal": lambda mu, sd: Declaration("LogNormal", {"mu": mu, **_spread(sd)}),
    "truncated_normal": lambda mean, sd, lower, upper: RULES["normal"](mean, sd).within(lower, upper),
    "halfnormal": _renamed("HalfNormal", "sd"),
    "t": _renamed("StudentT", "df", "loc", "scale"),
    "halfstudentt": _renamed("StudentT", "df", "scale", loc=0.0, lower=0.0),
    "cauchy": _renamed("Cauchy", "loc", "scale"),
    "halfcauchy": _renamed("HalfCauchy", "scale"),
    "laplace": _renamed("Laplace", "loc", "scale"),
    "logistic": _renamed("Logistic", "loc", "scale"),
    "gumbel": _renamed("Gumbel", "loc", "scale"),
    "gamma": lambda shape, scale: Declaration("Gamma", {"shape": shape, "rate": simplify.reciprocal(scale)}),
    "invgamma": _renamed("InverseGamma", "shape", "scale"),
    "exponential": lambda scale: Declaration("Exponential", {"rate": simplify.reciprocal(scale)}),
    "weibull": _renamed("Weibull", "shape", "scale"),
    "beta": _renamed("Beta", "a", "b"),
    "uniform": _renamed("Uniform", "lower", "upper"),
    "flat": _renamed("Flat"),
    "half_flat": _renamed("Flat", lower=0.0),
    "poisson": _renamed("Poisson", "rate"),
    "binomial": _renamed("Binomial", "n", "p"),
    "bernoulli": _renamed("Bernoulli", "p"),
    "negative_binomial": lambda n, p: Declaration(
        "NegativeBinomial", {"mean": simplify.negative_binomial_mean(n, p), "dispersion": n}
    ),
    "categorical": _renamed("Categorical", "p"),
    "discrete_uniform": _discrete_uniform,
    "multivariate_normal": _mv_normal,
    "dirichlet": _renamed("Dirichlet", "concentration"),
    "wishart": _renamed("Wishart", "df", "scale"),
    "wishart by factor": _wishart_by_factor,
    "icar": _icar,
    "car": _car,
    "ZeroSumNormal": _zero_sum_normal,
}

_REMEDIES = {
    "lkj": "Put a Wishart prior on the precision, or build the matrix from sds and a correlation",
    "mixture": "Write it with a Categorical variable that indexes the components' parameters",
    "randomwalk": "Write it as the cumulative sum of its steps",
    "minibatch": "Drop total_size and give the whole data",
}


def rule_for(op: Any) -> Rule:
    """The rule for a random variable's operation."""
    name = getattr(op, "name", None) or ""
    if name == "wishart" and hasattr(op, "inner_inputs"):
        name = "wishart by factor"
    # A CustomDist or a user's own operation can carry any name.
    if (
        name in RULES
        and type(op).__module__.startswith(("pymc.", "pytensor."))
        and "Custom" not in type(op).__name__
    ):
        return RULES[name]
    kind = type(op).__name__.removesuffix("RV").strip("_")
    remedy = next(
        (text for key, text in _REMEDIES.items() if key in kind.lower()), "Choose one that nodes has"
    )
    raise ModelError(
        f"its distribution, {kind}, has no translation. {remedy}, or declare the model with nodes and use nodes.Custom."
    )
