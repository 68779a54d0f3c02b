"""The null distributions and the power (Table 2) of Bayarri and Castellanos' p-values, for the largest group mean.

Groups have 8 observations of variance 4, and the model gives their means a normal distribution. Values in brackets
were recomputed independently for 5 groups.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import critique as cq
import graphmod as gm
import nodes as nd

LEVELS = (0.02, 0.05, 0.1, 0.2, 0.5)
REFERENCES = ("eb_prior", "posterior", "partial")
EFFECTS = {
    "null": lambda rng, n: rng.standard_normal(n),
    "exponential": lambda rng, n: rng.exponential(1, n),
    "gumbel": lambda rng, n: rng.gumbel(0, 2, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
}
RECOMPUTED = {
    "null": {"eb_prior": (0, 0, 0, 0.135), "partial": (0, 0, 0.009, 0.067)},
    "exponential": {"eb_prior": (0, 0, 0, 0.234), "partial": (0.004, 0.015, 0.059, 0.157)},
    "gumbel": {"eb_prior": (0, 0, 0, 0.274), "partial": (0.01, 0.036, 0.091, 0.216)},
    "lognormal": {"eb_prior": (0, 0, 0, 0.366), "partial": (0.04, 0.09, 0.161, 0.276)},
}


def p_values(case: str, groups: int, draws: int, index: int) -> list[float]:
    rng = np.random.default_rng([list(EFFECTS).index(case), index])
    means = EFFECTS[case](rng, groups) + np.sqrt(4 / 8) * rng.standard_normal(groups)
    theta = nd.Normal("theta", mean=nd.Flat("mu"), sd=nd.Flat("tau", lower=0), size=groups)
    y = nd.Normal("y", mean=theta, var=4 / 8, observed=means)
    # This short fit only gives starting points: each reference runs chains of its own.
    post = gm.Model(y).sample(seed=rng, warmup=40, draws=20, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
        return [
            cq.surprise(post, nd.max(y), reference, draws=draws, seed=rng).p_value for reference in REFERENCES
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--groups", type=int, default=5)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    count = 1 if options.quick else options.data_sets
    print(f"Share of {count} data sets with p at most {', '.join(map(str, LEVELS))}")
    cases = ["null"] if options.quick else list(EFFECTS)
    for case in cases:
        found = np.array(
            Parallel(options.jobs)(
                delayed(p_values)(case, options.groups, options.draws, i) for i in range(count)
            )
        )
        for reference, p in zip(REFERENCES, found.T, strict=True):
            shares = " ".join(f"{np.mean(p <= level):5.2f}" for level in LEVELS)
            line = f"{case:<12}{reference:<10}{shares}"
            if options.groups == 5:
                line += f"  {RECOMPUTED[case].get(reference, (0, 0, 0, 0))}"
            if np.isnan(p).any():
                line += f"; {np.isnan(p).sum()} did not converge"
            print(line, flush=True)


if __name__ == "__main__":
    main()
