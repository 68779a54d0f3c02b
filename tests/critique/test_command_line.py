"""The `critique` command."""

import json
import signal

import numpy as np
import pandas as pd
import pytest

import critique
import graphmod as gm
import nodes as nd
from critique.cli import file_stem, main
from critique.flags.edge_files import read_edges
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


def test_the_sleep_study_leads_with_its_slopes(monkeypatch, capsys):
    monkeypatch.setattr("critique.cli._write_plots", lambda *_: None)
    assert main(["demo", "sleepstudy"]) == 0
    first = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("conflict"))
    assert "reaction | slopes" in first


READINGS = """
import graphmod as gm, nodes as nd, pandas as pd
data = pd.read_csv("data.csv")
mean = nd.Normal("mu", mean=0, sd=5) + nd.Normal("slope", mean=0, sd=5) * data.dose
model = gm.Model(nd.Normal("y", mean=mean, sd=nd.HalfNormal("sigma", sd=5), observed=data.y))
"""


@pytest.fixture
def readings(tmp_path):
    """Shuffled readings along a line, each column of which shows that neighbours are alike."""
    rng = np.random.default_rng(0)
    place = rng.permutation(100)
    data = pd.DataFrame(
        {
            "y": 2 * np.sin(place / 4) + rng.normal(0, 0.5, 100),
            "dose": rng.normal(size=100),
            "clinic": [f"c{each // 5}" for each in place],
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(place, "D"),
            "east": place,
            "north": rng.random(100),
        }
    )
    data.to_csv(tmp_path / "data.csv", index=False)
    data[1:].to_csv(tmp_path / "short.csv", index=False)
    row = np.argsort(place) + 1
    pd.DataFrame({"from": row[:-1], "to": row[1:]}).to_csv(tmp_path / "edges.csv", index=False)


@pytest.mark.usefixtures("readings")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--by dose --order dose", "Look for a grouping that the model lacks"),
        ("--data data.csv --by clinic --by north dose --of slope", "Add an effect for each clinic"),
        ("--data data.csv --order date", "correlated along date"),
        ("--data data.csv --neighbours east north", "alike between neighbours"),
        ("--neighbours edges.csv", "alike between neighbours"),
    ],
)
def test_flags_give_what_the_model_lacks(tmp_path, monkeypatch, capsys, flags, words):
    monkeypatch.setattr(critique.Audit, "to_html", lambda _, path, title: path.write_text(title))
    assert run(tmp_path, READINGS, "audit", *flags.split()) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert words in printed
    assert "--of" not in flags or "move sigma" not in printed


@pytest.mark.usefixtures("readings")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--data data.csv --by Clinic", "'Clinic' is no column of data.csv. Did you mean 'clinic'?"),
        ("--data data.csv --by clinic,east", "spaces between names"),
        ("--by clinic", "Give the file that holds it as --data"),
        ("--data short.csv", "short.csv, which has 99 rows, fits no node: 'y' has shape (100,)"),
        ("--data absent.csv", "absent.csv: it cannot be opened"),
        ("--data data.csv --order clinic", "the column 'clinic' holds text"),
        ("--data data.csv --neighbours east clinic", "the column 'clinic' holds text"),
        ("--data data.csv --neighbours east north dose y", "at most 3"),
        ("--neighbours absent.csv", "'absent.csv' is no file, and no column"),
        ("--neighbours data.csv", "A file of edges has two"),
        ("--of slop", "--of: The model has no node 'slop'. It has 'slope'"),
        ("--level 5", "level"),
        ("--data data.csv --json data.csv", "Cannot write data.csv"),
        ("--neighbours edges.csv --out ./edges.csv", "Cannot write edges.csv"),
    ],
)
def test_mistakes_are_reported_before_sampling(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.delattr(gm.Model, "sample")
    assert run(tmp_path, READINGS, "audit", *flags.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--by", "--of", "--neighbours", "--draws"])
def test_a_flag_does_not_swallow_the_model(tmp_path, capsys, flag):
    (tmp_path / "model.py").write_text("")
    with pytest.raises(SystemExit, match="2"):
        main(["audit", flag, "dose", "model.py"])
    assert "Put MODEL.py before the flags" in capsys.readouterr().err


def edges(tmp_path, text, labels):
    (tmp_path / "edges.csv").write_text(text)
    return read_edges(tmp_path / "edges.csv", [nd.Normal("u", mean=0, sd=1, size=4, labels=labels)])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("i,j\n3,0\n0,1\n1,0\n2,\n", None),
        ("i,j\n4,1\n1,2\n3,NA\n", list("abcd")),
        ("i,j\n1,4\n4,3\n2,\n", [4, 3, 2, 1]),
        ("i;j\n7;1\n1;9\n8;\n", ["01", "09", "08", "07"]),
        ("from,to\nNew York,New Jersey\nNew York,Ohio\nGuam,\n", ["New York", "Ohio", "Guam", "New Jersey"]),
    ],
)
def test_areas_are_labels_or_else_positions(tmp_path, text, labels):
    graph = edges(tmp_path, text, labels)
    place = list(graph).index
    assert {tuple(sorted(map(place, edge))) for edge in graph.edges} == {(0, 1), (0, 3)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nb,c\nc,d\nd,a\n", "Add a header"),
        ("i,j\na,b\nb,c\n", "The file lacks 'd'"),
        ("i,j\na,b\nb,c\nc,e\n", "It has no 'e'"),
        ("i,j\na,b\nb,c\nd,d\n", "'d' is listed as its own neighbour"),
        ("i,j\na,\nb,\nc,\nd,\n", "no row names two areas"),
    ],
)
def test_a_wrong_file_of_edges_is_refused(tmp_path, text, message):
    with pytest.raises(nd.ModelError, match=message):
        edges(tmp_path, text, list("abcd"))
