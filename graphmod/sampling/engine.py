"""What the stopping rule asks of a sampler, and the default sampler in that shape."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from graphmod.analysis.conjugacy import child_rule
from graphmod.rewrites.forms import standard_form
from graphmod.runtime import threads
from graphmod.sampling.gibbs import Gibbs, Values
from graphmod.sampling.warmup import warm_up
from graphmod.structure.graph import Graph
from nodes import ModelError, Node

_BATCH_VALUES = 100_000
"""A batch of chains holds at least this many values. With fewer, threads only wait for each other."""


class Engine:
    """Independent chains that advance together. `init` has the chains, or 1, on its last axis."""

    def __init__(self, model: Graph, chains: int, rng: np.random.Generator, init: Values) -> None:
        self.model, self.chains, self.rng = model, chains, rng

    @staticmethod
    def default_chains(model: Graph, min_ess: float) -> int:
        return 4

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
        shares, streams = np.array_split(np.arange(chains), count), rng.spawn(count) if count > 1 else [rng]
        self.batches = [
            Gibbs(form.after, len(rows), stream, init=_of_rows(init, rows))
            for rows, stream in zip(shares, streams, strict=True)
        ]

    @staticmethod
    def default_chains(model: Graph, min_ess: float) -> int:
        """Extra chains are nearly free until the arrays are long enough to hide Python's overhead.

        R-hat needs some 150 effective draws from each, so only a high `min_ess` can use very many.
        """
        if any(not call.pointwise for term in model.joint.terms.values() for call in term.calls):
            return 4  # a user's function is called once for each chain
        cost = _cost(model)
        usual = 32 if cost <= 400 else 16 if cost <= 2000 else 8 if model.size <= 10_000 else 4
        return max(usual, int(min(min_ess / 150, 30_000 / cost, 256)))

    def default_warmup(self) -> int:
        return 300

    def warm_up(self, sweeps: int, tick: Callable[[], object]) -> None:
        warm_up(self.batches, sweeps, tick)
        self._refuse_improper()

    def _refuse_improper(self) -> None:
        for node, mask in (found for batch in self.batches for found in batch.improper().items()):
            element = node.element_name(int(mask.any(axis=1).argmax()))
            raise ModelError(
                f"The posterior is improper: the data do not determine {element}, and its prior is improper "
                "or too vague to compute with. Give it a proper prior, or remove collinear terms."
            )

    def draw(self) -> dict[Node, np.ndarray]:
        first, *others = draws = threads.each(self._draw, self.batches)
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


def _cost(model: Graph) -> int:
    """The size, with more weight on densities that have no closed form and on elements that need a dense matrix."""
    joint = model.joint
    general = sum(
        term.node.size
        for term in joint.terms.values()
        if term.variables != {term.node} and not any(child_rule(term.family, name) for name in term.params)
    )
    return model.size + 7 * general + sum(len(joint.view(node).parts) ** 2 for node in joint.free)


def _batch_count(model: Graph, chains: int) -> int:
    """A power of two, which the cores share evenly."""
    if any(term.runs_user_code for term in model.joint.terms.values()):
        return 1
    most = np.clip(model.size * chains // _BATCH_VALUES, 1, chains)
    return 2 ** int(np.log2(most))


def _of_rows(values: Values, rows: np.ndarray) -> Values:
    return {key: value if value.shape[-1] == 1 else value[..., rows] for key, value in values.items()}
