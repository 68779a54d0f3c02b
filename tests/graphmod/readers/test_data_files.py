"""Data files as people save them."""

import numpy as np
import pandas as pd
import pytest

from graphmod.readers.data_files import read_data
from nodes import ModelError

CLEAN = "town,date,dose\nZürich,2024-01-13,1.25\nNew York,2024-02-01,\nNone,,3\n,2023-12-31,4\n"
FROM_R = (
    '"town","date","dose"\n"1","Zürich",2024-01-13,1.25\n"2","New York",2024-02-01,NA\n"3","None",NA,3\n'
    '"4",NA,2023-12-31,4\n'
)


def read(tmp_path, content, wanted=()):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_data(path, wanted)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("ü", "u\u0308").replace(" ", "\xa0"),
        f"Doses, by town\n\n{CLEAN},,\n\n",
        FROM_R,
        f'"",{FROM_R}',
        FROM_R.replace(",", " "),
    ],
)
def test_every_form_gives_the_same_columns(tmp_path, content):
    data = read(tmp_path, content)
    assert list(data) == ["town", "date", "dose"]
    assert list(data.town.fillna("-")) == ["Zürich", "New York", "None", "-"]
    assert list(data.date) == list(pd.to_datetime(["2024-01-13", "2024-02-01", None, "2023-12-31"]))
    np.testing.assert_array_equal(data.dose, [1.25, np.nan, 3, 4])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "03/02/2024", "04/02/2024"], "'01/02/2024' at line 2, which is not a date"),
        (["2024-02-01", "2024-02-30", "2024-03-01"], "'2024-02-30' at line 3, which is not a date"),
        (["1.5", "<0.5", "2"], "'<0.5' at line 3, which is not a number"),
        (['"1,200"', "35", "7"], "decimals or thousands"),
    ],
)
def test_a_doubtful_column_is_refused_if_wanted_and_else_left_out(tmp_path, cells, message):
    content = "y,x\n" + "".join(f"0.5,{cell}\n" for cell in cells)
    with pytest.raises(ModelError, match=message):
        read(tmp_path, content, ["x"])
    with pytest.warns(UserWarning, match=message):
        assert list(read(tmp_path, content)) == ["y"]


def test_whole_numbers_among_text_are_a_factor_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"'3\+' at line 4.*read as a factor"):
        assert list(read(tmp_path, "y,x\n1,1\n1,2\n1,3+\n", ["x"]).x) == ["1", "2", "3+"]


def test_times_in_different_zones_share_a_clock(tmp_path):
    times = read(tmp_path, "time\n2024-03-31T01:30+01:00\n2024-03-31T03:00+02:00\n").time
    assert times[1] - times[0] == pd.Timedelta(minutes=30)


def test_a_repeated_name_is_refused(tmp_path):
    with pytest.raises(ModelError, match="2 columns are named 'x'"):
        read(tmp_path, "x,x\n1,2\n", ["x"])
