"""The `emcee` sampler: differential-evolution moves (ter Braak 2006) of ensembles of walkers.

Walkers steer by each other, so they are not chains. Each chain has an ensemble to itself, and is made of
its walkers' paths laid end to end. The diagnostics see the autocorrelation along a path. They cannot see
that a walker's next path starts where its last one ended, so paths are made long enough for that not to matter.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from graphmod.diagnostics import ConvergenceWarning, rough_ess_and_rhat
from graphmod.runtime.memory import chunk_rows, require_memory
from graphmod.sampling.gibbs import Values
from graphmod.sampling.unconstrained.base import BlockEngine
from graphmod.sampling.unconstrained.density import FreeDensity
from graphmod.structure.graph import Graph

COMFORTABLE_SIZE = 30
"""With more coordinates than this, an ensemble is slow enough to warn of."""
_TIMES_PER_PATH = 8
"""A path spans at least this many autocorrelation times, which hides at most about 3% of a standard error."""
_SHORTEST_PATH = 64
"""The sweeps in a first path, from which an autocorrelation time can be estimated."""
_LONGEST_PATH = 1024
"""A path is lengthened no further, since an ensemble that needs more is better replaced."""
_MOST_HELD = 2e7
"""The values that a path may hold, which is 160 MB."""
_JITTER = 1e-2
"""The first sd by which walkers are parted, small beside the scatter of their starts."""
_JITTER_TRIES = 12
"""Each try takes a tenth of the last, which ends near the precision of a float."""
_JITTER_DROP = 10.0
"""The log density that a jitter may cost."""
_STRANDED_DROP = 20.0
"""A walker is stranded only if its log density is this far below the median: a negligible mass."""
_STRANDED_SPREAD = 5.0
"""And further by this times the root of the dimension, as the spread of log densities grows."""
_FEWEST_WALKERS = 32
"""A move takes the difference of two walkers, so even a small model needs a choice of them."""
_WALKERS_PER_UNKNOWN = 4
"""So that each half of the ensemble spans the space twice over."""
_STEPS = (2, 20)
"""The least and the most moves of each walker in a sweep."""


class _Ensemble:
    """The walkers of one chain. `points` has shape `(size, walkers)`."""

    def __init__(self, density: FreeDensity, rng: np.random.Generator, points: np.ndarray) -> None:
        size, walkers = points.shape
        rows = chunk_rows(max(node.size for node in density.terms))

        def log_density(some: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [density.log_density(some[i : i + rows].T) for i in range(0, len(some), rows)]
            )

        # The usual step; a short one, for curved or narrow places; and a whole one, which can change mode.
        steps = {None: 0.75, 0.6 / np.sqrt(2 * size): 0.2, 1.0: 0.05}
        moves = [
            (emcee.moves.DEMove(sigma=0.1 * (step != 1) + 1e-5, gamma0=step), share)
            for step, share in steps.items()
        ]
        self._sampler = emcee.EnsembleSampler(walkers, size, log_density, moves=moves, vectorize=True)
        self._sampler.random_state = np.random.RandomState(np.random.MT19937(rng.integers(2**63))).get_state()
        self.state = emcee.State(_jittered(log_density, rng, points.T))

    def advance(self, steps: int) -> np.ndarray:
        """Move every walker `steps` times, and return their points as `(walkers, size)`."""
        with np.errstate(all="ignore"):
            self.state = self._sampler.run_mcmc(self.state, steps, store=False, skip_initial_state_check=True)
        return self.state.coords

    def rescue(self, rng: np.random.Generator) -> None:
        """Restart, from other walkers, any that are stranded at a density far below the typical one."""
        points = self.state.coords
        level = self.state.log_prob
        stranded = level < np.median(level) - _STRANDED_DROP - _STRANDED_SPREAD * np.sqrt(points.shape[1])
        donors = rng.choice(np.flatnonzero(~stranded), stranded.sum())
        points[stranded] = points[donors]
        level[stranded] = level[donors]


def _jittered(
    log_density: Callable[..., np.ndarray], rng: np.random.Generator, points: np.ndarray
) -> np.ndarray:
    """Walkers move along their differences, so no two may start with a coordinate in common."""
    floor = log_density(points) - _JITTER_DROP
    pending = np.ones(len(points), dtype=bool)
    points = points.copy()
    for attempt in range(_JITTER_TRIES):
        trial = points + _JITTER * 0.1**attempt * rng.standard_normal(points.shape)
        good = pending & (log_density(trial) > floor)
        points[good] = trial[good]
        pending &= ~good
        if not pending.any():
            break
    return points


class EmceeEngine(BlockEngine):
    """One sweep moves each walker about as often as there are coordinates."""

    name = "emcee"

    def __init__(self, model: Graph, chains: int, rng: np.random.Generator, init: Values) -> None:
        super().__init__(model, chains, rng, init)
        size = self.density.size
        self.walkers = max(_FEWEST_WALKERS, _WALKERS_PER_UNKNOWN * size)
        self._steps = int(np.clip(size, *_STEPS))
        width = chains * self.walkers * size
        require_memory(
            2 * width * _SHORTEST_PATH,
            f"Running emcee on {size:,} unknowns",
            'The model is too large for it: use sampler="gibbs" or "nuts".',
        )
        if size > COMFORTABLE_SIZE:
            largest = max(self.density.coordinates.values(), key=lambda each: each.size)
            warnings.warn(
                f"This model is too large for emcee, which mixes slowly beyond about {COMFORTABLE_SIZE} unknowns: "
                f'it has {size:,}, {largest.size:,} of them in {largest.node.title}. Use sampler="gibbs" or "nuts".',
                ConvergenceWarning,
                stacklevel=4,
            )
        self._path = _SHORTEST_PATH
        self._longest = min(_LONGEST_PATH, _MOST_HELD / width)
        self._problems: list[str] = []
        self._ensembles = []
        for chain in range(chains):
            own = {node: value[..., [chain % value.shape[-1]]] for node, value in init.items()}
            self._ensembles.append(_Ensemble(self.density, rng, self.density.starts(rng, self.walkers, own)))

    def default_warmup(self) -> int:
        return 100

    def warm_up(self, sweeps: int, tick: Callable[[], object]) -> None:
        for sweep in range(sweeps):
            for ensemble in self._ensembles:
                ensemble.advance(self._steps)
                if sweep in (sweeps // 4, sweeps // 2):
                    ensemble.rescue(self.rng)
            tick()

    def block(self) -> np.ndarray:
        """A path of every walker. Paths that prove too short are dropped for ones of twice the length."""
        while True:
            paths = np.empty((self.chains, self.walkers, self._path, self.density.size))
            for sweep in range(self._path):
                paths[:, :, sweep] = [ensemble.advance(self._steps) for ensemble in self._ensembles]
            spans = rough_ess_and_rhat(paths.reshape(-1, *paths.shape[2:]))[0] / (self.chains * self.walkers)
            slow = ~(spans >= _TIMES_PER_PATH)
            if not slow.any() or 2 * self._path > self._longest:
                break
            self._path *= 2
        if slow.any():
            names = ", ".join(node.title for node, place in self.density.places.items() if slow[place].any())
            self._problems = [
                f"emcee's walkers did not mix in {names} within {self._path * self._steps:,} moves, so ESS and "
                "R-hat flatter the draws"
            ]
        return paths.reshape(self.chains, -1, self.density.size).T

    def info(self) -> dict[str, Any]:
        for problem in self._problems:
            warnings.warn(f'{problem}. Use sampler="gibbs" or "nuts".', ConvergenceWarning, stacklevel=4)
        return {
            "walkers": self.walkers,
            "moves_per_sweep": self._steps,
            "path": self._path,
            "problems": self._problems,
        }
