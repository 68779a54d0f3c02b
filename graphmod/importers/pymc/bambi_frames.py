"""What a Bambi model knows of its data beyond its PyMC model: the frame, and the names in its formula."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from graphmod.structure.graph import Graph


def describe(graph: Graph, model: Any) -> None:
    """Give a translated model its frame and the formula's names. The fit is right without them."""
    try:
        components = list(model.distributional_components.values())
        terms = [
            term.term
            for component in components
            for term in [*component.common_terms.values(), *component.offset_terms.values()]
        ]
        frame = _fitted_rows(model.data, components)
        columns = {name: values for term in terms for name, values in _columns(term)}
        used = tuple(name for name in frame if any(name in term.var_names for term in terms))
    except Exception as error:  # these are Bambi's internals, which change between its versions
        warnings.warn(
            f"The Bambi model's frame could not be read ({error!r}), so findings may not use its column names. "
            "Give the frame to the audit as data=.",
            stacklevel=2,
        )
        return
    graph.frame = frame
    graph.term_columns = columns
    graph.formula_columns = used


def _fitted_rows(frame: Any, components: list[Any]) -> Any:
    """A copy without the rows that `dropna` drops, or the columns of arbitrary objects, which may not pickle."""
    from pandas.api.types import infer_dtype

    needed = {name for component in components for name in component.design.data}
    is_plain = [infer_dtype(column.to_numpy()) != "mixed" for _, column in frame.items()]
    return frame.dropna(subset=list(needed)).loc[:, is_plain].copy()


def _columns(term: Any) -> list[tuple[str, np.ndarray]]:
    """Under the term's name in the formula. An alias is a name for its coefficient."""
    values = np.array(term.data, dtype=float).reshape(len(term.data), -1).T
    levels = None if term.kind == "offset" else term.levels
    if not levels and len(values) == 1:
        return [(term.name, values[0])]
    names = [f"{term.name}[{level}]" for level in levels or range(len(values))]
    return list(zip(names, values, strict=False))
