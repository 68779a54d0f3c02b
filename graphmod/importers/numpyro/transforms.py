"""The transforms of a distribution that give another family here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from graphmod.importers.declaration import Declaration
from graphmod.importers.numpyro.sites import Part
from graphmod.importers.rearrange import compact
from nodes.expressions.expr import Constant, Expr

_LINEAR = {
    "Normal": (("mean",), ("sd",)),
    **dict.fromkeys(("StudentT", "Cauchy", "Laplace", "Logistic", "Gumbel"), (("loc",), ("scale",))),
    "Uniform": ((), ()),
}
"""For each family that an increasing line keeps: the keywords that move with it, and those that only stretch."""
_HALVES = {
    "Normal": ("mean", "HalfNormal"),
    "Cauchy": ("loc", "HalfCauchy"),
    "StudentT": ("loc", "HalfStudentT"),
}
"""For each symmetric family: its centre, and what it becomes when it is folded there."""


def _is_zero(expr: Expr) -> bool:
    return isinstance(expr, Constant) and not expr.value.any()


def _is_whole(base: Declaration) -> bool:
    return base.keywords.keys().isdisjoint(("lower", "upper", "hurdle"))


def _affine(base: Declaration, transform: Part) -> Declaration | None:
    shift = compact(transform["loc"])
    factor = compact(transform["scale"])
    if base.node_class not in _LINEAR or "hurdle" in base.keywords or factor.range[0].min() < 0:
        return None
    moving, stretching = _LINEAR[base.node_class]
    keywords = dict(base.keywords)
    if "precision" in keywords:
        keywords["sd"] = keywords.pop("precision") ** -0.5
    for key in keywords.keys() & {*moving, "lower", "upper"}:
        keywords[key] = shift if _is_zero(keywords[key]) else shift + factor * keywords[key]
    for key in stretching:
        keywords[key] = factor * keywords[key]
    return replace(base, keywords=keywords)


def _exp(base: Declaration, transform: Part) -> Declaration | None:
    if base.node_class != "Normal" or not _is_whole(base):
        return None
    keywords = dict(base.keywords)
    keywords["mu"] = keywords.pop("mean")
    return Declaration("LogNormal", keywords)


def _composed(base: Declaration, transform: Part) -> Declaration | None:
    declaration: Declaration | None = base
    for part in transform.fields["parts"]:
        declaration = declaration and image(declaration, part)
    return declaration


_RULES: dict[str, Callable[[Declaration, Part], Declaration | None]] = {
    "AffineTransform": _affine,
    "ExpTransform": _exp,
    "IdentityTransform": lambda base, transform: base,
    "ComposeTransform": _composed,
}


def image(base: Declaration, transform: Part) -> Declaration | None:
    """The distribution of the transform of a draw from `base`, if that is a family."""
    rule = _RULES.get(transform.name) if transform.kind.__module__.startswith("numpyro.") else None
    return None if rule is None else rule(base, transform)


def folded(base: Declaration | None) -> Declaration | None:
    """The distribution of the absolute value, if that is a family."""
    if base is None or base.node_class not in _HALVES or not _is_whole(base):
        return None
    centre, half = _HALVES[base.node_class]
    keywords = dict(base.keywords)
    return Declaration(half, keywords) if _is_zero(keywords.pop(centre)) else None
