"""One plain sentence for each finding: what was seen, and what to re-examine."""

from __future__ import annotations

import numpy as np

from critique.auditing.evidence import Evidence
from critique.influence import Finding
from critique.pdms import PDM
from critique.shared.p_values import STRONG

_SEEN = {
    "opposite tails": "is a compromise between the {side} tail of its prior and the opposite tail of its likelihood",
    "same tails": "lies in the same tail of its prior and of its likelihood, which no posterior does",
    "prior tail": "is pulled by the data into the {side} tail of its prior",
    "likelihood tail": "is held by its prior in a tail of its likelihood",
}
_ADVICE = {
    "same tails": "check that the draws belong to this model",
    "likelihood tail": "re-examine the centre and width of that prior",
}


def _side(pi: float) -> str:
    return "upper" if pi > 0.5 else "lower"


def influence(finding: Finding | None, lead: str = "; ") -> str:
    """A clause on whether the answer depends on it; empty if that was not asked."""
    if finding is None:
        return ""
    if not (finding.reliable and np.isfinite(finding.shift)):
        remedy = "" if finding.refitted else " without a refit (refit=True)"
        return f"{lead}its influence could not be estimated{remedy}" if finding.change else ""
    if abs(finding.shift) < 0.1:
        return f"{lead}the answer hardly depends on it"
    change = "moving the bound out" if "bound" in finding.change else "a heavier tail"
    return f"{lead}{change} moves {finding.quantity} by {finding.shift:+.1f} sd"


def element(evidence: Evidence, at: int, finding: Finding | None) -> str:
    node, pattern, side = evidence.node, evidence.pattern[at], _side(evidence.pi[at])
    name, family = node.element_name(at), node.family.name
    if node.observed is not None:
        seen = (
            f"{name} = {node.observed.flat[at]:.6g} lies far in the {side} tail of its {family} distribution"
        )
        return f"{seen}{influence(finding)}: check that value, or allow for outliers."
    if evidence.pressure.presses.flat[at]:
        seen = f"{name} presses on its {evidence.pressure.side.flat[at]} bound of {evidence.pressure.bound.flat[at]:g}"
        return f"{seen}{influence(finding)}: re-examine that bound."
    seen = _SEEN.get(pattern, "lies far in the {side} tail of its prior").format(side=side)
    usual = (
        f"re-examine the data behind it, and the tails of its {family} prior"
        if node.size > 1
        else "re-examine that prior"
    )
    return f"{name} {seen}{influence(finding)}: {_ADVICE.get(pattern, usual)}."


def misfit(evidence: Evidence, test: PDM, finding: Finding | None) -> str:
    node = evidence.node
    what = (
        evidence.survey.smooth.explanation
        if test.name == "smooth"
        else "they are more spread out than it allows"
    )
    detail = f", in that {what}" if what else ""
    advice = (
        "its mean, spread and family" if node.observed is not None else "how these effects are distributed"
    )
    seen = f"The values of {node.name} do not follow their {node.family.name} distribution{detail}"
    return f"{seen}{influence(finding)}: re-examine {advice}."


def overspread(evidence: Evidence, parent: Evidence, finding: Finding | None) -> str:
    seen = (
        f"The values of {evidence.node.name} are more spread out than the prior of {parent.node.name} allows"
    )
    return (
        f"{seen}{influence(finding)}: look for outliers or subgroups among them before widening that prior."
    )


def crowd(evidence: Evidence, worst: list[int], complete: bool, tails: int, finding: Finding | None) -> str:
    """`worst` are the elements to review, in order, and `finding` is the influence of the first."""
    node, count = evidence.node, len(worst)
    names = ", ".join(node.element_name(at) for at in worst[:3])
    moves = influence(finding, ", where " if count == 1 else "; at the first, ")
    return (
        f"{'At least ' * (not complete)}{count:,} of the {node.size:,} elements of {node.name} "
        f"rest{'s' * (count == 1)} on a tail or a bound; {tails:,} lie{'s' * (tails == 1)} in a tail, against about "
        f"{evidence.tails_by_chance:.0f} expected by chance: look first at {names}{moves}."
    )


def quiet(evidence: Evidence, flagged: int, finding: Finding | None) -> str:
    node = evidence.node
    standing = f"{flagged:,} of its elements stand{'s' * (flagged == 1)} out"
    if hints := [test.name for test in evidence.plate_tests if test.p_min < STRONG]:
        hint = f"The {hints[0]} test of {node.name} rejects on its own, but not among all the model's tests"
        return f"{hint}; {standing}." if flagged else f"{hint}."
    if flagged:
        return f"Nothing found in {node.name} as a whole, but {standing}."
    if node.size == 1 and evidence.pattern[0] == "prior dominates":
        return f"No conflict found, but the data say next to nothing about {node.name}: its prior decides."
    if node.size == 1 and evidence.pattern[0] in _SEEN:
        why = "as a vague prior makes it" if evidence.vague[0] else "within what chance allows"
        return f"{node.name} lies in a tail, {why}{influence(finding)}."
    return "Nothing found."


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
