"""What the model does not hold: `by`, `data`, `order` and `neighbours`, matched to the nodes that they fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from critique.elements.columns import named_columns, require_settled
from critique.elements.covariates import Covariate
from critique.probes import maps, outcomes
from critique.probes.matching import Given, refuse, require_fit, require_same_order, shape_for
from critique.probes.placing import Placing, coarsest, describe_as_term
from critique.probes.site import Column, Site
from critique.shared.subject import Subject
from nodes import Expr, ModelError, Node
from nodes.declaration import blaming
from nodes.errors import listed
from nodes.frames import columns_of, plain

_FROM_DATA = (
    "That column comes from data=, and may have been computed from the outcome. If not, give it as {}."
)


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

    def _placed(self, nodes: list[Node]) -> list[Site]:
        return [self._sites[node] for node in nodes if node in self._sites and self._sites[node].is_placed]

    def _unplaced(self, name: str, nodes: list[Node]) -> None:
        """Say so, where something fits only nodes that are too small, or are fields."""
        for node in nodes:
            if node in self._sites:
                self._sites[node].notes.append(
                    f"{name} was not examined, since {node.name} cannot be probed along it."
                )

    def frame(self) -> None:
        """Columns name what the model holds. The others are tried, but give only leads."""
        if self._given_data:
            shape = np.shape(plain(next(iter(self._frame.values()), ())))[:1]
            require_fit(f"data, which has {sum(shape):,} rows,", shape, self._plates)
        columns: dict[Site, list[Covariate]] = {site: [] for site in self._sites.values()}
        for name, value in self._frame.items():
            try:
                given = Given.read(name, value)
            except (ModelError, TypeError, ValueError):
                continue  # a frame may hold anything, such as lists
            for site, covariate in given.at_sites(self._placed(self._plates)):
                columns[site].append(covariate)
                Placing(covariate, _FROM_DATA.format("by=")).put(site)
                if name in self._source.formula_columns and covariate not in site.descriptors:
                    site.descriptors.append(covariate)
                if site.order is None and _holds_dates(value):
                    site.order = Column(covariate, _FROM_DATA.format("order="))
        if self._given_data:
            for site, found in columns.items():
                require_same_order(site, found)

    def terms(self) -> None:
        """A formula's terms describe the columns of its design, until the frame's own columns name them."""
        for name, values in self._source.term_columns.items():
            for site, covariate in Given(name, values).at_sites(self._placed(self._plates)):
                describe_as_term(site, covariate)

    def by(self, given: Any) -> None:
        names = isinstance(given, list | tuple) and given and all(map(self._is_column, given))
        for name, value in [(each, each) for each in given] if names else named_columns(given, "by"):
            if self._is_column(value) or not isinstance(value, str | Expr):
                self._put(self._read(name, value), self._plates)
            elif isinstance(value, str) and value not in self._source.nodes:
                for site, covariate in self._held(value):
                    Placing(covariate).put(site)
            else:
                self._expression(name, self._subject.expression(value))

    def _is_column(self, value: Any) -> bool:
        return isinstance(value, str) and value in self._frame

    def _read(self, name: str, value: Any) -> Given:
        given = Given.read(name, self._frame[value] if self._is_column(value) else value)
        given.require_values()
        return given

    def _matched(self, given: Given, nodes: list[Node]) -> list[tuple[Site, Covariate]]:
        given.require_fit(nodes)
        matched = list(given.at_sites(self._placed(nodes)))
        if not matched:
            self._unplaced(given.name, [node for node in nodes if shape_for(given.values.shape, node)])
        return matched

    def _put(self, given: Given, nodes: list[Node]) -> None:
        for site, covariate in self._matched(given, nodes):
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
        later = {}
        refusals = []
        for node in self._plates:
            if shape := shape_for(expr.shape, node):
                try:
                    require_settled(post, node, expr, name)
                    later[node] = shape
                except ModelError as refusal:
                    refusals.append(refusal)
        if not later:
            raise refusals[-1]
        if expr.variables.isdisjoint(post.model.unknown):
            self._put(Given(name, post.state(np.arange(1), expr.variables)[expr][..., 0]), list(later))
            return
        for site in self._placed(list(later)):
            site.expressions[name] = expr.reshape(later[site.node])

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
                matched = [(site, covariate) for site, covariate in self._held(given) if site.node in nodes]
        else:
            matched = self._matched(self._times(given), nodes)
        for site, covariate in matched:
            doubt = ""
            if site.outcome is not None and outcomes.is_computed_from(site.outcome, covariate):
                doubt = f"{covariate.name} sorts {site.node.name} exactly. If it was computed from that, ignore this."
            site.order = Column(covariate, doubt)
            for membership, lifted in (
                coarsest(site, covariate.values) if len(nodes) > 1 and not doubt else ()
            ):
                membership.plate.order = Column(replace(covariate, values=lifted))

    def _times(self, given: Any) -> Given:
        (name, column), *more = named_columns(given, "order")
        if more:
            raise ModelError(
                f"order has {len(more) + 1} columns. Make one time of them, as a date or a number."
            )
        times = self._read(name, column)
        column = self._frame[column] if self._is_column(column) else column
        if getattr(getattr(column, "dtype", None), "ordered", False):
            codes = np.asarray(getattr(column, "cat", column).codes)
            times = replace(times, values=np.where(codes < 0, np.nan, codes), levels=None)
        if times.levels is not None:
            raise ModelError(
                f"{name} holds text, such as {times.levels[0]!r}, which has no order in time. Give numbers, dates or "
                "an ordered categorical."
            )
        if np.nanmin(times.values) == np.nanmax(times.values):
            raise ModelError(
                f"{name} is {np.nanmin(times.values):g} throughout. Give the time of each element."
            )
        return replace(times, name="time") if name == "`order`" else times

    def neighbours(self, given: Any, nodes: list[Node]) -> None:
        if isinstance(given, list | tuple) and given and all(map(self._is_column, given)):
            given = np.column_stack([self._coordinate(name) for name in given])
        with blaming("neighbours"):
            chart = maps.read(given)
        fitting = [node for node in nodes if node.size == chart.size]
        if not fitting:
            refuse(f"neighbours, which has {chart.size:,} places,", nodes)
        if not self._placed(fitting):
            self._unplaced("The map", fitting)
        with blaming("neighbours"):
            chart.attach(self._placed(fitting), lift=len(nodes) > 1)

    def _coordinate(self, name: str) -> np.ndarray:
        given = self._read(name, name)
        if given.levels is not None:
            raise ModelError(
                f"{name} holds text, such as {given.levels[0]!r}. Give neighbours as coordinates, or a graph."
            )
        return given.values


def _holds_dates(column: Any) -> bool:
    return np.asarray(plain(column)).dtype.kind == "M"
