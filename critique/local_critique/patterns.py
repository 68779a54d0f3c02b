"""Name the shape of a local critique plot, in the terms of Scheel, Green and Rougier."""

from __future__ import annotations

import numpy as np

TAIL_SCORE = 1.959964
"""A median π or ψ is in a tail when its normal score is beyond this: outside [0.025, 0.975]."""
DOMINANCE = 10.0
"""One side dominates when the other's interquartile range is over this many times its own."""
_DIFFUSE = 3.0
"""A positive prior whose log quartiles are further apart than this, a factor of 20, is compared by logarithms."""

NO_LIKELIHOOD = "no likelihood"
IMPROPER_PRIOR = "improper prior"
UNAVAILABLE = "unavailable"

Quartiles = tuple[np.ndarray, np.ndarray]


def spread_ratio(
    prior: Quartiles, likelihood: Quartiles, on_scale: tuple[Quartiles, Quartiles]
) -> np.ndarray:
    """The lifted likelihood's interquartile range over the local prior's, on the scale of ψ.

    A prior such as Gamma(0.001, 0.001) has nearly all its mass against 0, and so a tiny range, though it is
    very diffuse. Where a positive prior's quartiles are over e³ apart, logarithms are compared instead.
    """
    log_prior, log_likelihood = (
        np.log(high) - np.log(np.maximum(low, 1e-320)) for low, high in (prior, likelihood)
    )
    diffuse = (prior[0] >= 0) & (likelihood[0] > 0) & ~((log_prior <= _DIFFUSE) & (prior[1] > 1e-300))
    prior_range, likelihood_range = (np.abs(high - low) for low, high in on_scale)
    return np.where(
        diffuse,
        log_likelihood / np.where(prior[1] > 1e-300, log_prior, np.inf),
        likelihood_range / prior_range,
    )


def classify(pi_score: np.ndarray, psi_score: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The first pattern that applies to each element, from its median normal scores and spread ratio."""
    pi_tail = np.abs(pi_score) > TAIL_SCORE
    psi_tail = np.abs(psi_score) > TAIL_SCORE
    rules = {
        UNAVAILABLE: np.isnan(pi_score) | np.isnan(psi_score),
        # A heavy-tailed prior is narrow at its centre, but gives way to data that lie far out in its tail.
        "prior dominates": (ratio > DOMINANCE) & ~pi_tail,
        "opposite tails": pi_tail & psi_tail & (pi_score * psi_score < 0),
        "same tails": pi_tail & psi_tail,
        "prior tail": pi_tail,
        "likelihood tail": psi_tail,
        "likelihood dominates": ratio < 1 / DOMINANCE,
    }
    return np.select(list(rules.values()), list(rules), "agreement").astype(object)
