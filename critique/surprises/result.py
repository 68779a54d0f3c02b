"""The result of `surprise`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.shared.results import Result
from critique.surprises.blocks import BlockOutcome
from critique.surprises.replicas import Replicas
from nodes import Node

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Surprise(Result):
    """The result of `surprise`: where an observed statistic t lies in its predictive distribution h.

    Attributes
    ----------
    p_value, mc_error : float
        h's probability beyond t, and its Monte Carlo error. A small one counts against the model.
    rps : float
        The relative predictive surprise, h(t) / max h. A small one counts against the model too.
    observed : float or numpy.ndarray
        t; or its value at each draw, if the statistic involves parameters.
    replicated : numpy.ndarray
        The draws from h.
    estimates : dict
        Any empirical Bayes values, by name.
    held, redrawn : list of str
        The nodes that were taken from the reference, and those that were drawn afresh.
    reason : str
        Why a value is NaN, if one is.
    table : pandas.DataFrame
        One row, with these figures.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.surprise(post, y, reference="prior", draws=1000, seed=1)
    >>> result.observed, round(float(result.p_value), 3)
    (8.0, 0.0)
    """

    def __init__(
        self,
        reference: str,
        tail: str,
        blocks: Sequence[BlockOutcome],
        estimates: Mapping[Node, np.ndarray],
        redrawn: list[str],
        of_data: bool,
    ) -> None:
        replicas = Replicas.joined([block.replicas for block in blocks])
        self.reference = reference
        self.tail = tail
        self.replicated = replicas.replicated
        self.observed: Any = float(replicas.observed[0]) if of_data else replicas.observed
        self.estimates = {
            node.name: value[..., 0] if node.shape else value.item() for node, value in estimates.items()
        }
        self.held = blocks[0].held
        self.redrawn = redrawn
        self._origin = blocks[0].origin
        self.p_value, self.mc_error = replicas.p_value(tail)
        self.rps = np.nan
        self.reason = ""
        self.curve = None
        unsettled = not all(block.settled for block in blocks)
        if unsettled or np.isnan([replicas.replicated, replicas.observed]).any():
            self.p_value = self.mc_error = np.nan
            drift = (
                "the reference did not converge: give more draws; a partial posterior may also be improper"
            )
            self.reason = drift if unsettled else "the statistic is not a number at some draws"
        elif of_data:
            grid, heights, height, discrete = replicas.heights()
            self.rps = float(min(height / heights.max(), 1.0))
            self.curve = (grid, heights, discrete)
        else:
            self.reason = "a discrepancy with parameters has no single observed value, and so no rps"

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        names = "reference", "tail", "p_value", "mc_error", "rps", "reason"
        return pd.DataFrame(
            [{"observed": np.median(self.observed)} | {name: getattr(self, name) for name in names}]
        )

    def heading(self) -> str:
        held = f"{', '.join(self.held)}, from {self._origin}" if self.held else "nothing"
        return (
            f"Surprise from {len(self.replicated):,} draws. Held: {held}. Redrawn: {', '.join(self.redrawn)}."
        )

    def plot(self) -> Figure:
        """The predictive distribution with the observed value; for a discrepancy, replicated against observed."""
        from critique.surprises.plot import plot_surprise

        return plot_surprise(self)
