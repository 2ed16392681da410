"""Titles, headers, units, totals and identifiers."""

import pytest

import zoo
from zoo.io.tables import read_table

BODY = "p,1.5,10\nq,2.5,30\nr,4,20\n"
CLEAN = {"id": ["p", "q", "r"], "x": ["1.5", "2.5", "4"], "y": ["10", "30", "20"]}


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv")

    return from_text


def cells(table):
    return {name: values.tolist() for name, values in table.columns.items()}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"Exported:,2024-01-05,\nid,x,y\n{BODY}", "1 line above"),
        (f",Before treatment,\nid,x,y\n{BODY}", "1 line above"),
        (f"The sizes of three cells\nid,x,y\n{BODY}".replace(",", " "), "1 line above"),
        (f"id,x,y\n,mm,kPa\n{BODY}", "units: 'mm' and 'kPa'"),
        (f"id,x,y\nUnits,mmol/l,\n{BODY}", "units"),
        (f"id,x,y\n,-,-\n{BODY}", "units"),
        (f"id,x,y\n{BODY}Total,8,60\n", "totals"),
        (f"id,x,y\n{BODY}TOTAL:,,60\n", "totals"),
        (f"id,x,y\n{BODY},8,60\n", "its last row"),
        (f"id,x,y\n{BODY}Mean,2.67,20\nSD,1.26,10\nn,3,3\n", "'Mean', 'SD', 'n'"),
        (f"id,x,y\n{BODY}\nSource: the laboratory\n", "1 line below"),
    ],
)
def test_what_surrounds_a_table_is_skipped_with_a_note(text, note, read):
    table = read(text)
    assert cells(table) == CLEAN
    assert note in " ".join(table.notes)


@pytest.mark.parametrize(
    "text",
    [
        f"id,x,y\n{BODY}MAX,3.1,12\n",  # a gene
        f"id,x,y\n{BODY}ALL,3.1,12\n",  # a leukaemia
        f"id,x,y\n{BODY}s,8,60\n",
        f"id,x,y\n{BODY},3,12\n",
        f"id,x,y\ns,n.d.,n.d.\n{BODY}",
        f"id,x,y\n{BODY}patient 4,,\n",
        "surgery,x,y\ntotal,1,2\npartial,2,2\npartial,1,1\ntotal,4,5\n",
        "x\nhigh\n1\n2\n3\n",
    ],
)
def test_a_case_is_not_taken_for_totals_or_units(text, read):
    table = read(text)
    assert (len(table), table.notes) == (4, ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"id,x,y\n{BODY}Total,9,70\n", "not the sum"),
        (f"id,,y\n{BODY}", "after 'id' needs a heading"),
        ("p,1.5,10,2.5\nq,2.5,30,1\n", "Add a header"),
    ],
)
def test_an_ambiguous_layout_is_refused(text, cause, read):
    with pytest.raises(zoo.DataError, match=cause):
        read(text)


def test_a_label_that_begins_with_a_hash_is_no_comment(read):
    assert cells(read("id,x;y\n#12,0.5\n")) == {"id": ["#12"], "x;y": ["0.5"]}


def test_two_columns_may_have_one_heading(read):
    table = read(",group\ns1,a\ns2,b\n")
    assert (table.index.tolist(), cells(table), table.notes) == (
        ["s1", "s2"],
        {"group": ["a", "b"]},
        (),
    )


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("x,Patient ID\n1.5,12\n2.5,007\n", ["12", "007"]),
        ("x,code\n1.5,p\n2.5,q\n", ["p", "q"]),
        (",x,patient\n1,1.5,7\n2,2.5,9\n", ["7", "9"]),
        ("Unnamed: 0,x\n0,1.5\n1,2.5\n", ["0", "1"]),
        ("code,x,mouse_id\np,1.5,7\nq,2.5,7\n", ["p", "q"]),
    ],
)
def test_an_identifier_labels_the_rows_and_is_never_a_feature(text, labels, read):
    table = read(text).with_labels()
    assert (table.index.tolist(), table.numeric_columns([])) == (labels, ["x"])


def test_a_column_called_case_may_be_a_measurement(read):
    assert read("x,case\n1,0\n2,1\n3,1\n").with_labels().numeric_columns([]) == ["x", "case"]


def test_identifiers_that_all_look_like_numbers_reach_pandas_as_typed(read, tmp_path):
    read("sample,x\n1e5,1\nNA,2\n2.10,3\n")
    assert zoo.read(tmp_path / "t.csv")["sample"].tolist() == ["1e5", "NA", "2.10"]


def test_a_word_among_decimal_commas_is_the_cell_that_a_model_names(read, tmp_path):
    read("x;y\n1,5;1\n2,5;3\nlost;2\n3,5;7\n")
    with pytest.raises(zoo.DataError, match="row 2, column 'x': 'lost'"):
        zoo.TMixture(k=1).fit(zoo.read(tmp_path / "t.csv"))
