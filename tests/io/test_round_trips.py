"""Whatever another writer saves, the reader gives back."""

import csv
import gzip
import io
import unicodedata

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from tests.io.saving import workbook
from zoo.io.tables import read_table
from zoo.tables.numerals import parse_number

LETTERS = st.text("aZé样Ж7 ,;|\t\"'<$=#.-", max_size=6).map("x{}y".format)
LABELS = LETTERS | st.sampled_from(["007", "NA", "1e5", "-", "0", "#12"])
NUMBERS = st.floats(-1e12, 1e12).map(lambda v: float(f"{v:.12g}")) | st.just(np.nan)


@st.composite
def frames(draw):
    """Labels, a column that settles the decimal mark, and any others."""
    labels = draw(st.lists(LABELS, min_size=1, max_size=8))
    headings = LETTERS.map(lambda name: " ".join(name.split()))
    names = draw(st.lists(headings, max_size=3, unique=True))
    column = st.lists(NUMBERS, min_size=len(labels), max_size=len(labels))
    return pd.DataFrame({"id": labels, "half": 0.5, **{name: draw(column) for name in names}})


def assert_holds(table, frame):
    assert list(table.columns) == list(frame)
    assert table.text("id").tolist() == frame["id"].tolist()
    for name in frame.columns[1:]:
        np.testing.assert_array_equal(table.numbers(name), frame[name])


@settings(max_examples=150)
@given(
    frames(),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "NA", "#N/A", "NaN"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([bytes, gzip.compress]),
)
def test_text_reads_back_in_any_dialect(tmp_path, frame, marks, encoding, end, gap, quoting, pack):
    text = frame.to_csv(
        index=False, sep=marks[0], decimal=marks[1], lineterminator=end, na_rep=gap, quoting=quoting
    )
    (tmp_path / "t").write_bytes(pack(text.encode(encoding)))
    assert_holds(read_table(tmp_path / "t"), frame)


@given(frames())
def test_a_workbook_and_parquet_read_back(tmp_path, frame):
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    assert_holds(read_table(workbook(tmp_path / "t", data=[list(frame), *rows])), frame)
    frame.to_parquet(tmp_path / "t")
    assert_holds(read_table(tmp_path / "t"), frame)


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "\u202f,", "'."]))
def test_a_number_reads_back_with_any_separators(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == cents / 100


@given(st.lists(st.text("aé\n,", min_size=1, max_size=4).map("é{}a".format), min_size=1))
def test_line_breaks_in_cells_and_decomposed_accents_read_back(tmp_path, labels):
    csv.writer(text := io.StringIO()).writerows([["id", "n"], *([label, 1] for label in labels)])
    (tmp_path / "t").write_bytes(unicodedata.normalize("NFD", text.getvalue()).encode())
    assert read_table(tmp_path / "t").columns["id"].tolist() == labels


PIECES = [*'a1,;\t \n"#.', "Total", "mm", "2.5", "\n\n", "1e999"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode) | st.binary())
def test_any_bytes_give_a_table_or_a_clear_refusal(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    try:
        table = read_table(tmp_path / "t").with_labels()
    except zoo.DataError:
        return
    assert len(table) > 0
    assert all(len(values) == len(table) for values in table.columns.values())
