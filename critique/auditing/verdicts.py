"""Turn a node's evidence into rows of the audit's table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from critique.auditing import wording
from critique.auditing.evidence import ONE_TAIL, TWO_TAILS, Evidence
from critique.auditing.rows import AuditRow
from critique.elements.roles import chief_spread
from critique.influence import Finding
from critique.local_critique.ranking import worst_first
from critique.shared.significance import Significance
from nodes.errors import listed

INFLUENTIAL = 0.5
"""The shift, in posterior sds, from which an element in one tail deserves review."""
LARGE_PLATE = 50
"""A larger plate's elements to review are summed up in one row."""
_COMPARABLE = 100.0
"""A plate shows its spread's conflict about as clearly if its own p-value is within this factor."""
_MOST_CONFLICTS = 10
"""More rows for one node would hide the other nodes."""
_MOST_SCREENED = 20
"""Influence is found for this many of a node's elements in a tail."""

Findings = Mapping[int | None, Finding]
"""The influence of some elements, and under None that of the whole node."""


class NodeVerdict:
    """The judgement of one node. Ask for the influence of its `suspects`, then for its `rows`."""

    def __init__(self, evidence: Evidence, level: float) -> None:
        self.evidence = evidence
        self.node = evidence.node
        self.level = level
        tests = evidence.tests
        self.plate = min(tests.plate, key=lambda test: test.log_adjusted, default=Significance())
        """The strongest test of the whole plate."""
        self.conflicts = tests.conflicts(level)
        rejected = set(self.conflicts)
        self.close = [
            at for at, test in tests.elements.items() if at not in rejected and test.is_undecided(level)
        ]
        """The elements that only Monte Carlo error may have kept from being conflicts."""
        self.evident = evidence.shows(*TWO_TAILS) | (evidence.pressure.presses.ravel() & evidence.informative)
        self.in_tails = self.evident | evidence.shows(*ONE_TAIL)
        order = [] if evidence.local is None else worst_first(evidence.local).tolist()
        doubtful = [at for at in order if self.in_tails[at] and at not in rejected and at not in self.close]
        self.doubtful = sorted(doubtful, key=lambda at: not self.evident[at])
        self.spread: NodeVerdict | None = None
        """The parent whose conflict the plate has taken on, if any."""

    def share_conflict(self, parent: NodeVerdict) -> None:
        """Take on the conflict of a scalar that sets this plate's spread, if the plate shows it about as clearly.

        Outliers or subgroups inflate a spread, so they are to be ruled out before its prior is widened.
        """
        tests = self.evidence.tests
        sets_spread = any(parent.node in parameter.variables for parameter in chief_spread(self.node))
        squares = self.evidence.survey.squares.p_min
        if not (sets_spread and parent.node.size == 1 and parent.conflicts and squares < self.level):
            return
        theirs = parent.evidence.tests.of_element(0)
        own = np.nanmin([squares, *(np.exp(tests.log_p) * tests.pivots)])
        if own < _COMPARABLE * theirs.p_value and theirs.log_adjusted < self.plate.log_adjusted:
            self.spread = parent
            self.plate = replace(theirs, test=f"π of {parent.node.name}")

    @property
    def suspects(self) -> list[int]:
        """The elements whose influence is wanted."""
        return self.conflicts[:_MOST_CONFLICTS] + (self.close + self.doubtful)[:_MOST_SCREENED]

    @property
    def misfits(self) -> bool:
        """Whether the plate is in conflict as a whole."""
        return self.plate.rejects(self.level)

    def rows(self, findings: Findings) -> list[AuditRow]:
        if not self.evidence.count:
            return [self._unchecked(wording.without_information(self.evidence))]
        reviews = [at for at in self.doubtful if self.evident[at] or _is_influential(findings.get(at))]
        unsure = [at for at in self.doubtful if at not in reviews and _is_unsure(findings.get(at))]
        flagged = [self._element(at, "conflict", findings) for at in self.conflicts[:_MOST_CONFLICTS]]
        flagged += [
            self._element(at, "review", findings) for at in self.close[: _MOST_CONFLICTS - len(flagged)]
        ]
        if self.evidence.count <= LARGE_PLATE:
            flagged += [self._element(at, "review", findings) for at in reviews]
            flagged += [self._element(at, "unchecked", findings) for at in unsure]
        elif reviews:
            flagged.append(self._crowd(reviews, findings))
        if self.evidence.count == 1:
            return self._single(flagged, findings)
        standing_out = len(self.conflicts) + len(self.close) + len(reviews)
        return [*flagged, self._plate(standing_out, findings.get(None)), *self._gaps()]

    def _element(self, at: int, status: str, findings: Findings) -> AuditRow:
        evidence = self.evidence
        finding = findings.get(at)
        test = evidence.tests.of_element(at)
        say = wording.quiet_element if status == "ok" else wording.element
        message = wording.joined(say(evidence, at, finding), wording.closeness(test, self.level))
        position = at if self.node.shape else None
        return AuditRow(self.node.name, position, status, message, evidence.pattern[at], test, finding, (at,))

    def _single(self, flagged: list[AuditRow], findings: Findings) -> list[AuditRow]:
        only = int(self.evidence.informative.argmax())
        examined = not self.evidence.unexamined[only]
        rows = flagged or ([self._element(only, "ok", findings)] if examined else [])
        if flagged and not self.node.shape:
            return rows
        rows += self._gaps()
        if self.node.shape:
            rows.append(
                self._unchecked(f"{self.node.name} has one element to test, too few for the whole plate")
            )
        return rows

    def _plate(self, standing_out: int, finding: Finding | None) -> AuditRow:
        evidence = self.evidence
        pattern = _commonest(evidence.pattern[evidence.informative])
        if self.plate.test is None and not evidence.tests.pivots:
            return self._unchecked(evidence.survey.reason or evidence.survey.smooth.reason, pattern)
        status = "review" if self.plate.is_undecided(self.level) else "ok"
        status = "conflict" if self.misfits else status
        if self.spread is not None:
            message = wording.overspread(evidence, self.spread.evidence, finding)
        elif status == "ok":
            message = wording.quiet_plate(evidence, standing_out)
        else:
            message = wording.misfit(evidence, self.plate, finding)
        message = wording.joined(message, wording.closeness(self.plate, self.level))
        if len(self.conflicts) > _MOST_CONFLICTS:
            message += f" Only the worst {_MOST_CONFLICTS} of {len(self.conflicts):,} conflicting elements are listed."
        shared = self.spread is not None
        return AuditRow(self.node.name, None, status, message, pattern, self.plate, finding, shared=shared)

    def _crowd(self, reviews: list[int], findings: Findings) -> AuditRow:
        worst = sorted(
            reviews, key=lambda at: -np.nan_to_num(abs(findings[at].shift)) if at in findings else 0.0
        )
        complete = len(self.close) + len(self.doubtful) <= _MOST_SCREENED
        finding = findings.get(worst[0])
        message = wording.crowd(self.evidence, worst, complete, int(self.in_tails.sum()), finding)
        pattern = _commonest(self.evidence.pattern[reviews])
        return AuditRow(
            self.node.name, None, "review", message, pattern, finding=finding, members=tuple(worst)
        )

    def _gaps(self) -> list[AuditRow]:
        """A row for each reason why elements could not be examined."""
        evidence = self.evidence
        if evidence.count > 1 and not evidence.tests.pivots:
            return []
        reasons: dict[str, list[int]] = {}
        for at in np.flatnonzero(evidence.unexamined).tolist():
            reasons.setdefault(evidence.why_unexamined(at), []).append(at)
        rows = []
        for reason, places in reasons.items():
            message = f"{listed([self.node.element_name(at) for at in places], 3)}: {reason}."
            only = places[0] if len(places) == 1 and self.node.shape else None
            rows.append(AuditRow(self.node.name, only, "unchecked", message, evidence.pattern[places[0]]))
        return rows

    def _unchecked(self, reason: str, pattern: str | None = None) -> AuditRow:
        return AuditRow(self.node.name, None, "unchecked", wording.sentence(reason), pattern)


def _commonest(patterns: np.ndarray) -> str | None:
    return Counter(patterns).most_common(1)[0][0]


def _is_influential(finding: Finding | None) -> bool:
    """Reweighting understates a shift when it is unreliable, so a large one counts even then."""
    return finding is not None and abs(finding.shift) >= INFLUENTIAL


def _is_unsure(finding: Finding | None) -> bool:
    return finding is not None and bool(finding.change) and not finding.reliable
