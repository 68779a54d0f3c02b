"""Recognise ordered categories behind the probabilities that another language computes for them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from graphmod.importers.declaration import Declaration
from graphmod.importers.rearrange import compact
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, evaluate, subexpressions, substitute

_LINKS = {"OrderedLogistic": special.expit, "OrderedProbit": special.ndtr}
_TRIAL_SD = 1.3
"""Any value but 1 shows whether an expression is the sd."""


def categories(p: Expr) -> Declaration:
    """An ordinal node if `p` holds the steps of a logistic or normal CDF at cutpoints less a predictor."""
    parts = subexpressions(p)
    for difference in reversed(parts):
        is_difference = getattr(difference, "function", None) == "subtract" and bool(difference.variables)
        if is_difference and difference.shape[-1:] == (p.shape[-1] - 1,):
            found = next(_readings(p, difference, parts), None)
            if found is not None:
                return found
    return Declaration("Categorical", {"p": p})


def _readings(p: Expr, difference: Expr, parts: list[Expr]) -> Iterator[Declaration]:
    """Each side of the difference is tried as the predictor, and each divisor as the sd."""
    divisors = [part.args[0] for part in parts if isinstance(part, ops.Power) and part.exponent == -1]
    # The gaps between the cutpoints are uneven, so that no other formula fits by symmetry.
    count = difference.shape[-1]
    trial = np.broadcast_to(np.linspace(0.2, 1.7, count) ** 2 - 1, difference.shape)
    for sign, (cutpoints, eta) in ((1, difference.args), (-1, difference.args[::-1])):
        if compact(eta).shape[-1:] not in ((), (1,)):
            continue
        for sd in [None, *(each for each in divisors if compact(each).shape[-1:] in ((), (1,)))]:
            values: dict[Expr, Expr] = {difference: Constant(sign * trial)}
            if sd is not None:
                values[sd] = Constant(np.full(sd.shape, _TRIAL_SD))
            with np.errstate(all="ignore"):
                at_trial = substitute(p, values)
                theirs = np.nan if at_trial.variables else evaluate(at_trial, {})[..., 0]
            for kind, cdf in _LINKS.items():
                ours = np.diff(cdf(trial if sd is None else trial / _TRIAL_SD), prepend=0.0, append=1.0)
                fits = np.allclose(theirs, ours, rtol=1e-9, atol=0)
                if fits and (sd is None or kind == "OrderedProbit"):
                    along = ops.broadcast(cutpoints, (*cutpoints.shape[:-1], count))
                    keywords = {"eta": _by_row(eta), "cutpoints": compact(along, 1)}
                    yield Declaration(kind, keywords | ({} if sd is None else {"sd": _by_row(sd)}))


def _by_row(expr: Expr) -> Expr:
    return compact(expr[..., 0]) if expr.ndim else expr
