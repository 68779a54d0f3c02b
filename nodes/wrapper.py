"""A family that is made from another, and takes over its traits."""

from __future__ import annotations

import copy
from typing import Any

from nodes.family import Family
from nodes.numerics.backend import Array, Backend

_INHERITED = (
    "support",
    "parameters",
    "parameter_ndim",
    "bound_parameters",
    "declared_bounds",
    "proper",
    "normalised",
    "improper_ends",
    "sliceable",
    "has_quantile",
    "level",
    "spread",
    "predictors",
    "heavy_tailed",
    "ordered",
    "direction",
    "extra_zeros",
    "point_mass",
    "cutpoints",
    "mixed",
    "branches",
    "power",
    "runs_user_code",
)
"""`location` and `scale` are not among these: truncated or censored values cannot be standardised."""


class Wrapper(Family):
    """A univariate family with the traits of `base`. A subclass overrides those that it changes."""

    def __init__(self, base: Family) -> None:
        self.base = base
        for trait in _INHERITED:
            setattr(self, trait, getattr(base, trait))
        self.has_draws = base.has_quantile
        self.step = 1.0 if base.support.discrete else 0.0
        """The distance to the next value."""

    @property
    def has_cdf(self) -> bool:
        return self.base.has_cdf

    def for_base(self, params: dict[str, Any]) -> dict[str, Any]:
        """Those of `params` that `base` takes."""
        return {name: params[name] for name in self.base.parameters}

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        return self.base.bounds(**self.for_base(params))

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        if self.parameters[name] is self.base.parameters.get(name):
            return self.base.valid_parameter(xp, name, value)
        return super().valid_parameter(xp, name, value)


class UpToConstant(Family):
    """A family whose log density may leave out a constant."""

    def completed(self) -> Family:
        """The same family with that constant put in."""
        raise NotImplementedError


def with_unit_mass(family: Family) -> Family:
    """`family` with a density that integrates to 1, as it must before it is weighed against another."""
    if isinstance(family, UpToConstant):
        return family.completed()
    if not isinstance(family, Wrapper):
        return family
    clone = copy.copy(family)
    clone.base = with_unit_mass(family.base)
    return clone
