"""Data frames and columns of any library, as NumPy arrays. pandas' own are left to NumPy's protocols."""

from __future__ import annotations

from typing import Any

import numpy as np

from nodes.errors import ModelError

_READ_DIRECTLY = frozenset({"builtins", "numpy", "pandas", "scipy", "nodes"})
"""Values from these packages need no narwhals, which is therefore imported only for other frames."""


def _wrapped(value: Any) -> Any:
    """The narwhals frame or column for `value`, if it is one that needs it; else None."""
    if type(value).__module__.partition(".")[0] in _READ_DIRECTLY:
        return None
    import narwhals

    wrapped = narwhals.from_native(value, allow_series=True, pass_through=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        raise ModelError("a lazy frame has no values yet. Call .collect() on it.")
    is_table = isinstance(wrapped, narwhals.DataFrame | narwhals.Series)
    return wrapped if is_table and not wrapped.implementation.is_pandas() else None


def columns_of(value: Any) -> dict[Any, Any] | None:
    """The columns by name, if `value` is a frame: anything with `columns` and look-up by name."""
    wrapped = _wrapped(value)
    if hasattr(wrapped, "columns"):
        return {name: wrapped[name].to_native() for name in wrapped.columns}
    if not hasattr(value, "columns"):
        return None
    return dict(value.items()) if hasattr(value, "items") else {name: value[name] for name in value.columns}


def name_of(value: Any) -> str | None:
    """The name of a column, if it has one."""
    name = getattr(value, "name", None)
    return name if isinstance(name, str) and name else None


def column_names(value: Any) -> tuple[str, ...] | None:
    """The names of a frame's columns, if they are all text."""
    names = tuple(columns_of(value) or ())
    return names if names and all(isinstance(name, str) for name in names) else None


def plain(value: Any) -> Any:
    """A frame or column as an array, in which nulls are NaN, NaT or None. Anything else is as it was."""
    if hasattr(value, "isna"):
        return value
    if (columns := columns_of(value)) is not None:
        arrays = [np.asarray(plain(column)) for column in columns.values()]
        numeric = all(array.dtype.kind in "biuf" for array in arrays)
        return np.stack(arrays if numeric else [as_objects(array) for array in arrays], axis=-1)
    column = _wrapped(value)
    if column is None:
        return value
    has_zone = getattr(column.dtype, "time_zone", None) is not None
    return np.array(column.to_list(), dtype=object) if has_zone else column.to_numpy()


def as_objects(value: Any) -> np.ndarray:
    """An array of objects. NumPy's dates stay dates, where its own conversion would make some into integers."""
    value = plain(value)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "mM":
        return np.fromiter(value.flat, dtype=object, count=value.size).reshape(value.shape)
    return np.asarray(value, dtype=object)
