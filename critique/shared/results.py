"""What the results of all checks share."""

from __future__ import annotations

import warnings
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result:
    """What every check returns: numbers in `.table`, and a picture from `.plot()`.

    A result prints itself, as text or in a notebook. `.plot()` returns a matplotlib figure without showing
    it.

    Attributes
    ----------
    table : pandas.DataFrame
        The findings. A value that does not exist is NaN, and the column `reason` says why.
    note : str
        What was done to the model before the check, if anything.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.ohagan(post, "mu")
    >>> isinstance(result, cq.Result), result.table.reading[0]
    (True, 'clear conflict')
    """

    note = ""

    @property
    def table(self) -> pd.DataFrame:
        raise NotImplementedError

    def plot(self) -> Figure:
        raise NotImplementedError

    def heading(self) -> str:
        """A line or two that say what the table holds."""
        raise NotImplementedError

    def shown(self) -> pd.DataFrame:
        """The table as it is printed."""
        return without_blanks(self.table)

    def __repr__(self) -> str:
        table = self.shown().to_string(index=False, max_rows=40, float_format="{:.3g}".format)
        return "\n".join(text for text in (self.heading(), self.note, table) if text)

    def _repr_html_(self) -> str:
        table = self.shown().to_html(index=False, max_rows=40, float_format="{:.3g}".format)
        return f"<p>{escape(self.heading())} {escape(self.note)}</p>{table}"


def without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that hold something."""
    return table.loc[:, (table.notna() & (table != "")).any()]


def add_reason(reasons: np.ndarray, where: np.ndarray, reason: str) -> None:
    """Add `reason` to whatever an array of reasons holds at the places marked."""
    reasons[where] = [f"{earlier}; {reason}" if earlier else reason for earlier in reasons[where]]


def element_table(node: Plate, columns: dict[str, Any]) -> pd.DataFrame:
    """A row for each element of `node`: its label or index, then `columns`, each in the node's shape."""
    import pandas as pd

    elements = pd.Series([node.element(i) for i in range(node.size)], dtype=object)
    flat = {name: np.broadcast_to(values, node.shape).ravel() for name, values in columns.items()}
    return pd.DataFrame({"node": node.name, "element": elements, **flat})


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The median of what is not NaN, or NaN if over half is."""
    gaps = np.isnan(values)
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        if not (gaps.any(axis=axis) & ~gaps.all(axis=axis)).any():
            return np.median(values, axis=axis)
        return np.where(gaps.mean(axis=axis) > 0.5, np.nan, np.nanmedian(values, axis=axis))
