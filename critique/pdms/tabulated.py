"""Reference distributions that have no closed form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from critique.shared.p_values import from_log
from nodes.numerics.special_functions import log_gamma_tails


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """A distribution given by log Pr(D >= knot) at increasing knots, with SciPy's `sf`, `cdf` and `ppf`.

    Between knots the log tail is linear, or constant if all mass is `atomic`, at the knots. Beyond the last
    knot it goes on at the slope of the last two decades: an exponential tail, which errs on the safe side
    for a bounded statistic.
    """

    name: str
    knots: np.ndarray
    log_tails: np.ndarray
    atomic: bool = False

    def __repr__(self) -> str:
        return self.name

    def sf(self, x: Any) -> np.ndarray:
        """Pr(D >= x): ties count."""
        return from_log(self.logsf(x))

    def logsf(self, x: Any) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        knots = self.knots
        logs = self.log_tails
        if self.atomic:
            inside = logs[np.minimum(np.searchsorted(knots, x - 1e-7), len(knots) - 1)]
        else:
            inside = np.interp(x, knots, logs)
        anchor = max(0, min(int(np.searchsorted(-logs, -logs[-1] - np.log(100))), len(knots) - 2))
        slope = (logs[-1] - logs[anchor]) / max(knots[-1] - knots[anchor], 1e-12)
        return inside + slope * np.maximum(x - knots[-1], 0.0)

    def cdf(self, x: Any) -> np.ndarray:
        """Pr(D < x)."""
        return 1 - self.sf(x)

    def ppf(self, q: Any) -> np.ndarray:
        depth = -np.log1p(-np.asarray(q, dtype=float))
        if self.atomic:
            return self.knots[np.maximum(np.searchsorted(-self.log_tails, depth) - 1, 0)]
        return np.interp(depth, -self.log_tails, self.knots)


def chi_square(df: int) -> Any:
    from scipy import stats

    return stats.chi2(df)


def log_upper_tail(reference: Any, values: np.ndarray) -> np.ndarray:
    """log Pr(D >= value) under a tabulated or a χ² reference, far beyond where SciPy's underflows."""
    if isinstance(reference, Tabulated):
        return reference.logsf(values)
    (df,) = reference.args
    return log_gamma_tails(df / 2, values / 2)[1]


def describe(reference: Any) -> str:
    """A reference in a few words, such as `chi2(150)`."""
    if not hasattr(reference, "dist"):
        return "" if reference is None else repr(reference)
    arguments = [*map(str, reference.args), *(f"{key}={value}" for key, value in reference.kwds.items())]
    return f"{reference.dist.name}({', '.join(arguments)})"
