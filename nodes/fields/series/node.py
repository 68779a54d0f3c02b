"""What the declarations of all series share."""

from __future__ import annotations

from typing import Any

from nodes import declaration
from nodes.distributions.normal import SPREADS
from nodes.errors import ModelError
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.fields.field import stated_lengths
from nodes.fields.series.family import SeriesFamily
from nodes.fields.series.neighbours import FIRST
from nodes.node import Node
from nodes.numerics.support import POSITIVE, REAL

_LIMITS = {"sd": POSITIVE, "df": POSITIVE}
"""The parameters that may not take any real value."""


class Series(Node):
    """A node whose last axis is time. Any axes before it hold independent series."""

    family: SeriesFamily
    alternatives = SPREADS
    _stated_length: int | None

    def _declare(self, name: str, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        with declaration.blaming(f"{type(self).__name__} {name!r}"):
            self._stated_length = next(iter(stated_lengths(keywords).values()), None)
        super()._declare(name, positional, keywords)
        self.family.place_in(self.shape)

    def read_along_time(self, keywords: dict[str, Any], *optional: str) -> dict[str, Expr]:
        """The sd, and those of `df` and the `optional` parameters that are given, each with an axis for time."""
        wanted = Family()
        names = ["sd", *(name for name in (*optional, "df") if name in keywords)]
        wanted.parameters = {name: _LIMITS.get(name, REAL) for name in names}
        params = self.read_parameters(wanted, keywords)
        return {name: value if value.ndim else value.reshape(1) for name, value in params.items()}

    def read_length(self, params: dict[str, Expr], order: int) -> int:
        """The number of times, which `params` must agree with."""
        length = self._stated_length
        if length is None:
            length = max(value.shape[-1] for value in params.values())
            if length == 1:
                raise ModelError("the length of the series is not known. Give size=, labels= or observed=.")
        if length <= order:
            raise ModelError(
                f"a step reads the {order} before it, so the series needs at least {order + 1} values, but its "
                f"last axis has {length}. Time is the last axis: flatten a column with .ravel(), or transpose."
            )
        for name, value in params.items():
            if value.shape[-1] not in (1, length):
                raise ModelError(
                    f"{name} has shape {value.shape}, but the last axis is time and has length {length}. Give a "
                    f"value for every time, the first included, or one for each series as {name}[:, None]."
                )
        return length

    def read_first(self, keywords: dict[str, Any], order: int) -> tuple[Family | None, dict[str, Expr]]:
        """The family of the template `first`, and its parameters with a last axis for the first values."""
        first = keywords.pop("first", None)
        if first is None:
            return None, {}
        _check_template(first)
        per_series = order == 1 and not (first.ndim > 1 and first.shape[-1] == 1)
        if not per_series and first.shape[-1:] not in ((), (1,), (order,)):
            raise ModelError(
                f"first has shape {first.shape}, but its last axis is for the first {order} values. Give it one "
                "distribution for each of those, or one for them all."
            )
        self.declared |= {FIRST + name: value for name, value in first.declared.items()}
        return first.family, {
            FIRST + name: value[..., None] if per_series or not value.ndim else value
            for name, value in first.params.items()
        }


def _check_template(first: Any) -> None:
    example = 'such as Normal("first", mean=0, sd=5) or Flat("first")'
    if not isinstance(first, Node):
        given = first.title if isinstance(first, Expr) else repr(first)
        raise ModelError(
            f"first is the distribution of the first value, but got {given}. Give a node, {example}."
        )
    if first.observed is not None:
        raise ModelError(
            f"first is only a template, but {first.title} has data. Put them at the start of observed=."
        )
    family = first.family
    has_masses = family.support.discrete or family.point_mass
    if family.event_ndim or has_masses or family.parameter_ndim or not family.sliceable:
        raise ModelError(
            f"first must be a continuous distribution of one value, with a number for each parameter, but "
            f"{first.title} is a {family.name}. Give another, {example}."
        )
