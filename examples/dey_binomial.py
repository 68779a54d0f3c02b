"""The binomial study of Dey, Gelfand, Swartz and Vlachos (1998): their Tables 2 and 3, beside recomputed values.

Table 3 needs hundreds of faulty data sets against one reference set, so it calls the batched refits behind
`calibrate` directly.
"""

import argparse
import warnings

import numpy as np
from scipy.special import expit

import critique as cq
import graphmod as gm
import nodes as nd
from critique.calibration import refitting, summaries
from critique.shared import workers
from critique.shared.quantities import Quantities

DOSE = (np.arange(20) - 9.5) / np.arange(20).std(ddof=1)
STAGES = ["first_stage y", "marginal y", "second_stage alpha", "second_stage beta"]
INFORMATION = [7.78, 12.83, 10.47, 4.13]
CORRELATIONS = {"alpha[0]": -0.143, "beta[0]": 0.556, "alpha[1]": 0.009, "beta[1]": -0.032}
FAILURES = {
    "true model": [19.6, 19.6, 1.0, 1.0],
    "overdispersed counts": [40.9, 19.7, 1.0, 1.3],
    "a step in the dose": [32.3, 17.6, 0.9, 1.5],
    "two kinds of slope": [20.2, 33.6, 0.9, 11.1],
}

alpha = nd.Normal(
    "alpha",
    mean=nd.Normal("mu_alpha", mean=0, var=10),
    var=nd.InverseGamma("v_alpha", shape=106 / 3, scale=1030 / 3),
    size=20,
)
mu_beta = nd.Normal("mu_beta", mean=2, var=1)
beta = nd.Normal("beta", mean=mu_beta, var=nd.InverseGamma("v_beta", shape=3, scale=2), size=20)
y = nd.Binomial("y", n=20, logit=alpha[:, None] + beta[:, None] * DOSE, observed=np.zeros((20, 20)))
model = gm.Model(y)
stages = {name: cq.discrepancies(model)[name] for name in STAGES}


def posteriors(case: str, count: int, draws: int, jobs: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The five quantiles of each discrepancy, for `count` data sets with the given fault."""
    quantities = Quantities(stages)

    def work(rows: int, rng: np.random.Generator) -> list[np.ndarray]:
        truth = model.prior_state(rng, rows)
        if case == "two kinds of slope":
            truth[beta] = truth[beta] - 2 * truth[mu_beta] * (np.arange(20) >= 10)[:, None]
        logit = truth[y.params["logit"]]
        if case == "overdispersed counts":
            logit = logit + rng.integers(2, size=logit.shape)
        if case == "a step in the dose":
            logit = logit + 2 * (DOSE > 0)[:, None]
        truth[y] = rng.binomial(20, expit(logit)).astype(float)
        kept, _ = refitting.refit(model, truth, quantities, draws, 100, rng)
        return [summaries.summarise(values, None)[:5] for values in kept]

    sizes = [len(batch) for batch in refitting.batches(model, count, quantities, draws)]
    return [
        np.concatenate(parts, axis=-1) for parts in zip(*workers.run(work, sizes, rng, jobs), strict=True)
    ]


def count_failures(faulty: np.ndarray, null: np.ndarray) -> np.ndarray:
    """For each faulty data set, the number of elements that fail at level 0.05 against the reference set."""
    counts = []
    for i in range(faulty.shape[-1]):
        distances = summaries.distances(np.concatenate([faulty[..., [i]], null], axis=-1))
        p_values = summaries.upper_tail(distances[:, 0], distances[:, 1:])
        counts.append((p_values <= 0.05).sum())
    return np.array(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if options.quick:
        options.replicates = 20
        options.data_sets = 2
        options.draws = 20
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
    rng = np.random.default_rng(1)

    table = cq.checkability(model, stages, options.replicates, options.jobs, draws=options.draws, seed=rng)
    print(
        f"Table 2: pooled I(d), recomputed values in brackets ({len(table.unconverged)} refits did not converge)"
    )
    for name, recomputed in zip(STAGES, INFORMATION, strict=True):
        print(f"  {name:<20}{table.pooled[name]:6.2f} ({recomputed})")
    for element, recomputed in CORRELATIONS.items():
        found = table.correlation.loc["first_stage y[0, 0]", f"second_stage {element}"]
        print(f"  correlation of the first residual with {element}: {found:.3f} ({recomputed})")

    reference = posteriors("true model", options.replicates, options.draws, options.jobs, rng)
    print(f"Table 3: mean failures at level 0.05 ± standard error (recomputed), for {', '.join(STAGES)}")
    for case, targets in FAILURES.items():
        cells = []
        stage_quantiles = posteriors(case, options.data_sets, options.draws, options.jobs, rng)
        for faulty, null, target in zip(stage_quantiles, reference, targets, strict=True):
            failures = count_failures(faulty, null)
            error = failures.std(ddof=1) / np.sqrt(len(failures))
            cells.append(f"{failures.mean():5.1f} ± {error:.1f} ({target})")
        print(f"  {case:<22}" + "   ".join(cells))


if __name__ == "__main__":
    main()
