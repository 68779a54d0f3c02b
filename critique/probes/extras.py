"""What the model does not hold: `by`, `data`, `order` and `neighbours`, matched to the nodes that they fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from critique.elements.columns import as_numbers, fitting_shape, named_columns, require_settled
from critique.elements.covariates import Covariate
from critique.probes import maps
from critique.probes.placing import Placing, coarsest, describe_as_term
from critique.probes.site import SMALLEST_PLATE, Site
from critique.shared.subject import Subject
from nodes import Expr, ModelError, Node
from nodes.declaration import blaming, fits
from nodes.errors import listed
from nodes.frames import columns_of, plain

_FROM_DATA = "It comes from data=, so it may have been computed from the outcome. If not, give it as by=."


@dataclass(frozen=True)
class Extras:
    """The arguments as the user gave them."""

    by: Any = None
    data: Any = None
    order: Any = None
    neighbours: Any = None

    @property
    def not_given(self) -> str:
        """A sentence on what could not be looked for, if anything."""
        lacking = {
            "omitted covariates and groups (by=)": self.by is None,
            "spatial correlation (neighbours=)": self.neighbours is None,
        }
        wanted = [words for words, lacks in lacking.items() if lacks]
        return f"Not tested, since the model does not hold them: {', '.join(wanted)}." if wanted else ""

    def attach(self, subject: Subject, sites: dict[Node, Site]) -> None:
        matcher = _Matcher(subject, sites, self.data)
        matcher.terms()
        matcher.frame()
        if self.by is not None:
            matcher.by(self.by)
        for nodes, value in matcher.by_node(self.order, "order"):
            matcher.order(value, nodes)
        for nodes, value in matcher.by_node(self.neighbours, "neighbours"):
            matcher.neighbours(value, nodes)


class _Matcher:
    def __init__(self, subject: Subject, sites: dict[Node, Site], data: Any) -> None:
        self._subject = subject
        self._sites = sites
        self._source = subject.rewrite.before
        self._given_data = data is not None
        self._plates = [node for node in subject.post.model.stochastic if node.size > 1]
        data = self._source.frame if data is None else data
        if data is not None and not isinstance(data, Mapping) and columns_of(data) is None:
            raise ModelError(
                f"data must be a frame or a dict of columns, but it is a {type(data).__name__}. "
                "Give a single covariate as by=."
            )
        self._frame = {} if data is None else dict(named_columns(data, "data"))

    def frame(self) -> None:
        """Columns name what the model holds. The others are tried, but give only leads."""
        fitted = False
        for name, value in self._frame.items():
            try:
                values, levels = as_numbers(value)
            except (ModelError, TypeError, ValueError):
                continue  # a frame may hold anything, such as lists
            for site, covariate in self._fitting(name, values, levels, self._plates):
                fitted = True
                Placing(covariate, _FROM_DATA).put(site)
                if name in self._source.formula_columns and covariate not in site.descriptors:
                    site.descriptors.append(covariate)
        if self._given_data and not fitted:
            rows = len(next(iter(self._frame.values()), ()))
            require_fit(f"data, which has {rows:,} rows,", (rows,), self._plates)

    def terms(self) -> None:
        """A formula's terms describe the columns of its design, until the frame's own columns name them."""
        for name, values in self._source.term_columns.items():
            for site, covariate in self._fitting(name, values, None, self._plates):
                describe_as_term(site, covariate)

    def by(self, given: Any) -> None:
        names = isinstance(given, list | tuple) and given and all(map(self._is_column, given))
        for name, value in [(each, each) for each in given] if names else named_columns(given, "by"):
            if isinstance(value, str) and not self._is_column(value) and value not in self._source.nodes:
                self._held_column(value)
            elif isinstance(value, str | Expr) and not self._is_column(value):
                self._expression(name, self._subject.expression(value))
            else:
                self._put(name, *self._numbers(name, value))

    def _is_column(self, value: Any) -> bool:
        return isinstance(value, str) and value in self._frame

    def _numbers(self, name: str, value: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
        with blaming(name):
            values, levels = as_numbers(self._frame[value] if self._is_column(value) else value)
        if not np.isfinite(values).any():
            raise ModelError(f"{name} is missing at every element. Give it some values.")
        return values, levels

    def _put(self, name: str, values: np.ndarray, levels: tuple[str, ...] | None, nodes: Any = None) -> None:
        nodes = self._plates if nodes is None else nodes
        require_fit(f"{name}, of shape {values.shape},", values.shape, nodes)
        for site, covariate in self._fitting(name, values, levels, nodes):
            Placing(covariate).put(site)

    def _held_column(self, name: str) -> None:
        for site, covariate in self._held(name):
            Placing(covariate).put(site)

    def _held(self, name: str) -> list[tuple[Site, Covariate]]:
        """The model's own covariate of this name, at each site that has it."""
        held = [
            (site, each)
            for site in self._sites.values()
            for each in site.regressors + site.settings
            if each.named or each.name in self._source.term_columns
        ]
        if name not in [each.name for _, each in held]:
            known = list(dict.fromkeys([*self._frame, *(each.name for _, each in held)]))
            choices = f", or one of {listed([repr(each) for each in known], 12)}" if known else ""
            raise ModelError(
                f"{name!r} is no column of the model or of data=. "
                f"Give the values themselves, as in frame[{name!r}]{choices}."
            )
        return [(site, covariate) for site, covariate in held if covariate.name == name]

    def _expression(self, name: str, expr: Expr) -> None:
        """It is set against the nodes that are drawn after all that it reads."""
        post = self._subject.post
        require_fit(f"{name}, of shape {expr.shape},", expr.shape, self._plates)
        later = []
        refusals = []
        for node in filter(lambda node: _fits(expr.shape, node), self._plates):
            try:
                require_settled(post, node, expr, name)
                later.append(node)
            except ModelError as refusal:
                refusals.append(refusal)
        if not later:
            raise refusals[-1]
        if expr.variables.isdisjoint(post.model.unknown):
            self._put(name, post.state(np.arange(1), expr.variables)[expr][..., 0], None, later)
            return
        for node in later:
            if node in self._sites and self._sites[node].is_placed:
                self._sites[node].expressions[name] = expr.reshape(fitting_shape(expr.shape, node, name))

    def by_node(self, given: Any, keyword: str) -> Iterator[tuple[list[Node], Any]]:
        """The value for each node that is named, or else the one value for whichever nodes it fits."""
        if isinstance(given, Mapping):
            for key, value in given.items():
                with blaming(keyword):
                    node = self._subject.rewrite.node(key)
                yield [node], value
        elif given is not None:
            yield self._plates, given

    def order(self, given: Any, nodes: list[Node]) -> None:
        if isinstance(given, str) and not self._is_column(given):
            with blaming("order"):
                held = self._held(given)
            for site, covariate in held:
                if site.node in nodes:
                    site.order = covariate
            return
        name = named_columns(given, "order")[0][0]
        column = plain(self._frame[given] if self._is_column(given) else given)
        if getattr(getattr(column, "dtype", None), "ordered", False):
            codes = np.asarray(getattr(column, "cat", column).codes)
            column = np.where(codes < 0, np.nan, codes)
        values, levels = self._numbers(name, column)
        if levels is not None:
            raise ModelError(
                f"{name} holds text, such as {levels[0]!r}, which has no order in time. Give numbers, dates or an "
                "ordered categorical."
            )
        require_fit(f"{name}, of shape {values.shape},", values.shape, nodes)
        for site, covariate in self._fitting("time" if name == "`order`" else name, values, None, nodes):
            site.order = covariate
            for membership, lifted in coarsest(site, covariate.values) if len(nodes) > 1 else ():
                membership.plate.order = replace(covariate, values=lifted)

    def neighbours(self, given: Any, nodes: list[Node]) -> None:
        if isinstance(given, list | tuple) and given and all(map(self._is_column, given)):
            given = np.column_stack([self._coordinate(name) for name in given])
        with blaming("neighbours"):
            chart = maps.read(given)
        fitting = [node for node in nodes if node.size == chart.size]
        if not fitting:
            _refuse(f"neighbours, which has {chart.size:,} places,", nodes)
        placed = [
            self._sites[node] for node in fitting if node in self._sites and self._sites[node].is_placed
        ]
        with blaming("neighbours"):
            chart.attach(placed, lift=len(nodes) > 1)

    def _coordinate(self, name: str) -> np.ndarray:
        values, levels = self._numbers(name, name)
        if levels is not None:
            raise ModelError(
                f"{name} holds text, such as {levels[0]!r}. Give neighbours as coordinates, or a graph."
            )
        return values

    def _fitting(
        self, name: str, values: np.ndarray, levels: tuple[str, ...] | None, nodes: list[Node]
    ) -> Iterator[tuple[Site, Covariate]]:
        """A column at each site that it fits, except the effects of such a site, which get it from there."""
        sites = [self._sites[node] for node in nodes if node in self._sites and _fits(values.shape, node)]
        sites = [site for site in sites if site.is_placed]
        reached = {each.plate for site in sites for each in site.above if each.sets_level}
        for site in sites:
            if site not in reached:
                shape = fitting_shape(values.shape, site.node, name)
                kept = site.uniforms.pick(values.reshape(*shape, 1), 1)[:, 0]
                yield site, Covariate(name, np.where(np.isfinite(kept), kept, np.nan), levels=levels)


def require_fit(what: str, shape: tuple[int, ...], nodes: list[Node]) -> None:
    """Refuse values of this shape, unless they fit one of the nodes."""
    if not any(_fits(shape, node) for node in nodes):
        _refuse(what, nodes)


def _refuse(what: str, nodes: list[Node]) -> None:
    shapes = listed([f"{node.title} has shape {node.shape}" for node in reversed(nodes)], 5)
    raise ModelError(
        f"{what} fits no node: {shapes or 'the model has no plate'}. Give a value for each element of a node "
        f"with {SMALLEST_PLATE} or more, and drop the rows that the model drops."
    )


def _fits(shape: tuple[int, ...], node: Node) -> bool:
    return int(np.prod(shape)) > 1 and (shape == (node.size,) or fits(shape, node.shape))
