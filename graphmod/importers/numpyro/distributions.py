"""NumPyro's distributions as node classes and keywords. One table holds the rules, by class name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import nodes as nd
from graphmod.importers import ordinal, simplify
from graphmod.importers.declaration import Declaration, equally_likely
from graphmod.importers.numpyro import transforms
from graphmod.importers.numpyro.sites import Part
from graphmod.importers.rearrange import compact
from nodes.equality import same
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.expressions.matrices import transposed

Rule = Callable[[Part], Declaration | None]
"""It gives None for a case that no family covers. NumPyro's own log density then stands in."""


def _renamed(node_class: str, **fields: str) -> Rule:
    """The rule for a distribution whose parameters are ours, which are scalars, under other names."""
    return lambda d: Declaration(node_class, {key: compact(d[field]) for key, field in fields.items()})


def _vector(d: Part, field: str) -> Expr:
    """A parameter with an element for each of an event's."""
    value = d[field]
    return compact(ops.broadcast(value, (*value.shape[:-1], d.event_shape[-1])), 1)


def _normal(node_class: str, centre: str) -> Rule:
    def rule(d: Part) -> Declaration:
        sd = compact(d["scale"])
        by_precision = isinstance(sd, ops.Power) and sd.exponent == -0.5
        spread = {"precision": sd.args[0]} if by_precision else {"sd": sd}
        return Declaration(node_class, {centre: compact(d["loc"]), **spread})

    return rule


def _probabilities(d: Part) -> Expr:
    """NumPyro keeps whichever form it was not given, once it has computed it."""
    return nd.softmax(compact(d["logits"], 1)) if d.name.endswith("Logits") else compact(d["probs"], 1)


def _quotient(a: Expr, b: Expr) -> Expr:
    """a / b, or the m from which b = a / m was computed."""
    if isinstance(b, ops.Elementwise) and b.function == "multiply":
        for factor, other in (b.args, b.args[::-1]):
            if same(factor, a):
                return simplify.reciprocal(other)
    if isinstance(b, ops.Elementwise) and b.function == "exp":
        return a * simplify.exp(simplify.negative(b.args[0]))
    return a * simplify.reciprocal(b)


def _gamma_poisson(d: Part) -> Declaration:
    dispersion = compact(d["concentration"])
    mean = _quotient(dispersion, compact(d["rate"]))
    return Declaration("NegativeBinomial", {"mean": mean, "dispersion": dispersion})


def _failures(mean: Expr) -> Declaration:
    """NumPyro's geometric counts the failures, where ours counts the trials."""
    return Declaration("NegativeBinomial", {"mean": mean, "dispersion": 1.0})


def _by_quantile(d: Part) -> Declaration:
    quantile = compact(d["quantile"])
    scale = compact(d["scale"]) / nd.sqrt(quantile * (1 - quantile))
    keywords = {"loc": compact(d["loc"]), "scale": scale, "asymmetry": nd.sqrt(quantile / (1 - quantile))}
    return Declaration("AsymmetricLaplace", keywords)


def _mv_normal(d: Part) -> Declaration:
    forms = {"covariance_matrix": "cov", "precision_matrix": "precision", "scale_tril": "cholesky"}
    given = next(field for field in forms if d.has(field))
    matrix = compact(d[given], 2)
    factor = simplify.factor_of(matrix) if given == "covariance_matrix" else None
    spread = {forms[given]: matrix} if factor is None else {"cholesky": factor}
    return Declaration("MvNormal", {"mean": _vector(d, "loc"), **spread})


def _low_rank(d: Part) -> Declaration:
    cov = _squared(compact(d["cov_factor"], 2)) + _vector(d, "cov_diag")[..., None] * np.eye(
        d.event_shape[-1]
    )
    return Declaration("MvNormal", {"mean": _vector(d, "loc"), "cov": cov})


def _squared(factor: Expr) -> Expr:
    return simplify.product(factor, transposed(factor))


