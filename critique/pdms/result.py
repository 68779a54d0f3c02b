"""The result of a pivotal discrepancy check."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.elements.profile import profile
from critique.pdms.smooth import MARGINAL, Smooth
from critique.pdms.tabulated import describe
from critique.shared import p_values
from critique.shared.results import Result
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import ModelError, Node
from nodes.arguments import choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_NOTABLE = 2.5
"""Besides the largest, a component is put into words when its median is this many sds from 0."""
_SAME_REFERENCE = 0.05
"""Two references count as one if their 95% points differ by no more than this share."""


@dataclass(eq=False, repr=False)
class PDM(Result):
    """The result of `pdm`: a statistic at each draw, against its distribution under a true model.

    Attributes
    ----------
    p_min : float
        A bound on the p-value. Under 0.05 is strong evidence against the model, under 0.25 some.
    evidence : str
        That reading, in words.
    explanation : str
        What is wrong, such as "spread grows with dose". Empty unless the smooth statistic finds some
        evidence.
    caveat : str
        What to bear in mind when reading `p_min`.
    powerless : bool
        Whether the check could hardly have failed, so that passing it means nothing.
    reason : str
        Why `p_min` is NaN, if it is.
    values : numpy.ndarray
        The statistic at each draw used.
    reference : distribution
        What the statistic follows under a true model.
    critical, exceedance : float
        The reference's 95% point, and the share of draws above it.
    components : pandas.DataFrame
        The smooth statistic's components, largest first: median, share of the statistic, and meaning.
    component_values : numpy.ndarray
        Their values, `(draws used, components)`. Under a true model each has mean 0 and variance 1.
    name, subject : str
        The statistic's name; and the name of the node, or words for the expression.
    node : Node or None
        None for your own pivot.
    post : Posterior
        The fit that was checked: the centred form, if `note` says so.
    statistic : callable
        The same statistic at each row of any state of `post.model`.
    trim : float
        The share of the draws that `p_min` leaves out.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=[-4.0, 3.5, -3.0, 4.5, -5.0, 4.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.pdm(post, "y", "squares")
    >>> round(result.critical, 1), result.exceedance
    (12.6, 1.0)
    """

    post: Posterior
    node: Node | None
    name: str
    subject: str
    values: np.ndarray
    reference: Any
    statistic: Callable[[State, np.random.Generator], np.ndarray]
    trim: float = p_values.TRIM
    reason: str = ""
    caveat: str = ""
    powerless: bool = False
    note: str = ""
    component_values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @cached_property
    def p_min(self) -> float:
        return np.nan if self.reason else p_values.p_min(self.values, self.reference, self.trim)

    @cached_property
    def critical(self) -> float:
        """The reference's 95% point."""
        return np.nan if self.reason else float(self.reference.ppf(0.95))

    @property
    def exceedance(self) -> float:
        """The share of draws above the reference's 95% point."""
        return (
            np.nan if self.reason else float(np.mean(self.values > self.critical + 1e-9 * abs(self.critical)))
        )

    @property
    def evidence(self) -> str:
        return p_values.evidence(self.p_min)

    @cached_property
    def components(self) -> pd.DataFrame:
        """The smooth statistic's components, largest first: median, share of the statistic, and meaning."""
        import pandas as pd

        rows = []
        if isinstance(self.statistic, Smooth) and not self.reason:
            for part, values in zip(self.statistic.components, self.component_values.T, strict=True):
                median = np.median(values)
                share = np.mean(values**2) / self.values.mean()
                rows.append((part.name, median, share, part.positive if median > 0 else part.negative))
        rows.sort(key=lambda row: -abs(row[1]))
        return pd.DataFrame(rows, columns=["component", "median", "share", "meaning"])

    @property
    def explanation(self) -> str:
        """What the responsible components say. Empty unless the smooth statistic finds some evidence."""
        if not self.p_min < p_values.SOME or self.components.empty:
            return ""
        if self.node is not None and profile(self.post, self.node).ties.words:
            # Ties distort the shape, as the caveat says, but they make no trend.
            trends = self.components[~self.components.component.isin([each.name for each in MARGINAL])].head(
                3
            )
            return "; ".join(trends.meaning[trends["median"].abs() >= _NOTABLE])
        top = self.components.head(3)
        size = top["median"].abs()
        return "; ".join(top.meaning[size >= min(size.max(), max(_NOTABLE, size.max() / 3))])

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        row = {
            "node": self.subject,
            "statistic": self.name,
            "reference": describe(self.reference),
            "draws": len(self.values),
            "p_min": self.p_min,
            "exceedance": self.exceedance,
            "evidence": self.evidence,
            "explanation": self.explanation,
            "caveat": self.caveat,
            "reason": self.reason,
        }
        return pd.DataFrame([row])

    def heading(self) -> str:
        verdict = f"PDM of {self.subject} ({self.name}): {self.evidence}"
        detail = self.reason or self.explanation
        if detail:
            verdict += f": {detail}"
        return f"{verdict}. {self.caveat}".strip()

    def shown(self) -> pd.DataFrame:
        return self.table[["reference", "draws", "p_min", "exceedance"]]

    def plot(
        self, kind: str = "histogram", *, others: Mapping[str, PDM] | None = None, label: str = ""
    ) -> Figure:
        """Draw the check.

        Parameters
        ----------
        kind : {"histogram", "scores", "cells", "components"}, default "histogram"
            The statistic against its reference; sorted normal scores against their expected values;
            residuals along the covariate, in their cells; or the smooth statistic's components.
        others : dict of str to PDM, optional
            The same check of other models, by name, to overlay on the histogram.
        label : str, optional
            The name of this model among the `others`.

        Returns
        -------
        matplotlib.figure.Figure
            A histogram to the right of the reference counts against the model. So do scores that leave
            their band, unevenly filled cells, and components far beyond ±2.

        Examples
        --------
        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> y = nd.Normal("y", mean=mu, sd=1, observed=[-4.0, 3.5, -3.0, 4.5, -5.0, 4.0])
        >>> post = gm.Model(y).sample(seed=1)
        >>> cq.pdm(post, "y", "squares").plot("scores").axes[0].get_ylabel()
        'normal score'
        """
        from critique.pdms.plot import KINDS, draw

        choice("plot", kind, KINDS)
        if others and kind != "histogram":
            raise ModelError(
                'Only the histogram overlays other models. Drop others=, or use kind="histogram".'
            )
        if kind == "components" and self.name != "smooth":
            raise ModelError(f"Only the smooth statistic has components, but this is {self.name!r}.")
        for name, other in (others or {}).items():
            if not self.reason and not self._shares_reference(other):
                raise ModelError(
                    f"{name!r} cannot be overlaid: it is not a PDM with this one's statistic and reference. "
                    "Check every model with the same statistic, by= and groups=."
                )
        return draw(self, kind, others or {}, label)

    def _shares_reference(self, other: Any) -> bool:
        """Simulated references of like designs differ a little."""
        alike = isinstance(other, PDM) and other.name == self.name
        return alike and abs(other.critical - self.critical) <= _SAME_REFERENCE * abs(self.critical)
