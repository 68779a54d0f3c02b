"""The result of `calibrate`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from critique.calibration import summaries
from critique.calibration.refitting import LIMITS
from critique.calibration.target import Target
from critique.shared.results import Result, element_table
from graphmod import Model
from nodes import Node

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Calibration(Result):
    """`p_value`, `mc_error`, `distance` and `threshold` (the replicates' 95% point) have the expression's shape.

    `summary` holds the observed five numbers along a last axis. `replicate_summaries` and
    `replicate_distances` have the replicates along a first axis. `unconverged` lists the replicates whose
    chains did not settle; they stay in the comparison.
    """

    def __init__(
        self,
        target: Target,
        observed: np.ndarray,
        replicated: np.ndarray,
        converged: np.ndarray,
        model: Model,
        held: list[Node],
    ) -> None:
        self.plate, self.of_pdm, shape = target.plate, target.pdm is not None, target.plate.shape
        self.replicates, self.unconverged = len(converged), np.flatnonzero(~converged)
        self.held, self.redrawn = [n.name for n in held], [n.name for n in model.stochastic if n not in held]
        both = np.concatenate([observed, replicated], axis=-1)
        distances = summaries.distances(both[:5])
        tested = both[5] if self.of_pdm else distances
        self.p_value = summaries.upper_tail(tested[:, 0], tested[:, 1:]).reshape(shape)[()]
        self.mc_error = np.sqrt(
            np.maximum(self.p_value * (1 - self.p_value), 1 / (1 + self.replicates)) / self.replicates
        )
        self.distance, self.replicate_distances = (
            distances[:, 0].reshape(shape)[()],
            distances[:, 1:].T.reshape(-1, *shape),
        )
        self.threshold = np.quantile(
            np.nan_to_num(self.replicate_distances, nan=np.finfo(float).max), 0.95, axis=0
        )
        self.summary, self.replicate_summaries = (
            observed[:5, :, 0].T.reshape(*shape, 5),
            replicated[:5].T.reshape(-1, *shape, 5),
        )
        self.mean, self.replicate_means = (
            observed[5, :, 0].reshape(shape)[()],
            replicated[5].T.reshape(-1, *shape),
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        lost = np.isnan(self.replicate_distances).sum(axis=0)
        partial_loss = np.where(
            lost > 0, np.char.add(lost.astype(str), " replicates were not finite, and count as extreme"), ""
        )
        reason = np.where(
            np.isnan(self.p_value), "the discrepancy is not finite at some posterior draws", partial_loss
        )
        tested = (
            {"mean": self.mean} if self.of_pdm else {"distance": self.distance, "threshold": self.threshold}
        )
        columns = {
            **tested,
            "p_value": self.p_value,
            "mc_error": self.mc_error,
            "unconverged": len(self.unconverged),
        }
        return element_table(self.plate, columns | {"reason": reason})

    def heading(self) -> str:
        how = (
            "the upper tail of its posterior mean"
            if self.of_pdm
            else "bin frequencies"
            if self.plate.integer
            else "five quantiles"
        )
        return (
            f"Calibration of {self.plate.name} by {how}, against {self.replicates:,} refits, of which "
            f"{len(self.unconverged)} did not converge (R-hat over {LIMITS.rhat}) and were kept.\n"
            f"Held at posterior draws: {', '.join(self.held) or 'nothing'}. Redrawn: {', '.join(self.redrawn)}."
        )

    def plot(self) -> Figure:
        """The replicates' distances and the observed one; for several elements, each one's against its threshold."""
        from critique.calibration.plot import plot_calibration

        return plot_calibration(self)
