"""Workbooks whose XML is spelt as programs other than Excel spell it."""

import re
import zipfile

import numpy as np
import pytest

import zoo
from tests.io.saving import workbook
from zoo.io.tables import read_table
from zoo.tables.limits import LIMITS

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
SHEET = "xl/worksheets/sheet1.xml"

SPELLINGS = {
    "as Excel": lambda xml: xml,
    "type first": lambda xml: re.sub(r'(r="\w+") (t="\w+")', r"\2 \1", xml),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "prefixed": lambda xml: re.sub(r"<(/?)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "indented": lambda xml: re.sub(r"(<(c|row|v|f|/c)\b)", r"\n  \1", xml),
    "no references": lambda xml: re.sub(r' r="\w+"', "", xml),
    "lower case": lambda xml: re.sub(r'r="\w+"', lambda found: found[0].lower(), xml),
    "escaped": lambda xml: xml.replace("#", "&#35;"),
}
FAILURES = [
    (' t="e"><f>1/0</f><v>#DIV/0!</v>', "#DIV/0!"),
    (' t="e"><v>#REF!</v>', "#REF!"),
    (' t="e"><f t="shared" si="0"/><v>#NUM!</v>', "#NUM!"),
    (' t="e">', "#ERROR!"),
    ("><f>A2&lt;1</f><v/>", "=A2<1"),
    ('><f t="array" ref="B2">1/0</f>', "=1/0"),
    ('><f t="shared" si="0"/>', "="),
    (' t="str"><f>A2</f>', "=A2"),
]


def text(word):
    return f' t="inlineStr"><is><t>{word}</t></is>'


def number(value):
    return f"><v>{value}</v>"


def sheet_of(rows, after=""):
    """A cell is given by what follows its reference."""
    body = "".join(
        f'<row r="{i}">'
        + "".join(f'<c r="{"ABC"[j]}{i}"{cell}</c>' for j, cell in enumerate(row))
        + "</row>"
        for i, row in enumerate(rows, 1)
    )
    return f'<worksheet xmlns="{MAIN}"><sheetData>{body}</sheetData>{after}</worksheet>'


@pytest.fixture
def save(tmp_path):
    def write(xml, strings=("x",), name=SHEET):
        plain, path = workbook(tmp_path / "plain.xlsx", data=[strings]), tmp_path / "b.xlsx"
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
            for part in set(old.namelist()) - {SHEET}:
                new.writestr(part, old.read(part))
            new.writestr(name, xml)
        return path

    return write


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("cell", "shown"), FAILURES)
def test_a_failed_formula_is_a_word_however_it_is_spelt(save, spelling, cell, shown):
    rows = [[text("a"), text("b")], [number(1), number(2)], [number(3), cell], [number(5)] * 2]
    table = read_table(save(SPELLINGS[spelling](sheet_of(rows))))
    assert table.columns["b"].tolist() == ["2", shown, "5"]
    with pytest.raises(zoo.DataError, match=re.escape(f"line 3, column 'b': '{shown}'")):
        table.numbers("b")


@pytest.mark.parametrize(("cell", "shown"), [FAILURES[0], FAILURES[4]])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("place", [0, 3])
def test_a_failed_formula_alone_in_the_first_or_last_row_is_kept(save, cell, shown, width, place):
    rows, expected = [[number(1)] * width] * 3, ["1"] * 3
    rows.insert(place, [cell])
    expected.insert(place, shown)
    table = read_table(save(sheet_of([[text("a"), text("b")][:width], *rows])))
    assert table.columns["a"].tolist() == expected


def test_a_first_row_of_errors_is_not_taken_for_units(save):
    rows = [[text("a"), text("b")], [FAILURES[0][0], FAILURES[1][0]], *[[number(1)] * 2] * 3]
    assert read_table(save(sheet_of(rows))).columns["b"][0] == "#REF!"


def test_formulas_that_worked_and_those_outside_the_cells_are_left_alone(save):
    rows = [
        [text("a"), text("b")],
        [number(1), "><f>1+1</f><v>2</v>"],
        [number(2), ' t="str"><f>""</f><v></v>'],
        [number(3), ' t="e"><f>NA()</f><v>#N/A</v>'],
        [number(4), ">"],
    ]
    validation = '<extLst><ext xmlns:xm="urn:xm"><xm:f>Lists!A1:A3</xm:f></ext></extLst>'
    found = read_table(save(sheet_of(rows, validation))).numbers("b")
    np.testing.assert_array_equal(found, [2, np.nan, np.nan, np.nan])


def test_the_names_of_parts_forgive_letter_case(save):
    path = save(sheet_of([[text("a")], [number(1)]]), name="xl/worksheets/Sheet1.xml")
    assert read_table(path).numbers("a").tolist() == [1]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_limits_hold_however_a_sheet_is_spelt(save, spelling, monkeypatch):
    monkeypatch.setitem(LIMITS, "cells in a sheet", 200)
    monkeypatch.setitem(LIMITS, "bytes", 10**5)
    for rows, cause in [
        ([[number(1)] * 3] * 70, "200 cells in a sheet. Save it as CSV"),
        ([[text("a")], *[[]] * 68, [">", ">", number(1)]], "reach C70"),
        ([[' t="s"><v>0</v>']] * 20, "100,000 bytes"),
    ]:
        with pytest.raises(zoo.DataError, match=cause):
            read_table(save(SPELLINGS[spelling](sheet_of(rows)), ["x" * 10_000]))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda xml: xml[:-30],
        lambda xml: xml.replace('r="A2"', 'r="2A"'),
        lambda xml: xml.replace('"A2">', '"A2" t="s">'),
        lambda xml: '<!DOCTYPE worksheet [<!ENTITY a "b">]>' + xml,
    ],
)
def test_a_malformed_sheet_is_refused(save, spoil):
    with pytest.raises(zoo.DataError, match="damaged"):
        read_table(save(spoil(sheet_of([[text("a")], [number(7)]]))))
