"""The manual's code runs, and its links lead somewhere. A page's blocks run in order, as a reader would run them."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
import scipy
import xarray as xr
from support.fits import fit
from support.montecarlo import ROOT

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def rats():
    """What most pages take as given."""
    post = fit("rats")
    given = {"beta": post.model["beta"], "mu": post.model["beta_c"], "tau": post.model["sigma_beta"]}
    return given | {"post": post, "model": post.model, "dose": np.arange(5)}


def sleepers():
    table = load("sleepstudy")
    return {"group": table.subject.factorize()[0], "x": table.day, "data": table.reaction}


def outside_draws():
    model, draws = gm.Model(nd.Normal("mu", mean=0, sd=1)), np.random.default_rng(0).standard_normal((2, 200))
    for i, chain in enumerate(draws, 1):
        np.savetxt(f"output_{i}.csv", chain, header="mu", comments="")
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset({"mu": (("chain", "draw"), draws)})})
    return {"model": model, "mcmc": SimpleNamespace(get_samples=lambda **_: {"mu": draws}), "idata": idata}


def pumps():
    return {"model": fit("pumps").model}


CONTEXTS = {"multivariate": sleepers, "draw-formats": outside_draws, "samplers": pumps}
EXTRAS = {"pymc": "pymc", "samplers": "numpyro"}


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.stem
)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip(EXTRAS.get(page.stem, "numpy"))
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
    namespace = {"cq": cq, "gm": gm, "nd": nd, "np": np, "scipy": scipy} | CONTEXTS.get(page.stem, rats)()
    assert blocks
    for block in blocks:
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
