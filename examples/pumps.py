"""Failure rates of ten pumps, examined on three scales, after Scheel, Green and Rougier (2008).

ψ depends on the scale. On the reciprocal, a pump with one failure has no ψ, and its row says why.
Data: Gaver and O'Muircheartaigh (1987).
"""

import argparse
from pathlib import Path

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

data = load("pumps")
alpha = nd.Gamma("alpha", shape=1, rate=1)
beta = nd.Gamma("beta", shape=0.1, rate=1)
theta = nd.Gamma("theta", shape=alpha, rate=beta, size=len(data))
model = gm.Model(nd.Poisson("y", rate=theta * data.time, observed=data.failures))


def main(out: Path, quick: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    post = model.sample(seed=1, min_ess=400 if quick else 4000)
    print(post.summary().round(3).to_string(), end="\n\n")
    scales = [
        (alpha, "identity"),
        (beta, "identity"),
        (theta, "identity"),
        (theta, "log"),
        (theta, "reciprocal"),
    ]
    for node, scale in scales:
        result = cq.local(post, node, scale=scale, max_draws=300 if quick else None)
        print(result, end="\n\n")
        if not quick or scale == "reciprocal":
            result.plot().savefig(out / f"pumps_{node.name}_{scale}.png")
    print(f"Figures are in {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="fewer draws, and one figure")
    main(**vars(parser.parse_args()))
