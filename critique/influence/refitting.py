"""Shifts by sampling again. Swaps ride the batch axis, beside control chains that keep the original model.

The controls make a shift as precise as the refit is long, however short the user's own run was.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from critique.influence.swaps import Swap
from critique.influence.switched_model import Swapped
from critique.shared import refits
from critique.shared.quantities import LEVELS, Estimate, Quantities, moments
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.sampling.gibbs import Gibbs

_BATCH_VALUES, _WORK, _KEPT_VALUES = 40_000, 1e8, 1e7
"""Elements times rows: in one sweep, in all sweeps of a batch, and kept for the interval ends."""
_CHAINS, _SWEEPS, _MOST_SWAPS = (16, 256), (100, 4000), 15
_SCOUTS, _SCOUT_STRETCH, _SCOUTING, _WARM_UP = 4, 100.0, 40, 100
_WORST_RHAT, _WORST_ERROR = 1.05, 0.15
_APART, _NEGLIGIBLE = 3.0, 8.0
"""A scout is in another mode this many twin sds from the chains, unless its log density is this much lower."""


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
    most = int(np.clip(4 * _BATCH_VALUES // (post.model.size * _CHAINS[0]), 3, _MOST_SWAPS))
    batches = [[swaps[i] for i in some] for some in np.array_split(range(len(swaps)), -(-len(swaps) // most))]

    def work(batch: Sequence[Swap], stream: np.random.Generator) -> list[Estimate]:
        with np.errstate(all="ignore"):
            return _Refit(post, batch, quantities, precision, stream).finish()

    options = (n_jobs, progress) if len(batches) > 1 else (1, False)
    return [estimate for found in refits.run(work, batches, rng, *options) for estimate in found]


@dataclass
class _Run:
    """A stretch of sweeps. `means` and `squares` are `(half, column, row)`; `kept` is `(sweep, column, row)`."""

    means: np.ndarray
    squares: np.ndarray
    kept: np.ndarray
    log_density: np.ndarray

    def of(self, rows: np.ndarray) -> _Run:
        return _Run(*(values[..., rows] for values in vars(self).values()))

    @property
    def mean(self) -> np.ndarray:
        return self.means.mean(axis=(0, 2))

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.squares.mean(axis=(0, 2)) - self.mean**2, 0.0))

    @property
    def rhat(self) -> np.ndarray:
        """Split R-hat."""
        return self.sd / np.sqrt(np.maximum(self.squares - self.means**2, 0.0).mean(axis=(0, 2)))

    def measures(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and interval ends, and their errors from the scatter between independent chains."""
        chains = self.means.mean(axis=0)
        ends = [np.quantile(some, LEVELS, axis=(0, 2)) for some in np.array_split(self.kept, 8, axis=2)]
        errors = chains.std(axis=1, ddof=1) / chains.shape[1] ** 0.5, np.std(ends, axis=0, ddof=1) / 8**0.5
        return np.vstack([self.mean, np.quantile(self.kept, LEVELS, axis=(0, 2))]), np.vstack(errors)


