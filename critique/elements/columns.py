"""Read the columns that a user sets against a node: covariates, factors and dates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from graphmod import Posterior
from nodes import Expr, ModelError, Node
from nodes.dates import as_time
from nodes.declaration import fits
from nodes.expressions.expr import to_floats
from nodes.frames import as_objects, columns_of, plain
from nodes.node import Replicate


def named_columns(given: Any, keyword: str) -> list[tuple[str, Any]]:
    """The columns of a frame or a mapping, or else `given` itself, each after its name."""
    columns = given if isinstance(given, Mapping) else columns_of(given)
    if columns is not None:
        return [(str(name), value) for name, value in columns.items()]
    name = given if isinstance(given, str) else getattr(given, "name", None)
    return [(f"`{keyword}`" if name in (None, "") else str(name), given)]


def as_numbers(value: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Numbers as they are; dates in order; anything else as the codes of a factor, with its levels."""
    import pandas as pd

    value = plain(value)
    if not isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        if (array := np.asarray(value)).dtype.kind in "mM":
            return np.where(np.isnat(array), np.nan, array.astype("int64")), None
        if array.dtype.kind == "O" and any(map(as_time, array.flat)):
            return _places_in_time(array, pd.isna(array)), None
        if array.dtype.kind not in "OU" or not any(isinstance(item, str | tuple) for item in array.flat):
            return to_floats(value), None
    array = as_objects(value)
    codes, levels = pd.factorize(array.ravel())
    return np.where(codes < 0, np.nan, codes).reshape(array.shape), tuple(map(str, levels))


def _places_in_time(dates: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Dates that are held as objects, as numbers on their common scale."""
    places = np.full(dates.shape, np.nan)
    scales = set()
    for at in map(tuple, np.argwhere(~missing)):
        time = as_time(dates[at])
        scales.add(time and time.scale)
        if time is None or len(scales) > 1:
            raise ModelError(
                f"{dates[at]!r} cannot be put in order with the other dates. Make them all of one kind, with "
                "a time zone for all or for none."
            )
        places[at] = time.place
    return places


def fitting_shape(shape: tuple[int, ...], node: Node, name: str) -> tuple[int, ...]:
    """The shape in which a covariate broadcasts to the node. One value per flat element will do too."""
    if shape == (node.size,):
        return node.shape
    if not fits(shape, node.shape):
        raise ModelError(
            f"{name} has shape {shape}, which does not broadcast to {node.title} of shape {node.shape}. "
            "Give a value for each element, or add an axis, as in x[:, None]."
        )
    return shape


def require_settled(post: Posterior, node: Node, expr: Expr, name: str) -> None:
    later = {node.name, *nx.descendants(post.model.graph, node.name)}
    for variable in expr.variables:
        if isinstance(variable, Replicate) or variable.name in later:
            raise ModelError(
                f"{name} uses {variable.title}, which is not settled before {node.title} is drawn, so a "
                "true model could show a trend. Use covariates, or nodes that do not descend from it."
            )
