"""Divergences count whatever their source, and a fit's problems survive export."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import graphmod as gm
import nodes as nd

MODEL = gm.Model(nd.Normal("mu", mean=0, sd=1))
MU = np.random.default_rng(0).standard_normal((2, 500))
FLAGS = np.zeros(MU.shape, dtype=bool)
FLAGS[0, [3, 17]] = FLAGS[1, 499] = True
LEAD = {"chain": [0, 1], "draw": np.arange(500)}


def dataset(**arrays):
    return xr.Dataset({name: (tuple(LEAD), values) for name, values in arrays.items()}, LEAD)


def tree(flags):
    groups = {"posterior": dataset(mu=MU), "sample_stats": dataset(diverging=flags)}
    return xr.DataTree.from_dict(groups | {"warmup_sample_stats": dataset(diverging=~flags)})


def frame(flags):
    chain, draw = np.indices(MU.shape).reshape(2, -1)
    table = pd.DataFrame({"chain": chain, "draw": draw, "divergent__": flags.ravel(), "mu": MU.ravel()})
    return table.sample(frac=1, random_state=1)


def stan_files(flags):
    for chain in range(2):
        rows = "".join(f"0,{int(flag)},{mu}\n" for flag, mu in zip(flags[chain], MU[chain], strict=True))
        with open(f"{chain}.csv", "w") as file:
            file.write(
                f"# stan_version_major = 2\nlp__,divergent__,mu\n0,1,9\n# Adaptation terminated\n{rows}"
            )
    return ["0.csv", "1.csv"]


def written(write, name):
    write(name)
    return name


def adopted(flags):
    return gm.Posterior(MODEL, tree(flags))


SOURCES = {
    "CmdStan with warm-up": stan_files,
    "CSV with words": lambda flags: written(frame(flags).to_csv, "draws.csv"),
    "DataFrame": frame,
    "tidied header": lambda flags: frame(flags).rename(columns={"divergent__": "Divergent"}),
    "dict of columns": lambda flags: dict(frame(flags).items()),
    "dict of arrays": lambda flags: {"mu": MU, "divergent__": flags * 1.0},
    "NumPyro's flat marks": lambda flags: {"mu": MU, "diverging": flags.ravel()},
    "dict of groups": lambda flags: {"posterior": {"mu": MU}, "sample_stats": {"diverging": flags}},
    "Dataset": lambda flags: dataset(mu=MU, divergent__=flags).transpose("draw", "chain"),
    "DataTree": tree,
    "netCDF": lambda flags: written(lambda path: tree(flags).to_netcdf(path, engine="h5netcdf"), "fit.nc"),
    "list of fits": lambda flags: [tree(flags).isel(chain=[chain]) for chain in range(2)],
    "our export": lambda flags: adopted(flags).to_arviz(),
    "our saved fit": lambda flags: written(adopted(flags).save, "fit.nc"),
}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("source", SOURCES)
def test_divergences_are_counted_and_exported(source):
    post = gm.Posterior(MODEL, SOURCES[source](FLAGS))
    (problem,) = post.problems
    assert problem.startswith("3 of 1,000 transitions after warm-up diverged") and "adapt_delta" in problem
    assert post.info["divergences"] == 3
    assert np.array_equal(post.to_arviz()["sample_stats"]["diverging"], FLAGS)
    assert gm.Posterior(MODEL, SOURCES[source](FLAGS & False)).converged


@pytest.mark.parametrize(
    ("kept", "count"),
    [({"draw": slice(10, None)}, 2), ({"draw": slice(None, None, 2)}, 3), ({"chain": [1]}, 1)],
)
def test_dropped_warm_up_and_chains_do_not_count_but_thinned_draws_do(kept, count):
    groups = {"posterior": dataset(mu=MU).isel(kept), "sample_stats": dataset(diverging=FLAGS)}
    post = gm.Posterior(MODEL, xr.DataTree.from_dict(groups))
    assert post.info["divergences"] == count
    assert gm.Posterior(MODEL, post.to_arviz()).problems == post.problems


def test_a_chain_without_marks_hides_no_others():
    post = gm.Posterior(MODEL, [{"mu": MU[0], "diverging": FLAGS[0]}, {"mu": MU[1]}])
    assert post.problems[0].startswith("2 of 500")


def test_a_node_is_not_taken_for_the_marks():
    model = gm.Model(nd.Deterministic("diverging", MODEL["mu"] > 0))
    assert gm.Posterior(model, gm.Posterior(model, {"mu": MU}).to_arviz()).converged


def test_an_export_keeps_its_problems_and_its_standard():
    post = gm.Posterior(MODEL, {"mu": MU})
    post.info |= {"problems": ["the sampler was unwell"], "min_ess": 5000}
    post.save("fit.nc")
    expected = gm.Posterior.load("fit.nc", MODEL).problems
    assert len(expected) == 2
    for source in ("fit.nc", post.to_arviz(), post.to_arviz()["posterior"]):
        assert gm.Posterior(MODEL, source).problems == expected


def test_a_mismatch_is_judged_afresh():
    wrong = gm.Model(nd.Normal("mu", mean=0, sd=9))
    with warnings.catch_warnings(action="ignore"):
        exported = gm.Posterior(wrong, {"mu": MU}).to_arviz()
        assert len(gm.Posterior(wrong, exported).problems) == 1
    assert not gm.Posterior(wrong, exported, check=False).converged
    assert gm.Posterior(MODEL, exported).converged
