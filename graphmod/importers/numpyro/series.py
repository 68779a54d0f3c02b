"""Recognise a site in a scan that is a random walk or an autoregression."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphmod.importers.declaration import Declaration
from graphmod.importers.rearrange import compact
from graphmod.importers.simplify import picked
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, subexpressions, substitute

_STEPS = {
    "Normal": ("mean", {"sd": "sd", "precision": "precision"}),
    "StudentT": ("loc", {"scale": "sd", "df": "df"}),
}
"""For each family that a step may have: its centre, and what a series calls its other keywords."""


class _Line(NamedTuple):
    """offset + slope * the value before."""

    offset: Expr
    slope: Expr


def as_series(step: Declaration, site: Variable) -> Declaration | None:
    """The whole series, if only the centre of each `step` depends on the site, as a line in the value before."""
    if step.node_class not in _STEPS or site.ndim != 1 or site.size < 2:
        return None
    centre, renamed = _STEPS[step.node_class]
    others = {key: value for key, value in step.keywords.items() if key != centre}
    if others.keys() - renamed.keys() or any(site in value.variables for value in others.values()):
        return None
    mean = step.keywords[centre]
    lags = {part: first for part in subexpressions(mean) if (first := _before_first(part, site)) is not None}
    line = _line(mean, site, lags)
    if line is None or compact(line.slope).shape:
        return None
    offset = compact(line.offset)
    slope = compact(line.slope)
    start = {key: _at_start(value, site) for key, value in others.items()}
    start[centre] = _at_start(
        substitute(mean, {lag: ops.broadcast(x, site.shape) for lag, x in lags.items()}), site
    )
    keywords = {renamed[key]: value for key, value in others.items()}
    keywords["first"] = Declaration(step.node_class, start)
    if isinstance(slope, Constant) and slope.value == 1:
        return Declaration("RandomWalk", keywords | {"drift": offset})
    return Declaration("AR", keywords | {"rho": slope, "constant": offset})


def _at_start(value: Expr, site: Variable) -> Expr:
    return picked(ops.broadcast(value, site.shape), 0)


def _before_first(expr: Expr, site: Variable) -> Expr | None:
    """What comes before the site's first value, if `expr` is the site with a lag of one step."""
    if not isinstance(expr, ops.Take) or expr.shape != site.shape:
        return None
    first = picked(expr, 0)
    rest = picked(expr, np.arange(1, site.size))
    is_lagged = (
        isinstance(rest, ops.Take) and rest.args[0] is site and (rest.index == np.arange(rest.size)).all()
    )
    return first if is_lagged and site not in first.variables else None


def _line(expr: Expr, site: Variable, lags: dict[Expr, Expr]) -> _Line | None:
    if site not in expr.variables:
        return _Line(expr, Constant(0.0))
    if expr in lags:
        return _Line(Constant(0.0), Constant(1.0))
    function = getattr(expr, "function", None)
    if function not in ("add", "subtract", "multiply"):
        return None
    a, b = (_line(arg, site, lags) for arg in expr.args)
    if a is None or b is None:
        return None
    if function != "multiply":
        return _Line(*(ops.elementwise(function, x, y) for x, y in zip(a, b, strict=True)))
    for factor, line in zip(expr.args, (b, a), strict=True):
        if site not in factor.variables:
            return _Line(*(_times(factor, part) for part in line))
    return None


def _times(factor: Expr, term: Expr) -> Expr:
    return term if isinstance(term, Constant) and not term.value.any() else factor * term
