"""Turn a node's evidence into rows of the audit's table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from critique.auditing import wording
from critique.auditing.evidence import ONE_TAIL, TWO_TAILS, Evidence
from critique.elements.roles import chief_spread
from critique.influence import Finding
from critique.local_critique.ranking import worst_first
from critique.pdms import PDM

STATUSES = ("conflict", "review", "unchecked", "ok")
INFLUENTIAL = 0.5
"""The shift, in posterior sds, from which an element in one tail deserves review."""
LARGE_PLATE = 50
"""A larger plate's elements to review are summed up in one row."""
_COMPARABLE = 100.0
_MOST_CONFLICTS, _MOST_SCREENED = 10, 20


@dataclass
class AuditRow:
    """`position` is the element's flat position, or None for a whole node."""

    node: str
    position: int | None
    status: str
    message: str
    pattern: str | None = None
    test: str | None = None
    p_value: float = np.nan
    p_adjusted: float = np.nan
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
        """Conflicts by their evidence; reviews by their influence."""
        p, shift = np.nan_to_num(self.p_adjusted, nan=2.0), np.nan_to_num(abs(self.shift))
        order = (-shift, p) if self.status == "review" else (p, -self.shared, -shift)
        return STATUSES.index(self.status), *order, np.nan_to_num(self.p_value, nan=2.0)


