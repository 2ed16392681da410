import datetime
import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import zoo
from tests.io.saving import pipe, workbook
from zoo.io.tables import read_table
from zoo.tables.limits import LIMITS

ROWS = [["id", "size"], ["007", 1.008], ["1e5", 46]]
EXPECTED = pd.DataFrame({"id": ["007", "1e5"], "size": [1.008, 46]})


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("sheet", ["Results", " results", 2, "2"])
def test_a_sheet_is_chosen_by_name_or_number(sheet):
    workbook("b.xlsx", Notes=[["a"], ["b"]], Results=ROWS)
    pd.testing.assert_frame_equal(zoo.read("b.xlsx", sheet=sheet), EXPECTED)


def test_the_first_sheet_with_a_table_is_read_and_the_others_are_named():
    workbook(
        "b.xlsx",
        blank=[],
        cover=[["Read me"], ["first"]],
        first=ROWS,
        unused=[],
        second=[["a"], [1]],
    )
    with pytest.warns(
        UserWarning, match="sheet 'first' of b.xlsx; `--sheet` chooses 'cover' or 'second'.$"
    ):
        pd.testing.assert_frame_equal(zoo.read("b.xlsx"), EXPECTED)


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [("Reslts", "Did you mean 'Results'"), ("blank", "'blank', is empty"), (None, "chooses 'Res")],
)
def test_a_wrong_sheet_is_refused_with_the_choices(sheet, cause):
    workbook("b.xlsx", Notes=[["Nothing", "here"]], Results=ROWS, blank=[])
    with pytest.raises(zoo.DataError, match=cause):
        zoo.read("b.xlsx", sheet=sheet)


@pytest.mark.parametrize(("result", "shown"), [("#DIV/0!", "#DIV/0!"), ("", "=1/0")])
def test_a_formula_without_a_number_is_not_taken_for_a_missing_value(result, shown):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(
            "B2", ["day", datetime.date(2020, 3, 2)], book.add_format({"num_format": 14})
        )
        sheet.write_column("C2", ["size", 1, 2])
        sheet.write_formula("C5", "=1/0", None, result)
    table = read_table("b.xlsx")
    assert table.columns["day"][0] == "2020-03-02"
    with pytest.raises(zoo.DataError, match=f"line 5, column 'size': '{shown}'"):
        table.numbers("size")


def test_parquet_keeps_types_gaps_and_row_labels():
    frame = pd.DataFrame(
        {"x": [1.5, np.nan], "n": [1, 2], "kind": pd.Categorical(["a", None]), "ok": [True, False]},
        pd.Index(["007", "NA"], name="patient"),
    )
    frame.to_parquet("t.parquet")
    pd.testing.assert_frame_equal(zoo.read("t.parquet"), frame.assign(kind=["a", None]))


def saved(kind, path):
    if kind == "xlsx":
        workbook(path, data=ROWS)
    elif kind == "parquet":
        EXPECTED.to_parquet(path)
    else:
        path.write_bytes(gzip.compress(EXPECTED.to_csv(index=False).encode()))
    return path.read_bytes()


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "gzip"])
def test_a_format_is_known_by_its_content_and_refused_if_cut_short(kind, tmp_path, monkeypatch):
    pipe(monkeypatch, content := saved(kind, tmp_path / "t.csv"))
    pd.testing.assert_frame_equal(zoo.read("t.csv"), EXPECTED)
    pd.testing.assert_frame_equal(zoo.read("-"), EXPECTED)
    (tmp_path / "t.csv").write_bytes(content[: len(content) // 2])
    with pytest.raises(zoo.DataError, match="damaged"):
        zoo.read("t.csv")


def test_another_zip_archive_is_not_called_a_damaged_workbook():
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("t.csv", "a\n1\n")
    with pytest.raises(zoo.DataError, match="Unpack it"):
        zoo.read("t.zip")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("bytes", b"a\n" + b"1\n" * 600),
        ("bytes", gzip.compress(b"a\n" + b"1\n" * 600)),
        ("rows", b"a\n" + b"1\n" * 1001),
        ("columns", b"a," * 1001 + b"b\n"),
        ("cells", b"a b c\n" + b"1 2 3\n" * 400),
        ("characters in a line", b"a" * 1001),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_text_beyond_a_limit_is_refused(limit, content, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, limit, 1000)
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(zoo.DataError, match=f"the limit is 1,000 {limit}"):
        zoo.read("t.csv")


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_a_small_file_that_repeats_a_long_text_is_measured_unpacked(kind, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 10**6)
    column = ["x" * 10_000] * 200
    if kind == "xlsx":
        workbook("t", data=[[cell] for cell in column])
    else:
        pd.DataFrame({"a": column}).to_parquet("t")
    assert (tmp_path / "t").stat().st_size < 10**5
    with pytest.raises(zoo.DataError, match="1,000,000 bytes"):
        zoo.read("t")


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_named():
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["a", 1, 2])
        sheet.write("XFD2000", "stray")
    with pytest.raises(zoo.DataError, match="reach XFD2000"):
        zoo.read("b.xlsx")


def test_the_manual_states_every_limit(request):
    page = (request.config.rootpath / "docs" / "input-files.md").read_text(encoding="utf-8")
    assert [what for what, most in LIMITS.items() if f"{most:,} {what}" not in page] == []


def test_reading_text_imports_no_other_format():
    script = (
        "import sys, zoo, zoo.cli.common as c; c.read_table(zoo.datasets.path('iris'));"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"zoo.io.cytometry", "zoo.io.fcs", "python_calamine", "pyarrow", "pandas"}
    assert heavy.isdisjoint(loaded)
