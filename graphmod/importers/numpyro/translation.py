"""A NumPyro model's sites as nodes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import networkx as nx
import numpy as np

from graphmod.importers.declaration import declared
from graphmod.importers.densities import by_density, with_prior
from graphmod.importers.numpyro import plans, supports
from graphmod.importers.numpyro.binding import Binding, expressions_in
from graphmod.importers.numpyro.imputation import Imputation, imputations
from graphmod.importers.numpyro.names import Names
from graphmod.importers.numpyro.plans import Plan
from graphmod.importers.numpyro.sites import Named, Program, Sample
from graphmod.importers.refusals import in_its_words
from graphmod.importers.roles import as_factors
from graphmod.importers.statements import Statement, model_from
from nodes import Deterministic, ModelError, Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, substitute

_ADVICE = {
    "rounded_to=": "",
    "_censored=": "If the value was too close to tell, record that limit and use a censored distribution.",
    "hurdle=": "If zeros arise in a way of their own, observe whether each value is 0 in a Bernoulli site of its own.",
}
"""What to write in NumPyro in place of a keyword of the nodes."""


@dataclass(frozen=True, eq=False)
class Counted:
    """A statement, and the sites whose log densities add up to its own."""

    statement: Statement
    sites: list[Sample]
    uncounted: np.ndarray | None = None
    """The masked data, which have a log density here and none in NumPyro."""


class Translation:
    """`model` holds the nodes. The other attributes say how they answer to NumPyro's sites, which go by their keys."""

    def __init__(self, program: Program, roles: Mapping[str, str] | None) -> None:
        self.program = program
        self.counted: list[Counted] = []
        self.latent: dict[str, tuple[Node, np.ndarray]] = {}
        """For each latent site, its node, and the flat position there of each of its elements."""
        self.deterministics: dict[str, Deterministic] = {}
        self._statements: list[Statement] = []
        self._imputations = {each.plan: each for each in imputations(program)}
        named = self._named_values()
        self._bound = Binding(Names(program.runner.source), {expr: site.name for site, expr in named.items()})
        planned, factors = self._sort_out(named)
        for group in self._parents_first(planned):
            self._declare(group)
        self._add_factors(factors, roles)
        self._add_deterministics(named)
        if not self.counted:
            raise ModelError(
                "The NumPyro model has no sample sites. Pass the function that calls numpyro.sample."
            )
        self.model = model_from(sorted(self._statements, key=self._place))

    @property
    def data(self) -> dict[str, np.ndarray]:
        """What each site observes, as it was given, if no latent value enters it."""
        sites = (each.sites[0] for each in self.counted)
        values = {site.name: site.value() for site in sites if not site.is_latent}
        return {
            name: value.value for name, value in values.items() if isinstance(value, Constant) and value.size
        }

    def _place(self, statement: Statement) -> int:
        return self.program.order.get(statement.name, 0)

    def _note(self, site: Named, reason: str) -> None:
        self._statements.append(Statement(site.name, None, line=site.line, lost=reason))

    def _named_values(self) -> dict[Named, Expr]:
        """One that has no translation costs only itself, unless a density needs it too."""
        taken = {plan.name for plan in self._imputations}
        named = {}
        for site in self.program.deterministics:
            if site.name in taken:
                continue
            try:
                named[site] = site.value()
            except ModelError as error:
                self._note(site, f"it is left out, since {str(error).partition('. ')[0]}")
        return {site: expr for site, expr in named.items() if expr.size}

    def _sort_out(self, named: dict[Named, Expr]) -> tuple[list[Plan], list[Sample]]:
        """The sites that become variables, and those that become factors. Mere records of a value join `named`."""
        joined = {site for each in self._imputations.values() for site in (each.latent, each.plan.site)}
        planned = list(self._imputations)
        factors = []
        for site in (each for each in self.program.samples if each not in joined):
            with in_its_words(site.title, _ADVICE):
                kept = plans.counted_draws(site)
                if site.is_latent:
                    planned.append(plans.of_latent(site, self.program.stand_ins[site.key]))
                elif kept is not None and not kept.any():
                    self._note(site, "all of it is masked, so it is left out")
                elif plans.is_record(site):
                    named[site] = site.value()
                elif plans.is_factor(site):
                    factors.append(site)
                else:
                    planned.append(plans.of_data(site, plans.observed_values(site)))
        return planned, factors

    def _parents_first(self, planned: list[Plan]) -> Iterator[list[Plan]]:
        """In groups. The sites of a scan can depend on each other's earlier values, and then form one group."""
        stand_ins = self.program.stand_ins
        owners = {stand_ins[plan.site.key]: i for i, plan in enumerate(planned) if plan.site.is_latent}
        owners |= {
            stand_ins[each.latent.key]: planned.index(plan) for plan, each in self._imputations.items()
        }
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(planned)))
        for i, plan in enumerate(planned):
            with in_its_words(plan.site.title, _ADVICE):
                graph.add_edges_from((owners[parent], i) for parent in plan.reads if parent in owners)
        groups = nx.condensation(graph)
        members = nx.get_node_attributes(groups, "members")
        for group in nx.lexicographical_topological_sort(groups, key=lambda each: min(members[each])):
            yield [planned[i] for i in sorted(members[group])]

    def _declare(self, group: list[Plan]) -> None:
        plan = group[0]
        if len(group) > 1 or self.program.stand_ins.get(plan.site.key) in plan.reads:
            self._declare_recursion(group)
            return
        with in_its_words(plan.site.title, _ADVICE):
            statement = self._by_density(plan) if plan.declaration is None else self._by_family(plan)
        sites = [plan.site]
        if plan in self._imputations:
            sites += self._join(self._imputations[plan], statement.nodes[0])
        elif plan.site.is_latent:
            self._stands_for(plan.site, statement.nodes[0])
        self._keep(statement, sites, plan.uncounted if isinstance(statement.value, Node) else None)

    def _keep(self, statement: Statement, sites: list[Sample], uncounted: np.ndarray | None = None) -> None:
        statement.line = sites[0].line
        self._statements.append(statement)
        self.counted.append(Counted(statement, sites, uncounted))

    def _stands_for(self, site: Sample, node: Node, places: np.ndarray | None = None) -> None:
        places = ops.positions(node.shape) if places is None else places
        self.latent[site.key] = node, places
        self._bound[self.program.stand_ins[site.key]] = ops.take(node, places)

    def _join(self, imputation: Imputation, node: Node) -> list[Sample]:
        """Let the node stand for the latent site too. Give that site, if it has a log density to add."""
        self._stands_for(imputation.latent, node, imputation.places)
        self._bound[imputation.whole] = node
        if imputation.places.shape == node.shape:
            return [imputation.latent]
        gaps = Deterministic(imputation.latent.name, ops.take(node, imputation.places))
        self._statements.append(Statement(gaps.name, gaps, line=imputation.latent.line))
        return []

    def _by_family(self, plan: Plan) -> Statement:
        declaration = self._bound.within(plan.declaration)
        if "interval" in declaration.keywords:
            node = declared(plan.name, declaration)
        else:
            node = declared(plan.name, declaration, size=plan.site.trial.shape or None, observed=plan.data)
        if plan.site.is_latent and supports.confines(plan.site.support, node):
            return self._by_density(plan)
        return Statement(plan.name, node, [node], normalised=declaration.normalised)

    def _at(self, site: Sample, density: Expr, value: Expr) -> Expr:
        return substitute(self._bound(density), {site.trial: value})

    def _by_density(self, plan: Plan) -> Statement:
        site = plan.site
        declare = partial(by_density, plan.name, shape=site.trial.shape, discrete=site.trial.integer)
        counted = partial(self._at, site, site.counted())
        is_censored = site.distribution.name in plans.CENSORED
        own = () if is_censored else supports.for_custom(site.support, site.trial.integer)
        if site.is_latent:
            is_plain = not (site.mask or site.scale or site.distribution.name == "ImproperUniform")
            return declare(
                counted, supports=own if is_plain else (), carrier=self._bound.within(plan.carrier)
            )
        unmasked = partial(self._at, site, site.density())
        if plan in self._imputations or not (site.mask or site.scale):
            return declare(unmasked, supports=own, observed=plan.data)
        if plan.uncounted is not None and site.scale is None:
            with suppress(ModelError):  # only a node can have missing values
                return declare(unmasked, supports=own, observed=plan.data)
        return declare(counted, supports=(), observed=np.nan_to_num(plans.observed_values(site)))

    def _declare_recursion(self, group: list[Plan]) -> None:
        """A node cannot be its own ancestor. So each is given only its support, and a factor holds its density."""
        inner: set[Variable | None] = {self.program.stand_ins.get(plan.site.key) for plan in group}
        for plan in group:
            with in_its_words(plan.site.title, _ADVICE):
                carrier = plan.carrier if plan.site.is_latent else None
                if carrier is None or any(expr.variables & inner for expr in expressions_in(carrier)):
                    raise ModelError(
                        "it depends on its own earlier values, and its support does too or has no translation. "
                        "Sample unbounded steps, and compute the series from them."
                    )
                node = declared(plan.name, self._bound.within(carrier), size=plan.site.trial.shape or None)
            self._stands_for(plan.site, node)
        for plan in group:
            node, _ = self.latent[plan.site.key]
            with in_its_words(plan.site.title, _ADVICE):
                self._keep(with_prior(node, self._at(plan.site, plan.site.counted(), node)), [plan.site])

    def _add_factors(self, sites: list[Sample], roles: Mapping[str, str] | None) -> None:
        terms = {}
        for site in sites:
            with in_its_words(site.title, _ADVICE):
                term = self._bound(plans.factor_of(site))
            if term.variables:
                terms[site] = term
            else:
                self._note(site, "it is a constant, so it is left out")
        nodes = [node for statement in self._statements for node in statement.nodes]
        statements = as_factors({site.name: term for site, term in terms.items()}, nodes, roles)
        for site, statement in zip(terms, statements, strict=True):
            self._keep(statement, [site])

    def _add_deterministics(self, named: dict[Named, Expr]) -> None:
        for site, expr in named.items():
            value = self._bound(expr)
            if not isinstance(value, Deterministic) or value.name != site.name:
                value = Deterministic(site.name, value)
            self.deterministics[site.key] = value
            self._statements.append(Statement(site.name, value, line=site.line))
