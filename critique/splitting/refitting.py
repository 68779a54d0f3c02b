"""Sample the two sides of a chunk of units, all along the batch axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from critique.shared.quantities import Quantities
from critique.shared.refits import Refit
from critique.shared.settling import Limits, judge_draws
from critique.splitting.descendants import Reach
from critique.splitting.flat_prior import FlatPrior, SplitModel
from critique.splitting.units import Units
from graphmod.analysis.state import State
from graphmod.rewrites.rewrite import Rewrite
from graphmod.runtime.memory import CHUNK_VALUES
from nodes import Node
from nodes.numerics.support import Unconstrained

Values = dict[Node, np.ndarray]

_WARMUP = 120
"""The least warm-up of a refit, which starts at posterior draws."""
_INNER_DRAWS = 8
"""An inner chain gives this many draws of the likelihood side, so one is run for every so many outer draws."""
_INNER_WARMUP = 20
"""It adapts for this many sweeps, and runs as many again before its first draw."""
_INNER_THIN = 3
"""The sweeps between its draws."""
_ADRIFT = Limits(rhat=1.3)
"""Chains of a parameter with an improper prior whose R-hat is above this are taken to have no limit."""
_LARGEST_LOG = 200.0
"""A chain has run off if it passes this on the log or logit scale."""
_LARGEST = 1e80
"""Likewise on the whole line."""
_SPREADING = 1.4
"""Inner chains are too short for R-hat. They have not settled if their scatter grows by more than this factor."""
_DRIFT = 4.0
"""Nor have they if they move together by more than this many standard errors."""
_NO_LIKELIHOOD_SIDE = (
    "the likelihood side does not settle under a flat prior, so it is probably improper; try another scale="
)
_SPREADING_BY_CHANCE = 5.0
"""The scatter of n settled chains seldom grows by more than this over √n, so few chains get a wider limit."""


@dataclass
class SideDraws:
    """`values` are `(*shape, units, chains, draws)`. `fixed` stacks the flat copies likewise, if sampled.

    `failures` holds why a unit's draws are void and `doubts` why they may mislead, by place in the chunk.
    """

    values: Values
    fixed: np.ndarray | None = None
    failures: dict[int, str] = field(default_factory=dict)
    doubts: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Refitter:
    """Runs `chains` chains of `length` draws for each unit, started from the `posterior` draws."""

    units: Units
    reach: Reach
    posterior: Values
    chains: int
    length: int

    def state(self, values: Values) -> State:
        """A state of the original model with these unknowns."""
        data = {n: n.observed[..., None] for n in self.units.model.stochastic if n.observed is not None}
        return State(next(iter(values.values())).shape[-1], data | values)

    def _origin(self, rng: np.random.Generator, rows: int) -> State:
        """Posterior draws to start from."""
        picked = rng.integers(next(iter(self.posterior.values())).shape[-1], size=rows)
        return self.state({node: values[..., picked] for node, values in self.posterior.items()})

    def _of_split_model(
        self, split: SplitModel, rows: np.ndarray, held: Values, rng: np.random.Generator
    ) -> Refit:
        """Chains in which each row splits the unit given for it. `held` has nodes of the original model."""
        origin = self._origin(rng, len(rows))
        hold = {split.rewrite.node(node): values for node, values in held.items()} | split.switches(rows)
        return Refit(split.rewrite, origin, rng, hold=hold, init=split.start_of_copies(origin, rows))

    def without_data(self, chunk: np.ndarray, rng: np.random.Generator) -> SideDraws:
        """The posterior without the data below each unit."""
        model = self.units.model
        rows = np.repeat(chunk, self.chains)
        masks = {
            node: 1 - below[:, rows].toarray().reshape(*model.joint.terms[node].shape, len(rows))
            for node, below in self.reach.data.items()
        }
        origin = self._origin(rng, len(rows))
        refit = Refit(Rewrite.none(model), origin, rng, masks=masks, between=self._refresher(rows, rng))
        draws = SideDraws(self._run(refit, list(model.joint.free)))
        self._find_drift(draws)
        return draws

    def shared(self, chunk: np.ndarray, priors: Sequence[FlatPrior], rng: np.random.Generator) -> SideDraws:
        """The posterior of the model in which each unit's children depend on flat copies of it."""
        split = SplitModel(self.units, priors)
        rows = np.repeat(chunk, self.chains)
        images = {node: split.rewrite.node(node) for node in self.units.model.joint.free}
        kept = self._run(self._of_split_model(split, rows, {}, rng), [*images.values(), *split.copies])
        fixed = np.stack([kept[copy] for copy in split.copies])
        draws = SideDraws({node: kept[image] for node, image in images.items()}, fixed)
        for copy in split.copies:
            draws.failures |= dict.fromkeys(_adrift(copy, kept[copy]), _NO_LIKELIHOOD_SIDE)
        self._find_drift(draws)
        return draws

    def nested(self, chunk: np.ndarray, priors: Sequence[FlatPrior], rng: np.random.Generator) -> SideDraws:
        """A cut whose likelihood side is sampled: by a chain of its own at each of some draws of the rest."""
        outer = self.without_data(chunk, rng)
        split = SplitModel(self.units, priors)
        thinned = {node: values[..., ::_INNER_DRAWS] for node, values in outer.values.items()}
        layout = len(chunk), self.chains, -(-self.length // _INNER_DRAWS)
        rows = np.repeat(chunk, layout[1] * layout[2])
        rest = {node: values.reshape(*node.shape, -1) for node, values in thinned.items()}
        sound = np.flatnonzero(~np.isin(rows, chunk[list(outer.failures)]))
        found = {node: np.repeat(values[..., None], _INNER_DRAWS, axis=-1) for node, values in rest.items()}
        fixed = np.full((len(priors), len(rows), 1 + _INNER_DRAWS), np.nan)
        size = max(1, CHUNK_VALUES // max(node.size for node in self.units.model.stochastic))
        for some in (sound[first : first + size] for first in range(0, len(sound), size)):
            inner, fixed[:, some] = self._inner(
                split, {n: v[..., some] for n, v in rest.items()}, rows[some], rng
            )
            for node, values in inner.items():
                found[node][..., some, :] = values
        kept = {node: each.reshape(*node.shape, *layout[:2], -1) for node, each in found.items()}
        draws = SideDraws(kept, fixed[..., 1:].reshape(len(priors), *layout[:2], -1), outer.failures)
        for copy, path in zip(
            split.copies, fixed.reshape(len(priors), len(chunk), -1, fixed.shape[-1]), strict=True
        ):
            _compare_ends(_unconstrained(copy, path), draws)
        return draws

    def _inner(
        self, split: SplitModel, rest: Values, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[Values, np.ndarray]:
        """Draws of the latent descendants, and of the flat copies preceded by their values after warm-up."""
        held = {node: values for node, values in rest.items() if node not in self.reach.latent}
        refit = self._of_split_model(split, rows, held, rng)
        refit.warm_up(_INNER_WARMUP)
        states = [refit.state.take(np.arange(len(rows)))]
        for gap in (_INNER_WARMUP, *[_INNER_THIN] * (_INNER_DRAWS - 1)):
            *_, state = refit.states(gap)
            states.append(state.take(np.arange(len(rows))))
        latent = {
            node: np.stack([state.full(split.rewrite.node(node)) for state in states[1:]], axis=-1)
            for node in self.reach.latent
        }
        return latent, np.array([np.stack([s.full(copy) for s in states], axis=-1) for copy in split.copies])

    def _run(self, refit: Refit, nodes: Sequence[Node]) -> Values:
        """The draws of some nodes, NaN in the chains where a full conditional was improper."""
        refit.warm_up(max(_WARMUP, self.length // 4))
        watched = Quantities({node: node for node in nodes})
        draws = refit.run(watched, self.length, judged=Quantities({})).draws
        for node, rows in refit.improper().items():
            if node in watched.columns:
                draws[:, watched.columns[node], rows] = np.nan
        return {
            node: np.moveaxis(draws[:, columns], 0, -1).reshape(*node.shape, -1, self.chains, self.length)
            for node, columns in watched.columns.items()
        }

    def _refresher(self, rows: np.ndarray, rng: np.random.Generator) -> Callable[[State], None] | None:
        """A step that draws a unit and its latent descendants from their priors, which Gibbs does only slowly."""
        below = {node: self.units.members(node) for node in self.units.nodes} | self.reach.latent
        where = {
            node: matrix[:, rows].toarray().reshape(*node.shape, -1) > 0
            for node, matrix in (below if self.reach.latent else {}).items()
        }
        for node, chosen in where.items():
            draws = chosen.reshape(int(np.prod(self.units.model.joint.terms[node].shape)), -1, len(rows))
            if not node.family.has_draws or node.observed is not None or (draws != draws[:, :1]).any():
                return None

        def refresh(state: State) -> None:
            for node, chosen in where.items():
                state[node] = np.where(chosen, state.draw(rng, node), state[node])

        return refresh

    def _find_drift(self, draws: SideDraws) -> None:
        for node, values in draws.values.items():
            if not node.family.proper and not node.family.event_ndim:
                reason = f"the rest of the model is probably improper: {node.name} does not settle without it"
                draws.failures |= dict.fromkeys(_adrift(node, values), reason)


def _ends(node: Node) -> tuple[float, float]:
    """The node's bounds, truncation included."""
    low = float(node.range[0].min())
    high = float(node.range[1].max())
    return low if low > -1e300 else -np.inf, high if high < 1e300 else np.inf


def _unconstrained(node: Node, values: np.ndarray) -> np.ndarray:
    return values if node.integer else Unconstrained(*_ends(node)).to_free(values)


def _adrift(node: Node, values: np.ndarray) -> list[int]:
    """The units in whose chains `node` wanders off or ends at the limits of floating point."""
    by_unit = _unconstrained(node, values).reshape(node.size, *values.shape[-3:]).transpose(1, 3, 0, 2)
    bounded = np.isfinite(_ends(node)).any() and not node.integer
    largest = _LARGEST_LOG if bounded else _LARGEST
    return [
        unit
        for unit, draws in enumerate(by_unit)
        if not (np.abs(draws) < largest).all() or not judge_draws(draws, _ADRIFT)
    ]


def _compare_ends(paths: np.ndarray, draws: SideDraws) -> None:
    """Judge inner chains `(units, chains, steps)` by whether their ensemble still moves after warm-up."""
    by_chance = 1 + _SPREADING_BY_CHANCE / np.sqrt(paths.shape[1])
    limits = Limits(drift=_DRIFT, spreading=max(_SPREADING, by_chance))
    for unit, path in enumerate(paths):
        settled = judge_draws(path.T[[0, -1], None], limits)
        if settled.spreads:
            draws.failures.setdefault(unit, _NO_LIKELIHOOD_SIDE)
        if settled.drifts:
            draws.doubts[unit] = 'the chains of the likelihood side were still moving; try nuisance="shared"'
