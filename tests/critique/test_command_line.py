"""The `critique` command."""

import json

import numpy as np
import pytest

from critique.cli import file_stem, main

MODEL = """
import graphmod as gm, nodes as nd
mean = nd.Normal("../a/b $", mean=0, sd=1)
model = gm.Model(nd.Normal("y", mean=mean, sd=1, observed={data}))
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(tmp_path, source, *arguments):
    (tmp_path / "model.py").write_text(source)
    return main([arguments[0], "model.py", *arguments[1:]])


@pytest.mark.parametrize(("data", "status"), [([0.3, -0.5, 1.0], 0), ([9.3, 8.5, 10.0], 1)])
def test_audit_exit_status(tmp_path, data, status):
    assert (
        run(tmp_path, MODEL.format(data=data), "audit", "--out", "new/r.html", "--json", "r.json", "--deep")
        == status
    )
    assert json.loads((tmp_path / "r.json").read_text())["ok"] == (status == 0)
    assert (tmp_path / "new" / "r.html").stat().st_size > 10_000


@pytest.mark.parametrize(("sd", "draws", "status"), [(0.5, 2000, 0), (0.5, 50, 1), (2.0, 2000, 1)])
def test_audit_of_outside_draws(tmp_path, sd, draws, status):
    values = np.random.default_rng(0).normal(0.2, sd, draws)
    (tmp_path / "draws.csv").write_text("\n".join(["../a/b $", *map(str, values)]) + "\n")
    assert run(tmp_path, MODEL.format(data=[0.3, -0.5, 1.0]), "audit", "--draws", "draws.csv") == status


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("x = 1", [], "defines no `model`"),
        ("import nodes\nnodes.Normal('x', 0, 1)", [], "model.py, line 2"),
        ("1 / 0", [], "ZeroDivisionError"),
        ("raise SystemExit(0)", [], "SystemExit"),
        (MODEL.format(data=[1]), ["--out", "model.py"], "Cannot write model.py"),
        (MODEL.format(data=[1]), ["--draws", "absent.csv"], "absent.csv"),
    ],
)
def test_errors_exit_with_2(tmp_path, capsys, source, arguments, message):
    assert run(tmp_path, source, "audit", *arguments) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "model.py").read_text() == source


def test_plot_keeps_its_files_in_the_folder(tmp_path):
    assert run(tmp_path, MODEL.format(data=[1.0]), "plot", "--out", "figures") == 0
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"graph.png", "___a_b__.png"}


def test_file_names_never_collide():
    taken = {"graph"}
    assert [file_stem(name, taken) for name in ("a", "A", "graph", "nul", "a/", "a?")] == [
        "a",
        "A-2",
        "graph-2",
        "nul-2",
        "a_",
        "a_-2",
    ]


def test_demo(tmp_path, capsys):
    assert main(["demo", "pumps"]) == 0
    assert "Gaver" in capsys.readouterr().out
    assert {"theta.png", "report.html"} <= {path.name for path in (tmp_path / "out" / "pumps").iterdir()}
