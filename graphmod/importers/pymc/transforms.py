"""What a transform allows. Most only change the sampler's coordinates, but some restrict the model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from graphmod.importers.declaration import Declaration, NoFamily
from graphmod.importers.densities import CONTINUOUS, DISCRETE
from graphmod.importers.pymc.graph import TensorGraph
from graphmod.importers.rearrange import compact
from nodes import ModelError, Node
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.increasing import is_shared
from nodes.numerics.backend import Shape

_IMAGES = {
    "LogTransform": (0.0, np.inf),
    "LogExpM1": (0.0, np.inf),
    "LogOddsTransform": (0.0, 1.0),
    "CircularTransform": (-np.pi, np.pi),
}
"""The values that each transform can reach."""


@dataclass(frozen=True)
class Image:
    """The values that a transform can reach. `other` names one that is neither an interval nor an order."""

    lower: Expr = field(default_factory=lambda: Constant(-np.inf))
    upper: Expr = field(default_factory=lambda: Constant(np.inf))
    ordered: bool = False
    other: str = ""

    def restricting(self, declaration: Declaration, node: Node) -> Declaration:
        """The declaration of `node`, changed if need be so that it allows these values alone."""
        if self.other:
            raise self._refusal()
        covers = (self.lower.range[1] <= node.range[0]).all() and (self.upper.range[0] >= node.range[1]).all()
        if node.family.event_ndim and (self.ordered or not covers):
            raise NoFamily("its transform restricts a multivariate distribution")
        if not (covers or node.family.proper):
            raise NoFamily("its transform restricts an improper distribution")
        if not covers:
            declaration = declaration.cut_off(self.lower, self.upper)
        return replace(declaration.also(ordered=True), normalised=False) if self.ordered else declaration

    def carrier(self, shape: Shape) -> Declaration:
        """A distribution that favours none of these values."""
        if self.other == "SimplexTransform":
            return Declaration("Dirichlet", {"concentration": np.ones(shape[-1])})
        if self.other:
            raise self._refusal()
        flat = Declaration("Flat").within(self.lower, self.upper)
        flat = Declaration("Uniform", flat.keywords) if len(flat.keywords) == 2 else flat
        return flat.also(ordered=True) if self.ordered else flat

    @property
    def interval(self) -> tuple[float, float] | None:
        """Its ends, if it is one fixed interval for all elements."""
        ends = [end for end in (self.lower, self.upper) if isinstance(end, Constant) and not end.shape]
        is_plain = len(ends) == 2 and not (self.ordered or self.other)
        return (float(ends[0].value), float(ends[1].value)) if is_plain else None

    def _refusal(self) -> ModelError:
        return ModelError(
            f"its transform ({self.other}) restricts its values in a way that has no translation. Declare free "
            "variables, and compute it from them in a pm.Deterministic."
        )


def image_of(transform: Any, variable: Any, graph: TensorGraph) -> Image:
    """In a chain, the first transform sets the interval, and an order may follow it."""
    parts = [] if transform is None else list(getattr(transform, "transform_list", [transform]))
    image = Image()
    if parts and type(parts[-1]).__name__ == "Ordered":
        order = parts.pop()
        is_positive = getattr(order, "positive", False)
        if not getattr(order, "ascending", True) or (is_positive and parts):
            return Image(other="Ordered")
        image = Image(Constant(0.0 if is_positive else -np.inf), ordered=True)
    if not parts:
        return image
    ends: Any = _IMAGES.get(type(parts[0]).__name__)
    if hasattr(parts[0], "args_fn"):
        lower, upper = parts[0].args_fn(*variable.owner.inputs)
        ends = _end(lower, -np.inf, graph), _end(upper, np.inf, graph)
    if ends is None or len(parts) > 1:
        names = [type(part).__name__ for part in parts]
        return Image(other=", ".join([*names, "Ordered"] if image.ordered else names))
    lower, upper = map(as_expr, ends)
    if image.ordered and not _keeps_order(parts[0], lower, upper):
        return Image(other=f"Ordered after {type(parts[0]).__name__}, which is not the order of the values")
    return replace(image, lower=lower, upper=upper)


def _keeps_order(transform: Any, lower: Expr, upper: Expr) -> bool:
    """Whether values increase when their transforms do, which are what PyMC orders.

    The distance below an upper bound runs the other way, angles wrap round, and unlike bounds give unlike maps.
    """
    are_alike = is_shared(lower) and is_shared(upper)
    is_reversed = ((lower.range[1] == -np.inf) & (upper.range[0] < np.inf)).any()
    return are_alike and not is_reversed and type(transform).__name__ != "CircularTransform"


def _end(end: Any, if_absent: float, graph: TensorGraph) -> Any:
    """An end of a transform's interval, which PyMC gives as None, a number or a variable."""
    if end is None:
        return if_absent
    return compact(graph.expr(end)) if hasattr(end, "owner") else end


def default_transform(variable: Any) -> Any:
    """The transform that PyMC would choose for the variable, were it latent."""
    from pymc.distributions.transforms import _default_transform

    return _default_transform(variable.owner.op, variable)


def beyond_default(transform: Any, variable: Any, graph: TensorGraph) -> Any:
    """The transform, or its part that follows the default one. None if that leaves nothing."""

    def identity(each: Any) -> tuple[Any, ...]:
        bounds = getattr(getattr(each, "args_fn", None), "__code__", None)
        return type(each), bounds, getattr(each, "zerosum_axes", None)

    first, *rest = getattr(transform, "transform_list", [transform])
    if transform is None or identity(first) != identity(default_transform(variable)):
        return transform
    if not rest:
        return None
    is_plain_order = (
        len(rest) == 1 and type(rest[0]).__name__ == "Ordered" and not getattr(rest[0], "positive", False)
    )
    return rest[0] if is_plain_order and image_of(transform, variable, graph).ordered else transform


def supports_of(
    variable: Any, transform: Any, graph: TensorGraph, shape: Shape, observed: np.ndarray | None
) -> dict[str, Any]:
    """What `by_density` needs to know of the values that a variable can take."""
    if not variable.dtype.startswith("float"):
        return {"supports": DISCRETE[:1] if observed is None else DISCRETE, "discrete": True}
    if observed is None:
        image = image_of(transform, variable, graph)
        return {"supports": [image.interval] if image.interval else [], "carrier": image.carrier(shape)}
    usual = default_transform(variable)
    interval = None if usual is None else image_of(usual, variable, graph).interval
    if interval:
        return {"supports": [interval]}
    # A CustomDist is of floats unless it is told otherwise, even where its logp is one of counts.
    return {"supports": (*CONTINUOUS, *DISCRETE) if (observed == np.floor(observed)).all() else CONTINUOUS}
