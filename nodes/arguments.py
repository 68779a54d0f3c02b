"""Checks on the plain arguments of public functions, with one wording for each kind."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from nodes.errors import ModelError


def whole_number(name: str, value: Any, least: int) -> int:
    """An argument that counts something."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= float(value) < np.inf
        or value % 1
    ):
        raise ModelError(f"{name} must be a whole number, {least} or more, but it is {value!r}.")
    return int(float(value))


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ModelError(f"{name} must be a positive, finite number, but it is {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """An argument that names one of a few options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ModelError(f"There is no {name} {value!r}. Choose from {', '.join(map(repr, options))}.")
    return value
