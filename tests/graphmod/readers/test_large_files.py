"""Files are read in pieces, and what cannot fit is refused before it is read."""

import gzip
import tracemalloc

import h5netcdf
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nodes as nd
from graphmod.readers import csv_files, decoding, numerals, pieces, read_draws
from graphmod.runtime import memory

MU = [nd.Normal("mu", mean=0, sd=1)]


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 7)
    monkeypatch.setattr(pieces, "_PIECE_CHARACTERS", 1)
    monkeypatch.setattr(numerals, "_CELLS_AT_ONCE", 1)
    monkeypatch.setattr(numerals, "_FEWEST_ROWS_AT_ONCE", 3)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 4e7)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encode", [str.encode, lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode())]
)
def test_the_cuts_between_pieces_change_nothing(small_pieces, tmp_path, end, encode):
    path = tmp_path / "draws.csv"
    text = "note;mu\n" + "".join(f'"é\n{i}";{i},5\n# aside\n' for i in range(45))
    path.write_bytes(encode(text.replace("\n", end)))
    assert_array_equal(read_draws(path, MU)["mu"], [np.arange(45) + 0.5])
    for row, message in [
        ("a;1.5", "'1.5' at line 137, but"),
        ("a;NA", "'NA' at line 137"),
        ("a", "137.*truncated"),
    ]:
        path.write_bytes(encode(f"{text}{row}\n".replace("\n", end)))
        with pytest.raises(nd.ModelError, match=message):
            read_draws(path, MU)


def test_only_the_wanted_columns_are_held(tmp_path):
    path = tmp_path / "draws.csv"
    rest = ",0.12345678901234567890123456789012345678" * 250 + "\n"
    with path.open("w") as file:
        file.write("mu" + "".join(f",other.{i}" for i in range(250)) + "\n")
        file.writelines(f"{i}{rest}" for i in range(4000))
    tracemalloc.start()
    try:
        found = read_draws(path, MU)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(found["mu"], [np.arange(4000)])
    assert peak < path.stat().st_size / 2


def test_too_many_draws_are_refused_early(little_memory, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_CHARACTERS", 10_000)
    shares = []
    share_read = csv_files.share_read
    monkeypatch.setattr(csv_files, "share_read", lambda file: shares.append(share_read(file)) or shares[-1])
    (tmp_path / "draws.csv").write_text("mu\n" + "0.123456\n" * 2_000_000)
    with pytest.raises(nd.ModelError, match="draws.csv: the draws .* would take .* Thin them"):
        read_draws(tmp_path / "draws.csv", MU)
    assert max(shares) < 0.1


@pytest.mark.parametrize(
    ("start", "repeated", "message"),
    [
        (b"mu\n1\n", b"\0", "neither CSV"),
        (b"mu\n", b"1", "a row of over"),
        (b'mu\n"', b"1" * 99 + b"\n", "quote"),
    ],
)
def test_what_is_no_table_is_refused_before_its_end(little_memory, tmp_path, start, repeated, message):
    """The archive is cut short, which would be the complaint if it were read to its end."""
    packed = gzip.compress(start + repeated * (10_000_000 // len(repeated)))
    (tmp_path / "draws.gz").write_bytes(packed[:-20])
    with pytest.raises(nd.ModelError, match=message):
        read_draws(tmp_path / "draws.gz", MU)


def test_a_netcdf_variable_is_loaded_only_if_it_is_wanted_and_fits(tmp_path):
    with h5netcdf.File(tmp_path / "draws.nc", "w") as file:
        file.dimensions = {"chain": 1, "draw": 2, "element": 10**7, "other": 10**6}
        file.create_variable("mu", ("chain", "draw"), data=[[1.0, 2.0]])
        file.create_variable("wide", ("chain", "draw", "element", "other"), float, chunks=(1, 1, 1, 1000))
    with h5netcdf.File(tmp_path / "long.nc", "w") as file:
        file.dimensions = {"chain": 4, "draw": 10**12}
        file.create_variable("mu", ("chain", "draw"), float, chunks=(1, 1000))
    assert read_draws(tmp_path / "draws.nc", MU)["mu"].tolist() == [[1, 2]]
    with pytest.raises(nd.ModelError, match="long.nc: the draws .* would take"):
        read_draws(tmp_path / "long.nc", MU)
