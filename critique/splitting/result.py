"""The result of `split`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from critique.elements.profile import VAGUE
from critique.shared.results import Result, add_reason, without_blanks
from critique.splitting.plan import Plan
from critique.splitting.tail_average import holm
from critique.splitting.worker import QUANTILES, Summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SMALLEST = float(np.finfo(float).tiny)
_NO_DIRECTION = "a joint split has no direction, so there is no p_upper"
_SUSPICIOUS = 0.1
"""From a p-value this small on, a vague prior is pointed out."""


class Split(Result):
    """The result of `split`: a conflict p-value for each element.

    The arrays have the shape of the plate, with NaN where `reason` says why.

    Attributes
    ----------
    p_upper : numpy.ndarray
        Pr(θ_rep ≥ θ_fix), on the node's own axis. It is small where the data pull the element up.
    p_value, log_p_value : numpy.ndarray
        Twice the smaller tail, or the tail of the joint distance; and its logarithm, which cannot
        underflow.
    p_adjusted : numpy.ndarray
        By Holm's method, for the size of the whole plate. A small one is evidence of conflict.
    mc_error : numpy.ndarray
        The standard error of `p_value`. That of `p_upper` is half of it.
    scale : numpy.ndarray
        The scale on which θ_fix has a flat prior.
    converged : numpy.ndarray
        Whether there is a p-value and its refit converged.
    reason : numpy.ndarray
        Why a value is missing, or what to bear in mind about it.
    rep, fix : dict
        From each name in `slots` to the `quantiles` of that side, `(*plate, 5)`.
    statement : str
        What was held and what was redrawn.
    table, chosen : pandas.DataFrame, numpy.ndarray
        A row for each element that was asked for, and the flat positions of those elements.

    Examples
    --------
    For the first element θ_rep - θ_fix is normal with mean -1 and variance 2.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> round(float(cq.split(post, "theta", seed=1).p_upper[0]), 2)
    0.24
    """

    quantiles = QUANTILES

    def __init__(self, plan: Plan, chosen: np.ndarray, summaries: Mapping[int, Summary], draws: int) -> None:
        units = plan.units
        self.name = ", ".join(node.name for node in units.nodes)
        self.slots = units.slot_names
        self.labels = units.labels
        self.chosen = chosen
        self.nuisance = plan.nuisance
        self.draws = draws
        self.joint = units.joint
        self.observed = units.observed
        self.statement = _statement(plan)
        every = [summaries.get(unit) or Summary(reasons=[why]) for unit, why in enumerate(plan.reason)]

        def gather(name: str) -> np.ndarray:
            return np.array([getattr(summary, name) for summary in every]).reshape(units.shape)

        log_tail = gather("log_tail")
        self.log_p_value = np.asarray(np.minimum(log_tail + (0.0 if units.joint else np.log(2)), 0.0))
        self.p_value = np.asarray(np.maximum(np.exp(self.log_p_value), _SMALLEST))
        upper = np.where(gather("upper"), self.p_value / 2, 1 - self.p_value / 2)
        self.p_upper = np.asarray(upper * (np.nan if units.joint else 1.0))
        self.p_adjusted = np.full(units.shape, np.nan)
        self.p_adjusted.flat[plan.informative] = holm(self.p_value.ravel()[plan.informative])
        self.mc_error = np.asarray(self.p_value * gather("relative_error"))
        self.converged = gather("converged")
        sides = np.array([np.broadcast_to(s.sides, (2, len(self.slots), len(QUANTILES))) for s in every])
        self.rep, self.fix = (
            {name: sides[:, side, i].reshape(*units.shape, -1) for i, name in enumerate(self.slots)}
            for side in (0, 1)
        )
        self.scale = np.full(units.shape, "", dtype=object)
        for unit, priors in plan.priors.items():
            self.scale.flat[unit] = ", ".join(dict.fromkeys(prior.scale.name for prior in priors))
        self.reason = np.array(["; ".join(summary.reasons) for summary in every], dtype=object).reshape(
            units.shape
        )
        add_reason(self.reason, ~np.isnan(self.p_value) & units.joint, _NO_DIRECTION)
        add_reason(self.reason, plan.vague & (self.p_value < _SUSPICIOUS), VAGUE)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each element that was asked for."""
        import pandas as pd

        names = "p_upper", "p_value", "p_adjusted", "mc_error", "scale", "converged", "reason"
        elements = pd.Series([self.labels[unit] for unit in self.chosen], dtype=object)
        columns = {name: getattr(self, name).ravel()[self.chosen] for name in names}
        return pd.DataFrame({"node": self.name, "element": elements, **columns})

    def shown(self) -> pd.DataFrame:
        table = self.table
        table["reason"] = table.reason.str.removesuffix(_NO_DIRECTION).str.removesuffix("; ")
        return without_blanks(table.drop(columns="converged"))

    def heading(self) -> str:
        return f"Split of {self.name}: {self.draws:,} draws for each element\n{self.statement}"

    def plot(self, most: int = 40) -> Figure:
        """The two sides of each element, or of the `most` with the smallest p-values."""
        from critique.splitting.plot import plot_split

        return plot_split(self, most)


def _statement(plan: Plan) -> str:
    units = plan.units
    name = " and ".join(node.name for node in units.nodes)
    data = ", ".join(node.name for node in plan.reach.data) or "the data"
    if units.observed:
        return f"Held out: each value of {name} in turn. Redrawn: all unknowns from the other data, then that value."
    if plan.against_everything:
        return (
            f"Held: all the data. Redrawn: {name} from its prior (rep), and from the posterior under a flat prior "
            "(fix). The prior stands against everything else, so nuisance parameters are shared."
        )
    nuisance = {
        "cut": "Nuisance parameters are cut: only the other data inform them.",
        "shared": "Nuisance parameters are shared: all the data inform them.",
    }
    return (
        f"Held out: the part of {data} below each element in turn. Redrawn: {name} from the rest of the model "
        f"(rep), and from the held-out data under a flat prior (fix). {nuisance[plan.nuisance]}"
    )
