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
_MOST_SHOWN = 20
"""A printed table of this many rows fits a screen."""


class TailInfluence(Result):
    """The result of `tail_influence`: how far each quantity moves, in posterior sds.

    With `each=True` the shifts, their errors and the facts about the swap gain a first axis, along
    `elements`.

    Attributes
    ----------
    shift : dict
        From a quantity's name to the shift of its mean: a float, or an array of its shape. Under 0.1 the
        quantity hardly depends on the tail; from 0.5 it does.
    lower_shift, upper_shift : dict
        The same for the ends of the 95% interval.
    mc_error, lower_error, upper_error : dict
        The Monte Carlo errors of those three.
    largest : Finding
        The largest shift of a mean, `own_spread` apart.
    own_spread : list of str
        When several elements are swapped together, the quantities that set their spread. Those move even
        under a true model, because their meaning changes.
    khat : float
        The Pareto shape of the importance weights. Above 0.5 reweighting is not trusted.
    refitted, reliable : bool
        Whether the changed model was sampled, and whether the figures can be trusted.
    change, reason : str
        What was swapped or moved; and why the figures are missing or not reliable.
    elements : list
        The labels or indices of the elements swapped.
    table : pandas.DataFrame
        A row for each element of each quantity; with `each`, for each swapped element and what it moves
        most.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.tail_influence(post, "mu", mc_error=0.1, seed=1)
    >>> result.change, result.refitted, result.largest.quantity
    ('heavy-tailed twin, df = 4', True, 'mu')
    """

    def __init__(
        self,
        swaps: Sequence[Swap],
        estimates: Sequence[Estimate],
        quantities: Quantities,
        each: np.ndarray | None,
        setters: Set[Variable],
    ) -> None:
        self.node = swaps[0].node
        self.quantities = quantities
        self.each = each is not None
        self.swaps = swaps
        self._estimates = estimates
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
        self.khat = self._by_swap([finding.khat for finding in self.findings])
        self.refitted = self._by_swap([finding.refitted for finding in self.findings])
        self.reliable = self._by_swap([finding.reliable for finding in self.findings])
        self.change = self._by_swap([finding.change for finding in self.findings])
        self.reason = self._by_swap([finding.reason for finding in self.findings])

    def _by_swap(self, values: list[Any]) -> Any:
        return np.array(values) if self.each else values[0]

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
        (shift, lower, upper) = self._estimates[0].values
        errors = self._estimates[0].errors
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
        return without_blanks(table.head(_MOST_SHOWN))

    def __repr__(self) -> str:
        return self.heading() if self.shown().empty else super().__repr__()

    def heading(self) -> str:
        more = f" The {_MOST_SHOWN} largest are shown." if self.table["shift"].count() > _MOST_SHOWN else ""
        if self.each:
            change = f" ({self.change[0]})" if len(set(self.change)) == 1 and self.change[0] else ""
            return (
                f"Tail influence of {self.title}{change}: the posterior mean that it moves "
                f"most, in posterior sds.{more}"
            )
        if np.isnan(self.largest.shift):
            return f"Tail influence of {self.title}: none can be given, because {self.reason}."
        how = "refitting" if self.refitted else "reweighting"
        if np.isfinite(self.khat):
            how += f" (k-hat {self.khat:.2f})"
        lines = [f"Tail influence of {self.title} ({self.change}), in posterior sds, by {how}.{more}"]
        if not self.reliable:
            lines.append(f"NOT RELIABLE: {self.reason}.")
        if self.own_spread:
            moves = (f"{name} ({np.ravel(self.shift[name])[0]:+.2f})" for name in self.own_spread)
            lines.append(f"Kept apart, because the twin changes their meaning: {', '.join(moves)}.")
        return "\n".join(lines)

    def plot(self, most: int = 20) -> Figure:
        """The `most` largest shifts of a mean, with those of the interval's ends."""
        from critique.influence.plot import plot_influence

        return plot_influence(self, most)
