"""The result of `tail_influence`."""

from __future__ import annotations

from collections.abc import Sequence, Set
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.influence.estimates import Estimate
from critique.influence.screening import Finding
from critique.influence.swaps import Swap
from critique.shared.quantities import Quantities
from critique.shared.results import Result, without_blanks
from nodes.expressions.expr import Variable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class TailInfluence(Result):
    """Shifts in posterior sds, as dictionaries from a quantity's name to a float or an array of its shape.

    `shift` is that of the mean; `lower_shift` and `upper_shift` are those of the 95% interval's ends. Their Monte
    Carlo errors are `mc_error`, `lower_error` and `upper_error`. `khat`, `refitted`, `reliable`, `change` and
    `reason` describe the swap. With `each=True` all of these gain a first axis, along `elements`.

    When several elements are swapped together, `own_spread` names the quantities that set their spread. Those
    move even under a true model, because their meaning changes, so `largest` leaves them out.
    """

    def __init__(
        self,
        swaps: Sequence[Swap],
        estimates: Sequence[Estimate],
        quantities: Quantities,
        each: np.ndarray | None,
        setters: Set[Variable],
    ) -> None:
        self.node, self.quantities, self.each = swaps[0].node, quantities, each is not None
        self.swaps, self._estimates = swaps, estimates
        self.title = f"each element of {self.node.name}" if self.each else swaps[0].title
        self.elements = [self.node.element(at) for at in (swaps[0].elements if each is None else each)]
        self.own_spread = [
            name for name, e in quantities.exprs.items() if e.variables and e.variables <= setters
        ]
        self._apart = np.zeros(quantities.size, dtype=bool)
        for name in self.own_spread:
            self._apart[quantities.columns[name]] = True
        among = True if self._apart.all() else ~self._apart
        self.findings = [Finding.of(*pair, quantities, among) for pair in zip(swaps, estimates, strict=True)]
        self.shift, self.lower_shift, self.upper_shift = self._by_name([e.values for e in estimates])
        self.mc_error, self.lower_error, self.upper_error = self._by_name([e.errors for e in estimates])
        self.khat, self.refitted, self.reliable, self.change, self.reason = (
            np.array([getattr(f, name) for f in self.findings])
            if self.each
            else getattr(self.findings[0], name)
            for name in ("khat", "refitted", "reliable", "change", "reason")
        )

    def _by_name(self, figures: list[np.ndarray]) -> list[dict[str, Any]]:
        def shaped(values: np.ndarray, name: str) -> Any:
            values = values[:, self.quantities.columns[name]].reshape(-1, *self.quantities.exprs[name].shape)
            return values if self.each else values[0]

        return [{name: shaped(m, name) for name in self.quantities.exprs} for m in np.stack(figures, axis=1)]

    @property
    def largest(self) -> Finding:
        """The largest shift of a mean, `own_spread` apart."""
        return max(self.findings, key=lambda finding: np.nan_to_num(abs(finding.shift), nan=-1.0))

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each quantity's elements; with `each`, for each swapped element and what it moves most."""
        import pandas as pd

        if self.each:
            columns = [estimate.largest() or 0 for estimate in self._estimates]
            rows = pd.DataFrame([vars(finding) for finding in self.findings])
            ends = np.array([e.values[1:, at] for e, at in zip(self._estimates, columns, strict=True)])
            first = {"node": self.node.name, "element": pd.Series(self.elements, dtype=object)}
            first |= {name: rows.pop(name) for name in ("quantity", "shift", "mc_error")}
            return pd.DataFrame(first | {"lower_shift": ends[:, 0], "upper_shift": ends[:, 1]}).join(rows)
        (shift, lower, upper), errors = self._estimates[0].values, self._estimates[0].errors
        names, elements = zip(*map(self.quantities.locate, range(len(shift))), strict=True)
        constant = self.reason or "it does not vary over the draws, or is not finite"
        table = {"quantity": names, "element": pd.Series(elements, dtype=object), "shift": shift}
        table |= {
            "mc_error": errors[0],
            "lower_shift": lower,
            "upper_shift": upper,
            "own_spread": self._apart,
        }
        return pd.DataFrame(table | {"reason": np.where(np.isnan(shift), constant, self.reason)})

    def ranked(self) -> pd.DataFrame:
        """The table with the largest shifts first, and the swapped plate's own spread last."""
        apart = np.zeros(len(self.table)) if self.each else self._apart
        return self.table.iloc[np.lexsort((-self.table["shift"].abs(), apart, self.table["shift"].isna()))]

    def shown(self) -> pd.DataFrame:
        table = self.ranked()
        if not self.each:
            hidden = ["reason"] if self._apart.any() else ["reason", "own_spread"]
            table = table.dropna(subset="shift").drop(columns=hidden)
        elif len(set(self.change)) == 1:
            table = table.drop(columns="change")
        return without_blanks(table.head(20))

    def __repr__(self) -> str:
        return self.heading() if self.shown().empty else super().__repr__()

    def heading(self) -> str:
        more = " The 20 largest are shown." if self.table["shift"].count() > 20 else ""
        if self.each:
            change = f" ({self.change[0]})" if len(set(self.change)) == 1 and self.change[0] else ""
            return (
                f"Tail influence of {self.title}{change}: the posterior mean that it moves "
                f"most, in posterior sds.{more}"
            )
        if np.isnan(self.largest.shift):
            return f"Tail influence of {self.title}: none can be given, because {self.reason}."
        how = ("refitting" if self.refitted else "reweighting") + f" (k-hat {self.khat:.2f})" * bool(
            np.isfinite(self.khat)
        )
        lines = [
            f"Tail influence of {self.title} ({self.change}), in posterior sds, by {how}.{more}",
            f"NOT RELIABLE: {self.reason}." * (not self.reliable),
        ]
        if self.own_spread:
            moves = (f"{name} ({np.ravel(self.shift[name])[0]:+.2f})" for name in self.own_spread)
            lines.append(f"Kept apart, because the twin changes their meaning: {', '.join(moves)}.")
        return "\n".join(filter(None, lines))

    def plot(self, most: int = 20) -> Figure:
        """The `most` largest shifts of a mean, with those of the interval's ends."""
        from critique.influence.plot import plot_influence

        return plot_influence(self, most)