class _Refit:
    """Chains start from posterior draws. Scouts first feel a far wider twin, to look for a distant mode."""

    def __init__(
        self,
        post: Posterior,
        swaps: Sequence[Swap],
        quantities: Quantities,
        precision: float,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.quantities, self.precision, self.rng = post.model, quantities, precision, rng
        self.swapped = swapped = Swapped(post, swaps)
        size = post.model.size
        chains = int(np.clip(min(_BATCH_VALUES / (size * (len(swaps) + 1)), 0.15 / precision**2), *_CHAINS))
        groups = np.arange(len(swaps))
        self.group = np.concatenate([np.repeat([-1, *groups], chains), np.repeat(groups, _SCOUTS)])
        self.rows = len(self.group)
        self.scout = np.arange(self.rows) >= chains * (len(swaps) + 1)
        self.allowance = int(np.clip(_WORK / (size * self.rows), *_SWEEPS))
        start = post.state(rng.integers(post.chains * post.draws, size=self.rows))
        values = self._values(start)
        self.centre, self.varies = values.mean(axis=1, keepdims=True), np.isfinite(moments(values.T)[1])
        init = {swapped.model[node.name]: start[node] for node in post.model.unknown}
        on = 1.0 * (self.group == groups[:, None])
        self.gibbs = Gibbs(swapped.model, self.rows, rng, hold=swapped.switches(on), init=init)
        for stretch, sweeps in ((np.where(self.scout, _SCOUT_STRETCH, 1.0), _SCOUTING), (1.0, _WARM_UP)):
            for switch, value in swapped.switches(on * stretch).items():
                self.gibbs.state[switch] = value
            self.gibbs.warm_up(sweeps)

    def _values(self, state: State) -> np.ndarray:
        """The quantities, from a state of the original nodes."""
        exprs = self.quantities.exprs.values()
        for expr in exprs:
            state.draw_replicates(self.rng, expr)
        return np.vstack([state.full(expr).reshape(-1, self.rows) for expr in exprs]).astype(
            float, copy=False
        )

    def finish(self) -> list[Estimate]:
        """Ever longer runs. Each one that does not suffice becomes warm-up for the next."""
        sweeps, left = _SWEEPS[0], self.allowance
        while True:
            run = self._run(sweeps)
            control = run.of(self.group == -1)
            baseline = control.measures()
            found = [self._compare(run, group, control, baseline) for group in range(self.group.max() + 1)]
            shortfall = max(
                max((estimate.imprecision / self.precision) ** 2, (rhat - 1) / (_WORST_RHAT - 1))
                for estimate, rhat in found
            )
            left -= sweeps
            if shortfall <= 1 or left < 1.5 * sweeps:
                return [estimate for estimate, _ in found]
            sweeps = int(min(left, sweeps * np.clip(1.4 * shortfall, 2, 16)))

    def _run(self, sweeps: int) -> _Run:
        half, shape = sweeps // 2, (self.quantities.size, self.rows)
        thin = int(np.ceil(2 * half / max(8, _KEPT_VALUES / np.prod(shape))))
        sums, kept, densities = np.zeros((2, 2, *shape)), [], []
        for sweep, state in enumerate(self.gibbs.sweeps(2 * half)):
            self.gibbs.joint.impute(self.rng, state)
            original = {node: state[self.swapped.model[node.name]] for node in self.model.stochastic}
            values = self._values(State(self.rows, original)) - self.centre
            sums[0, sweep // half] += values
            sums[1, sweep // half] += values**2
            if sweep % thin == 0:
                kept.append(values)
            if sweep >= half and sweep % max(1, half // 25) == 0:
                densities.append(self.gibbs.joint.log_density(state) + self.swapped.log_volume(state))
        return _Run(sums[0] / half, sums[1] / half, np.array(kept), np.mean(densities, axis=0))

    def _compare(
        self, run: _Run, group: int, control: _Run, baseline: tuple[np.ndarray, np.ndarray]
    ) -> tuple[Estimate, float]:
        """One swap against the controls, and its worst R-hat."""
        twin, scouts = (run.of((self.group == group) & which) for which in (~self.scout, self.scout))
        sd = np.where(
            self.varies | (control.sd > 1e-9 * np.abs(self.centre[:, 0]) + 1e-12), control.sd, np.nan
        )
        values, errors = twin.measures()
        shifts = (values - baseline[0]) / sd
        through_sd = (
            shifts * control.squares.mean(axis=0).std(axis=1) / (2 * sd * len(control.log_density) ** 0.5)
        )
        estimate = Estimate(shifts, np.sqrt(errors**2 + baseline[1] ** 2 + through_sd**2) / sd, refitted=True)
        rhat = np.where(sd > 0, np.fmax(np.fmax(twin.rhat, control.rhat), 1.0), 1.0)
        worst = int(rhat.argmax())
        if (lost := (sd > 0) & ~np.isfinite(shifts[0])).any():
            estimate.doubts.append(f"{self.quantities.title(int(lost.argmax()))} is not finite in the refit")
        if rhat[worst] > _WORST_RHAT:
            name = self.quantities.title(worst)
            estimate.doubts.append(f"the refit has not converged: {name} has R-hat {rhat[worst]:.2f}")
        elif estimate.imprecision > _WORST_ERROR:
            estimate.doubts.append(f"the refit has not converged: its error is {estimate.imprecision:.2f} sd")
        estimate.doubts += self._other_mode(twin, scouts, control.mean, sd)
        return estimate, float(rhat[worst])

    def _other_mode(self, twin: _Run, scouts: _Run, centre: np.ndarray, sd: np.ndarray) -> list[str]:
        gaps = np.abs(scouts.means[1] - twin.mean[:, None]) / np.maximum(twin.sd, sd)[:, None]
        gaps = np.nan_to_num(gaps) * (scouts.log_density > np.median(twin.log_density) - _NEGLIGIBLE)
        column, scout = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[column, scout] < _APART:
            return []
        shift = (scouts.means[1, column, scout] - centre[column]) / sd[column]
        return [
            f"the refit has not converged: under the twin there is another mode, where "
            f"{self.quantities.title(int(column))} moves by {shift:+.3g} sd"
        ]