def _mv_student_t(d: Part) -> Declaration:
    scale = _squared(compact(d["scale_tril"], 2))
    return Declaration("MvStudentT", {"df": compact(d["df"]), "loc": _vector(d, "loc"), "scale": scale})


def _wishart(node_class: str) -> Rule:
    def rule(d: Part) -> Declaration:
        factor = d.fields["base_dist"]
        if factor.has("scale_matrix"):
            scale = compact(factor["scale_matrix"], 2)
        else:
            scale = _squared(compact(factor["scale_tril"], 2))
        return Declaration(node_class, {"df": compact(factor["concentration"]), "scale": scale})

    return rule


def _lkj(d: Part) -> Declaration:
    node_class = "LKJ" if d.has("base_dist") else "LKJCholesky"
    return Declaration(node_class, {"order": d.event_shape[-1], "eta": compact(d["concentration"])})


def _car(d: Part) -> Declaration | None:
    mean = d["loc"]
    graph = (
        d["adj_matrix"] if callable(d.fields["adj_matrix"]) else Constant(d.fields["adj_matrix"].toarray())
    )
    graph = compact(graph, 2)
    if (
        not isinstance(mean, Constant)
        or mean.value.any()
        or not isinstance(graph, Constant)
        or graph.ndim > 2
    ):
        return None
    keywords = {"rho": compact(d["correlation"]), "precision": compact(d["conditional_precision"])}
    return Declaration("CAR", {"graph": graph.value, **keywords})


def _zero_sum_normal(d: Part) -> Declaration | None:
    sd = compact(d["scale"])
    if len(d.event_shape) > 1 or sd.shape[-1:] not in ((), (1,)):
        return None
    return Declaration("ZeroSumNormal", {"sd": sd.reshape(sd.shape[:-1])}, normalised=False)


def _truncated(d: Part) -> Declaration | None:
    base = declaration_of(d.fields["base_dist"])
    lower = compact(d["low"]) if d.has("low") else Constant(-np.inf)
    upper = compact(d["high"]) if d.has("high") else Constant(np.inf)
    return base and base.within(lower, upper)


def _with_zeros(keyword: str) -> Rule:
    def rule(d: Part) -> Declaration | None:
        base = declaration_of(d.fields["base_dist"])
        if base is None or not base.keywords.keys().isdisjoint(("zero_inflation", "hurdle")):
            return None
        gate = nd.expit(compact(d["gate_logits"])) if d.has("gate_logits") else compact(d["gate"])
        return base.also(**{keyword: gate})

    return rule


def _mixture(d: Part) -> Declaration | None:
    p = _probabilities(d.fields["_mixing_distribution"])
    parts = d.fields.get("_component_distributions") or [d.fields["_component_distribution"]]
    templates: list[Any] = [declaration_of(part) for part in parts]
    if d.event_shape or any(each is None for each in templates):
        return None
    if d.has("_component_distributions"):
        return Declaration("Mixture", {"p": p, "components": templates})
    (template,) = templates
    if not any(
        value.shape[-1:] == p.shape[-1:] for value in template.keywords.values() if isinstance(value, Expr)
    ):
        return template  # the components are all alike
    return Declaration("Mixture", {"p": p, "components": template})


def _transformed(d: Part) -> Declaration | None:
    declaration = declaration_of(d.fields["base_dist"])
    for transform in d.fields["transforms"]:
        declaration = declaration and transforms.image(declaration, transform)
    return declaration


