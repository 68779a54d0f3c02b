"""Node splitting: Table 7 of Bayarri and Castellanos (2004), then Surgical, Rats and lip cancer.

With --uniformity, instead, the distribution of split p-values under a true normal hierarchy.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load, models, spatial


def hierarchy(group: np.ndarray, y: np.ndarray | pd.Series | None, proper: bool) -> gm.Model:
    """The normal hierarchy, under O'Hagan's priors or under flat ones for mu, tau and log sigma."""
    if proper:
        mu = nd.Normal("mu", mean=2, var=10)
        sigma2 = nd.InverseGamma("sigma2", shape=10, scale=11)
        spread = {"var": nd.InverseGamma("tau2", shape=10, scale=3)}
    else:
        mu = nd.Flat("mu")
        sigma2 = nd.LogFlat("sigma2")
        spread = {"sd": nd.Flat("tau", lower=0)}
    theta = nd.Normal("theta", mean=mu, size=int(group.max()) + 1, **spread)
    return gm.Model(nd.Normal("y", mean=theta[group], var=sigma2, observed=y))


def table7(draws: int, rng: np.random.Generator) -> None:
    data = load("ohagan")
    rows = {}
    for priors in ("non-informative", "O'Hagan"):
        post = hierarchy(data.group.to_numpy(), data.y, priors == "O'Hagan").sample(seed=rng, min_ess=400)
        for nuisance in ("cut", "shared"):
            rows[priors, nuisance] = cq.split(post, "theta", nuisance, draws=draws, seed=rng).p_upper
    table = pd.DataFrame(rows, index=[f"group {i}" for i in range(1, 6)]).T
    print("Pr(theta_rep >= theta_fix) for O'Hagan's data")
    print(table.to_string(float_format="{:.3g}".format))


def demonstrations(options: argparse.Namespace, rng: np.random.Generator) -> None:
    cases = [("surgical", models.surgical, "b"), ("rats", models.rats_vague, ["alpha", "beta"])]
    if not options.quick:
        cases.append(("lip_cancer", spatial.lip_cancer, "u"))
    for name, build, node in cases:
        post = build().sample(seed=rng, min_ess=400)
        some = [0, 7, 8] if options.quick else None
        result = cq.split(post, node, elements=some, draws=options.draws, seed=rng, n_jobs=options.jobs)
        print(f"\n{name}: the smallest p-values")
        print(result.shown().nsmallest(4, "p_value").to_string(index=False))
        print(f"{result.converged.sum()} of {len(result.chosen)} refits converged")
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            result.plot().savefig(options.out / f"split_{name}.png")


def uniformity(options: argparse.Namespace, rng: np.random.Generator) -> None:
    """Each data set is drawn from the prior. Its p-values are dependent, so the test takes only the first."""
    group = np.repeat(np.arange(options.groups), 4)
    truth = hierarchy(group, None, proper=True)
    found = {"cut": [], "shared": []}
    for y in truth.simulate(seed=rng, draws=options.datasets)["y"]:
        post = hierarchy(group, y, proper=True).sample(seed=rng, chains=8, draws=150, warmup=30)
        for nuisance, results in found.items():
            results.append(cq.split(post, "theta", nuisance, draws=options.draws // 4, seed=rng))
    for nuisance, results in found.items():
        upper = np.array([result.p_upper for result in results])
        both = np.array([result.p_value for result in results])
        adjusted = np.array([result.p_adjusted for result in results])
        print(f"{nuisance}: {upper.size} p-values from {len(upper)} data sets")
        for level in (0.01, 0.05, 0.2, 0.5):
            rates = (both <= level).mean(axis=1)
            print(f"  Pr(p <= {level}) = {rates.mean():.4f} (s.e. {rates.std() / len(rates) ** 0.5:.4f})")
        print(f"  data sets with an adjusted p <= 0.05: {(adjusted.min(axis=1) <= 0.05).mean():.3f}")
        print(
            f"  Kolmogorov-Smirnov p for the first group: {stats.kstest(upper[:, 0], 'uniform').pvalue:.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws and elements, and no lip cancer")
    parser.add_argument("--out", type=Path, help="a folder for the figures")
    parser.add_argument("--uniformity", action="store_true")
    parser.add_argument("--datasets", type=int, default=200, help="for --uniformity")
    parser.add_argument("--groups", type=int, default=10, help="for --uniformity")
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.quick:
        options.draws = 500
        options.datasets = 5
    rng = np.random.default_rng(options.seed)
    if options.quick or options.uniformity:
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
    if options.uniformity:
        uniformity(options, rng)
    else:
        table7(options.draws * (1 if options.quick else 10), rng)
        demonstrations(options, rng)


if __name__ == "__main__":
    main()
