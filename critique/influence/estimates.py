"""The shifts that one swap causes, with their errors."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

MEASURES = ("shift", "lower", "upper")
"""The posterior mean, and the two ends of the central 95% interval."""
LEVELS = (0.025, 0.975)


def moments(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd along the first axis. The sd is NaN for what varies only by rounding, or overflows."""
    centre = draws.mean(axis=0)
    sd = draws.std(axis=0)
    return centre, np.where(np.isfinite(sd) & (sd > 1e-12 * np.abs(centre)), sd, np.nan)


@dataclass
class Estimate:
    """What one swap does. `values` and their Monte Carlo `errors` are `(measure, column)`, in posterior sds."""

    values: np.ndarray
    errors: np.ndarray
    khat: float = np.nan
    refitted: bool = False
    doubts: list[str] = field(default_factory=list)
    """Why the values are missing or not to be trusted."""

    @classmethod
    def blank(cls, columns: int, *doubts: str) -> Estimate:
        values, errors = np.full((2, len(MEASURES), columns), np.nan)
        return cls(values, errors, doubts=list(doubts))

    @classmethod
    def failed(cls, columns: int, error: Exception) -> Estimate:
        """The estimate of a refit that could not be made."""
        estimate = cls.blank(columns, f"the refit failed: {error}")
        estimate.refitted = True
        return estimate

    def largest(self, among: np.ndarray | bool = True) -> int | None:
        """The column whose mean moves most."""
        sizes = np.where(among, np.abs(self.values[0]), np.nan)
        return None if np.isnan(sizes).all() else int(np.nanargmax(sizes))

    @property
    def imprecision(self) -> float:
        """The largest error of a mean's shift: relative to the shift, where that is over one sd."""
        return float(np.fmax.reduce(self.errors[0] / np.fmax(np.abs(self.values[0]), 1.0), initial=0.0))
