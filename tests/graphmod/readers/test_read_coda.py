"""CODA files give exactly the values that were written, or a refusal that names the file and the line."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from benchmarks import jags
from critique.cli import main
from graphmod.readers import coda, read_draws

MU = nd.Normal("mu.c", mean=0, sd=1)
B = nd.Normal("b", mean=0, sd=1, size=(2, 2))
NAMES = ["mu.c", "b[1,1]", "b[2,1]", "b[1,2]", "b[2,2]", "deviance"]
FILES = ["CODAindex.txt", "CODAchain1.txt", "CODAchain2.txt"]
ITERATIONS = range(11, 15)
EVERYTHING = dict.fromkeys(NAMES, ITERATIONS)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def value(chain, element, iteration):
    return 1000 * chain + 100 * element + iteration + 0.25


def expected(element, iterations=ITERATIONS, chains=(1, 2)):
    return [[value(chain, element, i) for i in iterations] for chain in chains]


def write(monitors=EVERYTHING, files=FILES, gap="  "):
    index = ""
    last = 0
    for name, iterations in monitors.items():
        index += f"{name}{gap}{last + 1}{gap}{last + len(iterations)}\n"
        last += len(iterations)
    Path(files[0]).parent.mkdir(exist_ok=True)
    Path(files[0]).write_text(index, encoding="utf-8")
    for chain, file in enumerate(files[1:], 1):
        rows = [f"{i}{gap}{value(chain, k, i)}\n" for k, own in enumerate(monitors.values()) for i in own]
        Path(file).write_text("".join(rows))
    return files


def edit(file, old, new):
    text = Path(file).read_text()
    assert re.search(old, text)
    Path(file).write_text(re.sub(old, new, text))


def assert_read(source, chains=(1, 2)):
    draws = read_draws(source, [MU, B])
    assert draws["mu.c"].tolist() == expected(0, chains=chains)
    assert draws["b"][:, :, 1, 0].tolist() == expected(2, chains=chains)
    assert draws["b"][:, :, 0, 1].tolist() == expected(3, chains=chains)


@pytest.mark.parametrize("lines_at_once", [1, 5, 1000])
def test_content_tells_the_files_apart_and_chains_keep_their_order(monkeypatch, lines_at_once):
    monkeypatch.setattr(coda, "_LINES_AT_ONCE", lines_at_once)
    write(files=["a.out", "index.txt", "c.ind"], gap="\t")
    assert_read(["c.ind", Path("a.out"), "index.txt"], chains=(2, 1))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: ("\n" + text.replace("\n", " \t\n\n")).encode(),
        lambda text: text.replace(".25", ",25").encode(),
        lambda text: re.sub(r"(\S+)", r'"\1"', text).encode(),
        lambda text: text.replace(",", ", ").encode(),
        lambda text: re.sub(r"(?<!\S)[\d.]+", lambda number: f"{float(number[0]):.18e}", text).encode(),
    ],
)
def test_files_as_other_programs_save_them(save):
    for file in map(Path, write()):
        file.write_bytes(save(file.read_text()))
    assert_read(FILES)


@pytest.mark.parametrize(
    "files",
    [
        FILES,
        ["run2_index.txt", "run2_chain1.txt", "run2_chain2.txt"],
        ["codaIndex.txt", *(f"coda{i}.txt" for i in range(1, 12))],
        ["line.ind", "line1.out", "line2.out"],
        ["line.ind.txt", "line.out.txt"],
    ],
)
def test_an_index_alone_finds_its_chains(files):
    write({"other": range(3)}, ["oldindex.txt", "oldchain1.txt", "CODAchain0.txt"])
    write(files=files)
    assert_read(files[0], chains=range(1, len(files)))
    post = gm.Posterior(gm.Model(MU), files[0], check=False)
    assert ", ".join(files[1:]) in post.info["notes"][0]


@pytest.mark.parametrize("chains", [["x.txt"], ["CODAchain2.txt"], ["CODAchain1.txt", "CODA2.txt"]])
def test_an_index_alone_does_not_guess(chains):
    write(files=[FILES[0], *chains])
    with pytest.raises(nd.ModelError, match=r"CODAindex.txt: .* Give (its|the) chain files too"):
        read_draws(FILES[0], [MU])


def test_parallel_runs_are_successive_chains():
    one = write(files=["one/CODAindex.txt", "one/CODAchain1.txt", "one/CODAchain2.txt"])
    two = write({"b.1": range(9)} | EVERYTHING, ["two/CODAindex.txt", "two/CODAchain1.txt"])
    assert read_draws(one + two, [MU])["mu.c"].tolist() == expected(0) + expected(1, chains=[1])
    with pytest.raises(nd.ModelError, match="unclear which of the index files"):
        read_draws([one[0], two[0], write()[1]], [MU])


def test_pooled_monitors_are_not_taken_for_a_chain():
    write({"mu.c": ITERATIONS})
    write({"pD": ITERATIONS}, ["CODAindex0.txt", "CODAchain0.txt"])
    assert read_draws([*FILES, "CODAchain0.txt"], [MU])["mu.c"].tolist() == expected(0)


def test_only_shared_iterations_are_used():
    write({"mu.c": range(1, 13), "a": range(4, 20, 2), "deviance": range(50, 52)})
    model = gm.Model(MU, nd.Normal("a", mean=0, sd=1))
    with pytest.warns(UserWarning, match="only the 5 that all share are used, from 4 to 12") as caught:
        post = gm.Posterior(model, FILES, check=False)
    assert post["mu.c"].tolist() == expected(0, range(4, 13, 2))
    assert post["a"].tolist() == expected(1, range(4, 13, 2))
    assert post.info["notes"] == [str(caught[0].message)]


def test_indices_count_from_one_in_part_of_an_array():
    write(dict.fromkeys(["y[2]", "y[3]", "a[2]", "a[3]"], ITERATIONS))
    for file in FILES[1:]:
        edit(file, r"\d1\d\d\.25", "NA")
    y = nd.Normal("y", mean=0, sd=1, size=4)
    draws = read_draws(FILES, [nd.Normal("a", mean=0, sd=1, size=2, labels=[2, 3])], [y])
    assert draws["y"][:, :, 1].tolist() == expected(0)
    assert np.isnan(draws["y"][:, :, [0, 2, 3]]).all()
    assert draws["a"][:, :, 1].tolist() == expected(3)


@pytest.mark.parametrize(
    ("monitors", "message"),
    [
        (dict.fromkeys(["mu.c.1", "deviance"], ITERATIONS), r"The nodes to monitor are: mu.c, b\."),
        (dict.fromkeys(NAMES[:3], ITERATIONS), r"2 of the 4 .* no draws of 'b\[1,2\]', 'b\[2,2\]'"),
        (EVERYTHING | {"b[3,1]": ITERATIONS}, "run from 1 to 3"),
        (EVERYTHING | {"b[2,2]": range(20, 24)}, r"b\[2,2\] \(lines 17 to 20.* same iterations"),
    ],
)
def test_what_was_not_monitored_is_named(monitors, message):
    with pytest.raises(nd.ModelError, match=message):
        read_draws(write(monitors), [MU, B])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            2,
            r"(?s)13  2413.*",
            "",
            r"chain2.txt: it ends at line 18, but line 5 of CODAindex.txt puts b\[2,2\]",
        ),
        (2, r"(?s).+", "", "chain2.txt: it ends at line 0"),
        (2, r"(?s)  2413.*", "", r"chain2.txt: line 19 \('13'\) is not an iteration and a value"),
        (2, r"12  2112.25", "\n12  NA", r"chain2.txt: b\[1,1\] is missing \(NA\) at line 7"),
        (1, r"1012.25", "-Inf", "chain1.txt: mu.c is -inf at line 2"),
        (1, r"1012.25", "x", "chain1.txt: .*'x' at line 2"),
        (1, r"\A", "iter value\n", "chain1.txt: line 1 .* is not an iteration"),
        (2, r"14  2014", "15  2014", "chain2.txt: line 4 has iteration 15 where CODAchain1.txt has 14"),
        (0, r"deviance.*\n", "", "chain1.txt: it has 24 lines .* The index is truncated"),
        (0, r"21  24\n", "21  2", "index.txt: line 6 .* truncated"),
        (0, r"1  4\n(\S+)  5", r"1  5\n\1  6", "chain1.txt: line 5 has iteration 11, .* puts mu.c"),
        (0, r"1  4\n", "1  5\n", "index.txt: lines 1 and 2 give line 5"),
        (0, r"(?s).+", "", "index.txt: it is empty"),
        (0, r"21  24", "21  999999999999999", "chain1.txt: it ends at line 24"),
        (0, r"17  20\n.*", "17  999999999999999", "index.txt: .* would take .* Thin them"),
    ],
)
def test_damage_is_refused_with_its_place(file, old, new, message):
    edit(write()[file], old, new)
    with pytest.raises(nd.ModelError, match=message):
        read_draws(FILES, [MU, B])


def test_a_cut_in_the_last_value_gives_a_warning():
    edit(write({"mu.c": ITERATIONS})[2], r"5\n\Z", "")
    with pytest.warns(UserWarning, match="CODAchain2.txt stops without a line end at line 4"):
        read_draws(FILES, [MU])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FILES[1:], "CODAchain1.txt: .* Give its index file too"),
        ([*FILES, "absent.txt"], "absent.txt: it cannot be opened"),
        ([*FILES, FILES[1]], "listed twice"),
        ([*FILES, {"mu.c": [1.0]}], "draws of another kind"),
    ],
)
def test_a_wrong_list_of_files_is_refused(source, message):
    write()
    with pytest.raises(nd.ModelError, match=message):
        read_draws(source, [MU])


@pytest.mark.parametrize("top", ["run 1 3\nk mu.c\n", "# k mu.c\n"])
def test_a_table_that_resembles_coda_is_still_a_table(top):
    Path("table.txt").write_text(top + "1 0.5\n2 1.5\n3 2.5\n")
    assert read_draws("table.txt", [MU])["mu.c"].tolist() == [[0.5, 1.5, 2.5]]


JAGS_MODEL = """
model {
  mu.c ~ dnorm(0, 1)
  for (i in 1:2) { for (j in 1:3) {
    b[i, j] ~ dnorm(mu.c, 1)
    y[i, j] ~ dnorm(b[i, j], 4)
  } }
  z ~ dcat(c(1, 1, 1))
}
"""
DECLARED = """
import graphmod as gm, nodes as nd
b = nd.Normal("b", mean=nd.Normal("mu.c", mean=0, sd=1), sd=1, size=(2, 3))
y = nd.Normal("y", mean=b, precision=4, observed=[[-1, 0, 1], [0.5, -0.5, 0.2]])
model = gm.Model(y, nd.Categorical("z", p=[1 / 3] * 3))
"""


@pytest.mark.skipif(not jags.AVAILABLE, reason="no JAGS")
def test_the_files_of_a_real_run(tmp_path, capsys):
    data = {"y": [[-1, 0, 1], [0.5, -0.5, 0.2]]}
    monitors = ["b", "b[1,2]", "mu.c", "z", "deviance", "pD", "b, type(mean)"]
    script = jags.fit_script(tmp_path, JAGS_MODEL, data, monitors, 2, 100, 600)
    jags.run(tmp_path, f"load dic\n{script}\ncoda *\ncoda *, stem(run_)")
    Path("model.py").write_text(DECLARED)
    declared = {}
    exec(DECLARED, declared)
    spans = {name: (int(a), int(b)) for name, a, b in map(str.split, Path(FILES[0]).read_text().splitlines())}

    def written(name):
        first, last = spans[name]
        chains = [Path(file).read_text().splitlines()[first - 1 : last] for file in FILES[1:]]
        return np.array([[float(line.split()[1]) for line in chain] for chain in chains])

    for source in (FILES, sorted(tmp_path.glob("CODA*")), "run_index.txt"):
        post = gm.Posterior(declared["model"], source, check=source is FILES)
        assert np.array_equal(post["mu.c"], written("mu.c"))
        assert np.array_equal(post["z"], written("z") - 1)
        for i, j in np.ndindex(2, 3):
            assert np.array_equal(post["b"][:, :, i, j], written(f"b[{i + 1},{j + 1}]"))
    assert main(["audit", "model.py", "--draws", *FILES, "--out", "report.html"]) == 0
    assert "mu.c" in capsys.readouterr().out
