"""Turn a node's evidence into rows of the audit's table."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from critique.auditing import wording
from critique.auditing.answers import Consequence
from critique.auditing.evidence import Evidence
from critique.auditing.rows import AuditRow
from critique.auditing.suspects import Suspects
from critique.elements.roles import chief_spread
from critique.influence import Finding
from critique.pdms import pdm
from critique.probes.causes import Fault
from critique.probes.families.shape import Tails
from critique.probes.probe import SHAPES
from critique.shared import budgets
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
_MOST_BESIDE_A_FAULT = 3
"""The elements to review that are listed in a plate which fails as a whole. More are its symptoms."""
_MOST_SCREENED = 20
"""Influence is found for this many of a node's elements in a tail."""


class NodeVerdict:
    """Fill in the `consequences` of what is `screened` and of its `faults`; then ask for `rows`."""

    def __init__(self, evidence: Evidence, level: float, is_answer: bool) -> None:
        self.evidence = evidence
        self.node = evidence.node
        self.level = level
        self.faults = evidence.diagnosis.faults
        self.conflicts = evidence.diagnosis.outliers
        self.misfits = any(self._status(fault) == "conflict" for fault in self.faults)
        """Whether the plate is in conflict as a whole."""
        stands_out = self.misfits or any(fault.kind in SHAPES for fault in self.faults)
        self._suspects = Suspects(evidence, level, is_answer, stands_out)
        self.spread: NodeVerdict | None = None
        """The parent whose conflict the plate has taken on, if any."""
        self.inflated_by = ""
        """For a spread in conflict, the node whose finding may be the cause."""
        self.findings: dict[int, Finding] = {}
        self.consequences: dict[int | Fault | None, Consequence | None] = {}
        """Those of elements and of faults, and under None that of the conflict taken from `spread`."""

    def share_conflict(self, parent: NodeVerdict, rng: np.random.Generator) -> None:
        """Come before a scalar that sets this plate's spread, if the plate pushes that into conflict with its prior.

        Outliers, subgroups and omitted terms inflate a spread, so they are to be ruled out before its prior is
        widened. A plate with no finding of its own takes on the conflict, if it shows it about as clearly.
        """
        evidence = self.evidence
        sets_spread = any(parent.node in parameter.variables for parameter in chief_spread(self.node))
        if not (sets_spread and parent.node.size == 1 and parent.conflicts) or evidence.outliers is None:
            return
        causes = [cause for _, cause in evidence.diagnosis.elsewhere if cause != parent.node.name]
        has_finding = self.misfits or self.conflicts or causes
        draws = (budgets.RETESTS if has_finding else budgets.AUDIT_PIVOTS).allows(self.node.size)
        squares = pdm(evidence.known.post, self.node, "squares", max_draws=draws, seed=rng, recentre=False)
        if squares.reason or squares.values.mean() < squares.reference.mean():
            return
        if has_finding:
            parent.inflated_by = self.node.name if self.misfits or self.conflicts else causes[0]
            return
        own = np.nanmin([squares.p_min, evidence.outliers.strongest.p_value])
        if squares.p_min < self.level and own < _COMPARABLE * parent.evidence.element_test(0).p_value:
            self.spread = parent
            parent.inflated_by = self.node.name

    @property
    def screened(self) -> list[int]:
        """The elements whose influence is wanted."""
        return (
            self.conflicts[:_MOST_CONFLICTS]
            + (self._suspects.close + self._suspects.doubtful)[:_MOST_SCREENED]
        )

    @property
    def heavy_tails(self) -> Fault | None:
        """The proven fault that heavier tails would cure, if any."""
        heavy = (each for each in self.faults if isinstance(each.probe, Tails) and each.test.is_up)
        return next((each for each in heavy if self._status(each) == "conflict"), None)

    @property
    def wants_heavier_tails(self) -> bool:
        return (self.heavy_tails is not None or self.spread is not None) and not self.node.family.event_ndim

    @property
    def strongest(self) -> float:
        """The log of the smallest adjusted p-value of the whole plate."""
        tests = [each.significance for each in self.faults]
        tests += [self.spread.evidence.element_test(0)] if self.spread else []
        return min((each.log_adjusted for each in tests), default=np.inf)

    def _status(self, fault: Fault) -> str:
        return "conflict" if fault.significance.rejects(self.level) and not fault.probe.doubt else "review"

    def rows(self) -> list[AuditRow]:
        evidence = self.evidence
        if self.node.family.is_factor:
            return [self._unchecked(wording.factor(evidence))]
        if not evidence.count:
            return [self._unchecked(wording.without_information(evidence))]
        suspects = self._suspects
        reviews = [
            at for at in suspects.doubtful if suspects.evident[at] or _is_influential(self.findings.get(at))
        ]
        unsure = [at for at in suspects.doubtful if at not in reviews and _is_unsure(self.findings.get(at))]
        if self.misfits:
            reviews = reviews[:_MOST_BESIDE_A_FAULT]
            unsure = []
        flagged = [self._element(at, "conflict") for at in self.conflicts[:_MOST_CONFLICTS]]
        flagged += [self._element(at, "review") for at in suspects.close[: _MOST_CONFLICTS - len(flagged)]]
        if evidence.count <= LARGE_PLATE:
            flagged += [self._element(at, "review") for at in reviews]
            flagged += [self._element(at, "unchecked") for at in unsure]
        elif reviews and not self.misfits:
            flagged.append(self._crowd(reviews))
        if evidence.count == 1:
            return self._single(flagged)
        whole = [self._fault(fault) for fault in self.faults]
        if self.spread is not None or not whole:
            whole.append(self._plate(len(self.conflicts) + len(suspects.close) + len(reviews)))
        return [*flagged, *whole, *self._gaps()]

    def _element(self, at: int, status: str) -> AuditRow:
        evidence = self.evidence
        consequence = self.consequences.get(at)
        test = evidence.element_test(at)
        if status == "ok":
            message = wording.quiet_element(evidence, at, consequence)
        else:
            message = wording.element(evidence, at, consequence, self.inflated_by)
        message = wording.joined(message, wording.closeness(test, self.level))
        position = at if self.node.shape else None
        row = AuditRow(
            self.node.name, position, status, message, evidence.pattern[at], test, consequence, (at,)
        )
        if status == "ok":
            return row
        kind = "bound" if evidence.pressure.presses.flat[at] else "element"
        return replace(row, kind=kind, size=evidence.size(at), is_secondary=bool(self.inflated_by))

    def _fault(self, fault: Fault) -> AuditRow:
        consequence = self.consequences.get(fault)
        message = wording.fault(self.evidence, fault, consequence)
        message = wording.joined(message, wording.closeness(fault.significance, self.level))
        row = AuditRow(self.node.name, None, self._status(fault), message, self._pattern, fault.significance)
        return replace(
            row, consequence=consequence, kind=fault.kind, size=fault.description.size, fault=fault
        )

    @property
    def _pattern(self) -> str | None:
        evidence = self.evidence
        return _commonest(evidence.pattern[evidence.informative & ~evidence.known.spent.ravel()])

    def _single(self, flagged: list[AuditRow]) -> list[AuditRow]:
        only = int(self.evidence.informative.argmax())
        examined = not self.evidence.unexamined[only]
        rows = flagged or ([self._element(only, "ok")] if examined else [])
        if flagged and not self.node.shape:
            return rows
        rows += self._gaps()
        if self.node.shape:
            rows.append(
                self._unchecked(f"{self.node.name} has one element to test, too few for the whole plate")
            )
        return rows

    def _plate(self, standing_out: int) -> AuditRow:
        """The row of a plate that has no fault of its own."""
        evidence = self.evidence
        search = evidence.search
        if not search.tests and evidence.outliers is None:
            return self._unchecked(search.reason, self._pattern)
        if self.spread is not None:
            consequence = self.consequences.get(None)
            message = wording.overspread(evidence, self.spread.evidence, consequence)
            test = replace(self.spread.evidence.element_test(0), test=f"π of {self.spread.node.name}")
            row = AuditRow(self.node.name, None, "conflict", message, self._pattern, test, consequence)
            return replace(row, kind="spread", size=self.spread.evidence.size(0))
        message = wording.quiet_plate(evidence, standing_out)
        if len(self.conflicts) > _MOST_CONFLICTS:
            message += f" Only the worst {_MOST_CONFLICTS} of {len(self.conflicts):,} conflicting elements are listed."
        strongest = evidence.strongest_quiet_test
        test = Significance() if strongest is None else search.significance(strongest)
        return AuditRow(self.node.name, None, "ok", message, self._pattern, test)

    def _crowd(self, reviews: list[int]) -> AuditRow:
        findings = self.findings
        worst = sorted(
            reviews, key=lambda at: -np.nan_to_num(abs(findings[at].shift)) if at in findings else 0.0
        )
        complete = len(self._suspects.close) + len(self._suspects.doubtful) <= _MOST_SCREENED
        consequence = self.consequences.get(worst[0])
        message = wording.crowd(
            self.evidence, worst, complete, int(self._suspects.in_tails.sum()), consequence
        )
        row = AuditRow(self.node.name, None, "review", message, _commonest(self.evidence.pattern[reviews]))
        return replace(row, consequence=consequence, members=tuple(worst), kind="element")

    def _gaps(self) -> list[AuditRow]:
        """A row for each reason why elements could not be examined, or probes could not be made."""
        evidence = self.evidence
        rows = [self._unchecked(note) for note in wording.unprobed(evidence.search)]
        if evidence.count > 1 and evidence.outliers is None:
            return rows
        reasons: dict[str, list[int]] = {}
        for at in np.flatnonzero(evidence.unexamined).tolist():
            reasons.setdefault(evidence.why_unexamined(at), []).append(at)
        for reason, places in reasons.items():
            message = f"{listed([self.node.element_name(at) for at in places], 3)}: {reason}."
            only = places[0] if len(places) == 1 and self.node.shape else None
            rows.append(AuditRow(self.node.name, only, "unchecked", message, evidence.pattern[places[0]]))
        return rows

    def _unchecked(self, reason: str, pattern: str | None = None) -> AuditRow:
        return AuditRow(self.node.name, None, "unchecked", wording.sentence(reason, self.node.name), pattern)


def _commonest(patterns: np.ndarray) -> str | None:
    return Counter(patterns).most_common(1)[0][0]


def _is_influential(finding: Finding | None) -> bool:
    """Reweighting understates a shift when it is unreliable, so a large one counts even then."""
    return finding is not None and abs(finding.shift) >= INFLUENTIAL


def _is_unsure(finding: Finding | None) -> bool:
    return finding is not None and bool(finding.change) and not finding.reliable
