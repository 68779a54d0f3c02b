"""How often the audit raises a false alarm, and whether it blames the right node for a real fault.

False alarms: data are drawn from the prior of four hierarchies, and fitted with the true model.
Blame: the strongest fault of each kind in Yuan and Johnson's study.
"""

import argparse

import networkx as nx
import numpy as np
import yuan_johnson_power
from joblib import Parallel, delayed

import critique as cq
import graphmod as gm
import nodes as nd

FAULTS = {"mean=3": "y", "variance=0.5": "y", "t_errors=4": "y", "shift=-3": "beta", "t_slopes=2": "beta"}


def effects(name: str, size: int, mean: float, spread: float) -> nd.Node:
    centre = nd.Normal(f"mean_{name}", mean=mean, sd=spread)
    return nd.Normal(name, mean=centre, sd=nd.Gamma(f"sd_{name}", shape=4, scale=spread / 4), size=size)


def normal(data: np.ndarray | None) -> nd.Node:
    """The size and shape of Rats."""
    alpha = effects("alpha", 30, 240, 14)
    beta = effects("beta", 30, 6, 0.5)
    line = alpha[:, None] + beta[:, None] * np.arange(-14, 15, 7)
    return nd.Normal("y", mean=line, sd=nd.Gamma("sd", shape=4, scale=1.5), observed=data)


def poisson(data: np.ndarray | None) -> nd.Node:
    return nd.Poisson("y", log_rate=effects("u", 20, 1, 0.6)[:, None] + np.log([0.5, 1, 2]), observed=data)


def bernoulli(data: np.ndarray | None) -> nd.Node:
    logit = effects("u", 20, 0, 1)[:, None] + nd.Normal("slope", mean=0, sd=1) * np.linspace(-1, 1, 10)
    return nd.Bernoulli("y", logit=logit, observed=data)


def car(data: np.ndarray | None) -> nd.Node:
    field = nd.CAR(
        "u", graph=nx.to_numpy_array(nx.grid_2d_graph(6, 6)), rho=0.9, sd=nd.Gamma("sd", shape=4, rate=6)
    )
    return nd.Poisson("y", log_rate=nd.Normal("level", mean=2, sd=0.5) + field, observed=data)


HIERARCHIES = {build.__name__: build for build in (normal, poisson, bernoulli, car)}


def audited(case: str, index: int) -> tuple[str | None, int]:
    """The node of the first conflict, if any, and the number of rows to review."""
    rng = np.random.default_rng([[*HIERARCHIES, *FAULTS].index(case), index])
    if case in HIERARCHIES:
        build = HIERARCHIES[case]
        data = gm.Model(build(None)).simulate(seed=rng)["y"]
        model = gm.Model(build(data))
    else:
        model = yuan_johnson_power.model(*yuan_johnson_power.simulate(case, rng))
    post = model.sample(seed=rng, min_ess=400, warmup=100, progress=False)
    # Refits cannot change a conflict. Only the normal hierarchy's reviews are counted, so only it needs them.
    table = cq.audit(post, refit=case == "normal", seed=rng, progress=False).table
    blamed = table.node[0] if table.status[0] == "conflict" else None
    return blamed, int((table.status == "review").sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data-sets", type=int, default=200, help="for each true model; a fault gets a fifth"
    )
    parser.add_argument("--only", nargs="+", choices=[*HIERARCHIES, *FAULTS], default=[*HIERARCHIES, *FAULTS])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if options.quick:
        options.only = ["poisson", "mean=3"]
        options.data_sets = 1
    for case in options.only:
        count = max(1, options.data_sets // 5) if case in FAULTS else options.data_sets
        results = Parallel(options.jobs)(delayed(audited)(case, i) for i in range(count))
        first, reviews = zip(*results, strict=True)
        conflicts = sum(name is not None for name in first)
        line = f"{case:<14}{conflicts} of {count} audits find a conflict"
        if case in FAULTS:
            line += f"; {first.count(FAULTS[case])} of those rank {FAULTS[case]} first"
        elif case == "normal":
            line += f"; median rows to review: {np.median(reviews):g}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
