"""Tail shifts in the two-normal example of Scheel, Green and Rougier (2008), over seeds, against quadrature."""

import argparse

import numpy as np

import critique as cq
import graphmod as gm
import nodes as nd

EXACT = {"mu": 0.52179, "ybar": -0.63020}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    model = gm.Model(nd.Normal("ybar", mean=nd.Normal("mu", mean=8, precision=0.5), sd=1, observed=12))
    shifts: dict[tuple[str, str], list[float]] = {}
    for seed in range(2 if options.quick else options.seeds):
        default = model.sample(seed=seed)
        long = model.sample(seed=seed, chains=100, draws=200)
        for node in EXACT:
            for route, post, refit in (("default", default, "auto"), ("reweighting 20,000", long, False)):
                result = cq.tail_influence(post, node, refit=refit, seed=seed)
                shifts.setdefault((node, route), []).append(result.shift["mu"])
    for (node, route), found in shifts.items():
        gaps = np.abs(np.array(found) - EXACT[node])
        print(
            f"{node:5}{route:19} exact {EXACT[node]:+.3f}, mean {np.mean(found):+.3f}, "
            f"worst gap {gaps.max():.3f}, within 0.05 on {(gaps < 0.05).sum()} of {len(gaps)} seeds"
        )


if __name__ == "__main__":
    main()
