"""Declare a PyMC distribution, those included that are made of others: restricted, mixed, or run through time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from graphmod.importers import simplify
from graphmod.importers.declaration import Declaration, NoFamily
from graphmod.importers.pymc import distributions
from graphmod.importers.pymc.graph import TensorGraph, is_random
from graphmod.importers.pymc.tensors import kinds
from graphmod.importers.rearrange import compact
from nodes import ModelError
from nodes.expressions.expr import Constant, Expr


def declaration_of(apply: Any, graph: TensorGraph) -> Declaration:
    """What to declare for the `Apply` node of a random variable. It raises `NoFamily` if there is nothing."""
    op = apply.op
    composite = next((_RULES[kind] for kind in kinds(op) if kind in _RULES), None)
    if composite is not None:
        return composite(apply, graph)
    rule = distributions.rule_for(op)
    return rule(*map(compact, map(graph.expr, op.dist_params(apply)), op.ndims_params))


def _part(variable: Any, graph: TensorGraph) -> Declaration:
    """The declaration of a univariate distribution within another."""
    if variable.owner.op.ndim_supp:
        raise NoFamily("it is made of multivariate distributions")
    declaration = declaration_of(variable.owner, graph)
    if declaration.censored_at is not None:
        raise NoFamily("it is made of a distribution that is already censored")
    return declaration


def _ends(apply: Any, graph: TensorGraph) -> tuple[Expr, Expr]:
    lower, upper = (compact(graph.expr(end)) for end in apply.inputs[-2:])
    return lower, upper


def _censored(apply: Any, graph: TensorGraph) -> Declaration:
    ends = _ends(apply, graph)
    if any(end.variables for end in ends):
        raise NoFamily("its censoring limit is random")
    return replace(_part(apply.inputs[0], graph), censored_at=ends)


def _truncated(apply: Any, graph: TensorGraph) -> Declaration:
    base = _part(apply.op.base_rv_op.make_node(*apply.inputs[:-2]).default_output(), graph)
    if base.keywords.keys() & {"zero_inflation", "hurdle"}:
        raise NoFamily("it is truncated after its zeros were added")
    return base.within(*_ends(apply, graph))


def _mixture(apply: Any, graph: TensorGraph) -> Declaration:
    _, weights, *components = apply.inputs
    p = compact(graph.expr(weights), 1)
    if len(components) == 2 and _is_zero(components[0], graph):
        return _with_zeros(_part(components[1], graph), compact(simplify.column(p, 0)))
    parts = [_part(component, graph) for component in components]
    if len(parts) > 1:
        return Declaration("Mixture", {"p": p, "components": parts})
    (each,) = parts
    shapes = [value.shape for value in each.keywords.values() if isinstance(value, Expr)]
    size = np.broadcast_shapes(p.shape[-1:], *shapes)
    return Declaration("Mixture", {"p": p, "components": each.also(size=size)})


def _is_zero(variable: Any, graph: TensorGraph) -> bool:
    if "DiracDeltaRV" not in kinds(variable.owner.op):
        return False
    value = graph.expr(variable.owner.inputs[-1])
    return isinstance(value, Constant) and not value.value.any()


def _with_zeros(base: Declaration, zero: Expr) -> Declaration:
    """PyMC's hurdle for counts is a mixture of 0 and the counts from 1 on."""
    if base.keywords.keys() & {"zero_inflation", "hurdle"}:
        raise NoFamily("it adds zeros twice")
    keywords = dict(base.keywords)
    lower = keywords.get("lower")
    from_one = isinstance(lower, Constant) and (lower.value == 1).all()
    if base.is_discrete and from_one:
        del keywords["lower"]
    keyword = "hurdle" if from_one or not base.is_discrete else "zero_inflation"
    return replace(base, keywords=keywords | {keyword: zero})


_STEPS = {
    "Normal": {"mean": "drift", "sd": "sd", "precision": "precision"},
    "StudentT": {"loc": "drift", "scale": "sd", "df": "df"},
    "Cauchy": {"loc": "drift", "scale": "sd"},
}
"""For each distribution of a walk's steps, what its parameters are called in the walk."""


def _random_walk(apply: Any, graph: TensorGraph) -> Declaration:
    first, step = (_part(each, graph) for each in apply.inputs[:2])
    names = _STEPS.get(step.node_class, {})
    if not names or not step.keywords.keys() <= names.keys() or first.is_discrete:
        raise NoFamily("its steps are neither normal nor Student t")
    keywords: dict[str, Any] = {names[key]: _per_series(value) for key, value in step.keywords.items()}
    if step.node_class == "Cauchy":
        keywords["df"] = 1.0
    opening = {key: _per_series(value) for key, value in first.keywords.items()}
    return Declaration("RandomWalk", keywords | {"first": replace(first, keywords=opening)})


def _per_series(value: Any) -> Any:
    return value[..., None] if isinstance(value, Expr) and value.ndim else value


def _autoregression(apply: Any, graph: TensorGraph) -> Declaration:
    rho = compact(graph.expr(apply.inputs[0]), 1)
    keywords = distributions.spread(compact(graph.expr(apply.inputs[1])))
    order = apply.op.ar_order
    if apply.op.constant_term:
        keywords["constant"] = rho[..., 0]
    lags = slice(apply.op.constant_term, apply.op.constant_term + order)
    if rho.shape[-1] < lags.stop:
        raise NoFamily("rho has fewer elements than its order asks for")
    first = _part(apply.inputs[2], graph)
    keywords = {key: _per_series(value) for key, value in keywords.items()}
    return Declaration("AR", keywords | {"rho": rho[..., lags], "first": first})


def _symbolic(apply: Any, graph: TensorGraph) -> Declaration:
    """A CustomDist whose `dist` returns a known distribution. Its `logp` may say otherwise."""
    op = apply.op
    (drawn,) = (output for output in op.inner_outputs if hasattr(output.type, "ndim"))
    if not is_random(drawn):
        raise NoFamily("")
    try:
        inner = graph.within(op.inner_inputs, [graph[each] for each in apply.inputs])
        return replace(declaration_of(drawn.owner, inner), is_tentative=True)
    except ModelError:
        raise NoFamily("") from None


def _minibatch(apply: Any, graph: TensorGraph) -> Declaration:
    raise ModelError(
        "it has total_size, so it stands for a minibatch. Drop total_size and give the whole data."
    )


def _simulator(apply: Any, graph: TensorGraph) -> Declaration:
    raise ModelError(
        "it has no log density, so nothing can be weighed against it. Give it one, in a pm.CustomDist."
    )


_RULES: dict[str, Callable[[Any, TensorGraph], Declaration]] = {
    "CensoredRV": _censored,
    "TruncatedRV": _truncated,
    **dict.fromkeys(("_BaseMixtureRV", "MarginalMixtureRV"), _mixture),
    "RandomWalkRV": _random_walk,
    "AutoRegressiveRV": _autoregression,
    "CustomSymbolicDistRV": _symbolic,
    "MinibatchRandomVariable": _minibatch,
    "SimulatorRV": _simulator,
}
"""By the class name of the operation."""
