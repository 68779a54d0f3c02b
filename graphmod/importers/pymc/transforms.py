"""Refuse a transform that changes the model. Most only change the sampler's coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphmod.importers.pymc.graph import TensorGraph
from nodes import ModelError, Node
from nodes.expressions.expr import as_expr

_IMAGES = {"LogTransform": (0.0, np.inf), "LogExpM1": (0.0, np.inf), "LogOddsTransform": (0.0, 1.0)}
"""The values that each transform can reach."""


def check_transform(transform: Any, variable: Any, node: Node, graph: TensorGraph) -> None:
    """Refuse a transform that cannot reach every value that `node` can take."""
    if transform is None or _is_default(transform, variable):
        return
    image: Any = _IMAGES.get(type(transform).__name__)
    if hasattr(transform, "args_fn"):
        lower, upper = transform.args_fn(*variable.owner.inputs)
        image = _end(lower, -np.inf, graph), _end(upper, np.inf, graph)
    if image is not None:
        lower, upper = map(as_expr, image)
        if (lower.range[1] <= node.range[0]).all() and (upper.range[0] >= node.range[1]).all():
            return
    parts = getattr(transform, "transform_list", [transform])
    raise ModelError(
        f"its transform ({', '.join(type(part).__name__ for part in parts)}) restricts its values, and so changes "
        "the model. State a bound with pm.Truncated, and an order as a first value plus positive steps."
    )


def _end(end: Any, if_absent: float, graph: TensorGraph) -> Any:
    """An end of a transform's interval, which PyMC gives as None, a number or a variable."""
    if end is None:
        return if_absent
    return graph.expr(end) if hasattr(end, "owner") else end


def _is_default(transform: Any, variable: Any) -> bool:
    from pymc.distributions.transforms import _default_transform

    def identity(each: Any) -> tuple[Any, ...]:
        bounds = getattr(getattr(each, "args_fn", None), "__code__", None)
        return type(each), bounds, getattr(each, "zerosum_axes", None)

    return identity(transform) == identity(_default_transform(variable.owner.op, variable))
