"""Export to ArviZ, and saved fits."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import graphmod as gm
import nodes as nd
from critique.demos.models import surgical

FORMAT_1 = Path(__file__).with_name("format_1.nc")
X, Y = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0], [0.1, 1.3, np.nan, 2.9, 4.4, 4.8]


def kept_model(x=X, y=Y, spread="sd", family=nd.Normal, extra=()):
    """The model of the kept file. It must never change."""
    slope = family("slope/day", **({"mean": 0, "sd": 2} if family is nd.Normal else {"loc": 0, "scale": 2}))
    effect = nd.Normal("effect", mean=0, sd=1, labels=["a", "b", "ç"])
    mean = nd.Deterministic("mean", slope * x + effect[[0, 0, 1, 1, 2, 2]])
    noise = nd.Gamma("noise", shape=2, rate=2)
    count = nd.Poisson("count", rate=noise)
    return gm.Model(nd.Normal("y", mean=mean, observed=y, **{spread: noise}), count, *extra)


@pytest.fixture(scope="module")
def fit():
    return kept_model().sample(seed=1, draws=20, chains=2, warmup=50)


def test_save_then_load_is_exact(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = gm.Posterior.load(tmp_path / "fit.nc", kept_model())
    assert list(loaded) == list(fit)
    assert all(
        np.array_equal(loaded[name], fit[name]) and loaded[name].dtype == fit[name].dtype for name in fit
    )
    assert loaded.info == fit.info


def test_format_1_still_opens():
    post = gm.Posterior.load(FORMAT_1, kept_model())
    with h5py.File(FORMAT_1) as file:
        assert np.array_equal(post["slope/day"], file["posterior/slope|day"][:])
        assert np.array_equal(post["y"], file["posterior/y"][:])
        assert np.allclose(post["mean"], file["posterior/mean"][:])
    assert post.info["sampler"] == "gibbs"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [0.1, 1.3, np.nan, 2.9, 4.5, 4.8]}, r"data differ: y\[4\] is 4.5, but was 4.4"),
        ({"x": X[::-1]}, "'y' has other constants"),
        ({"spread": "precision"}, "structure differs: 'y'"),
        ({"family": nd.Cauchy}, "structure differs: 'slope/day' has distribution Cauchy"),
        ({"extra": [nd.Normal("more", mean=0, sd=1)]}, "structure differs: only the model has 'more'"),
    ],
)
def test_another_model_is_refused(change, message):
    with pytest.raises(nd.ModelError, match=message):
        gm.Posterior.load(FORMAT_1, kept_model(**change))


def test_format_1_is_adopted_under_its_own_names():
    post = gm.Posterior(kept_model(), FORMAT_1, check=False)
    assert np.array_equal(post["slope/day"], gm.Posterior.load(FORMAT_1, kept_model())["slope/day"])


def test_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    for share in (0, 0.5, 0.999):
        path.write_bytes(FORMAT_1.read_bytes()[: int(share * FORMAT_1.stat().st_size)])
        with pytest.raises(nd.ModelError, match="truncated"):
            gm.Posterior.load(path, kept_model())
    shutil.copy(FORMAT_1, path)
    with h5py.File(path, "r+") as file:
        file["posterior/noise"][0, 0] += 1e-9
    with pytest.raises(nd.ModelError, match="checksum"):
        gm.Posterior.load(path, kept_model())
    with h5py.File(path, "r+") as file:
        file.attrs["graphmod_format"] = 2
    with pytest.raises(nd.ModelError, match="newer format 2"):
        gm.Posterior.load(path, kept_model())


def test_a_failed_save_leaves_the_earlier_file_whole(fit, tmp_path, monkeypatch):
    def fail(self, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("disk full")

    path = Path(shutil.copy(FORMAT_1, tmp_path))
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(path)
    assert path.read_bytes() == FORMAT_1.read_bytes()
    assert list(tmp_path.iterdir()) == [path]


def test_pointwise_densities_leave_out_missing_data(fit):
    groups = fit.to_arviz()
    seen = ~np.isnan(Y)
    expected = stats.norm.logpdf(np.array(Y), fit["mean"], fit["noise"][..., None])[..., seen]
    assert np.allclose(groups["log_likelihood"]["y"], expected)
    assert np.allclose(groups["log_prior"]["effect"], stats.norm.logpdf(fit["effect"]))
    assert list(groups["posterior"]["effect_dim_0"].values) == ["a", "b", "ç"]


@pytest.mark.filterwarnings("ignore")
def test_arviz_summarises_and_cross_validates():
    arviz = pytest.importorskip("arviz")
    post = surgical().sample(seed=1, draws=300, chains=4)
    exported = post.to_arviz()
    summary = arviz.summary(exported, round_to="none")
    assert float(summary.loc["b[H]", "mean"]) == pytest.approx(post["b"][..., 7].mean())
    loo = arviz.loo(exported)
    pointwise = np.exp(exported["log_likelihood"]["y"].values)
    in_sample = np.log(pointwise.mean(axis=(0, 1))).sum()
    assert in_sample - 12 < (loo["elpd_loo"] if arviz.__version__.startswith("0.") else loo.elpd) < in_sample
