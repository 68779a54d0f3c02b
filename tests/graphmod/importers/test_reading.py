"""`read_model` takes a model from wherever it is."""

import runpy

import pandas as pd
import pytest

import graphmod as gm
import nodes as nd
from critique.cli import main


def test_a_script_gives_its_model(tmp_path):
    script = tmp_path / "growth.py"
    script.write_text('import graphmod, nodes\nmodel = graphmod.Model(nodes.Normal("x", mean=0, sd=1))\n')
    assert list(gm.read_model(script).nodes) == list(gm.read_model(str(script)).nodes) == ["x"]


def test_a_model_of_nodes_is_passed_through():
    model = gm.Model(nd.Normal("x", mean=0, sd=1))
    assert gm.read_model(model) is model
    with pytest.raises(nd.ModelError, match="holds its own data"):
        gm.read_model(model, {"y": [1.0]})


def test_anything_else_is_refused(tmp_path):
    with pytest.raises(nd.ModelError, match="but got dict"):
        gm.read_model({})
    with pytest.raises(nd.ModelError, match="There is no file"):
        gm.read_model(tmp_path / "absent.py")
    (tmp_path / "notes.txt").write_text("model { }")
    with pytest.raises(nd.ModelError, match="notes.txt is no Python file"):
        gm.read_model(tmp_path / "notes.txt")


NUMPYRO_SCRIPT = """
import functools
import numpy as np, numpyro, numpyro.distributions as dist

def line(x, y=None):
    numpyro.sample("y", dist.Normal(numpyro.sample("slope", dist.Normal(0, 1)) * x, 1), obs=y)

data = {"x": np.arange(4.0), "y": np.array([0.3, 0.2, 1.4, 1.1])}
model = functools.partial(line, **data)
"""


def test_a_numpyro_function_takes_its_data_in_any_form_and_opens_its_fit(tmp_path):
    pytest.importorskip("numpyro")
    script = tmp_path / "line.py"
    script.write_text(NUMPYRO_SCRIPT)
    line, data = (runpy.run_path(str(script))[name] for name in ("line", "data"))
    post = gm.from_numpyro(line, kwargs=data, seed=1, chains=4, min_ess=100)
    post.save(tmp_path / "fit.nc")
    forms = [data, tuple(data.values()), pd.DataFrame(data | {"unused": 0})]
    for model in [gm.read_model(script), *(gm.read_model(line, form) for form in forms)]:
        assert (gm.Posterior.load(tmp_path / "fit.nc", model)["slope"] == post["slope"]).all()
    with pytest.raises(nd.ModelError, match="its data differ"):
        gm.Posterior.load(tmp_path / "fit.nc", gm.read_model(line, data | {"y": data["y"] + 1}))
    assert (
        main(["audit", str(script), "--draws", str(tmp_path / "fit.nc"), "--out", str(tmp_path / "a.html")])
        == 0
    )
