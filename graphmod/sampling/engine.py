"""What the stopping rule asks of a sampler, and the default sampler in that shape."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from graphmod.analysis.conjugacy import child_rule
from graphmod.rewrites.forms import standard_form
from graphmod.runtime import threads
from graphmod.sampling.gibbs import Gibbs, Values
from graphmod.sampling.warmup import warm_up
from graphmod.structure.collapse import CollapseWatch
from graphmod.structure.graph import Graph
from nodes import ModelError, Node

_BATCH_VALUES = 100_000
"""A batch of chains holds at least this many values. With fewer, threads only wait for each other."""
FEW_CHAINS = 4
"""The fewest from which R-hat can be trusted to show chains that disagree."""
_ESS_PER_CHAIN = 150
"""The effective draws that R-hat needs from each chain."""
_CHAINS_BY_COST = ((400, 32), (2000, 16))
"""Up to each cost of a sweep, the chains whose arithmetic is still small beside Python's overhead."""
_LARGE_MODEL = 10_000
"""With more values than this, every further chain has its full cost."""
_MOST_SWEEP_COST = 30_000
"""For a high `min_ess`, chains are added until a sweep of them all costs this much."""
_MOST_CHAINS = 256
"""Each chain pays for a warm-up of its own."""
_GENERAL_COST = 7
"""The further evaluations that a density with no closed form takes in a sweep, roughly."""


_BETWEEN_WATCHES = 10
"""A collapsing spread falls by a few powers of ten a sweep at most, so it is caught in time."""


class Engine:
    """Independent chains that advance together. `init` has the chains, or 1, on its last axis."""

    def __init__(self, model: Graph, chains: int, rng: np.random.Generator, init: Values) -> None:
        self.model = model
        self.chains = chains
        self.rng = rng

    @staticmethod
    def default_chains(model: Graph, min_ess: float) -> int:
        return FEW_CHAINS

    def default_warmup(self) -> int:
        return 1000

    def warm_up(self, sweeps: int, tick: Callable[[], object]) -> None:
        """Adapt, calling `tick` after each sweep."""
        raise NotImplementedError

    def draw(self) -> dict[Node, np.ndarray]:
        """The next draw of each of `model.unknown`, of shape `(*node.shape, chains)`."""
        raise NotImplementedError

    def info(self) -> dict[str, Any]:
        """Facts about the run, in types that JSON has. Any under "problems" make its draws untrustworthy."""
        return {}


class GibbsEngine(Engine):
    """Samples the centred form of the model, where interweaving gives it the merits of both forms.

    A large model's chains are split into batches, which fit the cache better and run on several cores. The split
    depends on the model alone, so the draws do not depend on the machine.
    """

    def __init__(self, model: Graph, chains: int, rng: np.random.Generator, init: Values) -> None:
        super().__init__(model, chains, rng, init)
        form = standard_form(model, centred=not init, summed=False)
        self._recorded = {node: form.expression(node) for node in model.unknown}
        count = _batch_count(model, chains)
        shares = np.array_split(np.arange(chains), count)
        streams = rng.spawn(count) if count > 1 else [rng]
        self.batches = [
            Gibbs(form.after, len(rows), stream, init=_of_rows(init, rows))
            for rows, stream in zip(shares, streams, strict=True)
        ]
        self._watch = CollapseWatch(form.after.joint)
        self._sweeps = itertools.count(1)

    @staticmethod
    def default_chains(model: Graph, min_ess: float) -> int:
        """Extra chains are nearly free until the arrays are long enough to hide Python's overhead.

        R-hat needs some 150 effective draws from each, so only a high `min_ess` can use very many.
        """
        if any(not call.pointwise for term in model.joint.terms.values() for call in term.calls):
            return FEW_CHAINS  # a user's function is called once for each chain
        cost = _cost(model)
        useful = int(min(min_ess / _ESS_PER_CHAIN, _MOST_SWEEP_COST / cost, _MOST_CHAINS))
        return max(_cheap_chains(model, cost), useful)

    def default_warmup(self) -> int:
        return 300

    def warm_up(self, sweeps: int, tick: Callable[[], object]) -> None:
        def after_sweep() -> None:
            self._refuse_collapse()
            tick()

        warm_up(self.batches, sweeps, after_sweep)
        self._refuse_improper()

    def _refuse_collapse(self) -> None:
        """Called at every sweep, to stop a collapsing spread before it underflows."""
        if next(self._sweeps) % _BETWEEN_WATCHES:
            return
        for batch in self.batches:
            if problem := self._watch.problem(batch.state):
                raise ModelError(f"The posterior is improper, or beyond floating point: {problem}.")

    def _refuse_improper(self) -> None:
        improper = [found for batch in self.batches for found in batch.improper().items()]
        if improper:
            node, mask = improper[0]
            element = node.element_name(int(mask.any(axis=1).argmax()))
            raise ModelError(
                f"The posterior is improper: the data do not determine {element}, and its prior is improper "
                "or too vague to compute with. Give it a proper prior, or remove collinear terms."
            )

    def draw(self) -> dict[Node, np.ndarray]:
        first, *others = draws = threads.each(self._draw, self.batches)
        self._refuse_collapse()
        return (
            {node: np.concatenate([d[node] for d in draws], axis=-1) for node in first} if others else first
        )

    def _draw(self, batch: Gibbs) -> dict[Node, np.ndarray]:
        state = batch.sweep()
        batch.joint.impute(batch.rng, state)
        return {node: state.full(expr) for node, expr in self._recorded.items()}

    def info(self) -> dict[str, Any]:
        self._refuse_improper()
        return {"kernels": self.batches[0].describe()}


def _cheap_chains(model: Graph, cost: int) -> int:
    for most, chains in _CHAINS_BY_COST:
        if cost <= most:
            return chains
    return 2 * FEW_CHAINS if model.size <= _LARGE_MODEL else FEW_CHAINS


def _cost(model: Graph) -> int:
    """The size, with more weight on densities that have no closed form and on elements that need a dense matrix."""
    joint = model.joint
    general = sum(
        term.node.size
        for term in joint.terms.values()
        if term.variables != {term.node} and not any(child_rule(term.family, name) for name in term.params)
    )
    return model.size + _GENERAL_COST * general + sum(len(joint.view(node).parts) ** 2 for node in joint.free)


def _batch_count(model: Graph, chains: int) -> int:
    """A power of two, which the cores share evenly."""
    if any(term.runs_user_code for term in model.joint.terms.values()):
        return 1
    most = np.clip(model.size * chains // _BATCH_VALUES, 1, chains)
    return 2 ** int(np.log2(most))


def _of_rows(values: Values, rows: np.ndarray) -> Values:
    return {key: value if value.shape[-1] == 1 else value[..., rows] for key, value in values.items()}
