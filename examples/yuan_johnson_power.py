"""Redo the power table of Yuan and Johnson (2012), and add the smooth statistic.

Thirty subjects are seen at fifty doses. Each data set has one fault, or none, and is fitted with the same
linear model. Three readings differ from the printed article, which does not reproduce without them: the fit
uses the generating priors; the unequal variances use x = j / 50; and a t's second argument is its squared scale.

    python examples/yuan_johnson_power.py --data-sets 200 --jobs 2 --only mean=1.6 none
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import critique as cq
import graphmod as gm
import nodes as nd
from critique.pdms import exact_pearson

SUBJECTS, DOSES = 30, 50
COLUMNS = ("predictive", "binned<.05", "binned<.25", "slopes<.05", "slopes<.25", "smooth<.05")
RECOMPUTED = {
    "mean=1.6": (800, 9.6, 14.8, 36.8, 0.9, 11.5, 78.5),
    "mean=2.2": (800, 35.6, 42.0, 69.2, 1.5, 9.2, 95.6),
    "mean=3": (800, 78.4, 81.5, 93.4, 1.0, 10.5, 100.0),
    "variance=0.28": (400, 5.2, 13.2, 37.0, 1.0, 9.0, 97.8),
    "variance=0.35": (400, 19.8, 34.0, 65.5, 1.8, 10.5, 100.0),
    "variance=0.5": (400, 70.5, 85.5, 96.0, 0.8, 9.0, 100.0),
    "t_errors=6": (800, 5.9, 18.8, 41.1, 0.9, 10.8, 98.2),
    "t_errors=5": (800, 25.0, 46.9, 71.4, 0.8, 8.0, 100.0),
    "t_errors=4": (800, 62.7, 84.1, 94.5, 1.2, 9.5, 100.0),
    "shift=-2": (800, 0.5, 0.5, 6.5, 10.8, 59.4, 1.4),
    "shift=-2.5": (800, 0.2, 0.8, 7.2, 31.2, 84.5, 1.5),
    "shift=-3": (800, 0.1, 0.9, 5.8, 62.3, 96.9, 0.9),
    "t_slopes=5": (800, 0.5, 0.8, 7.8, 14.0, 40.4, 1.2),
    "t_slopes=3": (800, 0.4, 1.2, 7.5, 32.4, 62.0, 1.1),
    "t_slopes=2": (800, 0.6, 1.0, 6.6, 69.8, 86.0, 0.8),
    "none": (800, 0.5, 1.9, 8.1, 1.4, 10.4, 1.2),
}
"""The number of data sets, then the percentage rejected in each column, from an independent implementation."""


def simulate(scenario: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The doses and the responses under a scenario such as "mean=1.6"."""
    kind, _, amount = scenario.partition("=")
    fault = {kind: float(amount or 0)}

    def noise(name: str, *shape: int) -> np.ndarray:
        return rng.standard_t(fault[name], shape) if name in fault else rng.standard_normal(shape)

    x = (np.arange(DOSES) + ("variance" in fault)) / DOSES
    sigma, tau_alpha, tau_beta = np.sqrt(11 / rng.gamma(10, size=3))
    alpha = rng.normal(rng.normal(2, 5), tau_alpha, SUBJECTS)
    beta = rng.normal(2, 5) + tau_beta * noise("t_slopes", SUBJECTS)
    beta[SUBJECTS // 2 :] += fault.get("shift", 0)
    errors = sigma * x ** (fault.get("variance", 0) / 2) * noise("t_errors", SUBJECTS, DOSES)
    return x, alpha[:, None] + beta[:, None] * x + fault.get("mean", 0) * x**2 + errors


def model(x: np.ndarray, y: np.ndarray) -> gm.Model:
    def variance(name: str) -> nd.Node:
        return nd.InverseGamma(f"var_{name}", shape=10, scale=11)

    alpha, beta = (
        nd.Normal(name, mean=nd.Normal(f"mu_{name}", mean=2, sd=5), var=variance(name), size=SUBJECTS)
        for name in ("alpha", "beta")
    )
    return gm.Model(nd.Normal("y", mean=alpha[:, None] + beta[:, None] * x, var=variance("y"), observed=y))


def rejections(scenario: str, seed: int, index: int) -> list[bool]:
    """Whether one data set is rejected, in each column."""
    rng = np.random.default_rng([seed, list(RECOMPUTED).index(scenario), index])
    x, y = simulate(scenario, rng)
    post = model(x, y).sample(seed=rng, chains=20, draws=50, warmup=40, progress=False)
    with warnings.catch_warnings():
        # The draws are nearly independent, but R-hat of such short chains is too noisy to pass 1.01.
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
        binned = cq.pdm(post, "y", "binned", by=x)
        slopes = cq.pdm(post, "beta", "squares").p_min
        smooth = cq.pdm(post, "y").p_min
    predictive = exact_pearson([SUBJECTS] * DOSES).sf(binned.values).mean()
    return [
        predictive < 0.05,
        *(p < cut for p in (binned.p_min, slopes) for cut in (0.05, 0.25)),
        smooth < 0.05,
    ]


def standard_error(percent: np.ndarray, count: int) -> np.ndarray:
    """Binomial, with half a success and half a failure added so that 0% and 100% have one too."""
    share = (percent / 100 * count + 0.5) / (count + 1)
    return 100 * np.sqrt(share * (1 - share) / count)


def gaps(ours: np.ndarray, count: int, theirs: np.ndarray, their_count: int) -> np.ndarray:
    """Differences in standard errors, under the pooled rate."""
    total = count + their_count
    pooled = standard_error((ours * count + theirs * their_count) / total, total)
    return (ours - theirs) / (pooled * total / np.sqrt(count * their_count))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=50, help="for each scenario")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=list(RECOMPUTED), metavar="SCENARIO")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="two data sets of two scenarios")
    args = parser.parse_args()
    if args.data_sets < 1:
        parser.error("--data-sets must be at least 1")
    count = 2 if args.quick else args.data_sets
    print(f"Percent of {count} data sets rejected: ours ± standard error (recomputed)")
    print(f"{'':14}" + "".join(f"{name:>21}" for name in COLUMNS))
    scenarios = ["mean=3", "none"] if args.quick else list(RECOMPUTED)
    distances = []
    with Parallel(args.jobs) as parallel:
        for scenario in args.only or scenarios:
            rejected = parallel(delayed(rejections)(scenario, args.seed, i) for i in range(count))
            ours = 100 * np.mean(rejected, axis=0)
            their_count, *theirs = RECOMPUTED[scenario]
            cells = zip(ours, standard_error(ours, count), theirs, strict=True)
            print(
                f"{scenario:14}" + "".join(f"{a:7.1f} ±{e:4.1f} ({b:5.1f})" for a, e, b in cells), flush=True
            )
            distances.extend(np.abs(gaps(ours, count, np.array(theirs), int(their_count))))
    within = [int((np.array(distances) <= limit).sum()) for limit in (2, 3)]
    print(f"Of {len(distances)} rates, {within[0]} agree within 2 standard errors and {within[1]} within 3.")


if __name__ == "__main__":
    main()
