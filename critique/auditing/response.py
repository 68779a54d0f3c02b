"""What allowing for a fault would do to the answers, by one step from the fit in hand.

A tilt moves an answer's mean by Cov(answer, tilt). Dependent or unequal scores change its variance by g'(Σ - I)g,
where g = Cov(scores, answer) and Σ is the covariance that the scores really have. For an answer that is in effect a
coefficient of the node's regression, both come instead from generalised least squares, which holds for gross faults.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from critique.auditing.answers import Consequence
from critique.influence.estimates import moments
from critique.probes.causes import Fault
from critique.probes.probe import Tilt
from critique.probes.regression import design_basis
from critique.probes.scores import Scores
from critique.shared import budgets
from critique.shared.quantities import Quantities
from graphmod import Posterior

_CHANGE = "Allowing for it"
_MOST_LOADINGS = 2e7
"""Elements times answers. Beyond this the widths are not found."""
_LOOSEST, _LOOSEST_SHARE = 0.15, 0.3
"""A shift is not known if its error, by the two halves of the draws, is over so many sds and this share of it."""
_COEFFICIENT = 0.7
"""An answer counts as a coefficient if this share of its squared loadings lies in the span of the regressors."""
_NARROWEST = 0.1
"""No interval is said to shrink to less than this share."""
_TOO_FAR = " without fitting the larger model"
_TOO_FEW = ": there are too few draws"
_TOO_MANY = ": there are too many answers. Name a few in of="


@np.errstate(all="ignore")
def response(post: Posterior, fault: Fault, answers: Quantities, rng: np.random.Generator) -> Consequence:
    tilt = fault.probe.tilt(fault.test, fault.residuals)
    covariances = _Covariances(post, fault, tilt, answers, rng)
    varies = ~np.isnan(covariances.sd)
    if not varies.any():
        return Consequence(_CHANGE, is_complete=False, obstacle=": the answers do not vary")
    halves = covariances.with_tilt
    extra = np.full(answers.size, np.nan)
    if covariances.loadings is not None:
        extra = _extra_variance(fault, covariances.loadings)
        halves, extra = _by_least_squares(fault, covariances.centre, covariances.loadings, halves, extra)
    shifts = halves.mean(axis=0)
    is_loose = np.ptp(halves, axis=0) / 2 > np.maximum(_LOOSEST_SHARE * np.abs(shifts), _LOOSEST)
    obstacle = ""
    if np.isnan(shifts[varies]).any() or not fault.probe.is_mild(fault.test, fault.residuals):
        obstacle = _TOO_FAR
    elif covariances.loadings is None:
        obstacle = _TOO_MANY
    elif np.isnan(extra[varies]).any():
        obstacle = _TOO_FAR
    elif is_loose.any():
        obstacle = _TOO_FEW
    found = Consequence(_CHANGE, is_rough=True, is_complete=not obstacle, obstacle=obstacle)
    if (at := _largest(np.where(is_loose, np.nan, shifts))) is not None:
        found = replace(found, shift=float(shifts[at]), shifted=answers.title(at))
    widths = np.sqrt(np.maximum(1 + extra, _NARROWEST**2))
    if (at := _largest(np.log(widths))) is not None:
        found = replace(found, widening=float(widths[at]), widened=answers.title(at))
    return found


def _largest(changes: np.ndarray) -> int | None:
    return None if np.isnan(changes).all() else int(np.nanargmax(np.abs(changes)))


def _extra_variance(fault: Fault, halves: np.ndarray) -> np.ndarray:
    """Monte Carlo error in the loadings would add to a square. The gap between the halves says by how much."""
    both = np.hstack([halves[0] + halves[1], halves[0] - halves[1]]) / 2
    total, noise = np.split(fault.probe.extra_variance(fault.test, fault.residuals, both), 2)
    return total - noise


def _by_least_squares(
    fault: Fault, centre: np.ndarray, loadings: np.ndarray, shifts: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shifts and the extra variances, with those of the coefficients replaced if the fault has a covariance."""
    site = fault.probe.site
    basis = design_basis(site)
    weighted = fault.probe.precision_times(fault.test, fault.residuals, basis)
    if weighted is None or site.node.integer or not np.isfinite(weighted).all():
        return shifts, extra
    covariance = np.linalg.inv(basis.T @ weighted)
    moves = covariance @ (weighted.T @ centre) - basis.T @ centre
    inside = basis.T @ loadings
    inside_squares = (inside[0] * inside[1]).sum(axis=0)
    is_coefficient = inside_squares > _COEFFICIENT * np.abs((loadings[0] * loadings[1]).sum(axis=0))
    added = (inside[0] * (covariance @ inside[1])).sum(axis=0) - inside_squares
    return np.where(is_coefficient, -moves @ inside, shifts), np.where(is_coefficient, added, extra)


class _Covariances:
    """Those of the standardised answers with the tilt, `(2, answers)`, and with the scores, `(2, elements, answers)`.

    There is one for each half of the draws. They come from pairs of draws, both of which place any discrete values by
    the same random numbers, so that the placing adds next to no error.
    """

    def __init__(
        self, post: Posterior, fault: Fault, tilt: Tilt | None, answers: Quantities, rng: np.random.Generator
    ) -> None:
        site = fault.probe.site
        positions = post.spaced(budgets.RESPONSE.allows(site.node.size + answers.size))
        self.sd = moments(answers.over(post, positions, rng).T)[1]
        self.with_tilt = np.full((2, answers.size), np.nan if tilt is None else 0.0)
        affordable = site.count * answers.size <= _MOST_LOADINGS
        self.loadings = np.zeros((2, site.count, answers.size)) if affordable else None
        self.centre = np.zeros(site.count)
        """The mean scores of the fit in hand. The fault's own residuals may have had outliers taken out."""
        squares = np.zeros((2, answers.size))
        needs = [*site.uniforms.term.inputs.values(), *fault.probe.needs, *answers.exprs.values()]
        for half, draws in enumerate(np.array_split(positions, 2)):
            pairs = rng.permutation(draws)[: len(draws) // 2 * 2].reshape(2, -1)
            for (_, first), (_, second) in zip(*(post.states(each, *needs) for each in pairs), strict=True):
                seed = rng.integers(2**63)
                one = Scores.of(site, first, np.random.default_rng(seed))
                other = Scores.of(site, second, np.random.default_rng(seed))
                gaps = (answers(first, rng) - answers(second, rng)).T / self.sd
                self.centre += (one.z + other.z).sum(axis=1) / pairs.size / 2
                squares[half] += (gaps**2).sum(axis=0)
                if tilt is not None:
                    self.with_tilt[half] += (tilt(one) - tilt(other)) @ gaps
                if self.loadings is not None:
                    self.loadings[half] += (one.z - other.z) @ gaps
        # As regression coefficients, they are free of the error in each half's variance of the answer.
        self.with_tilt /= squares
        if self.loadings is not None:
            self.loadings /= squares[:, None]
