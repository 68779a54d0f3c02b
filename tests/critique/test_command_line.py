"""The `critique` command."""

import json
import signal

import numpy as np
import pytest

import critique
import graphmod as gm
import nodes as nd
from critique.cli import file_stem, main
from graphmod.sampling.engine import GibbsEngine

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


def test_a_saved_fit_keeps_its_problems(tmp_path):
    model = gm.Model(nd.Normal("y", mean=nd.Normal("../a/b $", mean=0, sd=1), sd=1, observed=[0.3]))
    post = model.sample(seed=1)
    for problems, status in ([], 0), (["300 of 1,000 transitions after warm-up diverged"], 1):
        post.info["problems"] = problems
        post.save("fit.nc")
        assert run(tmp_path, MODEL.format(data=[0.3]), "audit", "--draws", "fit.nc") == status


@pytest.mark.parametrize(
    ("command", "owner", "step", "calls"),
    [
        ("audit", GibbsEngine, "draw", 100),
        ("plot", GibbsEngine, "draw", 100),
        ("demo", GibbsEngine, "draw", 100),
        ("audit", critique.Audit, "to_html", 0),
        ("plot", critique, "local", 0),
        ("demo", critique, "audit", 0),
    ],
)
def test_ctrl_c_leaves_earlier_outputs_untouched(tmp_path, monkeypatch, capsys, command, owner, step, calls):
    real = getattr(owner, step)
    count = iter(range(10**6))

    def interrupted(*args, **keywords):
        if next(count) == calls:
            raise KeyboardInterrupt
        return real(*args, **keywords)

    monkeypatch.setattr(owner, step, interrupted)
    (tmp_path / "model.py").write_text(
        "import warnings; warnings.simplefilter('ignore')" + MODEL.format(data=[1])
    )
    (tmp_path / "out").mkdir()
    earlier = dict.fromkeys(["report.html", "report.json", "graph.png"], "earlier")
    for name, text in earlier.items():
        (tmp_path / "out" / name).write_text(text)
    arguments = {
        "audit": ["model.py", "--out", "out/report.html", "--json", "out/report.json"],
        "plot": ["model.py"],
        "demo": ["pumps", "--out", "out"],
    }
    assert main([command, *arguments[command]]) == 2
    assert "error: interrupted" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in (tmp_path / "out").iterdir()} == earlier


def test_a_ctrl_c_that_was_swallowed_still_counts(tmp_path):
    swallow = "import contextlib, signal\nwith contextlib.suppress(BaseException): signal.raise_signal(signal.SIGINT)"
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run(tmp_path, swallow + MODEL.format(data=[1]), "audit") == 2
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert not (tmp_path / "report.html").exists()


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