class NodeVerdict:
    """The judgement of one node. Ask for the influence of its `suspects`, then for its `rows`."""

    def __init__(self, evidence: Evidence, nodes: int, level: float) -> None:
        self.evidence, self.node, self.level = evidence, evidence.node, level
        self.p_elements, p_plate = evidence.adjusted(nodes)
        self.test: PDM | None
        self.p_plate, self.test = min(
            zip(p_plate, evidence.plate_tests, strict=True),
            key=lambda pair: (pair[0], pair[1].p_min),
            default=(np.nan, None),
        )
        rejected = self.p_elements < level
        self.conflicts = [int(at) for at in np.argsort(self.p_elements)[: rejected.sum()]]
        self.evident = (evidence.shows(*TWO_TAILS) | evidence.pressure.presses.ravel()) & evidence.has_data
        self.in_tails = (self.evident | evidence.shows(*ONE_TAIL)) & evidence.has_data
        order = np.arange(0) if evidence.local is None else worst_first(evidence.local)
        self.doubtful = sorted(
            (int(at) for at in order if self.in_tails[at] and not rejected[at]),
            key=lambda at: not self.evident[at],
        )

        self.spread: NodeVerdict | None = None

    def share_conflict(self, parent: NodeVerdict) -> None:
        """Take on the conflict of a scalar that sets this plate's spread, if the plate shows it about as clearly.

        Outliers or subgroups inflate a spread, so they are to be ruled out before its prior is widened.
        """
        squares = self.evidence.survey.squares
        sets_spread = any(parent.node in parameter.variables for parameter in chief_spread(self.node))
        if sets_spread and parent.node.size == 1 and parent.conflicts and squares.p_min < self.level:
            own = np.nanmin([squares.p_min, *(self.evidence.p_value * self.evidence.pivots)])
            if own < _COMPARABLE * parent.evidence.p_value[0] and not self.p_plate <= parent.p_elements[0]:
                self.spread, self.p_plate = parent, parent.p_elements[0]

    @property
    def suspects(self) -> list[int]:
        return self.conflicts[:_MOST_CONFLICTS] + self.doubtful[:_MOST_SCREENED]

    @property
    def misfits(self) -> bool:
        return self.p_plate < self.level

    def rows(self, findings: Mapping[int | None, Finding]) -> list[AuditRow]:
        """`findings` holds the influence of the suspects, and under None that of the whole node."""
        evidence, node = self.evidence, self.node
        if not evidence.has_data:
            return [self._unchecked(f"no data lie below {node.name}, so it only follows its prior")]
        reviews = [at for at in self.doubtful if self.evident[at] or _is_influential(findings.get(at))]
        unsure = [at for at in self.doubtful if at not in reviews and _is_unsure(findings.get(at))]
        flagged = [self._element(at, "conflict", findings) for at in self.conflicts[:_MOST_CONFLICTS]]
        if node.size <= LARGE_PLATE:
            flagged += [self._element(at, "review", findings) for at in reviews]
            flagged += [self._element(at, "unchecked", findings) for at in unsure]
        elif reviews:
            flagged.append(self._crowd(reviews, findings))
        if node.size == 1:
            return self._single(flagged, findings)
        return [*flagged, self._plate(len(self.conflicts) + len(reviews), findings.get(None)), *self._gaps()]

    def _element(self, at: int, status: str, findings: Mapping[int | None, Finding]) -> AuditRow:
        evidence, finding = self.evidence, findings.get(at)
        message = (
            wording.quiet(evidence, 0, finding) if status == "ok" else wording.element(evidence, at, finding)
        )
        figures = "π", evidence.p_value[at], self.p_elements[at], finding, (at,)
        return AuditRow(
            self.node.name, at if self.node.shape else None, status, message, evidence.pattern[at], *figures
        )

    def _single(self, flagged: list[AuditRow], findings: Mapping[int | None, Finding]) -> list[AuditRow]:
        rows = flagged or self._gaps() or [self._element(0, "ok", findings)]
        if self.node.shape and rows[0].position is not None:
            rows.append(
                self._unchecked(f"{self.node.name} has one element, too few for a test of the whole plate")
            )
        return rows

    def _plate(self, flagged: int, finding: Finding | None) -> AuditRow:
        evidence, test, name = self.evidence, self.test, self.node.name
        pattern = Counter(evidence.pattern).most_common(1)[0][0]
        if self.spread is not None:
            parent = self.spread.evidence
            figures = f"π of {parent.node.name}", parent.p_value[0], self.p_plate, finding
            return AuditRow(
                name,
                None,
                "conflict",
                wording.overspread(evidence, parent, finding),
                pattern,
                *figures,
                shared=True,
            )
        if test is None:
            if evidence.pivots:
                return AuditRow(name, None, "ok", wording.quiet(evidence, flagged, None), pattern)
            return self._unchecked(evidence.survey.reason or evidence.survey.smooth.reason, pattern)
        status = "conflict" if self.misfits else "ok"
        message = (
            wording.misfit(evidence, test, finding)
            if self.misfits
            else wording.quiet(evidence, flagged, None)
        )
        if len(self.conflicts) > _MOST_CONFLICTS:
            message += f" Only the worst {_MOST_CONFLICTS} of {len(self.conflicts):,} conflicting elements are listed."
        return AuditRow(name, None, status, message, pattern, test.name, test.p_min, self.p_plate, finding)

    def _crowd(self, reviews: list[int], findings: Mapping[int | None, Finding]) -> AuditRow:
        worst = sorted(
            reviews, key=lambda at: -np.nan_to_num(abs(findings[at].shift)) if at in findings else 0.0
        )
        complete = len(self.doubtful) <= _MOST_SCREENED
        message = wording.crowd(
            self.evidence, worst, complete, int(self.in_tails.sum()), findings.get(worst[0])
        )
        pattern = Counter(self.evidence.pattern[reviews]).most_common(1)[0][0]
        return AuditRow(
            self.node.name,
            None,
            "review",
            message,
            pattern,
            finding=findings.get(worst[0]),
            members=tuple(worst),
        )

    def _gaps(self) -> list[AuditRow]:
        """A row for each reason why elements could not be examined."""
        evidence, node = self.evidence, self.node
        if node.size > 1 and not evidence.pivots:
            return []
        reasons: dict[str, list[int]] = {}
        for at in np.flatnonzero(evidence.unexamined):
            reason = evidence.survey.reason if evidence.local is None else evidence.local.reason.flat[at]
            reasons.setdefault(reason or "it has no π", []).append(int(at))
        rows = []
        for reason, places in reasons.items():
            names = ", ".join(map(node.element_name, places[:3])) + f" and {len(places) - 3:,} more" * (
                len(places) > 3
            )
            only = places[0] if len(places) == 1 and node.shape else None
            rows.append(
                AuditRow(node.name, only, "unchecked", f"{names}: {reason}.", evidence.pattern[places[0]])
            )
        return rows

    def _unchecked(self, reason: str, pattern: str | None = None) -> AuditRow:
        return AuditRow(self.node.name, None, "unchecked", wording.sentence(reason), pattern)


def _is_influential(finding: Finding | None) -> bool:
    """Reweighting understates a shift when it is unreliable, so a large one counts even then."""
    return finding is not None and abs(finding.shift) >= INFLUENTIAL


def _is_unsure(finding: Finding | None) -> bool:
    return finding is not None and bool(finding.change) and not finding.reliable
