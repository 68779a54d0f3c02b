"""Simulation-based calibration of the gibbs sampler, with one simulated data set to a row."""

import numpy as np
from scipy import stats

from graphmod.sampling.gibbs import Gibbs

LEVEL = 1e-4
"""A correct sampler fails one check in ten thousand."""


def calibration_p_value(model, *, seed=0, rows=1000, warmup=60, draws=19, thin=3, tamper=None):
    """Bonferroni p-value for uniform ranks of the generating values among the draws (Talts et al. 2018).

    Chains start afresh, not at the truth, so a kernel that does not move fails too. The joint log density
    is ranked as well as each element: it notices errors in dependence and a kernel that ignores the data.
    `tamper(gibbs)` may change the kernels first.
    """
    rng = np.random.default_rng(seed)
    truth = model.prior_state(rng, rows)
    gibbs = Gibbs(model, rows, rng, data={n: truth[n] for n in model.stochastic if n.observed is not None})
    if tamper:
        tamper(gibbs)

    def quantities(state):
        with np.errstate(all="ignore"):
            parts = [state.full(n).reshape(-1, rows)[free] for n, free in model.joint.free.items()]
            return np.vstack([*parts, model.joint.log_density(state)])

    gibbs.warm_up(warmup)
    kept = np.array([quantities(s) for i, s in enumerate(gibbs.sweeps(draws * thin)) if i % thin == thin - 1])
    true = quantities(truth)
    ties = np.isclose(kept, true, rtol=1e-12, atol=1e-300)
    below = ((kept < true) & ~ties).sum(axis=0)
    u = (below + rng.random(true.shape) * (ties.sum(axis=0) + 1)) / (draws + 1)
    moments = np.sqrt(rows) * np.array([np.sqrt(3) * (2 * u - 1), np.sqrt(5) * (6 * u * u - 6 * u + 1)]).mean(
        axis=-1
    )
    return min(1.0, moments.size * 2 * stats.norm.sf(np.abs(moments).max()))


def methods(model):
    """The kernels that the sampler picks, as one text."""
    return "\n".join(Gibbs(model, 2, np.random.default_rng(0)).describe())
