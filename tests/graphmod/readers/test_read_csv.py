"""CSV files as samplers, R, Excel and Windows write them."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nodes as nd
from graphmod.readers import read_draws

NODES = [nd.Normal("μ", mean=0, sd=1), nd.Normal("b", mean=0, sd=1, size=(1, 2))]
MU = [nd.Normal("mu", mean=0, sd=1)]
X = np.random.default_rng(2).normal(size=(8, 3)) * [1, 1e-7, 1e4]
HEADER = "μ,b[1,1],b[1,2]"
ROWS = [",".join(map(repr, row)) for row in X.tolist()]
BODY = "\n".join(ROWS) + "\n"
CLEAN = f"{HEADER}\n{BODY}"
GERMAN = "μ;b[1,1];b[1,2]\n" + BODY.replace(",", ";").replace(".", ",")
NAMED = "".join(f'"{i}",{row}\n' for i, row in enumerate(ROWS, 1))

FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1253"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "spaces": "μ b[1, 1]  b[1, 2]\n" + BODY.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "titles": "Draws of μ and b,,\nSeed,12,\n\n# note\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "row names": f'"","μ","b[1,1]","b[1,2]"\n{NAMED}',
    "row names without a header cell": f"{HEADER}\n{NAMED}",
    "row names and trailing separators": f"{HEADER}\n{NAMED}".replace("\n", ",\n"),
    "blank rows": CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "line break in a note": HEADER + ",note\n" + BODY.replace("\n", ',"a,\nb"\n'),
    "line break in the header": HEADER + ',"a\nnote"\n' + BODY.replace("\n", ",1\n"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="draws.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_exactly_the_same_numbers(form, write):
    found = read_draws(write(FORMS[form]), NODES)
    assert_array_equal(found["μ"], X[None, :, 0], strict=True)
    assert_array_equal(found["b"], X[None, :, None, 1:], strict=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mu\n1,5\n-2,25\n", [[1.5, -2.25]]),
        ('mu,x\n"1,234.5",1\n2.5,1\n', [[1234.5, 2.5]]),
        ("mu;x\n1.234,5;1\n1 000,25;1\n", [[1234.5, 1000.25]]),
        ("chain;mu\nc10;1,5\nc2;2,5\n", [[2.5], [1.5]]),
        ("Draws of mu\nSeed 12\nmu,x\n0.5,1\n", [[0.5]]),
    ],
)
def test_number_formats(text, expected, write):
    assert_array_equal(read_draws(write(text), MU)["mu"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,mu,z\n1,2,3\n1,2", "line 3.*'z' has no value.*truncated"),
        ("x,mu\n\n1,2\n1,NA\n", "'mu' holds 'NA' at line 4"),
        ("mu,x\n1,2\n#NUM!,2\n", "'#NUM!' at line 3"),
        ("mu,x\n1,2\n01-Mar,2\n", "'01-Mar' at line 3"),
        ("mu,x\n1,2\nmu,x\n1,2\n", "header is repeated"),
        ("mu,mu\n1,2\n", "duplicate"),
        ("mu,x\n1,5,2,5\n", "line 2.*4 cells"),
        ("mu,x\n0.5,1,2\n0.7,1,2\n", "line 2.*3 cells"),
        ("mu\tx\n1,234\t1\n12\t1\n", "'1,234' at line 2.*decimals or thousands"),
        ("mu;x\n1,5;1\n1.234;1\n", "'1.234' at line 3.*'1,5' at line 2"),
        ("mu\n1,5\n2,7\n", "decimal comma, or a row name"),
        (",mu\n1,0.5\n2,0.7\nmean,0.6\n", "line 4 is named 'mean'"),
        ('mu,x\n1,"a\n', "never closed"),
        ("mu_,x\n1,2\n", "there as 'mu_'"),
        ("1,2\n3,4\n", "no header"),
        ("mu,x\n", "no draws"),
        ("", "no table"),
        (b"PK\x03\x04\x14\x00\x00\x08\x01\x02", "neither CSV"),
    ],
)
def test_refusals_name_the_file_and_the_fault(content, message, write):
    with pytest.raises(nd.ModelError, match=f"draws.csv: .*{message}"):
        read_draws(write(content), MU)


def test_a_cut_inside_the_last_number_warns(write):
    with pytest.warns(UserWarning, match="line 9"):
        read_draws(write(CLEAN[:-12]), NODES)


def test_files_are_chains(write, tmp_path):
    a, b, short = write("mu\n1\n2\n", "a.csv"), write("mu\n3\n4\n", "b.csv"), write("mu\n5\n", "c.csv")
    assert_array_equal(read_draws([str(b), a], MU)["mu"], [[3, 4], [1, 2]])
    for paths, message in [
        ([a, short], "a.csv has 2, .*c.csv has 1"),
        ([a, a], "listed twice"),
        (tmp_path / "absent.csv", "absent.csv: it cannot be opened"),
        (tmp_path, "List the files"),
    ]:
        with pytest.raises(nd.ModelError, match=message):
            read_draws(paths, MU)


def stan(save="false", method="sample (Default)", warmup="", marker="# Adaptation terminated\n"):
    return (
        f"# stan_version_major = 2\n# method = {method}\n#     num_samples = 4\n#     num_warmup = 3\n"
        f"#     save_warmup = {save}\n#     thin = 2\nlp__,b.1,b.2\n{warmup}{marker}# 0.9, 1.1\n"
        "-7,1,2\n-8,3,4\n# \n#  Elapsed Time: 0.01 seconds (Warm-up)\n"
    )


@pytest.mark.parametrize(
    "text", [stan(), stan("true", warmup="0,9,9\n" * 2), stan("1", warmup="0,nan,9\n" * 2, marker="")]
)
def test_stan_warmup_is_dropped_and_indices_are_positions(text, write):
    found = read_draws(write(text), [nd.Normal("b", mean=0, sd=1, labels=[2, 1])])
    assert_array_equal(found["b"], [[[1, 2], [3, 4]]])


def test_stan_output_that_is_not_a_finished_sample(write):
    b = [nd.Normal("b", mean=0, sd=1, size=2)]
    for method in ("optimize", "variational"):
        with pytest.raises(nd.ModelError, match=f"method={method}"):
            read_draws(write(stan(method=method)), b)
    with pytest.raises(nd.ModelError, match="breaks off in line 11"):
        read_draws(write(stan().partition("\n# \n")[0]), b)
    with pytest.warns(UserWarning, match="1 draws.*announces 2"):
        read_draws(write(stan().partition("-8")[0]), b)
