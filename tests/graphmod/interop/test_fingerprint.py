"""A saved fit opens despite rounding and corrected densities, and only as the model that was fitted."""

import json
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pytest

import graphmod as gm
import nodes as nd

KEPT = Path(__file__).with_name("format_1_with_parameters.nc")
T = np.linspace(0, 1, 20)
COV = np.exp(-0.5 * ((T[:, None] - T) / 0.3) ** 2) + 1e-8 * np.eye(20)
X = np.array([-1.0, -0.5, 0.0, 0.25, 0.5, 1.0])
USUAL = {
    "cov": COV,
    "x": X,
    "group": [0, 0, 1, 1, 2, 2],
    "graph": nx.path_graph(3),
    "spread": {"sd": 1e3},
    "centre": 2e6,
    "link": nd.exp,
    "censored": {"left_censored": X < -0.7},
    "power": 2,
}


def model(**changes):
    """The model of the kept file. It must never change."""
    given = USUAL | changes
    curve = nd.MvNormal("curve", mean=np.zeros(20), cov=given["cov"])
    slope = nd.Normal("slope", mean=0, **given["spread"])
    area = nd.ICAR("area", graph=given["graph"], sd=1)
    mean = given["link"](slope * given["x"] + area[given["group"]])
    return gm.Model(
        nd.Normal("y", mean=mean, sd=0.5, observed=[0.4, 0.8, 1.0, 1.3, 1.2, 2.1], **given["censored"]),
        nd.Normal("seen", mean=curve, sd=0.3, observed=T - 0.5),
        nd.Normal("far", mean=given["centre"], sd=1),
        nd.Custom("own", log_density=lambda x: -(np.abs(x) ** given["power"])),
    )


@pytest.fixture(params=["kept", "without parameters"])
def path(request, tmp_path):
    """The first files of format 1 did not record the parameters."""
    if request.param == "kept":
        return KEPT
    (tmp_path / "fit.nc").write_bytes(KEPT.read_bytes())
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        record = json.loads(file.attrs["graphmod_record"])
        for node in record["nodes"].values():
            del node["parameters"]
        file.attrs["graphmod_record"] = json.dumps(record)
    return tmp_path / "fit.nc"


def correct(monkeypatch, change):
    family = type(nd.Normal.family)
    earlier = family.log_kernel
    monkeypatch.setattr(family, "log_kernel", lambda *args, **params: change(earlier(*args, **params)))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"cov": np.nextafter(COV, 2)},
        {"cov": COV + 1e-15 * np.eye(20)},
        {"x": X * (1 + 1e-15)},
        {"spread": {"var": 1e6}},
    ],
)
def test_rounding_locks_no_fit_out(path, change):
    assert gm.Posterior.load(path, model(**change))["curve"].shape == (1, 5, 20)


@pytest.mark.parametrize("change", [lambda d: d + 1e-8, lambda d: d * (1 + 1e-7), lambda d: d + 0.9])
def test_a_refined_density_or_another_constant_locks_no_fit_out(path, monkeypatch, change):
    correct(monkeypatch, change)
    assert gm.Posterior.load(path, model()).draws == 5


def test_any_correction_of_a_density_passes_where_the_parameters_are_recorded(monkeypatch):
    correct(monkeypatch, lambda d: 1.1 * d)
    assert gm.Posterior.load(KEPT, model()).draws == 5


@pytest.mark.parametrize(
    ("change", "node"),
    [
        ({"cov": COV + 1e-8 * np.eye(20)}, "curve"),
        ({"x": X + 1e-4 * (X == 0)}, "y"),
        ({"group": [0, 1, 0, 1, 2, 2]}, "y"),
        ({"graph": nx.cycle_graph(3)}, "area"),
        ({"spread": {"var": 1e3}}, "slope"),
        ({"spread": {"sd": 1001}}, "slope"),
        ({"centre": 2e6 + 0.1}, "far"),
        ({"link": nd.expit}, "y"),
        ({"censored": {}}, "y"),
        ({"censored": {"right_censored": X < -0.7}}, "y"),
        ({"power": 3}, "own"),
    ],
)
def test_another_model_is_refused(path, change, node):
    with pytest.raises(nd.ModelError, match=f"not a fit of this model: .*'{node}'"):
        gm.Posterior.load(path, model(**change))


def test_data_that_were_centred_again_are_the_same_data(tmp_path):
    def centred(mean):
        data = np.array([0.1, 0.2, 0.3]) - mean
        return gm.Model(nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=1), sd=1, observed=data))

    gm.Posterior(centred(0.2), {"mu": [0.1, 0.3]}).save(tmp_path / "fit.nc")
    assert gm.Posterior.load(tmp_path / "fit.nc", centred(np.nextafter(0.2, 1))).draws == 2
    with pytest.raises(nd.ModelError, match="data differ"):
        gm.Posterior.load(tmp_path / "fit.nc", centred(0.2 + 1e-9))
