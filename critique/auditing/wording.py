"""Short sentences for each finding: what is wrong, how large it is, whether the answers depend on it, what to try."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from critique.auditing.answers import Consequence
from critique.auditing.evidence import Evidence
from critique.auditing.steps import is_outlying_step, outlying_step
from critique.probes.causes import Fault
from critique.probes.node_search import NOTABLE, NodeSearch
from critique.probes.probe import figure
from critique.probes.statistic import ProbeTest
from critique.shared.significance import Significance
from nodes.errors import listed

_SEEN = {
    "opposite tails": "is a compromise between the {side} tail of its prior and the opposite tail of its likelihood",
    "same tails": "lies in the same tail of its prior and of its likelihood, which no posterior does",
    "prior tail": "is pulled by the data into the {side} tail of its prior",
    "likelihood tail": "is held by its prior in a tail of its likelihood",
}
_ADVICE = {
    "same tails": "Check that the draws belong to this model.",
    "likelihood tail": "Re-examine the centre and width of that prior.",
}
_MOST_SYMPTOMS = 5
"""More would bury the finding. The table of probes has them all."""


def influence(consequence: Consequence | None) -> str:
    """A sentence or two on whether the answers depend on it; empty if that was not asked."""
    if consequence is None:
        return ""
    if consequence.matters is None:
        return f"Its effect on the answers could not be estimated{consequence.obstacle}."
    if not consequence.matters:
        return "The answers hardly depend on it."
    roughly = "roughly " if consequence.is_rough else ""
    effects = []
    if consequence.widens:
        times = f"{roughly}{figure(consequence.widening)} times as wide"
        effects.append(f"make the interval of {consequence.widened} {times}")
    if consequence.moves:
        effects.append(f"move {consequence.shifted} by {roughly}{consequence.shift:+.1f} sd")
    return f"{consequence.change} would {', and '.join(effects)}."


def element(evidence: Evidence, at: int, consequence: Consequence | None, inflated_by: str) -> str:
    node = evidence.node
    name = evidence.described(at)
    side = "upper" if evidence.pi[at] > 0.5 else "lower"
    far = f"{figure(abs(evidence.size(at)))} sd"
    pattern = evidence.pattern[at]
    if is_outlying_step(evidence, at):
        seen, advice = outlying_step(evidence, at)
    elif node.observed is not None:
        value = node.observed.flat[at]
        seen = f"{name} is {value:.6g}, {far} into the {side} tail of its {node.family.name} distribution."
        advice = "Check that value. If it is right, allow for outliers with heavier tails."
    elif evidence.pressure.presses.flat[at]:
        seen = f"{name} presses on its {evidence.pressure.side.flat[at]} bound of {evidence.pressure.bound.flat[at]:g}."
        advice = "Re-examine that bound."
    elif evidence.known.flat_prior.flat[at] and pattern == "prior tail":
        seen = f"The prior of {name} is vague, yet the answers depend on the shape of its {side} tail."
        advice = "Try a weakly informative prior, and compare."
    else:
        seen = f"{name} {_SEEN.get(pattern, 'lies in the {side} tail of its prior').format(side=side)}."
        if np.isfinite(evidence.size(at)) and not node.family.lags:
            seen += f" It lies {far} from that prior's centre."
        usual = f"Check the data behind it. If they are right, give {node.name} heavier tails."
        is_effect = node.size > 1 and not evidence.search.is_prior
        advice = _ADVICE.get(pattern, usual if is_effect else "Re-examine that prior.")
    if inflated_by:
        advice = f"The finding at {inflated_by} may be the cause. Mend that before you change this prior."
    is_first = evidence.diagnosis.outliers[:1] == [at]
    symptoms = _symptoms(evidence.diagnosis.of_outliers, []) if is_first else ""
    return joined(seen, symptoms, influence(consequence), advice)


def fault(evidence: Evidence, found: Fault, consequence: Consequence | None) -> str:
    description = found.description
    outliers = []
    if found.outliers:
        worst = evidence.described(found.outliers[0])
        count = len(found.outliers)
        outliers = [f"an outlier at {worst}" if count == 1 else f"{count:,} outliers, the worst at {worst}"]
    has_said_ties = any(each.kind == "ties" for each in evidence.diagnosis.faults)
    ties = "" if has_said_ties or found is not evidence.diagnosis.faults[0] else evidence.known.ties.words
    symptoms = "" if found.kind == "ties" else _symptoms(found.symptoms, outliers, found)
    return joined(
        description.seen, symptoms, influence(consequence), description.remedy, found.probe.doubt, ties
    )


def _symptoms(tests: Sequence[ProbeTest], others: list[str], cause: Fault | None = None) -> str:
    """A symptom of the cause's own family needs its full title, or it would read as the cause. Leads go unsaid."""
    own = cause and cause.probe.name
    tests = [test for test in tests if not test.probe.doubt or (cause and cause.probe.doubt)]
    names = [test.probe.title if test.probe.name == own else test.probe.symptom(test) for test in tests]
    names = list(dict.fromkeys(names))[:_MOST_SYMPTOMS] + others
    return f"It also shows as {_and(names)}." if names else ""


