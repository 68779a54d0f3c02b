"""The work on one block of chains: run its reference until the p-value is precise enough."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from critique.surprises.predictive import Predictive
from critique.surprises.references import ReferenceDraws, References
from critique.surprises.replicas import Replicas
from nodes import Expr

_ATTEMPTS = 4
"""A block is run at most this many times, so that one that never settles is reported."""
_LONGEST = 12.0
"""It grows to at most this many times its first length."""
_EFFECTIVE_DRAWS = 20_000
"""A `precise` run is lengthened until its p-value is worth about this many independent draws."""
_LEAST_VARIANCE = 0.0003
"""That of one draw's tail, as for a p-value of 0.0003: a smaller one is not pursued further."""
_NEARLY_ENOUGH = 1.1
"""A run that falls short by no more than this factor is left: its error is within 5% of the aim."""


@dataclass(frozen=True)
class BlockOutcome:
    """`held` names the nodes that came from `origin`, and were not redrawn."""

    replicas: Replicas
    settled: bool
    held: list[str]
    origin: str


@dataclass(frozen=True)
class BlockWorker:
    """Runs `length` batches, or more, on the rows of `references` that it is called with."""

    references: References
    reference: str
    statistic: Expr
    tail: str
    centre: float | None
    length: int
    precise: bool

    @np.errstate(all="ignore")
    def __call__(self, rows: np.ndarray, rng: np.random.Generator) -> BlockOutcome:
        own = replace(self.references, first=self.references.first.take(rows), rng=rng)
        source: ReferenceDraws = getattr(own, self.reference)()
        predictive = Predictive(own.model, self.statistic, own.law, self.centre, len(rows), rng)
        stretch = 1.0
        for attempt in range(1, _ATTEMPTS + 1):
            predictive.extend(source.batches(int(self.length * stretch) - len(predictive)))
            drifts = predictive.drifts
            shortfall = 2.0 if drifts else self._shortfall(predictive.replicas())
            if not shortfall > _NEARLY_ENOUGH or stretch == _LONGEST or attempt == _ATTEMPTS:
                break
            stretch = min(stretch * 1.05 * shortfall, _LONGEST)
            if drifts:
                predictive.clear()
        settled = not drifts and not source.escaped()
        return BlockOutcome(
            predictive.replicas(), settled, [node.name for node in source.kept], source.origin
        )

    def _shortfall(self, replicas: Replicas) -> float:
        """How many times longer the run would have had to be."""
        if not self.precise:
            return 0.0
        p_value, error = replicas.p_value(self.tail)
        return error**2 / (max(p_value * (1 - p_value), _LEAST_VARIANCE) / _EFFECTIVE_DRAWS)
