"""A row of the audit's table, and its place in the order."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from critique.auditing.answers import Consequence
from critique.probes.causes import Fault
from critique.shared.significance import Significance

STATUSES = ("conflict", "review", "unchecked", "ok")


@dataclass
class AuditRow:
    """`position` is the element's flat position, or None for a whole node."""

    node: str
    position: int | None
    status: str
    message: str
    pattern: str | None = None
    significance: Significance = field(default_factory=Significance)
    consequence: Consequence | None = None
    members: tuple[int, ...] = ()
    """The flagged elements that the row stands for."""
    kind: str | None = None
    size: float = np.nan
    fault: Fault | None = None
    is_secondary: bool = False
    """Whether it may be the doing of another finding, and so comes after the other conflicts."""

    @property
    def shift(self) -> float:
        return self.consequence.shift if self.consequence else np.nan

    @property
    def matters(self) -> bool | None:
        """Whether an answer changes; None if that is not known."""
        return self.consequence.matters if self.consequence else None

    @property
    def rank(self) -> tuple[float, ...]:
        """Conflicts go by their evidence, on the log scale, where nothing ties. Reviews go by their influence."""
        evidence = self.significance.log_adjusted
        influence = -np.nan_to_num(abs(self.shift))
        order = (influence, evidence) if self.status == "review" else (self.is_secondary, evidence, influence)
        return STATUSES.index(self.status), *order, np.nan_to_num(self.significance.log_p, nan=1.0)
