import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.io.export import write_table
from zoo.io.tables import read_table
from zoo.tables.table import labelled

CLEAN = "name,size,count\nZoé,1.5,1200\nÅsa,-2.25,7\nBo,3,15\n"
EXPECTED = pd.DataFrame(
    {"name": ["Zoé", "Åsa", "Bo"], "size": [1.5, -2.25, 3], "count": [1200, 7, 15]}
)

SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "thousands": CLEAN.replace("1200", '"1,200"').encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "empty rows and columns": (CLEAN.replace("\n", ",,\n,,,,\n") + "\n\n").encode(),
    "full-width digits": CLEAN.replace("2.25", "\uff12\uff0e\uff12\uff15").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(form, tmp_path):
    (tmp_path / "t.csv").write_bytes(SAVED_AS[form])
    pd.testing.assert_frame_equal(zoo.read(tmp_path / "t.csv"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (f"Results\n\n{CLEAN}".encode(), "above the header"),
    ],
)
def test_what_was_assumed_is_said(content, note, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.warns(UserWarning, match=note):
        pd.testing.assert_frame_equal(zoo.read(tmp_path / "t.csv"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2\n", "more than once"),
        ("1.5,2\n3,4\n", "Add a header"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4"),
        ("a;b\n1.008;2\n46;3\n", "thousands or decimals"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, cause, tmp_path):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(zoo.DataError, match=cause):
        zoo.read(tmp_path / "t.csv")


def test_a_word_among_numbers_is_named_by_line_and_column(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n\n3,high\n")
    with pytest.raises(zoo.DataError, match="line 4, column 'b': 'high'"):
        read_table(tmp_path / "t.csv").numbers("b")


@given(
    st.lists(
        st.tuples(
            st.text('ab é,;"\t7', min_size=1).map("x{}x".format), st.floats(allow_infinity=False)
        ),
        min_size=1,
    )
)
def test_a_written_table_reads_back(tmp_path, rows):
    labels, values = zip(*rows, strict=True)
    write_table(
        labelled("unit", labels, {"one": np.ones(len(rows)), "v": values}), tmp_path / "t.csv"
    )
    table = read_table(tmp_path / "t.csv")
    assert table.columns["unit"].tolist() == list(labels)
    np.testing.assert_array_equal(table.numbers("v"), values)


def test_a_label_is_never_written_as_a_formula(tmp_path):
    write_table(labelled("unit", ["=1+1", "-3", "@x"], {"=v": [-1, 2, 3]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "unit,'=v\n'=1+1,-1\n-3,2\n'@x,3\n"


@pytest.mark.parametrize("error", ["#DIV/0!", "#WERT!", "#NAME?", "#N/A"])
def test_a_spreadsheets_error_is_not_taken_for_a_comment(error, tmp_path):
    (tmp_path / "t.csv").write_text(f"size\n1\n# Checked!\n{error}\n2\n")
    assert read_table(tmp_path / "t.csv").columns["size"].tolist() == ["1", error, "2"]


def test_a_stray_nul_is_found_by_its_line(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"a,b\n1,x\n2,y\0\n")
    with pytest.raises(zoo.DataError, match="line 3 has a NUL"):
        read_table(tmp_path / "t.csv")