def overspread(evidence: Evidence, parent: Evidence, consequence: Consequence | None) -> str:
    name = parent.node.name
    return joined(
        f"The values of {evidence.node.name} are more spread out than the prior of {name} allows.",
        f"They pull it {figure(abs(parent.size(0)))} sd from that prior's centre.",
        influence(consequence),
        "Look for outliers or subgroups among them before widening that prior.",
    )


def crowd(
    evidence: Evidence, worst: list[int], complete: bool, tails: int, consequence: Consequence | None
) -> str:
    """`worst` are the elements to review, in order, and `consequence` is that of the first."""
    node = evidence.node
    count = f"{len(worst):,}" if complete else f"At least {len(worst):,}"
    return joined(
        f"{count} of the {evidence.count:,} elements of {node.name} {_verb('rest', len(worst))} on a tail or a bound.",
        f"In all, {tails:,} {_verb('lie', tails)} in a tail, against about {evidence.tails_by_chance:.0f} expected by "
        "chance.",
        f"Look first at {_and([node.element_name(at) for at in worst[:3]])}.",
        influence(consequence),
    )


def quiet_plate(evidence: Evidence, standing_out: int) -> str:
    name = evidence.node.name
    standing = f"{standing_out:,} of its elements {_verb('stand', standing_out)} out"
    found = "Nothing found."
    if standing_out:
        found = f"Nothing found in {name} as a whole, but {standing}."
    elsewhere = [
        f"The finding at {cause} also shows here, as {each.probe.symptom(each.test)}."
        for each, cause in evidence.diagnosis.elsewhere
    ]
    if elsewhere and not standing_out:
        found = "It has no fault of its own."
    hint = evidence.strongest_quiet_test
    if hint is not None and hint.log_p < NOTABLE:
        found = f"The test for {hint.probe.title} rejects on its own, but not among all the model's tests."
        found = joined(found, f"{standing}." if standing_out else "")
    return joined(found, *elsewhere, _looked_for(evidence), evidence.known.ties.words)


def _looked_for(evidence: Evidence) -> str:
    """What the fit absorbs through a parameter is no part of either list."""
    tests = [
        each for each in evidence.quiet_tests if not (each.absorbed and each.probe.is_fitted_by_parameter)
    ]
    telling = [evidence.search.elements_name] if evidence.outliers is not None else []
    telling += [each.probe.name for each in tests if each.is_telling]
    blind = [each.probe.name for each in tests if not each.is_telling and each.probe.name not in telling]
    return joined(
        f"Looked for {_and(telling)}." if telling else "",
        f"There is too little information to see {_and(blind, 'or')}." if blind else "",
    )


def unprobed(search: NodeSearch) -> list[str]:
    """What could not be looked for at a node."""
    failed = _and([each.title for each in search.failed])
    notes = [f"The test for {failed} is not a number at some draws."] if failed else []
    return notes + (search.site.notes if search.site else [])


def quiet_element(evidence: Evidence, at: int, consequence: Consequence | None) -> str:
    name = evidence.node.element_name(at)
    if evidence.pattern[at] == "prior dominates":
        return f"No conflict found, but the data say next to nothing about {name}. Its prior decides."
    if evidence.pattern[at] in _SEEN:
        why = (
            "as a vague prior makes it" if evidence.known.flat_prior.flat[at] else "within what chance allows"
        )
        return joined(f"{name} lies in a tail, {why}.", influence(consequence))
    return f"Nothing found. Looked for {evidence.search.elements_name}."


def factor(evidence: Evidence) -> str:
    parents = listed([parent.name for parent in evidence.known.post.model.parents(evidence.node)], 5)
    unseen = (
        f"{evidence.node.name} is a factor, so the data that it stands for have no π, and may misfit unseen."
    )
    return f"{unseen} They do inform the checks of {parents}." if parents else unseen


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


def _and(words: Sequence[str], conjunction: str = "and") -> str:
    *first, last = dict.fromkeys(words or [""])
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def _verb(plural: str, count: int) -> str:
    return f"{plural}s" if count == 1 else plural


def sentence(text: str, name: str) -> str:
    """A clause made a sentence. One that is a sentence already, or starts with a node's name, keeps its case."""
    keeps_case = text.endswith(".") or text.startswith(f"{name} ")
    return f"{text[:1] if keeps_case else text[:1].upper()}{text[1:].rstrip('.')}."
