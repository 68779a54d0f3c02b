"""What the uniforms are set against: known covariates, or the ranks of something that changes with the draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from critique.elements.uniforms import Uniforms
from critique.pdms.covariates import Covariate, find_covariates
from critique.shared.subject import Subject
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Expr, ModelError, Node
from nodes.dates import as_time
from nodes.declaration import blaming, fits
from nodes.expressions.expr import to_floats
from nodes.frames import as_objects, columns_of, plain
from nodes.node import Replicate
from nodes.restricted import unrestricted


@dataclass(frozen=True, eq=False)
class Ranking:
    """The elements in order of an expression that is settled before the node is drawn.

    Ranks make one design, and so one reference, serve every draw. Ties go by a fixed shuffle.
    """

    name: str
    expr: Expr
    uniforms: Uniforms

    @cached_property
    def _shuffle(self) -> np.ndarray:
        return np.random.default_rng(0).permutation(self.uniforms.count)

    def values(self, state: State) -> np.ndarray:
        return self.uniforms.pick(state[self.expr], state.rows)

    def order(self, state: State) -> np.ndarray:
        return self._shuffle[np.argsort(self.values(state)[self._shuffle], axis=0, kind="stable")]

    def sorted(self, values: np.ndarray, state: State) -> np.ndarray:
        return np.take_along_axis(values, self.order(state), axis=0)


Against = list[Covariate] | Ranking


def fitted(post: Posterior, uniforms: Uniforms) -> Against:
    """Where the parents alone put each element. Nothing, if they put all in one place."""
    name, expr = _fitted_value(uniforms.term.node)
    if expr is None:
        return []
    ranking = Ranking(f"the fitted {name}", expr, uniforms)
    values = ranking.values(post.state(post.spaced(4), expr.variables))
    return ranking if (values != values[0]).any() else []


def _fitted_value(node: Node) -> tuple[str, Expr | None]:
    """The location, or the level of a count; or else the median. It comes after its name."""
    family = node.family
    locating = family.support.discrete or unrestricted(family).location is not None
    if locating and len(family.level) == 1:
        (name,) = family.level
        expr = node.params[name]
        return "mean" if family.mean(**node.params) is expr else name, expr
    return "median", family.median(**node.params) if node.params else None


def read_by(subject: Subject, uniforms: Uniforms, by: Any, keyword: str = "by") -> Against:
    """An array, a Series, a DataFrame, an expression, a node's or column's name, or a mapping of names to such."""
    columns = by if isinstance(by, Mapping) else columns_of(by)
    if columns is not None:
        items = [(str(name), value) for name, value in columns.items()]
    else:
        name = by if isinstance(by, str) else getattr(by, "name", None)
        items = [(f"`{keyword}`" if name in (None, "") else str(name), by)]
    read = [_read(subject, uniforms, name, value) for name, value in items]
    for each in read:
        if isinstance(each, Ranking):
            if len(read) > 1:
                raise ModelError(f"{each.name} changes from draw to draw, so give it alone as {keyword}=.")
            return each
    return [each for each in read if isinstance(each, Covariate)]


def _read(subject: Subject, uniforms: Uniforms, name: str, value: Any) -> Covariate | Ranking:
    node = uniforms.term.node
    levels = None
    if isinstance(value, str) and value not in subject.post.model.nodes:
        return _column(uniforms, value)
    if isinstance(value, str | Expr):
        expr = subject.expression(value)
        _require_settled(subject.post, node, expr, name)
        expr = expr.reshape(_fitting(expr.shape, node, name))
        if expr.variables.intersection(subject.post.model.unknown):
            return Ranking(name, expr, uniforms)
        values = subject.post.state(np.arange(1), expr.variables)[expr][..., 0]
    else:
        with blaming(name):
            values, levels = _numbers(value)
    values = uniforms.pick(values.reshape(*_fitting(values.shape, node, name), 1), 1)[:, 0]
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        raise ModelError(f"{name} is missing at every element of {node.title}. Give it some values.")
    return Covariate(name, values, levels=levels)


def _column(uniforms: Uniforms, name: str) -> Covariate:
    """The column of this name in the node's parameters."""
    node = uniforms.term.node
    columns = {each.name: each for each in find_covariates(node, uniforms.kept) if each.named}
    if name not in columns:
        known = f", or one of {', '.join(map(repr, columns))}" if columns else ""
        raise ModelError(
            f"{name!r} is no node of the model, and no column in the parameters of {node.title}. "
            f"Give the values themselves, as in frame[{name!r}]{known}."
        )
    return columns[name]


def _numbers(value: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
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


def _fitting(shape: tuple[int, ...], node: Node, name: str) -> tuple[int, ...]:
    """The shape in which a covariate broadcasts to the node. One value per flat element will do too."""
    if shape == (node.size,):
        return node.shape
    if not fits(shape, node.shape):
        raise ModelError(
            f"{name} has shape {shape}, which does not broadcast to {node.title} of shape {node.shape}. "
            "Give a value for each element, or add an axis, as in x[:, None]."
        )
    return shape


def _require_settled(post: Posterior, node: Node, expr: Expr, name: str) -> None:
    later = {node.name, *nx.descendants(post.model.graph, node.name)}
    for variable in expr.variables:
        if isinstance(variable, Replicate) or variable.name in later:
            raise ModelError(
                f"{name} uses {variable.title}, which is not settled before {node.title} is drawn, so a "
                "true model could show a trend. Use covariates, or nodes that do not descend from it."
            )
