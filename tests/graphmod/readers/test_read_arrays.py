"""Draws from dicts, xarray objects and netCDF files."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import nodes as nd
from graphmod.readers import read_draws


def node(name, **keywords):
    return nd.Normal(name, mean=0, sd=1, **keywords)


MU, THETA = node("mu"), node("theta", labels=["A", "B", "C"])
X = np.random.default_rng(1).normal(size=(2, 5, 3, 3))
DRAWS = {"mu": X[:, :, 1, 0], "theta": X[:, :, 0]}


def dataset(school=("A", "B", "C"), dim="school"):
    return xr.Dataset(
        {"mu": (("chain", "draw"), DRAWS["mu"]), "theta": (("chain", "draw", dim), DRAWS["theta"])},
        coords={"chain": [0, 1], "draw": range(5), dim: list(school)},
    )


def check(source):
    found = read_draws(source, [MU, THETA], [node("y", size=2)])
    assert found.keys() == DRAWS.keys()
    for name, values in DRAWS.items():
        assert_array_equal(found[name], values, strict=True)
        assert not np.shares_memory(found[name], X)


@pytest.mark.parametrize(
    "source",
    [
        DRAWS | {"other": "ignored"},
        {"posterior": DRAWS},
        [{name: values[chain] for name, values in DRAWS.items()} for chain in range(2)],
        DRAWS | {"mu": DRAWS["mu"][..., None]},
        DRAWS | {"theta": dataset().theta.isel(school=[2, 0, 1]).transpose()},
        dataset(),
        dataset(range(3)),
        dataset().isel(school=[2, 0, 1]).transpose("school", "draw", "chain"),
        dataset().stack(sample=("draw", "chain")).isel(sample=slice(None, None, -1)),
        xr.DataTree.from_dict({"posterior": dataset(), "prior": dataset() + 1}),
        xr.DataTree.from_dict({"posterior": dataset()})["posterior"],
    ],
)
def test_sources_give_the_same_draws(source):
    check(source)


def test_one_chain_is_told_from_several_by_the_number_of_axes():
    assert read_draws({"theta": np.ones((3, 3), int)}, [THETA])["theta"].shape == (1, 3, 3)
    assert read_draws({"theta": np.ones((3, 3, 3))}, [THETA])["theta"].shape == (3, 3, 3)
    assert read_draws({"mu": np.ones((9, 1))}, [MU])["mu"].shape == (1, 9)


def test_draws_before_chains_warn():
    with pytest.warns(UserWarning, match="200 chains of 4 draws"):
        read_draws({"mu": np.ones((200, 4))}, [MU])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"mu": DRAWS["mu"], "Theta": DRAWS["theta"]}, "no draws of 'theta'.*as 'Theta'"),
        (DRAWS | {"theta": X[:, :, 0, :2]}, r"'theta' have shape \(2, 5, 2\)"),
        (DRAWS | {"mu": DRAWS["mu"].ravel()}, "disagree on chains"),
        (DRAWS | {"mu": [[1, 2], [3]]}, "'mu' are not an array"),
        (DRAWS | {"mu": DRAWS["mu"] * 1j}, "complex"),
        (
            DRAWS | {"theta": np.ma.masked_equal(X[:, :, 0], X[1, 2, 0, 1])},
            r"theta\[B\] is nan at chain 1, draw 2",
        ),
        (dataset("ABD"), "coordinate 'D'"),
        (dataset("ABB"), "repeats a coordinate"),
        (dataset().isel(school=[0, 1]), r"shape \(3,\)"),
        (dataset().mean("draw"), "none is 'draw'"),
        (
            dataset().stack(sample=("chain", "draw")).isel(sample=slice(1, None)),
            "chain 0 has 4, chain 1 has 5",
        ),
        (xr.DataTree.from_dict({"prior": dataset()}), "no posterior group"),
        (X, "type ndarray"),
        ([], "empty"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(nd.ModelError, match=message):
        read_draws(source, [MU, THETA])


def test_integer_coordinates():
    def theta(source, labels):
        return read_draws(source, [node("theta", labels=labels)])["theta"]

    assert_array_equal(theta(dataset([1, 2, 3]), [3, 1, 2]), DRAWS["theta"][..., [2, 0, 1]])
    assert_array_equal(theta(dataset(range(3), "theta_dim_0"), [2, 0, 1]), DRAWS["theta"])
    with pytest.raises(nd.ModelError, match="positions or the labels"):
        theta(dataset(range(3)), [2, 0, 1])


def test_transposed_dimensions():
    square = xr.Dataset({"b": (("chain", "draw", "j", "i"), X)}, coords={"i": list("ABC")})
    assert_array_equal(read_draws(square, [node("b", size=(3, 3))])["b"], X)
    labelled = node("b", size=(3, 3), labels=list("ABC"))
    assert_array_equal(read_draws(square, [labelled])["b"], X.swapaxes(2, 3))
    oblong = read_draws(square.isel(j=[0, 1]), [node("b", size=(3, 2))])
    assert_array_equal(oblong["b"], X[:, :, :2].swapaxes(2, 3))


def test_an_optional_node_may_lack_labelled_elements():
    found = read_draws(dataset().sel(school=["C", "A"]), [MU], [THETA])
    assert_array_equal(found["theta"], DRAWS["theta"] * [1, np.nan, 1])


def test_netcdf(tmp_path):
    tree, first, second = (tmp_path / name for name in ("tree.nc", "1.nc", "2.nc"))
    xr.DataTree.from_dict({"posterior": dataset()}).to_netcdf(tree, engine="h5netcdf")
    dataset().isel(chain=[0]).to_netcdf(first, engine="h5netcdf")
    dataset().isel(chain=1).to_netcdf(second, engine="scipy")
    check(str(tree))
    check([first, second])
    tree.write_bytes(tree.read_bytes()[:900])
    with pytest.raises(nd.ModelError, match="tree.nc.*truncated"):
        check(tree)
