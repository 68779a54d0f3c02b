"""A row of the audit's table, and its place in the order."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from critique.influence import Finding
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
    finding: Finding | None = None
    members: tuple[int, ...] = ()
    """The flagged elements that the row stands for."""
    shared: bool = False
    """Whether the evidence is that of the plate's spread parameter, whose own row follows."""

    @property
    def shift(self) -> float:
        return self.finding.shift if self.finding and self.finding.reliable else np.nan

    @property
    def rank(self) -> tuple[float, ...]:
        """Conflicts go by their evidence, on the log scale, where nothing ties. Reviews go by their influence."""
        evidence = self.significance.log_adjusted
        influence = -np.nan_to_num(abs(self.shift))
        order = (influence, evidence) if self.status == "review" else (evidence, -self.shared, influence)
        return STATUSES.index(self.status), *order, np.nan_to_num(self.significance.log_p, nan=1.0)
