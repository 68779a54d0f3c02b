"""Shifts by sampling again. Swaps ride the batch axis, beside control chains that keep the original model.

The controls make a shift as precise as the refit is long, however short the user's own run was.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from critique.elements.recording import nudges
from critique.influence.estimates import LEVELS, Estimate, moments
from critique.influence.swaps import Swap
from critique.influence.switched_model import Swapped
from critique.shared import budgets, workers
from critique.shared.quantities import Quantities
from critique.shared.refits import Refit, Run, lengthen
from critique.shared.settling import Halves, Limits, Settled
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import ModelError, Node

_BATCH_VALUES = 40_000
"""Elements times rows in one sweep: enough to hide Python's overhead."""
_KEPT_VALUES = 1e7
"""The most values that are kept for the ends of the intervals."""
_FEWEST_CHAINS = 16
"""For each swap. The errors come from the scatter between the chains, which needs this many."""
_MOST_CHAINS = 256
"""More chains for a swap would spend too much on their warm-ups."""
_MOST_SWAPS = 15
"""A batch runs as long as its slowest swap needs, so it holds no more than this many."""
_END_GROUPS = 8
"""The error of an interval's end is taken from this many groups of chains."""
_SCOUT_STRETCHES = (1e2, 1e2, 1e3, 1e4, 1e6, 1e8)
"""Further chains look for a distant mode. Each starts under a twin so many times as wide, to leave the present one."""
_SCOUTING = 40
"""They stay under it for this many sweeps."""
_WARM_UP = 100
"""The chains start at posterior draws, so this many sweeps suffice to adapt and to feel the twin."""
_LIMITS = Limits(rhat=1.05)
"""Chains that disagree more than this are run on, and then doubted."""
_WORST_ERROR = 0.15
"""A shift with a larger Monte Carlo error, in posterior sds, is not to be trusted."""
_APART = 3.0
"""A scout that ends this many of the twin's sds from the chains is in another mode."""
_NEGLIGIBLE = 1e-3
"""That mode is ignored if it would add fewer sds than this to a shift. The margin is wide, as its mass is rough."""
_DENSITY_READINGS = 25
"""A chain's log density is averaged over this many sweeps of the second half."""
_CONTROL = -1
"""The group of the chains that keep the original model."""


