"""One plain sentence for each finding: what was seen, and what to re-examine."""

from __future__ import annotations

import numpy as np

from critique.auditing.evidence import Evidence
from critique.influence import Finding
from critique.shared.p_values import STRONG
from critique.shared.significance import Significance

_HARMLESS = 0.1
"""A shift under this many posterior sds changes no conclusion."""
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
    if finding is None or not finding.change:
        return ""
    if not (finding.reliable and np.isfinite(finding.shift)):
        why = f" ({finding.reason.rstrip('.')})" if finding.refitted else " without a refit (refit=True)"
        return f"{lead}its influence could not be estimated{why}"
    if abs(finding.shift) < _HARMLESS:
        return f"{lead}the answer hardly depends on it"
    change = "moving the bound out" if "bound" in finding.change else "a heavier tail"
    return f"{lead}{change} moves {finding.quantity} by {finding.shift:+.1f} sd"


def element(evidence: Evidence, at: int, finding: Finding | None) -> str:
    node = evidence.node
    pattern = evidence.pattern[at]
    side = _side(evidence.pi[at])
    name = node.element_name(at)
    family = node.family.name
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


def misfit(evidence: Evidence, test: Significance, finding: Finding | None) -> str:
    node = evidence.node
    ties = evidence.known.ties
    what = "they are more spread out than it allows"
    if test.test == "smooth":
        what = evidence.survey.smooth.explanation
    seen = f"The values of {node.name} do not follow their {node.family.name} distribution"
    if ties and not what:
        return f"{seen}. {ties}"
    detail = f", in that {what}" if what else ""
    advice = (
        "its mean, spread and family" if node.observed is not None else "how these effects are distributed"
    )
    return joined(f"{seen}{detail}{influence(finding)}: re-examine {advice}.", ties)


def overspread(evidence: Evidence, parent: Evidence, finding: Finding | None) -> str:
    seen = (
        f"The values of {evidence.node.name} are more spread out than the prior of {parent.node.name} allows"
    )
    return (
        f"{seen}{influence(finding)}: look for outliers or subgroups among them before widening that prior."
    )


def crowd(evidence: Evidence, worst: list[int], complete: bool, tails: int, finding: Finding | None) -> str:
    """`worst` are the elements to review, in order, and `finding` is the influence of the first."""
    node = evidence.node
    count = f"{len(worst):,}" if complete else f"At least {len(worst):,}"
    names = ", ".join(node.element_name(at) for at in worst[:3])
    moves = influence(finding, ", where " if len(worst) == 1 else "; at the first, ")
    return (
        f"{count} of the {evidence.count:,} elements of {node.name} {_verb('rest', len(worst))} on a tail or a bound; "
        f"{tails:,} {_verb('lie', tails)} in a tail, against about {evidence.tails_by_chance:.0f} expected by "
        f"chance: look first at {names}{moves}."
    )


def quiet_plate(evidence: Evidence, standing_out: int) -> str:
    name = evidence.node.name
    standing = f"{standing_out:,} of its elements {_verb('stand', standing_out)} out"
    hints = [test.test for test in evidence.tests.plate if test.p_value < STRONG]
    if hints:
        hint = f"The {hints[0]} test of {name} rejects on its own, but not among all the model's tests"
        message = f"{hint}; {standing}." if standing_out else f"{hint}."
    else:
        message = f"Nothing found in {name} as a whole, but {standing}." if standing_out else "Nothing found."
    return joined(message, evidence.known.ties)


def quiet_element(evidence: Evidence, at: int, finding: Finding | None) -> str:
    name = evidence.node.element_name(at)
    if evidence.pattern[at] == "prior dominates":
        return f"No conflict found, but the data say next to nothing about {name}: its prior decides."
    if evidence.pattern[at] in _SEEN:
        why = (
            "as a vague prior makes it" if evidence.known.flat_prior.flat[at] else "within what chance allows"
        )
        return f"{name} lies in a tail, {why}{influence(finding)}."
    return "Nothing found."


def without_information(evidence: Evidence) -> str:
    name = evidence.node.name
    if evidence.node.observed is None:
        return f"no data lie below {name}, so it only follows its prior"
    return f"every value of {name} is missing, or could not have been otherwise"


def closeness(test: Significance, level: float) -> str:
    """A sentence if Monte Carlo error leaves the verdict open."""
    if not test.is_undecided(level):
        return ""
    return (
        f"The verdict is undecided: the adjusted p-value, {test.p_adjusted:.2g} ± {test.mc_error:.1g}, is within "
        f"Monte Carlo error of the level, {level:g}."
    )


def failure(error: Exception) -> str:
    return f"the refit failed: {error!r}"


def joined(*sentences: str) -> str:
    return " ".join(each for each in sentences if each)


def _verb(plural: str, count: int) -> str:
    return f"{plural}s" if count == 1 else plural


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
