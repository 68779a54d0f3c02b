"""The parameters of each reference distribution, as a stream of states whose rows are independent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from critique.elements.hopeless_priors import refuse_hopeless_priors
from critique.shared.refits import Refit
from critique.surprises.collapsed import Collapsed
from critique.surprises.empirical_bayes import Coordinates, Values, maximise_by_simulation, maximise_exactly
from critique.surprises.normal_hierarchy import NormalHierarchy
from critique.surprises.partial_propriety import refuse_improper_partial
from critique.surprises.statistic_law import StatisticLaw
from graphmod.analysis.state import State
from graphmod.rewrites.factors import ExtraFactor
from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import Expr, Node
from nodes.numerics.backend import Array

_WARMUP = 60
"""The chains start at posterior draws, so a short warm-up serves. Any drift that is left is tested for."""
_FLOOR = -1e10
"""Below this log f, dividing by f cancels the data's density only to within an error that would trap a chain."""


@dataclass
class ReferenceDraws:
    """`batches(count)` yields values of the `kept` nodes, going on where it left off. The rest are redrawn."""

    kept: list[Node]
    origin: str
    batches: Callable[[int], Iterator[Values]]
    escaped: Callable[[], bool] = lambda: False
    """Whether chains have run off towards infinity, as they do if the distribution is improper."""


def _inverse(log_f: Array) -> Array:
    """The log of 1 / f."""
    return np.where(log_f > _FLOOR, -log_f, -np.inf)


@dataclass
class References:
    """A stream with a row for each row of `first`, which holds posterior draws.

    `data` are the observed nodes to redraw. `log_density` is the user's, at the statistic's `observed` value.
    `estimated` holds the empirical Bayes values and how they were found, if the reference needs them.
    """

    model: Graph
    first: State
    data: list[Node]
    rng: np.random.Generator
    log_density: Expr | None
    law: StatisticLaw | None
    observed: float
    estimated: tuple[Values, str] = field(default_factory=lambda: ({}, ""))

    def __post_init__(self) -> None:
        model = self.model
        self.rows = self.first.rows
        self.latent = [node for node in model.stochastic if node.observed is None]
        self.roots = [
            node for node in self.latent if all(p.observed is not None for p in model.parents(node))
        ]
        shaped = model.joint.prior_factors
        self.roots = [node for node in self.roots if node not in shaped or model.is_root(node)]
        self.hierarchy = NormalHierarchy.of(model, self.roots)
        self.covariates = {
            n: self.first[n] for n in model.stochastic if n.observed is not None and n not in self.data
        }

    def _sampled(
        self, kept: list[Node], origin: str, divisor: Node | None = None, hold: Values | None = None
    ) -> ReferenceDraws:
        """Continue the fit's chains, or others started from its draws."""
        rewrite = Rewrite.none(self.model) if divisor is None else Rewrite.adding(self.model, [divisor])
        refit = Refit(rewrite, self.first, self.rng, hold=hold)
        refit.warm_up(_WARMUP)
        wanted = [*kept, *self.covariates]

        def batches(count: int) -> Iterator[Values]:
            return ({node: state[node] for node in wanted} for state in refit.states(count))

        source = ReferenceDraws(kept, origin, batches)
        if divisor is not None:
            log_f = divisor.params["log_f"]
            source.escaped = lambda: bool((refit.state[log_f] < 1e-3 * _FLOOR).mean() > 0.05)
        return source

    def _fixed(self, values: Values, origin: str) -> ReferenceDraws:
        return ReferenceDraws(
            list(values), origin, lambda count: (values | self.covariates for _ in range(count))
        )

    def posterior(self) -> ReferenceDraws:
        return self._sampled(self.latent, "the posterior")

    def mixed(self) -> ReferenceDraws:
        return self._sampled(self.roots, "the posterior")

    def partial(self) -> ReferenceDraws:
        origin = "the posterior without the statistic's own information"
        hierarchy = self.hierarchy
        law = self.law
        model = self.model
        if hierarchy and law and not any(node.integer or node.family.event_ndim for node in self.roots):
            typical = {node: np.median(self.first[node], axis=-1, keepdims=True) for node in self.roots}
            refuse_improper_partial(hierarchy, law, typical)
            if self.log_density is None and Collapsed.suits(hierarchy, typical):
                coordinates = Coordinates(self.roots, self.first)
                chains = Collapsed(model, hierarchy, law, self.observed, coordinates, self.rng)
                chains.warm_up(_WARMUP)
                return self._stream(origin, chains.sweep)
        log_f = law.log_density_at(self.observed) if law and self.log_density is None else self.log_density
        assert log_f is not None
        divisor = ExtraFactor(max(model.nodes, key=len) + " divisor", _inverse, {"log_f": log_f})
        return self._sampled(self.latent, origin, divisor)

    def _stream(self, origin: str, draw: Callable[[], State]) -> ReferenceDraws:
        def batches(count: int) -> Iterator[Values]:
            for state in (draw() for _ in range(count)):
                yield {node: state[node] for node in self.latent} | self.covariates

        return ReferenceDraws(self.latent, origin, batches)

    def prior(self) -> ReferenceDraws:
        refuse_hopeless_priors(self.model, self.rng, self.rows, self.covariates, ", or another reference")
        return self._fixed({}, "")

    def estimate(self) -> tuple[Values, str]:
        """The empirical Bayes values of the roots, and how they were found."""
        self.model.require_generative()
        coordinates = Coordinates(self.roots, self.first)
        if self.hierarchy:
            return maximise_exactly(
                self.hierarchy, coordinates
            ), "the exact maximum of the integrated likelihood"
        return (
            maximise_by_simulation(self.model, coordinates, self.first, self.rng),
            "a Monte Carlo maximum of the integrated likelihood, whose own error is not in mc_error",
        )

    def eb_prior(self) -> ReferenceDraws:
        return self._fixed(*self.estimated)

    def eb_posterior(self) -> ReferenceDraws:
        (estimates, method) = self.estimated
        hierarchy = self.hierarchy
        origin = f"the posterior, with the hyperparameters at {method}"
        if not hierarchy:
            return self._sampled(self.latent, origin, hold=estimates)
        mean, root = hierarchy.conditional(estimates)
        shape = len(mean), self.rows
        return self._stream(
            origin,
            lambda: hierarchy.state(estimates, mean + root @ self.rng.standard_normal(shape)),
        )


NAMES = ("partial", "posterior", "mixed", "prior", "eb_prior", "eb_posterior")