def refit(
    post: Posterior,
    swaps: Sequence[Swap],
    quantities: Quantities,
    precision: float,
    rng: np.random.Generator,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> list[Estimate]:
    """An estimate for each swap, run until its Monte Carlo error is `precision` or the work allowed is done."""
    if not swaps:
        return []
    most = int(np.clip(4 * _BATCH_VALUES // (post.model.size * _FEWEST_CHAINS), 3, _MOST_SWAPS))
    batches = [[swaps[i] for i in some] for some in np.array_split(range(len(swaps)), -(-len(swaps) // most))]

    def work(batch: Sequence[Swap], stream: np.random.Generator) -> list[Estimate]:
        try:
            with np.errstate(all="ignore"):
                return _Comparison(post, batch, quantities, precision, stream).estimates()
        except ModelError as refusal:
            if len(batch) > 1:  # the other swaps may be sound
                return [estimate for swap in batch for estimate in work([swap], stream)]
            return [Estimate.failed(quantities.size, refusal)]

    options = (n_jobs, progress) if len(batches) > 1 else (1, False)
    return [estimate for found in workers.run(work, batches, rng, *options) for estimate in found]


class _Comparison:
    """Chains start from posterior draws. Scouts first feel a far wider twin, to look for a distant mode."""

    def __init__(
        self,
        post: Posterior,
        swaps: Sequence[Swap],
        quantities: Quantities,
        precision: float,
        rng: np.random.Generator,
    ) -> None:
        self.quantities = quantities
        self.precision = precision
        self.swapped = Swapped(post, swaps)
        affordable = _BATCH_VALUES / (post.model.size * (len(swaps) + 1))
        chains = int(np.clip(min(affordable, 0.15 / precision**2), _FEWEST_CHAINS, _MOST_CHAINS))
        groups = np.arange(len(swaps))
        scouts = np.repeat(groups, len(_SCOUT_STRETCHES))
        self.group = np.concatenate([np.repeat([_CONTROL, *groups], chains), scouts])
        rows = len(self.group)
        self.scout = np.arange(rows) >= chains * (len(swaps) + 1)
        self.allowance = budgets.INFLUENCE_REFIT.allows(post.model.size * rows)
        origin = post.state(rng.integers(post.chains * post.draws, size=rows))
        self.varies = np.isfinite(moments(quantities(origin, rng).T)[1])
        on = 1.0 * (self.group == groups[:, None])
        self.refit = Refit(
            self.swapped.rewrite, origin, rng, hold=self.swapped.switches(on), init=self._off_bounds(origin)
        )
        stretch = np.ones(rows)
        stretch[self.scout] = np.tile(_SCOUT_STRETCHES, len(swaps))
        self.refit.warm_up(_SCOUTING, self.swapped.switches(on * stretch))
        self.refit.warm_up(_WARM_UP, self.swapped.switches(on))

    def _off_bounds(self, origin: State) -> dict[Node, np.ndarray]:
        """The swapped data, with those on a bound moved to where the twin has a density."""
        moves = {swap.node: np.nan_to_num(nudges(swap.node)) for swap in self.swapped.swaps}
        rewrite = self.swapped.rewrite
        return {
            rewrite.node(node): origin[node] + move[..., None] for node, move in moves.items() if move.any()
        }

    def estimates(self) -> list[Estimate]:
        return lengthen(self._attempt, budgets.INFLUENCE_REFIT.fewest, self.allowance)

    def _attempt(self, sweeps: int) -> tuple[list[Estimate], float]:
        """The estimates from one run, and how many times longer it would have had to be."""
        half = sweeps // 2
        densities = []

        def read_density(sweep: int, state: State) -> None:
            if sweep >= half and sweep % max(1, half // _DENSITY_READINGS) == 0:
                densities.append(self.refit.joint.log_density(state) + self.swapped.log_volume(state))

        most_kept = max(8, _KEPT_VALUES / (self.quantities.size * self.refit.rows))
        run = self.refit.run(
            self.quantities, 2 * half, thin=int(np.ceil(2 * half / most_kept)), visit=read_density
        )
        control = _Control(run.of(self.group == _CONTROL), self.varies)
        log_density = np.mean(densities, axis=0)
        estimates = []
        shortfall = 0.0
        for group in range(self.group.max() + 1):
            twin = (self.group == group) & ~self.scout
            scouts = (self.group == group) & self.scout
            estimate, settled = self._compare(run.of(twin), control)
            heights = np.exp(log_density[scouts] - np.median(log_density[twin]))
            estimate.doubts += self._other_mode(run.halves.of(twin), run.halves.of(scouts), heights, control)
            estimates.append(estimate)
            unmixed = (settled.rhat - 1) / (_LIMITS.rhat - 1)
            shortfall = max(shortfall, (estimate.imprecision / self.precision) ** 2, unmixed)
        return estimates, shortfall

    def _compare(self, twin: Run, control: _Control) -> tuple[Estimate, Settled]:
        """One swap against the controls, and the worse of their two records."""
        values, errors = _measures(twin)
        shifts = (values - control.values) / control.sd
        variance = errors**2 + control.errors**2 + (shifts * control.sd_error) ** 2
        estimate = Estimate(shifts, np.sqrt(variance) / control.sd, refitted=True)
        lost = (control.sd > 0) & ~np.isfinite(shifts[0])
        if lost.any():
            estimate.doubts.append(f"{self.quantities.title(int(lost.argmax()))} is not finite in the refit")
        (own,) = twin.halves.judge(_LIMITS, among=(control.sd > 0) & ~lost)
        settled = max(own, control.settled, key=lambda record: record.rhat)
        if not settled:
            name = self.quantities.title(settled.column)
            estimate.doubts.append(f"the refit has not converged: {name} has R-hat {settled.rhat:.2f}")
        elif estimate.imprecision > _WORST_ERROR:
            estimate.doubts.append(f"the refit has not converged: its error is {estimate.imprecision:.2f} sd")
        return estimate, settled

    def _other_mode(self, twin: Halves, scouts: Halves, heights: np.ndarray, control: _Control) -> list[str]:
        """`heights` is the density where each scout ended, over that of the twin's chains.

        A low mode can matter all the same, if it is wide or far away.
        """
        ended_at = scouts.means[1]
        sd = np.maximum(twin.sd, control.sd)[:, None]
        gaps = np.nan_to_num(np.abs(ended_at - twin.mean[:, None]) / sd)
        widths = np.fmax.reduce(np.sqrt(scouts.variances[1]) / sd, axis=0, initial=1.0)
        gaps = np.where(heights * widths * gaps > _NEGLIGIBLE, gaps, 0.0)
        column, scout = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[column, scout] < _APART:
            return []
        shift = (ended_at[column, scout] - control.values[0, column]) / control.sd[column]
        return [
            f"the refit has not converged: under the twin there is another mode, where "
            f"{self.quantities.title(int(column))} moves by {shift:+.3g} sd"
        ]


class _Control:
    """What the chains of the original model gave. `sd` is NaN for a quantity that does not vary."""

    def __init__(self, run: Run, varies: np.ndarray) -> None:
        halves = run.halves
        self.values, self.errors = _measures(run)
        above_rounding = halves.sd > 1e-9 * np.abs(halves.mean) + 1e-12
        self.sd = np.where(varies | above_rounding, halves.sd, np.nan)
        squares = (halves.variances + (halves.means - halves.mean[:, None]) ** 2).mean(axis=0)
        self.sd_error = squares.std(axis=1) / (2 * self.sd * np.sqrt(squares.shape[1]))
        (self.settled,) = halves.judge(_LIMITS, among=self.sd > 0)


def _measures(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The mean and interval ends, and their errors from the scatter between independent chains."""
    chain_means = run.halves.means.mean(axis=0)
    mean_error = chain_means.std(axis=1, ddof=1) / np.sqrt(chain_means.shape[1])
    ends = [np.quantile(some, LEVELS, axis=(0, 2)) for some in np.array_split(run.draws, _END_GROUPS, axis=2)]
    end_errors = np.std(ends, axis=0, ddof=1) / np.sqrt(_END_GROUPS)
    values = np.vstack([run.halves.mean, np.quantile(run.draws, LEVELS, axis=(0, 2))])
    return values, np.vstack([mean_error, end_errors])
