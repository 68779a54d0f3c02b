"""The two normal models of Scheel, Green and Rougier (2008), Figures 1 and 3.

Ten observations have mean 12. The first prior for their mean fights them, and the second does not.
The paper gives no more of its data than that, so they are simulated here, with variance 10.
"""

import argparse
from pathlib import Path

import numpy as np

import critique as cq
import graphmod as gm
import nodes as nd

NOISE = np.random.default_rng(1).normal(0, np.sqrt(10), size=10)
DATA = 12 + NOISE - NOISE.mean()


def known_precision() -> gm.Model:
    mu = nd.Normal("mu", mean=8, precision=0.5)
    return gm.Model(nd.Normal("y", mean=mu, precision=0.1, observed=DATA))


def unknown_precision() -> gm.Model:
    mu = nd.Normal("mu", mean=11, precision=0.5)
    tau = nd.Gamma("tau", shape=1e-6, rate=1e-6)
    return gm.Model(nd.Normal("y", mean=mu, precision=tau, observed=DATA))


def main(out: Path, quick: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for build in (known_precision, unknown_precision):
        name = build.__name__
        post = build().sample(seed=1, min_ess=400 if quick else 4000)
        result = cq.local(post, "mu")
        print(f"{name}\n{result}\nMean π {result.pi.mean():.3f}, mean ψ {result.psi.mean():.3f}\n")
        result.plot(marks="strokes").savefig(out / f"normal_{name}.png")
        result.plot_densities().savefig(out / f"normal_{name}_densities.png")
    print(f"Figures are in {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="fewer draws")
    main(**vars(parser.parse_args()))
