"""Ready-made discrepancies for each stage of a hierarchy."""

from __future__ import annotations

from collections.abc import Callable

from critique.pdms.trends import fitted_median
from graphmod import Model, Posterior
from nodes import Deterministic, Expr, ModelError, Node
from nodes.distributions.beta import BetaFamily
from nodes.distributions.binomial import BinomialFamily, LogitBinomialFamily
from nodes.distributions.exponential import ExponentialFamily
from nodes.distributions.gamma import GammaFamily
from nodes.distributions.negative_binomial import NegativeBinomialFamily
from nodes.distributions.poisson import LogPoissonFamily, PoissonFamily
from nodes.expressions import ops
from nodes.expressions.expr import as_expr, substitute
from nodes.expressions.functions import exp, expit

_MEANS: dict[type, Callable[..., Expr]] = {
    PoissonFamily: lambda rate: rate,
    LogPoissonFamily: lambda log_rate: exp(log_rate),
    BinomialFamily: lambda n, p: n * p,
    LogitBinomialFamily: lambda n, logit: n * expit(logit),
    NegativeBinomialFamily: lambda mean, dispersion: mean,
    GammaFamily: lambda shape, rate: shape / rate,
    ExponentialFamily: lambda rate: 1 / rate,
    BetaFamily: lambda a, b: a / (a + b),
}


def discrepancies(model: Model | Posterior) -> dict[str, Expr]:
    """The residuals of Dey et al. for every stage, ready for `calibrate` and `checkability`.

    For each observed node y: "first_stage y" is y less its centre given its parents; "marginal y" is the same
    with every effect put at its own centre; "overall y" is y less fresh data. For each effect b, a latent node
    with latent parents, "second_stage b" is b less its centre. The centre is the
    mean for counts and for gamma, beta and normal nodes, and otherwise the median.

    >>> calibrate(post, discrepancies(post), seed=1)["second_stage beta"]
    """
    model = model.model if isinstance(model, Posterior) else model
    if not isinstance(model, Model):
        raise ModelError(f"discrepancies takes a Model or a Posterior, but got {type(model).__name__}.")
    found: dict[str, Expr] = {}
    centred: dict[Expr, Expr] = {}

    def add(stage: str, node: Node, centre: Expr) -> None:
        name = f"{stage} {node.name}"
        found[name] = Deterministic(name, node - centre, labels=node.labels or None)

    for node in model.stochastic:
        centre = _centre(node)
        is_effect = node.name in model.centring.effects or any(
            p.observed is None for p in model.parents(node)
        )
        if node.observed is None and centre is not None and is_effect:
            add("second_stage", node, centre)
            centred[node] = ops.broadcast(substitute(centre, centred), node.shape)
        elif node.observed is not None and node.family.proper and node.family.has_draws:
            if centre is not None:
                add("first_stage", node, centre)
                if (marginal := substitute(centre, centred)) is not centre:
                    add("marginal", node, marginal)
            add("overall", node, node.replicate())
    return found


def _centre(node: Node) -> Expr | None:
    family, params = node.family, node.params
    if type(family) in _MEANS:
        return _MEANS[type(family)](**params)
    if "mean" in params and "lower" not in params and "upper" not in params:
        return params["mean"]
    if family.event_ndim:
        return as_expr(0.0) if family.scale else None
    if not (family.proper and family.has_quantile) or node.integer:
        return None
    return fitted_median(node)
