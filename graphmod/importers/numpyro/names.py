"""Give covariates and groups the names of the model's arguments.

A model may compute with its arguments in NumPy before JAX sees them, so they are recognised by their values.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from graphmod.importers.numpyro.source import Source
from graphmod.importers.rearrange import compact
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr

_MOST_COLUMNS = 100
"""The columns of a wider matrix are hardly ever picked out one by one."""


def arguments(source: Source) -> dict[str, np.ndarray]:
    """The numbers and arrays among the arguments. Those in a dict or a frame go by their keys."""
    try:
        given = dict(inspect.signature(source.model).bind(*source.args, **source.kwargs).arguments)
    except (TypeError, ValueError):
        given = dict(source.kwargs)
    return dict(_arrays(given))


def _arrays(given: Any) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in given.items():
        if isinstance(value, Mapping) or (hasattr(value, "columns") and hasattr(value, "items")):
            yield from _arrays(value)
        elif isinstance(value, int | float) or (
            hasattr(value, "__array__") and "key" not in str(getattr(value, "dtype", ""))
        ):
            yield str(name), np.asarray(value)


def is_numeric(array: np.ndarray) -> bool:
    return array.dtype.kind in "biuf"


def _values(array: np.ndarray) -> bytes:
    return array.astype(np.float32).tobytes()


def _grouping(array: np.ndarray) -> bytes | None:
    """The same for any two arrays that put their elements in the same groups. None if no two share a group."""
    _, first, codes = np.unique(array.ravel(), return_index=True, return_inverse=True)
    return first[codes].tobytes() if 1 < len(first) < array.size else None


class Names:
    """Finds the argument, or the column of one, that a constant or an index came from."""

    def __init__(self, source: Source) -> None:
        arrays = arguments(source)
        for name, array in list(arrays.items()):
            if array.ndim == 2 and 1 < array.shape[1] <= _MOST_COLUMNS:
                arrays |= {f"{name}[:, {j}]": column for j, column in enumerate(array.T)}
        self._by_values: dict[bytes, str] = {}
        self._by_grouping: dict[bytes | None, str] = {}
        for name, array in arrays.items():
            if not is_numeric(array):
                self._by_grouping.setdefault(_grouping(array.astype(str)), name)
            elif array.size and array.min() != array.max():
                self._by_values.setdefault(_values(array), name)
                if (array == np.floor(1.0 * array)).all():
                    self._by_grouping.setdefault(_grouping(array), name)
        self._by_grouping.pop(None, None)

    def constant(self, constant: Constant) -> Constant:
        """The same values, with their name and those of their columns."""
        name = self._by_values.get(_values(constant.value))
        columns = None
        if constant.ndim == 2 and 1 < constant.shape[1] <= _MOST_COLUMNS:
            columns = tuple(self._by_values.get(_values(column), "") for column in constant.value.T)
        if columns is not None and not any(columns):
            columns = None
        return Constant(constant.value, name, columns) if name or columns else constant

    def index(self, lookup: ops.Take) -> str | None:
        """The name of the groups by which a look-up goes, along all its source's axes or one of them."""
        if lookup.reshapes or not lookup.args[0].ndim:
            return None
        for index in (lookup.index, *np.unravel_index(lookup.index, lookup.args[0].shape)):
            codes = _without_repeated_axes(index)
            grouping = _grouping(codes)
            if grouping in self._by_grouping:
                return self._by_values.get(_values(codes), self._by_grouping[grouping])
        return None


def _without_repeated_axes(index: np.ndarray) -> np.ndarray:
    kept: Expr = compact(Constant(index))
    assert isinstance(kept, Constant)
    return kept.value
