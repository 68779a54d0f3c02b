"""Redraw the pictures of the documentation: `python examples/figures.py --out docs/images`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.demos.models import rats
from critique.local_critique.plot_curves import draw_curves
from critique.local_critique.plot_panels import Panel, draw_panel
from graphmod.drawing.canvas import COLOURS, new_figure, tidy

PATTERNS = {
    # The prior is Normal(0, 1). Each entry is one observation, and its sd.
    "agreement": (0.4, 1.0),
    "opposite tails": (4.6, 1.0),
    "prior tail": (2.6, 0.3),
    "likelihood tail": (8.0, 3.3),
    "prior dominates": (5.0, 14.0),
    "likelihood dominates": (0.5, 0.06),
    "same tails": (0.4, 1.0),
}
RATS = {
    "sigma_c": "Uniform(0, 10) does no harm",
    "beta_c": "Normal(1, 1) is far too low",
    "alpha_c": "Normal(250, 1) overrules the data",
    "sigma_alpha": "Uniform(0, 10) cuts off the data",
}


def patterns() -> Iterator[tuple[str, Figure]]:
    for pattern, (observed, sd) in PATTERNS.items():
        mu = nd.Normal("mu", mean=0, sd=1)
        model = gm.Model(nd.Normal("y", mean=mu, sd=sd, observed=observed))
        post = model.sample(seed=1)
        if pattern == "same tails":  # only draws that do not belong to the model can show this
            post = gm.Posterior.from_arrays(model, {mu: post[mu] / 2 + 2.4}, {})
        result = cq.local(post, mu)
        assert result.pattern == pattern, result
        yield pattern.replace(" ", "-"), result.plot()


def overview(post: gm.Posterior) -> Figure:
    """Four hyperparameters of Rats, each local critique plot above its companion."""
    figure = new_figure(11, 5.1, dpi=140)
    figure.get_layout_engine().set(w_pad=0.09, h_pad=0.08)
    grid = figure.subplots(2, len(RATS), height_ratios=[1.55, 1])
    for (above, below), (name, verdict) in zip(grid.T, RATS.items(), strict=True):
        result = cq.local(post, name)
        panel = Panel.of(result, 0, scores=False)
        draw_panel(tidy(above, box=True), panel, "colour", 500, 2.4)
        above.set(xticks=[0, 1], yticks=[0, 1])
        above.set_xlabel("ψ, place in the likelihood", labelpad=-7, size=8)
        above.set_ylabel("π, place in the prior", labelpad=-5, size=8)
        above.set_title(f"{name}: {panel.pattern}", weight="bold", size=9.5, pad=19)
        above.text(
            0.5, 1.04, verdict, transform=above.transAxes, ha="center", size=8.5, color=COLOURS["grey"]
        )
        key = draw_curves(below, result.densities())
        below.set(title="", ylabel="", yticks=[])
        below.spines["left"].set_visible(False)
    bar = figure.colorbar(above.collections[0], ax=grid[0], ticks=[0, 1], pad=0.01, aspect=25)
    bar.set_label("ξ, place in the posterior", labelpad=-4)
    tidy(bar.ax, size=7)
    figure.legend(key.values(), key, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def germany(quick: bool) -> Figure:
    """Oral cancer in German districts, with independent relative risks."""
    data = load("german_oral")
    if quick:
        data = data[:40]
    shape = nd.Exponential("shape", rate=0.01)
    risk = nd.Gamma("risk", shape=shape, rate=shape, size=len(data))
    model = gm.Model(nd.Poisson("y", rate=risk * data.expected, observed=data.observed))
    post = model.sample(seed=1, min_ess=400)
    return cq.local(post, risk, max_draws=400).plot(positions=data)


def figures(quick: bool) -> Iterator[tuple[str, Figure]]:
    post = rats().sample(seed=1, min_ess=400 if quick else 4000)
    yield "rats", overview(post)
    yield "map", germany(quick)
    if not quick:
        yield from patterns()
        alpha = cq.local(post, "alpha")
        yield "graph", post.model.plot()
        yield "plate", alpha.plot(elements=np.arange(6, 10), marks="strokes", points=120)
        yield "normal-axes", alpha.plot(elements=np.arange(6, 10), axes="normal")
        yield "densities", cq.local(post, "alpha_c").plot_densities()


def main(out: Path, quick: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name, figure in figures(quick):
        path = out / f"{name}.png"
        figure.savefig(path, dpi=80 if name.replace("-", " ") in PATTERNS else "figure")
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
        small.save(path, optimize=True)
        print(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for the figures")
    parser.add_argument("--quick", action="store_true", help="two of the pictures")
    main(**vars(parser.parse_args()))
