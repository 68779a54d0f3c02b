"""What the stopping rule asks of a sampler, and the default sampler in that shape."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod.centring import Centring
from graphmod.gibbs import Gibbs, Values
from nodes import ModelError, Node, ops
from nodes.expr import subexpressions

if TYPE_CHECKING:
    from graphmod.model import Model


class Engine:
    """Independent chains that advance together. `init` has the chains, or 1, on its last axis."""

    def __init__(self, model: Model, chains: int, rng: np.random.Generator, init: Values) -> None:
        self.model, self.chains, self.rng = model, chains, rng

    @staticmethod
    def default_chains(model: Model, min_ess: float) -> int:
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
    """Samples the centred form of the model, where interweaving gives it the merits of both forms."""

    def __init__(self, model: Model, chains: int, rng: np.random.Generator, init: Values) -> None:
        super().__init__(model, chains, rng, init)
        centring = Centring(model) if init else model.centring
        self.gibbs = Gibbs(centring.model, chains, rng, init=init)
        self._recorded = {node: centring.translate(node) for node in model.unknown}

    @staticmethod
    def default_chains(model: Model, min_ess: float) -> int:
        """Extra chains are nearly free until the arrays are long enough to hide Python's overhead.

        R-hat needs some 150 effective draws from each, so only a high `min_ess` can use very many.
        """
        parts = subexpressions(*(value for node in model.stochastic for value in node.params.values()))
        if any(isinstance(part, ops.Call) and not part.pointwise for part in parts):
            return 4  # a user's function is called once for each chain
        size = sum(node.size for node in model.stochastic)
        usual = 32 if size <= 400 else 16 if size <= 2000 else 8 if size <= 10_000 else 4
        return max(usual, int(min(min_ess / 150, 30_000 / size, 256)))

    def default_warmup(self) -> int:
        return 300

    def warm_up(self, sweeps: int, tick: Callable[[], object]) -> None:
        self.gibbs.warm_up(sweeps, tick)
        self._refuse_improper()

    def _refuse_improper(self) -> None:
        for node, mask in self.gibbs.improper().items():
            element = node.element_name(int(mask.any(axis=1).argmax()))
            raise ModelError(
                f"The posterior is improper: the data do not determine {element}, and its prior is improper "
                "or too vague to compute with. Give it a proper prior, or remove collinear terms."
            )

    def draw(self) -> dict[Node, np.ndarray]:
        state = self.gibbs.sweep()
        self.gibbs.joint.impute(self.rng, state)
        return {node: state.full(expr) for node, expr in self._recorded.items()}

    def info(self) -> dict[str, Any]:
        self._refuse_improper()
        return {"kernels": self.gibbs.describe()}
