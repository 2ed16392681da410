import gzip

import pytest

import zoo
from zoo.io.tables import read_table

SERIES = """!Series_title\t"Simulated, with a 5" dish"

!Sample_title\t"control 1"\t"twin"\t"twin"
!Sample_geo_accession\t"GSM1"\t"GSM2"\t"GSM3"
!Sample_characteristics_ch1\t"sex: F"\t"time: 1:30"\t"sex: M"
!Sample_characteristics_ch1\t"time: 2:00"\t""\t"healthy"
!series_matrix_table_begin
"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"
"1_at"\t4.125\tnull\t5
"2_at"\t6\t7.125\t
!series_matrix_table_end
"""


def read(tmp_path, text, encode=str.encode):
    (tmp_path / "series.txt").write_bytes(encode(text))
    return read_table(tmp_path / "series.txt")


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\t", ",").encode(),
        lambda text: ('!Series_summary\t"More"\n' * 300 + text).encode(),
    ],
    ids=["plain", "gzip", "Windows", "commas", "long"],
)
def test_a_series_matrix_gives_its_table_and_its_samples(tmp_path, encode):
    table = read(tmp_path, SERIES, encode)
    assert (list(table.columns), table.notes) == (["ID_REF", "GSM1", "GSM2", "GSM3"], ())
    assert table.numbers(table.find("Control 1")).tolist() == [4.125, 6]
    assert table.aliases == {"control 1": "GSM1"}
    assert {key: cells.tolist() for key, cells in table.column_annotations.columns.items()} == {
        "title": ["control 1", "twin", "twin"],
        "sex": ["F", "", "M"],
        "time": ["2:00", "1:30", ""],
        "characteristics": ["", "", "healthy"],
    }


def test_a_bad_cell_is_placed_by_its_line_in_the_file(tmp_path):
    with pytest.raises(zoo.DataError, match="line 10, column 'GSM2'"):
        read(tmp_path, SERIES.replace("7.125", "high")).numbers("GSM2")


@pytest.mark.parametrize(
    ("ending", "message"), [("", "cut short"), ("!series_matrix_table_end", "supplementary")]
)
def test_a_series_without_its_values_is_refused(tmp_path, ending, message):
    with pytest.raises(zoo.DataError, match=message):
        read(tmp_path, SERIES.partition('"1_at"')[0] + ending)
