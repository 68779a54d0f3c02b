"""What a translator makes of one distribution, and the node that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import nodes as nd
from nodes import ModelError
from nodes.errors import first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr

_MOST_CATEGORIES = 10_000
"""A Categorical holds a probability for each value, so a wider range would be slow and large."""


class NoFamily(ModelError):
    """A distribution has no counterpart among the nodes, so only its log density can be taken. The message says why."""


@dataclass(frozen=True)
class Declaration:
    """What to declare. The `node_class` is a name in `nodes`.

    A keyword that takes a node as a template, such as a mixture's components, holds a declaration or a list of them.
    """

    node_class: str
    keywords: dict[str, Any] = field(default_factory=dict)
    normalised: bool = True
    """Whether the other language's log density has the same constant as ours."""
    censored_at: tuple[Expr, Expr] | None = None
    caveat: str = ""
    """What the user should know of the translation, as a clause."""
    is_tentative: bool = False
    """Whether the other language may give this distribution another density, such as a weighted one."""
    extra_prior: Expr | None = None
    """What the other language's log density has beyond ours, as a function of the parameters alone."""

    @property
    def is_discrete(self) -> bool:
        """Whether its values are whole numbers."""
        return declared("a template", replace(self, censored_at=None)).integer

    def also(self, **keywords: Any) -> Declaration:
        """The same, with further keywords."""
        return replace(self, keywords=self.keywords | keywords)

    def cut_off(self, lower: Expr, upper: Expr) -> Declaration:
        """The same within bounds, where the other language does not rescale the density."""
        if self.keywords.keys() & {"lower", "upper"}:
            raise NoFamily("it has two kinds of bound")
        bounded = self.within(lower, upper)
        return self if bounded.keywords.keys() == self.keywords.keys() else bounded.also(normalised=False)

    def within(self, lower: Expr, upper: Expr) -> Declaration:
        """The same, truncated. An infinite bound is no bound."""
        keywords = dict(self.keywords)
        for side, bound, tighter, infinite in (
            ("lower", lower, "maximum", -np.inf),
            ("upper", upper, "minimum", np.inf),
        ):
            if isinstance(bound, Constant) and (bound.value == infinite).all():
                continue
            keywords[side] = ops.elementwise(tighter, keywords[side], bound) if side in keywords else bound
        return replace(self, keywords=keywords)


def equally_likely(lower: Expr, upper: Expr) -> Declaration | None:
    """The whole numbers between two known ends, if a Categorical can hold them."""
    if not (isinstance(lower, Constant) and isinstance(upper, Constant)):
        return None
    low, high = (end.value[..., None] for end in (lower, upper))
    if low.min() < 0 or high.max() >= _MOST_CATEGORIES:
        return None
    values = np.arange(high.max() + 1)
    return Declaration("Categorical", {"p": ((values >= low) & (values <= high)) / (high - low + 1)})


def known_value(expr: Expr, role: str) -> np.ndarray:
    """The value of an expression that must not be random. `role` names it in the refusal."""
    if not isinstance(expr, Constant):
        raise ModelError(f"{role} is {expr.title}, which is random. Give it as data.")
    return expr.value


def declared(name: str, declaration: Declaration, **shared: Any) -> nd.Node:
    """The node itself."""
    keywords = {key: _with_templates(name, value) for key, value in declaration.keywords.items()}
    if declaration.censored_at is not None:
        keywords |= _censoring(shared.get("observed"), *declaration.censored_at)
    return getattr(nd, declaration.node_class)(name, **keywords, **shared)


def _with_templates(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_with_templates(name, each) for each in value]
    return declared(name, value) if isinstance(value, Declaration) else value


def _censoring(observed: np.ndarray | None, lower: Expr, upper: Expr) -> dict[str, np.ndarray]:
    if observed is None or np.isnan(observed).any():
        raise ModelError(
            "only data can be censored, but some of its values are unknown. Drop the missing values, or "
            "declare the uncensored variable and clip it in a Deterministic."
        )
    low, high = (known_value(end, "a censoring limit") for end in (lower, upper))
    if (bad := (observed < low) | (observed > high)).any():
        raise ModelError(
            f"in observed, {first_offender(observed, bad)}, beyond its censoring limit. Record the limit itself."
        )
    return {"left_censored": observed == low, "right_censored": observed == high}
