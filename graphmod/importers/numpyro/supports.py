"""NumPyro's constraints as supports of `nodes.Custom`, and as nodes that have only to take the right values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from graphmod.importers.declaration import Declaration, equally_likely
from graphmod.importers.densities import CONTINUOUS, DISCRETE
from graphmod.importers.numpyro.sites import Part
from graphmod.importers.rearrange import compact
from nodes import Node
from nodes.expressions.expr import Constant, Expr
from nodes.numerics.backend import Shape


def _ends(support: Part) -> tuple[Expr, Expr]:
    lower = compact(support["lower_bound"]) if support.has("lower_bound") else Constant(-np.inf)
    upper = compact(support["upper_bound"]) if support.has("upper_bound") else Constant(np.inf)
    return lower, upper


def _between(support: Part, shape: Shape) -> Declaration:
    bounded = Declaration("Flat").within(*_ends(support))
    return replace(bounded, node_class="Uniform") if len(bounded.keywords) == 2 else bounded


def _counts(support: Part, shape: Shape) -> Declaration:
    lower, _ = _ends(support)
    counts = Declaration("NegativeBinomial", {"mean": 1.0, "dispersion": 1.0})
    return counts if isinstance(lower, Constant) and not lower.value.any() else counts.within(*_ends(support))


_CARRIERS: dict[str, Callable[[Part, Shape], Declaration | None]] = {
    **dict.fromkeys(("_Real", "_GreaterThan", "_LessThan", "_Interval"), _between),
    "_Boolean": lambda support, shape: Declaration("Bernoulli", {"p": 0.5}),
    "_IntegerInterval": lambda support, shape: equally_likely(*_ends(support)),
    "_IntegerGreaterThan": _counts,
    "_Simplex": lambda support, shape: Declaration("Dirichlet", {"concentration": np.ones(shape[-1])}),
    "_OrderedVector": lambda support, shape: Declaration("Flat", {"ordered": True}),
    "_PositiveOrderedVector": lambda support, shape: Declaration("Flat", {"lower": 0.0, "ordered": True}),
    "_CorrMatrix": lambda support, shape: Declaration("LKJ", {"order": shape[-1], "eta": 1.0}),
    "_CorrCholesky": lambda support, shape: Declaration("LKJCholesky", {"order": shape[-1], "eta": 1.0}),
    "_PositiveDefinite": lambda support, shape: Declaration(
        "Wishart", {"df": shape[-1] + 1.0, "scale": np.eye(shape[-1])}
    ),
}
"""By the name of the constraint's class, or of one of its bases."""
_LEVEL = ("Flat", "Uniform", "Bernoulli", "Categorical", "Dirichlet", "LKJ")
"""The carriers above that favour no value over another."""


def carrier(support: Part, shape: Shape) -> Declaration | None:
    """A distribution with this support."""
    rules = (_CARRIERS[kind.__name__] for kind in support.kind.__mro__ if kind.__name__ in _CARRIERS)
    rule = next(rules, None)
    return None if rule is None else rule(support, shape)


def flat(support: Part, shape: Shape) -> Declaration | None:
    """A distribution whose log density is a constant on this support."""
    found = carrier(support, shape)
    if found is None or found.node_class not in _LEVEL:
        return None
    if found.node_class == "Uniform" and any(end.variables for end in _ends(support)):
        return None
    return replace(found, normalised=False)


def confines(support: Part, node: Node) -> bool:
    """Whether MCMC keeps a site to fewer values than its node takes, as when a subclass narrows the support."""
    if node.integer:
        return False
    lower, upper = _ends(support)
    is_bounded = (node.range[0] < lower.range[0]).any() or (node.range[1] > upper.range[1]).any()
    return bool(is_bounded or ("Ordered" in support.name and not node.family.increasing))


def for_custom(support: Part, discrete: bool) -> Sequence[Any]:
    """The supports that `nodes.Custom` should try. There are none if this one has no form that it takes."""
    names = {kind.__name__ for kind in support.kind.__mro__}
    if "_Dependent" in names:
        return DISCRETE if discrete else CONTINUOUS
    if "_Boolean" in names:
        return ["binary"]
    if not (support.has("lower_bound") or support.has("upper_bound") or "_Real" in names):
        return []
    ends = tuple(float(end.value) for end in _ends(support) if isinstance(end, Constant) and not end.shape)
    return [ends] if len(ends) == 2 else []
