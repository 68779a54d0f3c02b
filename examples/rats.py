"""Growth of 30 rats under the opinionated priors of Scheel, Green and Rougier (2008).

The prior for the mean slope is far too low, that for the mean weight too high and too tight, and the
bound of 10 on the spread of the weights cuts off what the data ask for. The plots find all three.
Data: Gelfand, Hills, Racine-Poon and Smith (1990).
"""

import argparse
from pathlib import Path

import pandas as pd

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

weights = load("rats").pivot(index="rat", columns="day", values="weight")
alpha_c = nd.Normal("alpha_c", mean=250, sd=1)
beta_c = nd.Normal("beta_c", mean=1, sd=1)
sigma_alpha = nd.Uniform("sigma_alpha", lower=0, upper=10)
sigma_beta = nd.Uniform("sigma_beta", lower=0, upper=10)
sigma_c = nd.Uniform("sigma_c", lower=0, upper=10)
alpha = nd.Normal("alpha", mean=alpha_c, sd=sigma_alpha, size=len(weights))
beta = nd.Normal("beta", mean=beta_c, sd=sigma_beta, size=len(weights))
growth = alpha[:, None] + beta[:, None] * (weights.columns.to_numpy() - 22)
model = gm.Model(nd.Normal("y", mean=growth, sd=sigma_c, observed=weights))


def main(out: Path, quick: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    model.plot().savefig(out / "rats_graph.png")
    post = model.sample(seed=1, min_ess=400 if quick else 4000)
    sigmas = [sigma_alpha, sigma_beta, sigma_c]
    results = {node.name: cq.local(post, node) for node in [alpha_c, beta_c, *sigmas]}
    results |= {node.name.replace("sigma", "tau"): cq.local(post, node, scale="precision") for node in sigmas}
    rows = {name: (each.pattern.item(), each.pi.mean(), each.psi.mean()) for name, each in results.items()}
    print(pd.DataFrame(rows.values(), list(rows), ["pattern", "mean π", "mean ψ"]).round(4), end="\n\n")

    results |= {node.name: cq.local(post, node) for node in (alpha, beta)}
    print(results["alpha"])
    plotted = ["sigma_alpha"] if quick else list(results)
    for name in plotted:
        results[name].plot().savefig(out / f"rats_{name}.png")
    results["sigma_alpha"].plot_densities().savefig(out / "rats_sigma_alpha_densities.png")
    print(f"Figures are in {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="fewer draws and figures")
    main(**vars(parser.parse_args()))
