"""What a variable of a jaxpr can stand for, besides an expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes import ModelError
from nodes.expressions.expr import Constant, Expr


@dataclass(frozen=True, eq=False)
class Raw:
    """A fixed value that only JAX can hold: complex numbers, or a random key."""

    value: Any


@dataclass(frozen=True)
class Unusable:
    """A value that has no translation. So has all that is computed from it, and only its use in a site is refused."""

    reason: str


RANDOM = Unusable(
    "it depends on random numbers that are drawn afresh and belong to no site that MCMC sees, as with a subsample, a "
    "blocked site, a param with a random start, or a scan that runs past its data. Use the whole data, give each "
    "param a value with handlers.substitute, and leave forecasts to Predictive."
)
COMPLEX = Unusable(
    "it is computed through complex numbers or random keys. Put those steps in a function that takes and returns real "
    "arrays, under @jax.jit."
)

Value = Expr | Raw | Unusable
Later = Callable[[], Value]
"""A value that is worked out only if it is needed."""


def known(array: Any) -> Value:
    """A fixed array of JAX or NumPy, or a number."""
    kind = getattr(getattr(array, "dtype", None), "kind", None)
    is_plain = kind in ("b", "i", "u", "f") or isinstance(array, int | float)
    return Constant(np.asarray(array)) if is_plain else Raw(array)


def usable(value: Value) -> Expr | Unusable:
    """The value, as something that is computed from nodes can use it."""
    return COMPLEX if isinstance(value, Raw) else value


def expression(value: Value) -> Expr:
    """The value, or else a refusal that says why it is none."""
    value = usable(value)
    if isinstance(value, Unusable):
        raise ModelError(value.reason)
    return value
