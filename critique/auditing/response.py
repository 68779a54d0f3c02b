"""What allowing for a fault would do to the answers, by one step from the fit in hand.

A tilt of λ moves an answer's mean by λ Cov(answer, probe). Dependent or unequal scores change its variance by
g'(Σ - I)g, where g = Cov(scores, answer) and Σ is the covariance that the scores really have.
"""

from __future__ import annotations

import numpy as np

from critique.auditing.answers import Consequence
from critique.influence.estimates import moments
from critique.probes.causes import Fault
from critique.probes.scores import Scores
from critique.shared import budgets
from critique.shared.quantities import Quantities
from graphmod import Posterior

_CHANGE = "Allowing for it"
_MOST_LOADINGS = 2e7
"""Elements times answers. Beyond this the widths are not found."""
_LOOSEST = 0.15
"""A shift that the two halves of the draws put further apart than this, in sds or as a share, is not known."""


@np.errstate(all="ignore")
def response(post: Posterior, fault: Fault, answers: Quantities, rng: np.random.Generator) -> Consequence:
    covariances = _Covariances(post, fault, answers, rng)
    if np.isnan(covariances.sd).all():
        return Consequence(_CHANGE, is_complete=False, obstacle=": the answers do not vary")
    shifts = fault.probe.tilt(fault.test) * covariances.with_probe
    mean_shifts = shifts.mean(axis=0)
    found: dict[str, object] = {}
    obstacle = ""
    if np.isnan(mean_shifts).all():
        obstacle = ": the fault is too large for that, short of fitting the larger model"
    else:
        at = int(np.nanargmax(np.abs(mean_shifts)))
        if np.ptp(shifts[:, at]) / 2 > _LOOSEST * max(abs(mean_shifts[at]), 1.0):
            obstacle = ": there are too few draws"
        else:
            found |= {"shift": float(mean_shifts[at]), "shifted": answers.title(at)}
    if covariances.loadings is None:
        obstacle = obstacle or ": there are too many answers. Name a few in of="
    else:
        widths = np.sqrt(1 + _extra_variance(fault, covariances.loadings))
        if not np.isnan(widths).all():
            at = int(np.nanargmax(np.abs(np.log(widths))))
            found |= {"widening": float(widths[at]), "widened": answers.title(at)}
    return Consequence(_CHANGE, **found, is_rough=True, is_complete=not obstacle, obstacle=obstacle)  # type: ignore[arg-type]


def _extra_variance(fault: Fault, halves: np.ndarray) -> np.ndarray:
    """Monte Carlo error in the loadings would add to a square. The gap between the halves says by how much."""
    both = np.hstack([halves[0] + halves[1], halves[0] - halves[1]]) / 2
    total, noise = np.split(fault.probe.extra_variance(fault.test, fault.residuals, both), 2)
    return np.maximum(total - noise, -0.99)


class _Covariances:
    """Those of the standardised answers with the probe, `(2, answers)`, and with the scores, `(2, elements, answers)`.

    There is one for each half of the draws. They come from pairs of draws, both of which place any discrete values by
    the same random numbers, so that the placing adds next to no error.
    """

    def __init__(self, post: Posterior, fault: Fault, answers: Quantities, rng: np.random.Generator) -> None:
        site = fault.probe.site
        positions = post.spaced(budgets.RESPONSE.allows(site.node.size + answers.size))
        self.sd = moments(answers.over(post, positions, rng).T)[1]
        self.with_probe = np.zeros((2, answers.size))
        affordable = site.count * answers.size <= _MOST_LOADINGS
        self.loadings = np.zeros((2, site.count, answers.size)) if affordable else None
        needs = [*site.uniforms.term.inputs.values(), *fault.probe.needs, *answers.exprs.values()]
        for half, draws in enumerate(np.array_split(positions, 2)):
            pairs = rng.permutation(draws)[: len(draws) // 2 * 2].reshape(2, -1)
            for (_, first), (_, second) in zip(*(post.states(each, *needs) for each in pairs), strict=True):
                seed = rng.integers(2**63)
                one = Scores.of(site, first, np.random.default_rng(seed))
                other = Scores.of(site, second, np.random.default_rng(seed))
                gaps = (answers(first, rng) - answers(second, rng)).T / self.sd / pairs.size
                self.with_probe[half] += (fault.probe.values(one) - fault.probe.values(other)) @ gaps
                if self.loadings is not None:
                    self.loadings[half] += (one.z - other.z) @ gaps
