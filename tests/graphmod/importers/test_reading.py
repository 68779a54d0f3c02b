"""`read_model` takes a model from wherever it is."""

import pytest

import graphmod as gm
import nodes as nd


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
