"""What the uniforms are set against: known covariates, or the ranks of something that changes with the draw."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from critique.elements.columns import as_numbers, fitting_shape, named_columns, require_settled
from critique.elements.covariates import Covariate, find_covariates
from critique.elements.uniforms import Uniforms
from critique.shared.subject import Subject
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Expr, ModelError, Node
from nodes.declaration import blaming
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
    read = [_read(subject, uniforms, name, value) for name, value in named_columns(by, keyword)]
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
        require_settled(subject.post, node, expr, name)
        expr = expr.reshape(fitting_shape(expr.shape, node, name))
        if expr.variables.intersection(subject.post.model.unknown):
            return Ranking(name, expr, uniforms)
        values = subject.post.state(np.arange(1), expr.variables)[expr][..., 0]
    else:
        with blaming(name):
            values, levels = as_numbers(value)
    values = uniforms.pick(values.reshape(*fitting_shape(values.shape, node, name), 1), 1)[:, 0]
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
