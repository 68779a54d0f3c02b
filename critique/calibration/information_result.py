"""The result of `checkability`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.shared.results import Result, element_table
from nodes import Deterministic
from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Checkability(Result):
    """The result of `checkability`: how much data can say about each discrepancy.

    Attributes
    ----------
    information, mc_error : dict
        From a discrepancy's name to I(d) and its Monte Carlo error, in its shape. Near 1, data say next to
        nothing.
    pooled : dict
        From a name to the ratio of the two variances, after averaging each over the elements.
    correlation : pandas.DataFrame
        The expected posterior correlations between elements, named as in "first[0]". Beyond 200 elements in
        all, it holds the first few of each discrepancy.
    unconverged : numpy.ndarray
        The replicates whose chains did not settle. They are kept.
    table : pandas.DataFrame
        A row for each element of each discrepancy.

    Examples
    --------
    With one datum, a fault in one stage looks just like a fault in the other.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=0.0)
    >>> result = cq.checkability(gm.Model(y), {"first": y - mu, "second": mu}, seed=1)
    >>> round(float(result.correlation.loc["first", "second"]), 2)
    -1.0
    """

    def __init__(
        self,
        plates: list[Deterministic],
        paired: list[int],
        moments: np.ndarray,
        correlation: np.ndarray,
        converged: np.ndarray,
    ) -> None:
        import pandas as pd

        self.plates: list[Plate] = list(plates)
        self.replicates = len(converged)
        self.unconverged = np.flatnonzero(~converged)
        self.information: dict[str, Any] = {}
        self.mc_error: dict[str, Any] = {}
        self.pooled: dict[str, float] = {}
        edges = np.cumsum([plate.size for plate in plates])[:-1]
        for plate, (mean, variance, noise) in zip(plates, np.split(moments, edges, axis=1), strict=True):
            # By the law of total variance. A chain's own variance misses the error of its mean: add it back.
            spread = (mean - mean.mean(axis=1, keepdims=True)) ** 2 * self.replicates / (self.replicates - 1)
            prior = variance + spread
            posterior = variance + noise
            with np.errstate(all="ignore"):
                ratio = prior.mean(axis=1) / posterior.mean(axis=1)
                error = (
                    (prior - ratio[:, None] * posterior).std(axis=1)
                    / posterior.mean(axis=1)
                    / np.sqrt(self.replicates)
                )
                self.pooled[plate.name] = float(prior.mean() / posterior.mean())
            self.information[plate.name], self.mc_error[plate.name] = (
                each.reshape(plate.shape)[()] for each in (ratio, error)
            )
        names = [
            plate.element_name(i) for plate, count in zip(plates, paired, strict=True) for i in range(count)
        ]
        self.correlation = pd.DataFrame(correlation, index=names, columns=names)

    @cached_property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        tables = []
        for plate in self.plates:
            value = self.information[plate.name]
            reason = np.select(
                [np.isinf(value), np.isnan(value)], ["the data fix it", "it is constant or not finite"], ""
            )
            tables.append(
                element_table(
                    plate, {"information": value, "mc_error": self.mc_error[plate.name], "reason": reason}
                )
            )
        return pd.concat(tables, ignore_index=True)

    def heading(self) -> str:
        pooled = ", ".join(f"{name} {value:.3g}" for name, value in self.pooled.items())
        return (
            f"Checkability from {self.replicates:,} refits to prior data, of which {len(self.unconverged)} did not "
            f"converge and were kept. Pooled I(d): {pooled}"
        )

    def plot(self) -> Figure:
        """I(d) of each element, beside the correlations."""
        from critique.calibration.plot import plot_checkability

        return plot_checkability(self)