RULES: dict[str, Rule] = {
    "Normal": _normal("Normal", "mean"),
    "LogNormal": _normal("LogNormal", "mu"),
    "HalfNormal": _renamed("HalfNormal", sd="scale"),
    "HalfCauchy": _renamed("HalfCauchy", scale="scale"),
    "StudentT": _renamed("StudentT", df="df", loc="loc", scale="scale"),
    **{
        name: _renamed(name, loc="loc", scale="scale") for name in ("Cauchy", "Laplace", "Logistic", "Gumbel")
    },
    "AsymmetricLaplace": _renamed("AsymmetricLaplace", loc="loc", scale="scale", asymmetry="asymmetry"),
    "AsymmetricLaplaceQuantile": _by_quantile,
    "Gamma": _renamed("Gamma", shape="concentration", rate="rate"),
    "InverseGamma": _renamed("InverseGamma", shape="concentration", scale="rate"),
    "Exponential": _renamed("Exponential", rate="rate"),
    "Weibull": _renamed("Weibull", shape="concentration", scale="scale"),
    "Pareto": _renamed("Pareto", shape="alpha", scale="scale"),
    "Beta": _renamed("Beta", a="concentration1", b="concentration0"),
    "Uniform": _renamed("Uniform", lower="low", upper="high"),
    "VonMises": _renamed("VonMises", loc="loc", concentration="concentration"),
    "Poisson": _renamed("Poisson", rate="rate"),
    "BernoulliProbs": _renamed("Bernoulli", p="probs"),
    "BernoulliLogits": _renamed("Bernoulli", logit="logits"),
    "BinomialProbs": _renamed("Binomial", n="total_count", p="probs"),
    "BinomialLogits": _renamed("Binomial", n="total_count", logit="logits"),
    "BetaBinomial": _renamed("BetaBinomial", n="total_count", a="concentration1", b="concentration0"),
    **dict.fromkeys(("GammaPoisson", "NegativeBinomialLogits"), _gamma_poisson),
    "GeometricProbs": lambda d: _failures(1 / compact(d["probs"]) - 1),
    "GeometricLogits": lambda d: _failures(nd.exp(-compact(d["logits"]))),
    **dict.fromkeys(
        ("CategoricalProbs", "CategoricalLogits"),
        lambda d: ordinal.categories(_probabilities(d)),
    ),
    "DiscreteUniform": lambda d: equally_likely(compact(d["low"]), compact(d["high"])),
    "OrderedLogistic": lambda d: Declaration(
        "OrderedLogistic", {"eta": compact(d["predictor"]), "cutpoints": compact(d["cutpoints"], 1)}
    ),
    **dict.fromkeys(
        ("MultinomialProbs", "MultinomialLogits"),
        lambda d: Declaration("Multinomial", {"n": compact(d["total_count"]), "p": _probabilities(d)}),
    ),
    "DirichletMultinomial": lambda d: Declaration(
        "DirichletMultinomial", {"n": compact(d["total_count"]), "concentration": _vector(d, "concentration")}
    ),
    "Dirichlet": lambda d: Declaration("Dirichlet", {"concentration": _vector(d, "concentration")}),
    "MultivariateNormal": _mv_normal,
    "LowRankMultivariateNormal": _low_rank,
    "MultivariateStudentT": _mv_student_t,
    **{name: _wishart(name) for name in ("Wishart", "InverseWishart")},
    **dict.fromkeys(("LKJ", "LKJCholesky"), _lkj),
    "GaussianRandomWalk": lambda d: Declaration("RandomWalk", {"sd": compact(d["scale"][..., None])}),
    "CAR": _car,
    "ZeroSumNormal": _zero_sum_normal,
    **{
        f"{sides}Truncated{base}": _truncated
        for sides in ("Left", "Right", "TwoSided")
        for base in ("Distribution", "Gamma")
    },
    "ZeroInflatedProbs": _with_zeros("zero_inflation"),
    "ZeroInflatedLogits": _with_zeros("zero_inflation"),
    "HurdleProbs": _with_zeros("hurdle"),
    **dict.fromkeys(("MixtureSameFamily", "MixtureGeneral"), _mixture),
    "TransformedDistribution": _transformed,
    "FoldedDistribution": lambda d: transforms.folded(declaration_of(d.fields["base_dist"])),
}


def declaration_of(distribution: Part) -> Declaration | None:
    """By the rule for its class, or for a base class whose log density it keeps."""
    for kind in distribution.kind.__mro__:
        if kind.__module__.startswith("numpyro.distributions") and kind.__name__ in RULES:
            return RULES[kind.__name__](distribution)
        if "log_prob" in vars(kind):
            break
    return None
