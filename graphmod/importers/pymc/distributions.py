"""PyMC's distributions as node classes and keywords. One table holds the rules, by operation name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.importers import ordinal, simplify
from graphmod.importers.declaration import Declaration, NoFamily, equally_likely
from graphmod.importers.pymc.tensors import fixed
from graphmod.importers.rearrange import compact
from nodes import Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.expressions.matrices import transposed

_SOFTEST_SUM = 0.01
"""An ICAR's mean may have this sd, as a share of its sigma, and still count as fixed at zero."""


Rule = Callable[..., Declaration]
"""Takes the operation's parameters, in PyMC's order."""


def _renamed(node_class: str, *names: str, **settings: Any) -> Rule:
    """The rule for a distribution whose last parameters are ours. A location before them is always 0."""
    return lambda *params: Declaration(
        node_class, dict(zip(names[::-1], params[::-1], strict=False)) | settings
    )


def spread(sd: Expr) -> dict[str, Expr]:
    """The keyword that the modeller would have used."""
    return {"precision": sd.args[0]} if isinstance(sd, ops.Power) and sd.exponent == -0.5 else {"sd": sd}


def _discrete_uniform(lower: Expr, upper: Expr) -> Declaration:
    declaration = equally_likely(lower, upper)
    if declaration is None:
        raise NoFamily("its bounds are random, negative or far apart")
    return declaration


def _mv_normal(mean: Expr, cov: Expr) -> Declaration:
    precision = simplify.undone("inv", cov)
    if precision is not None:
        return Declaration("MvNormal", {"mean": mean, "precision": precision})
    # Only the factor of a matrix that is a node stays one. Saved fits know any other by its covariance.
    factor = simplify.factor_of(cov)
    if factor is not None and any(
        isinstance(each, Node) and each.family.event_ndim == 2 for each in cov.variables
    ):
        return Declaration("MvNormal", {"mean": mean, "cholesky": factor})
    return Declaration("MvNormal", {"mean": mean, "cov": cov})


def _wald(mean: Expr, shape: Expr, shift: Expr) -> Declaration:
    if not isinstance(shift, Constant) or shift.value.any():
        raise NoFamily("its alpha is not zero")
    return Declaration("Wald", {"mean": mean, "shape": shape})


def _asymmetric_laplace(rate: Expr, asymmetry: Expr, loc: Expr) -> Declaration:
    return Declaration(
        "AsymmetricLaplace", {"loc": loc, "scale": simplify.reciprocal(rate), "asymmetry": asymmetry}
    )


def _lkj_factor(order: Expr, eta: Expr) -> Declaration:
    return Declaration("LKJCholesky", {"order": int(fixed(order, "n")), "eta": eta}, normalised=False)


def _wishart_by_factor(df: Expr, factor: Expr) -> Declaration:
    scale = simplify.undone("cholesky", factor)
    if scale is None:
        scale = simplify.product(factor, transposed(factor))
    return Declaration("Wishart", {"df": df, "scale": scale})


def _adjacency(weights: Expr) -> np.ndarray:
    matrix = fixed(weights, "W")
    if matrix.ndim != 2:
        raise NoFamily("it has several graphs")
    return matrix


def _icar(weights: Expr, sigma: Expr, zero_sum_stdev: Expr) -> Declaration:
    graph = _adjacency(weights)
    if (count := sparse.csgraph.connected_components(graph, directed=False)[0]) > 1:
        raise NoFamily(
            f"its graph has {count} connected parts, whose levels PyMC leaves flat (use an ICAR for each)"
        )
    usual = sigma.value if isinstance(sigma, Constant) else 1.0
    if (fixed(zero_sum_stdev, "zero_sum_stdev") > _SOFTEST_SUM * usual).any():
        raise NoFamily(
            f"its zero_sum_stdev is over {_SOFTEST_SUM} times its sigma, too loose for a sum of zero"
        )
    field = Declaration("ICAR", {"graph": graph, "sd": sigma}, normalised=False)
    if isinstance(sigma, Constant):
        return field
    rank = len(graph) - 1
    caveat = (
        f"PyMC's ICAR density lacks the factor sigma ** -{rank}, which acts as a prior that pushes sigma far too "
        "high; that prior is kept, so write sigma * pm.ICAR(name, W=W) and fit again"
    )
    return replace(field, extra_prior=rank * ops.elementwise("log", sigma), caveat=caveat)


def _car(mean: Expr, weights: Expr, alpha: Expr, tau: Expr, valid: Expr) -> Declaration:
    keywords = {"graph": _adjacency(weights), "rho": compact(alpha), "precision": compact(tau)}
    if not isinstance(mean, Constant) or mean.value.any():
        raise NoFamily("its mean is not zero (write mu + pm.CAR(name, mu=np.zeros(n), ...))")
    return Declaration("CAR", keywords, normalised=False)


RULES: dict[str, Rule] = {
    "normal": lambda mean, sd: Declaration("Normal", {"mean": mean, **spread(sd)}),
    "lognormal": lambda mu, sd: Declaration("LogNormal", {"mu": mu, **spread(sd)}),
    "truncated_normal": lambda mean, sd, lower, upper: RULES["normal"](mean, sd).within(lower, upper),
    "halfnormal": _renamed("HalfNormal", "sd"),
    "t": _renamed("StudentT", "df", "loc", "scale"),
    "halfstudentt": _renamed("HalfStudentT", "df", "scale"),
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
    "categorical": ordinal.categories,
    "discrete_uniform": _discrete_uniform,
    "multivariate_normal": _mv_normal,
    "dirichlet": _renamed("Dirichlet", "concentration"),
    "wishart": _renamed("Wishart", "df", "scale"),
    "wishart by factor": _wishart_by_factor,
    "icar": _icar,
    "car": _car,
    "ZeroSumNormal": lambda sigma, shape: Declaration("ZeroSumNormal", {"sd": compact(sigma)}),
    "beta_binomial": _renamed("BetaBinomial", "n", "a", "b"),
    "geometric": _renamed("Geometric", "p"),
    "pareto": _renamed("Pareto", "shape", "scale"),
    "wald": _wald,
    "skewnormal": _renamed("SkewNormal", "loc", "scale", "skew"),
    "asymmetriclaplace": _asymmetric_laplace,
    "vonmises": _renamed("VonMises", "loc", "concentration"),
    "multinomial": _renamed("Multinomial", "n", "p"),
    "dirichlet_multinomial": _renamed("DirichletMultinomial", "n", "concentration"),
    "multivariate_studentt": _renamed("MvStudentT", "df", "loc", "scale"),
    "lkjcorr": _lkj_factor,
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
    raise NoFamily("")
