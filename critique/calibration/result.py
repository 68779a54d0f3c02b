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
    """The result of `calibrate`: a Monte Carlo p-value for each element of a discrepancy.

    Attributes
    ----------
    p_value, mc_error : float or numpy.ndarray
        In the expression's shape. A small p-value says that the model seldom yields a posterior like this
        one.
    distance, threshold : float or numpy.ndarray
        How far the observed summary lies from the average one, and the replicates' 95% point of that
        distance.
    summary : numpy.ndarray
        The observed five numbers, along a last axis.
    replicate_summaries, replicate_distances : numpy.ndarray
        The same for the replicates, which lie along a first axis.
    unconverged : numpy.ndarray
        The replicates whose chains did not settle. They stay in the comparison.
    held, redrawn : list of str
        The nodes that were taken from posterior draws, and those that were drawn from the model.
    table : pandas.DataFrame
        A row for each element.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.calibrate(post, y - mu, replicates=99, seed=1)
    >>> bool(result.distance > result.threshold), result.replicate_summaries.shape
    (True, (99, 5))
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
        self.plate = target.plate
        self.of_pdm = target.pdm is not None
        shape = target.plate.shape
        self.replicates = len(converged)
        self.unconverged = np.flatnonzero(~converged)
        self.held = [n.name for n in held]
        self.redrawn = [n.name for n in model.stochastic if n not in held]
        both = np.concatenate([observed, replicated], axis=-1)
        distances = summaries.distances(both[:5])
        tested = both[5] if self.of_pdm else distances
        self._constant = (both == both[..., :1]).all(axis=(0, 2)).reshape(shape)
        p_value = summaries.upper_tail(tested[:, 0], tested[:, 1:]).reshape(shape)
        self.p_value = np.where(self._constant, np.nan, p_value)[()]
        self.mc_error = np.sqrt(
            np.maximum(self.p_value * (1 - self.p_value), 1 / (1 + self.replicates)) / self.replicates
        )
        self.distance = distances[:, 0].reshape(shape)[()]
        self.replicate_distances = distances[:, 1:].T.reshape(-1, *shape)
        self.threshold = np.quantile(
            np.nan_to_num(self.replicate_distances, nan=np.finfo(float).max), 0.95, axis=0
        )
        self.summary = observed[:5, :, 0].T.reshape(*shape, 5)
        self.replicate_summaries = replicated[:5].T.reshape(-1, *shape, 5)
        self.mean = observed[5, :, 0].reshape(shape)[()]
        self.replicate_means = replicated[5].T.reshape(-1, *shape)

    @cached_property
    def table(self) -> pd.DataFrame:
        lost = np.isnan(self.replicate_distances).sum(axis=0)
        partial_loss = np.where(
            lost > 0, np.char.add(lost.astype(str), " replicates were not finite, and count as extreme"), ""
        )
        reason = np.where(
            np.isnan(self.p_value), "the discrepancy is not finite at some posterior draws", partial_loss
        )
        reason = np.where(self._constant, "the discrepancy is the same for every data set", reason)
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
        if self.of_pdm:
            how = "the upper tail of its posterior mean"
        else:
            how = "bin frequencies" if self.plate.integer else "five quantiles"
        return (
            f"Calibration of {self.plate.name} by {how}, against {self.replicates:,} refits, of which "
            f"{len(self.unconverged)} did not converge (R-hat over {LIMITS.rhat}) and were kept.\n"
            f"Held at posterior draws: {', '.join(self.held) or 'nothing'}. Redrawn: {', '.join(self.redrawn)}."
        )

    def plot(self) -> Figure:
        """The replicates' distances and the observed one; for several elements, each one's against its threshold."""
        from critique.calibration.plot import plot_calibration

        return plot_calibration(self)
