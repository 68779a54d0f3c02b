"""A test's p-value, its adjustment over the whole model, and whether Monte Carlo error leaves its verdict open."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from critique.shared.p_values import from_log
from nodes import ModelError

_UNDECIDED = 2.0
"""A verdict stays open within this many Monte Carlo errors of the level."""
_WORTH_MORE_DRAWS = 4.0
"""More draws are used within this many, since the first estimate of the error is rough too."""


def check_level(level: Any) -> None:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level must lie between 0 and 1, but it is {level!r}. The usual one is 0.05.")


@dataclass(frozen=True)
class Significance:
    """`factor` is the number of equal shares into which the level is cut for this test. By default there is none."""

    test: str | None = None
    log_p: float = np.nan
    factor: float = np.nan
    log_error: float = 0.0
    """The Monte Carlo error of `log_p`."""

    @property
    def p_value(self) -> float:
        return float(from_log(self.log_p))

    @property
    def p_adjusted(self) -> float:
        return float(np.minimum(self.p_value * self.factor, 1.0))

    @property
    def log_adjusted(self) -> float:
        """For ranking: it has neither floor nor ceiling, and is infinite if there is no test."""
        return float(np.nan_to_num(self.log_p + np.log(self.factor), nan=np.inf))

    @property
    def mc_error(self) -> float:
        """The Monte Carlo error of `p_adjusted`."""
        ends = self.log_p + np.log(self.factor) + np.array([-1, 1]) * self.log_error
        low, high = np.exp(np.minimum(ends, 0.0))
        return float((high - low) / 2)

    def rejects(self, level: float) -> bool:
        return self.p_adjusted < level

    def is_undecided(self, level: float) -> bool:
        return self._is_within(_UNDECIDED, level)

    def needs_more_draws(self, level: float) -> bool:
        return self._is_within(_WORTH_MORE_DRAWS, level)

    def _is_within(self, errors: float, level: float) -> bool:
        return bool(abs(self.log_adjusted - np.log(level)) < errors * self.log_error)
