"""The result of a pivotal discrepancy check."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.pdms.smooth import Smooth
from critique.pdms.tabulated import describe
from critique.shared import p_values
from critique.shared.results import Result
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import ModelError, Node

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_NOTABLE = 2.5
"""Besides the largest, a component is put into words when its median is this many sds from 0."""


@dataclass(eq=False, repr=False)
class PDM(Result):
    """A statistic at each draw, against the distribution that it has under a true model."""

    post: Posterior
    """The fit that was checked: the centred form, if `note` says so."""
    node: Node | None
    """None for the user's own pivot."""
    name: str
    """The statistic's name."""
    subject: str
    """The name of the node, or words for the expression."""
    values: np.ndarray
    """The statistic at each draw used."""
    reference: Any
    statistic: Callable[[State, np.random.Generator], np.ndarray]
    """The same statistic at each row of any state of `post.model`."""
    trim: float = p_values.TRIM
    reason: str = ""
    """Why `p_min` is NaN, if it is."""
    caveat: str = ""
    """What to bear in mind when reading `p_min`."""
    powerless: bool = False
    """Whether the check could hardly have failed, so that passing it means nothing."""
    note: str = ""
    component_values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """The smooth statistic's components, `(draws used, components)`. Each has mean 0 and variance 1."""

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
                median, share = np.median(values), np.mean(values**2) / self.values.mean()
                rows.append((part.name, median, share, part.positive if median > 0 else part.negative))
        rows.sort(key=lambda row: -abs(row[1]))
        return pd.DataFrame(rows, columns=["component", "median", "share", "meaning"])

    @property
    def explanation(self) -> str:
        """What the responsible components say. Empty unless the smooth statistic finds some evidence."""
        if not self.p_min < p_values.SOME or self.components.empty:
            return ""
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
        return f"{verdict}{': ' * bool(detail)}{detail}. {self.caveat}".strip()

    def shown(self) -> pd.DataFrame:
        return self.table[["reference", "draws", "p_min", "exceedance"]]

    def plot(
        self, kind: str = "histogram", *, others: Mapping[str, PDM] | None = None, label: str = ""
    ) -> Figure:
        """Draw the "histogram" against the reference, normal "scores", residuals in their "cells", or "components".

        `others` maps names to the same check of other models, to overlay on the histogram; `label` names this one.
        """
        from critique.pdms.plot import KINDS, draw

        if kind not in KINDS:
            raise ModelError(f"There is no plot {kind!r}. Choose from {', '.join(map(repr, KINDS))}.")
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
        return alike and abs(other.critical - self.critical) <= 0.05 * abs(self.critical)
