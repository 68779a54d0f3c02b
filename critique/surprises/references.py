"""The parameters of each reference distribution, as a stream of states whose rows are independent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from critique.calibration.simulation import refuse_hopeless_priors
from critique.surprises.empirical import maximise
from graphmod import Model, Posterior
from graphmod.gibbs import Gibbs
from graphmod.state import State
from nodes import Expr, Node
from nodes.backend import Array, Backend
from nodes.family import Family
from nodes.support import REAL

Values = dict[Node, np.ndarray]
_WARMUP = 60
_FLOOR = -1e10


@dataclass
class Source:
    """`batches(count)` yields values of the `kept` nodes, going on where it left off. The rest are redrawn."""

    kept: list[Node]
    origin: str
    batches: Callable[[int], Iterator[Values]]
    estimates: Values = field(default_factory=dict)
    escaped: Callable[[], bool] = lambda: False
    """Whether chains have run off towards infinity, as they do if the distribution is improper."""


class _Divisor(Node):
    """A factor 1 / f of the joint density."""

    class _Family(Family):
        name = "divisor"
        parameters = {"log_f": REAL}

        def log_kernel(self, xp: Backend, x: Array, log_f: Array) -> Array:
            # Further out, this cancels the data's density only to within a rounding error that would trap a chain.
            return xp.where(log_f > _FLOOR, -log_f, -np.inf)

    family = _Family()


@dataclass
class References:
    """`data` are the observed nodes to redraw; `log_density` is that of the statistic at its observed value."""

    post: Posterior
    data: list[Node]
    rows: int
    rng: np.random.Generator
    log_density: Expr | None

    def __post_init__(self) -> None:
        model = self.post.model
        self.latent = [node for node in model.stochastic if node.observed is None]
        self.roots = [
            node for node in self.latent if all(p.observed is not None for p in model.parents(node))
        ]
        self.first: State = self.post.state(np.resize(self.post.spaced(self.rows), self.rows))
        self.covariates = {
            n: self.first[n] for n in model.stochastic if n.observed is not None and n not in self.data
        }

    def _sampled(
        self, kept: list[Node], origin: str, model: Model | None = None, hold: Values | None = None
    ) -> Source:
        """Continue the fit's chains, or others started from its draws."""
        init = {node: self.first[node] for node in self.post.model.unknown if node not in (hold or {})}
        gibbs = Gibbs(model or self.post.model, self.rows, self.rng, init=init, hold=hold)
        gibbs.warm_up(_WARMUP)
        wanted = [*kept, *self.covariates]
        source = Source(
            kept, origin, lambda count: ({n: s[n] for n in wanted} for s in gibbs.sweeps(count)), hold or {}
        )
        if model and (log_f := self.log_density) is not None:
            source.escaped = lambda: bool((gibbs.state[log_f] < 1e-3 * _FLOOR).mean() > 0.05)
        return source

    def _fixed(self, values: Values, origin: str) -> Source:
        return Source(
            list(values), origin, lambda count: (values | self.covariates for _ in range(count)), values
        )

    def posterior(self) -> Source:
        return self._sampled(self.latent, "the posterior")

    def mixed(self) -> Source:
        return self._sampled(self.roots, "the posterior")

    def partial(self) -> Source:
        nodes = self.post.model.nodes
        name = max(nodes, key=len) + " divisor"
        model = Model(*nodes.values(), _Divisor(name, log_f=self.log_density, observed=0.0))
        return self._sampled(self.latent, "the posterior without the statistic's own information", model)

    def prior(self) -> Source:
        refuse_hopeless_priors(
            self.post.model, self.rng, self.rows, self.covariates, ", or another reference"
        )
        return self._fixed({}, "")

    def eb_prior(self) -> Source:
        return self._fixed(
            maximise(self.post, self.roots, self.rows, self.rng), "the maximum of the integrated likelihood"
        )

    def eb_posterior(self) -> Source:
        estimates = maximise(self.post, self.roots, self.rows, self.rng)
        return self._sampled(
            self.latent,
            "the posterior, with the hyperparameters at the maximum of the integrated likelihood",
            hold=estimates,
        )


NAMES = ("partial", "posterior", "mixed", "prior", "eb_prior", "eb_posterior")
