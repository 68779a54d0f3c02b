"""What all fields share: a last axis of areas, perhaps with a graph, perhaps summing to zero."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nodes import declaration
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Expr, to_floats
from nodes.family import Family
from nodes.fields.neighbourhood import Neighbourhood
from nodes.fields.zero_sums import ZeroSums, times
from nodes.labels import fit_labels, read_labels
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape


class Factor(NamedTuple):
    """Univariate densities, one for each element of `value`."""

    family: Family
    value: Expr
    params: dict[str, Expr]


def over_areas(matrix: Any, x: Expr) -> Expr:
    """A sparse matrix applied to the last axis of an expression."""
    plate = x.shape[:-1]
    whole = sparse.kron(sparse.eye_array(math.prod(plate)), matrix, format="csr") if plate else matrix
    return ops.Linear(sparse.csr_array(whole), x, (*plate, matrix.shape[0])).folded()


def per_area(parameter: Expr) -> Expr:
    """A parameter with one value for each field of a plate, made to broadcast against the areas."""
    return parameter[..., None] if parameter.ndim else parameter


class FieldFamily(Family):
    """A joint distribution of `areas` values. Any axes before the last hold independent fields."""

    event_ndim = 1

    def __init__(self, areas: int, graph: Neighbourhood | None, sums: ZeroSums | None) -> None:
        self.areas = areas
        self.graph = graph
        self.sums = sums
        self.constrained = self.sums_to_zero = sums is not None
        self.rank = areas if sums is None else len(sums.free)

    def factors(self, x: Expr, *args: Any, **params: Any) -> list[Factor]:
        """For a constrained field, small factors whose product is its density, as a function of `x`."""
        raise NotImplementedError

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.areas,)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        valid = super().valid_value(xp, x, **params)
        return valid if self.sums is None else valid & self.sums.holds(xp, x).all(axis=-2)

    def neighbours(self, shape: Shape) -> Any:
        if self.graph is None:
            return super().neighbours(shape)
        return sparse.kron(sparse.eye_array(math.prod(shape[:-1])), self.graph.weights, format="csr")

    def centred(self, x: np.ndarray) -> np.ndarray:
        """The nearest values that meet the constraint, if there is one."""
        return x if self.sums is None else self.sums.centre(NUMPY, x)

    def constrain(self, x: Array) -> Array:
        return self.centred(x)

    def free_shape(self, shape: Shape) -> Shape:
        return (*shape[:-1], self.rank)

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        return u if self.sums is None else self.sums.from_free(xp, u), xp.zeros(1)

    def to_free(self, x: Array, **params: Array) -> Array:
        return x if self.sums is None else self.sums.to_free(x)

    def place_in(self, shape: Shape) -> None:
        """Note the shape of the node, from which `components` lists every field of a plate."""
        self._fields = math.prod(shape[:-1])

    def components(self) -> list[np.ndarray] | None:
        if self.graph is None:
            return None
        order = np.argsort(self.graph.component, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(self.graph.component))[:-1])
        return [group + field * self.areas for field in range(self._fields) for group in groups]


class Field(Node):
    """A node whose last axis holds the areas of `graph`, in the graph's order."""

    family: FieldFamily

    def _declare(self, name: str, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if not positional:
            with declaration.blaming(f"{type(self).__name__} {name!r}"):
                self._lay_out(keywords)
        super()._declare(name, positional, keywords)
        self.family.place_in(self.shape)
        graph = self.family.graph
        if graph is not None and graph.labels is not None and self.labels[-1] is None:
            self.labels = fit_labels((*self.labels[:-1], *read_labels([graph.labels])), self.shape)

    def _lay_out(self, keywords: dict[str, Any]) -> None:
        """Replace the user's graph among the keywords by a checked one."""
        axes = read_labels(keywords.get("labels"))
        graph = keywords["graph"] = Neighbourhood.read(keywords.get("graph"), axes[-1] if axes else None)
        for source, length in stated_lengths(keywords).items():
            if length != graph.size:
                raise ModelError(
                    f"graph has {graph.size} areas, but {source} gives {length} along the last axis. The graph "
                    "needs a node for every area, those with no neighbours or no data too."
                )

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        sums = self.family.sums
        if sums is None:
            return
        if np.isnan(values).any():
            raise ModelError(
                f"{what} has missing values, but the field sums to zero, so none can be left out. "
                "Make the field latent, and give the data to a child of it."
            )
        column = np.broadcast_to(values, np.broadcast_shapes(values.shape, self.shape))[..., None]
        broken = ~sums.holds(NUMPY, column)
        if broken.any():
            *plate, group, _ = np.argwhere(broken)[0]
            total = times(NUMPY, sums.means, column)[(*plate, group, 0)] * sums.sizes[group]
            graph = self.family.graph
            where = "its last axis" if graph is None else f"the component of {graph.name(sums.last[group])}"
            raise ModelError(
                f"{what} must sum to zero over {where}, but sums to {total:.6g}. Subtract the mean."
            )


def stated_lengths(keywords: dict[str, Any]) -> dict[str, int]:
    """The length of the last axis according to `size`, `observed` and `labels`, where they tell."""
    lengths = {}
    if keywords.get("size") is not None:
        lengths["size"] = declaration.infer_shape(Family(), {}, keywords["size"], None)
    if keywords.get("observed") is not None and not isinstance(keywords["observed"], Expr):
        lengths["observed"] = to_floats(keywords["observed"]).shape
    axes = read_labels(keywords.get("labels"))
    if axes and axes[-1] is not None and all(len(shape) <= len(axes) for shape in lengths.values()):
        lengths["labels"] = (len(axes[-1]),)
    return {source: shape[-1] if shape else 1 for source, shape in lengths.items()}
