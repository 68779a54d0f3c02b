"""How often the audit raises a false alarm, and whether it blames the right node for a real fault.

False alarms: data are drawn from the prior of twelve models, and fitted with the true model.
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
STREAMS = [
    "normal",
    "poisson",
    "bernoulli",
    "car",
    *FAULTS,
    "three_levels",
    "mixture",
    "occupancy",
    "censored",
    "correlated",
    "ordinal",
    "zero_inflated",
    "autoregressive",
]
"""The place of a case here seeds its data."""
COVARIATE = np.random.default_rng(0).normal(size=160)
GRID = nx.to_numpy_array(nx.grid_2d_graph(6, 6))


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
    field = nd.CAR("u", graph=GRID, rho=0.9, sd=nd.Gamma("sd", shape=4, rate=6))
    return nd.Poisson("y", log_rate=nd.Normal("level", mean=2, sd=0.5) + field, observed=data)


def three_levels(data: np.ndarray | None) -> nd.Node:
    """Four pupils in each of 40 classes, in ten schools."""
    school = effects("school", 10, 0, 1)[np.arange(40) // 4]
    room = nd.Normal("room", mean=school, sd=nd.Gamma("sd_room", shape=4, rate=5))
    mean = room[np.arange(160) // 4] + nd.Normal("slope", mean=0, sd=1) * COVARIATE
    return nd.Normal("y", mean=mean, sd=nd.Gamma("sd", shape=4, rate=4), observed=data)


def mixture(data: np.ndarray | None) -> nd.Node:
    label = nd.Categorical("label", p=nd.Dirichlet("shares", concentration=[6, 6]), size=160)
    mean = nd.Normal("centres", mean=[-2, 2], sd=0.5)[label] + nd.Normal("slope", mean=0, sd=1) * COVARIATE
    return nd.Normal("y", mean=mean, sd=nd.Gamma("sd", shape=10, rate=10), observed=data)


def occupancy(data: np.ndarray | None) -> nd.Node:
    """A discrete latent node with a regression of its own."""
    logit = nd.Normal("level", mean=0, sd=0.7) + nd.Normal("slope", mean=0, sd=1) * COVARIATE
    chance = nd.Bernoulli("occupied", logit=logit) * nd.Beta("detection", a=6, b=6)
    return nd.Binomial("y", n=4, p=chance, observed=data)


def censored(data: np.ndarray | None) -> nd.Node:
    """Log survival times with an effect for each centre. Each has its own limit, which about 40% exceed."""
    mean = effects("u", 20, 0, 0.5)[np.arange(160) // 8] + nd.Normal("slope", mean=0, sd=0.5) * COVARIATE
    sd = nd.Gamma("sd", shape=10, rate=10)
    if data is None:
        return nd.Normal("y", mean=mean, sd=sd)
    limits = np.random.default_rng(1).uniform(-0.5, 1.2, 160)
    return nd.Normal("y", mean=mean, sd=sd, observed=np.minimum(data, limits), right_censored=data > limits)


def correlated(data: np.ndarray | None) -> nd.Node:
    """A level and a slope for each of 20 groups, non-centred, under an LKJ prior."""
    factor = nd.Gamma("sds", shape=4, rate=[2, 6])[:, None] * nd.LKJCholesky("factor", order=2, eta=2)
    raw = nd.Normal("raw", mean=0, sd=1, size=(2, 20))
    own = nd.Deterministic("own", nd.Normal("centre", mean=[10, 1], sd=[3, 1]) + (factor @ raw).T)
    group = np.arange(160) // 8
    mean = own[group, 0] + own[group, 1] * (np.arange(160) % 8)
    return nd.Normal("y", mean=mean, sd=nd.Gamma("sd", shape=10, rate=10), observed=data)


def ordinal(data: np.ndarray | None) -> nd.Node:
    """Four grades, from 20 raters."""
    cutpoints = nd.Normal("cutpoints", mean=[-1.5, 0, 1.5], sd=0.7, ordered=True)
    rater = nd.Normal("rater", mean=0, sd=nd.Gamma("sd_rater", shape=4, rate=5), size=20)
    eta = rater[np.arange(160) // 8] + nd.Normal("slope", mean=0, sd=1) * COVARIATE
    return nd.OrderedLogistic("y", eta=eta, cutpoints=cutpoints, observed=data)


def zero_inflated(data: np.ndarray | None) -> nd.Node:
    log_rate = (
        effects("u", 20, 1.2, 0.4)[np.arange(160) // 8] + nd.Normal("slope", mean=0, sd=0.4) * COVARIATE
    )
    return nd.Poisson("y", log_rate=log_rate, zero_inflation=nd.Beta("idle", a=3, b=7), observed=data)


def autoregressive(data: np.ndarray | None) -> nd.Node:
    """A regression whose errors carry over."""
    mean = nd.Normal("level", mean=0, sd=2) + nd.Normal("slope", mean=0, sd=1) * COVARIATE
    rho = nd.Beta("rho", a=4, b=3)
    return nd.AR("y", rho=rho, mean=mean, sd=nd.Gamma("sd", shape=4, rate=4), observed=data)


HIERARCHIES = {
    build.__name__: build
    for build in (
        normal,
        poisson,
        bernoulli,
        car,
        three_levels,
        mixture,
        occupancy,
        censored,
        correlated,
        ordinal,
        zero_inflated,
        autoregressive,
    )
}


def audited(case: str, index: int) -> tuple[str | None, int]:
    """The node of the first conflict, if any, and the number of rows to review."""
    rng = np.random.default_rng([STREAMS.index(case), index])
    if case in HIERARCHIES:
        build = HIERARCHIES[case]
        data = gm.Model(build(None)).simulate(seed=rng)["y"]
        model = gm.Model(build(data))
    else:
        model = yuan_johnson_power.model(*yuan_johnson_power.simulate(case, rng))
    post = model.sample(seed=rng, chains=8, min_ess=400, warmup=60, progress=False)
    # Refits cannot change a conflict.
    neighbours = GRID if case == "car" else None
    table = cq.audit(post, neighbours=neighbours, refit=False, seed=rng, progress=False).table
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
        line = f"{case:<16}{conflicts} of {count} audits find a conflict"
        if case in FAULTS:
            line += f"; {first.count(FAULTS[case])} of those rank {FAULTS[case]} first"
        else:
            line += f"; {np.count_nonzero(reviews)} have a row to review"
        print(line, flush=True)


if __name__ == "__main__":
    main()
