"""Sample a changed model from the draws at hand: start, run, lengthen and judge."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from critique.shared.quantities import Quantities
from critique.shared.settling import Halves, RunningHalves
from graphmod.analysis.state import MeteredState, State
from graphmod.rewrites.rewrite import Rewrite
from graphmod.sampling.gibbs import Gibbs, Values
from nodes import ModelError, Node

Outcome = TypeVar("Outcome")

_MOST_JUDGED = 250
"""Quantities that are only judged are read at about this many sweeps."""
_MARGIN = 1.4
"""A run that falls short is followed by one longer by its shortfall, times this, as that is a noisy figure."""
_LEAST_GROWTH = 2
"""The last run's draws are given up, so the next is at least this many times as long."""
_MOST_GROWTH = 16
"""It is at most this many times as long: a short run can overstate its shortfall badly."""
_WORTH_A_RUN = 1.5
"""Unless what is left of the allowance is this many times the last run, another would add little."""


def check_refit(refit: Any) -> None:
    """Refuse a `refit` argument that is none of the three."""
    if not isinstance(refit, bool | np.bool_) and not (np.isscalar(refit) and refit in ("auto", 0, 1)):
        raise ModelError(f"refit is 'auto', True or False, but got {refit!r}.")


@dataclass(frozen=True)
class Run:
    """A stretch of sweeps. `draws` is `(kept sweep, column, row)`. Ask `halves` whether each group has settled."""

    draws: np.ndarray
    halves: Halves

    def of(self, rows: np.ndarray) -> Run:
        return Run(self.draws[..., rows], self.halves.of(rows))


class Refit:
    """Chains of `rewrite.after`, one for each row of `origin`, which is a state of `rewrite.before`.

    `data`, `masks` and `hold` may differ by row, as for `Gibbs`. `init` starts the nodes that are new.
    `between` is a further move, made after every sweep.
    """

    def __init__(
        self,
        rewrite: Rewrite,
        origin: State,
        rng: np.random.Generator,
        *,
        data: Values | None = None,
        masks: Values | None = None,
        hold: Values | None = None,
        init: Values | None = None,
        between: Callable[[State], None] | None = None,
    ) -> None:
        self.rewrite = rewrite
        self.rng = rng
        self.rows = origin.rows
        self._between = between or (lambda state: None)
        starts = {**rewrite.starts(origin), **(init or {})}
        self._gibbs = Gibbs(rewrite.after, origin.rows, rng, data=data, masks=masks, hold=hold, init=starts)
        self.joint = self._gibbs.joint

    @property
    def state(self) -> State:
        """Where the chains are. The next sweep changes it."""
        return self._gibbs.state

    def warm_up(self, sweeps: int, hold: Values | None = None) -> None:
        """Run and adapt, after giving held nodes any new values."""
        for node, value in (hold or {}).items():
            self.state[node] = value
        self._gibbs.warm_up(sweeps, lambda: self._between(self.state))

    def states(self, sweeps: int) -> Iterator[State]:
        """The state after each further sweep, with missing data imputed."""
        for state in self._gibbs.sweeps(sweeps):
            self._between(state)
            self.joint.impute(self.rng, state)
            yield state

    @np.errstate(all="ignore")
    def run(
        self,
        watched: Quantities,
        sweeps: int,
        *,
        judged: Quantities | None = None,
        thin: int = 1,
        visit: Callable[[int, State], object] | None = None,
    ) -> Run:
        """Keep `watched` at every `thin`th sweep, and the moments of `judged`, which by default are the same.

        The quantities may be in the nodes of either model. `visit` is shown each sweep's number and state.
        """
        draws = np.empty((-(-sweeps // thin), watched.size, self.rows))
        stride = 1 if judged is None else max(1, sweeps // _MOST_JUDGED)
        halves = None
        for sweep, state in enumerate(self.states(sweeps)):
            seen = self.rewrite.with_originals(state)
            values = watched(seen, self.rng)
            if sweep % thin == 0:
                draws[sweep // thin] = values
            if sweep % stride == 0:
                values = values if judged is None else judged(seen, self.rng)
                halves = halves or RunningHalves(values)
                halves.add(values, int(sweep >= sweeps // 2))
            if visit is not None:
                visit(sweep, state)
        assert halves is not None
        return Run(draws, halves.result())

    def improper(self) -> dict[Node, np.ndarray]:
        """For nodes whose full conditional was found not to be integrable, the rows where it was."""
        return {
            node: np.broadcast_to(stuck.any(axis=0), self.rows)
            for node, stuck in self._gibbs.improper().items()
        }

    def work_per_sweep(self, sweeps: int) -> float:
        """The operations that one chain's sweep takes, measured over some further sweeps."""
        self._gibbs.state = metered = MeteredState(self.rows, self.state.variables())
        for _ in range(sweeps):
            self._gibbs.sweep()
        return metered.work / (sweeps * self.rows)


def lengthen(attempt: Callable[[int], tuple[Outcome, float]], sweeps: int, allowance: int) -> Outcome:
    """Ever longer runs, each the warm-up of the next, until one suffices or `allowance` sweeps are used.

    `attempt(sweeps)` gives an outcome, and how many times longer its run would have had to be.
    """
    while True:
        outcome, shortfall = attempt(sweeps)
        allowance -= sweeps
        if shortfall <= 1 or allowance < _WORTH_A_RUN * sweeps:
            return outcome
        sweeps = int(min(allowance, sweeps * np.clip(_MARGIN * shortfall, _LEAST_GROWTH, _MOST_GROWTH)))
