import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo import DataError
from zoo.cli.common import read_input
from zoo.tables.sheet import groups_in, require_groups, sheet_of

SHEET = {"sample": ["a1", "a2", "b1"], "group": ["a", "a", "b"], "dose": ["0.5", "", "1200"]}
KNOWN = ["id", "b1", "a1", "a2"]
FRAME = pd.DataFrame(SHEET | {"dose": [0.5, np.nan, 1200]})


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "sheet.csv").write_text(text)
        return sheet_of(read_input(tmp_path / "sheet.csv"), KNOWN)

    return read


@pytest.mark.parametrize("known", [(), KNOWN])
@pytest.mark.parametrize(
    "samples",
    [
        SHEET,
        FRAME,
        FRAME.set_index("sample"),
        FRAME.set_index("sample", drop=False),
        FRAME.set_index("sample").rename_axis(None),
        FRAME[["group", "sample", "dose"]],
    ],
)
def test_every_container_gives_the_same_sheet(samples, known):
    assert json.dumps(sheet_of(samples, known)) == json.dumps(SHEET)


@pytest.mark.parametrize(
    "text",
    [
        "sample;group;dose\na1;a;0,5\na2;a;NA\nb1;b;1200\n",
        'group,sample,dose\na,a1,0.5\na,a2,\nb,b1,"1,200"\n',
        ",group,dose\na1,a,0.5\na2,a,\nb1,b,1200\n",
        ",sample,group,dose\n1,a1,a,0.5\n2,a2,a,\n3,b1,b,1200\n",
    ],
)
def test_every_way_of_saving_gives_the_same_sheet(read, text):
    assert json.dumps(read(text)) == json.dumps(SHEET)


def test_codes_keep_their_digits_and_a_heading_may_be_one_of_the_datas(read):
    found = read("id,donor\na1,007\na2,12345678901234567891\n")
    assert found == {"id": ["a1", "a2"], "donor": ["007", "12345678901234567891"]}


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_lose_nothing_and_a_sheet_is_left_as_it_is(values):
    sheet = sheet_of({"array": [f"s{i}" for i in range(len(values))], "x": values})
    assert list(map(float, sheet["x"])) == values
    assert sheet_of(sheet) == sheet


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a1,a\na2,a\nb1,b\n", "Add a header"),
        ("sample,group\na1,a\na1,b\n", "'a1' appears more than once"),
        ("sample,group\na1,a\n,b\n", "line 3, column 'sample': the sample has no name"),
        ("sample\na1\nb1\n", "needs two columns"),
        ("sample,x,y\na1,a,b\nb1,b,c\n", "--group-column"),
    ],
)
def test_a_bad_sheet_is_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        groups_in(read(text), None, "sheet.csv", [])


def test_a_group_of_one_draws_a_note():
    notes = []
    assert groups_in(SHEET, "Group", "sheet.csv", notes) == {"a1": "a", "a2": "a", "b1": "b"}
    assert notes == ["Only one sample is in 'b'. Check the spelling in the sheet."]


@pytest.mark.parametrize("n", [8, 57, 300])
def test_ages_are_not_groups_though_doses_and_codes_are(n):
    with pytest.raises(DataError, match='design="~ age"'):
        require_groups([str(age) for age in np.random.default_rng(1).normal(55, 9, n).round()])
    require_groups([str(dose) for dose in range(n)] * 2)
    require_groups([f"line {i}" for i in range(n)])
    require_groups(["1", "2", "3"])
