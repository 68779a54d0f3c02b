"""Checks on the plain arguments of public functions, with one wording for each kind."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from nodes.errors import ModelError

_ROUNDING = 1e-13
"""The relative error that a little arithmetic leaves in a count, as in 0.07 * 100."""
_MOST_ROUNDING = 1e-3
"""However large the count, a number further than this from it is a fraction."""


def nearly_whole(values: Any) -> np.ndarray:
    """`values`, with those that miss a whole number by rounding error alone put on it."""
    nearest = np.round(values) + 0.0  # never -0
    slack = np.minimum(_ROUNDING * np.maximum(np.abs(nearest), 1.0), _MOST_ROUNDING)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(values - nearest) <= slack, nearest, values)


def whole_number(name: str, value: Any, least: int) -> int:
    """An argument that counts something."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    count = float(nearly_whole(float(value))) if is_number else np.nan
    if not least <= count < np.inf or count % 1:
        raise ModelError(f"{name} must be a whole number, {least} or more, but it is {value!r}.")
    return int(count)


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
