import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.families.expression.reading.matrix import read_matrix
from zoo.families.expression.reading.names import match_names
from zoo.io.tables import read_table
from zoo.tables.table import as_table

VALUES = np.array([[2e6, 3e6], [4e7, 0], [5e5, 6e5], [7e6, 8e6]])
IDS = ["P1", "P2", "P3", "P4"]


@pytest.fixture(params=["command", "zoo.read"])
def opened(request):
    return read_table if request.param == "command" else lambda path: as_table(zoo.read(path))


@pytest.fixture
def saved(tmp_path, opened):
    def save(columns, above=""):
        path = tmp_path / "table.txt"
        path.write_text(above + pd.DataFrame(columns).to_csv(sep="\t", index=False))
        return opened(path)

    return save


def runs(pattern, values=VALUES):
    return {pattern.format(name): v for name, v in zip(["A1", "B1"], values.T, strict=True)}


def maxquant(*quantities):
    columns = {"Protein IDs": IDS, "Gene names": ["a", "", "c", "d"], "Intensity": 9e9}
    for quantity in quantities:
        columns |= runs(quantity + " {}", VALUES if quantity == quantities[-1] else VALUES + 1)
    return columns | {
        "Only identified by site": "",
        "Reverse": ["", "", "+", ""],
        "Potential contaminant": ["", "", "+", "+"],
        "id": range(4),
        "MS/MS IDs": ["1;2", ";".join(["123456"] * 40_000), "3", "4"],
    }


@pytest.mark.parametrize("wanted", [[], ["A1", "B1"]])
@pytest.mark.parametrize("in_r", [False, True])
@pytest.mark.parametrize(
    "quantities",
    [
        ("iBAQ", "Intensity", "LFQ intensity"),
        ("Peptides", "Intensity"),
    ],
)
def test_maxquant_gives_its_best_intensities_and_its_marks(saved, quantities, in_r, wanted):
    columns = {k.replace(" ", ".") if in_r else k: v for k, v in maxquant(*quantities).items()}
    matrix = read_matrix(saved(columns), wanted, [])
    np.testing.assert_array_equal(matrix.values, VALUES)
    assert (matrix.labels.tolist(), matrix.scale) == (IDS, "raw")
    assert [names.tolist() for names in matrix.annotations.values()] == [["a", "", "c", "d"]]
    assert {why: rows.nonzero()[0].tolist() for why, rows in matrix.set_aside.items()} == {
        "marked as decoys": [2],
        "marked as contaminants": [2, 3],
    }


def test_reporter_intensities_are_each_experiments_own(saved):
    columns = maxquant("Intensity", "Reporter intensity 1", "Reporter intensity corrected 1")
    matrix = read_matrix(saved(columns | {"Reporter intensity corrected 1": 5}), [], [])
    np.testing.assert_array_equal(matrix.values, VALUES)


def test_any_of_maxquants_columns_can_be_named_in_full(saved):
    matrix = read_matrix(saved(maxquant("iBAQ", "LFQ intensity")), ["ibaq B1", "iBAQ A1"], [])
    np.testing.assert_array_equal(matrix.values, VALUES[:, ::-1] + 1)


def test_logged_intensities_imply_no_scale(saved):
    columns = {"Protein IDs": IDS} | runs("LFQ intensity {}", np.log2(VALUES + 1))
    assert read_matrix(saved(columns), [], []).scale is None


def test_diann_has_only_its_runs_as_samples(saved):
    columns = {"Protein.Group": IDS, "Genes": list("abcd"), "N.Sequences": 3}
    table, notes = saved(columns | runs(r"D:\new\{}.raw")), []
    matrix = read_matrix(table, [], notes)
    assert matrix.samples == [r"D:\new\A1.raw", r"D:\new\B1.raw"]
    assert (list(matrix.annotations), matrix.scale, notes) == (["Genes"], "raw", [])
    np.testing.assert_array_equal(read_matrix(table, ["B1"], notes, "s.csv").values, VALUES[:, 1:])
    assert notes == [r"Left out 1 column not in s.csv: D:\new\A1.raw."]


def test_featurecounts_has_only_its_files_as_samples(saved):
    places = {"Chr": "I;I", "Start": ["1;9", 4, 5, 6], "End": 20, "Strand": "+;+", "Length": 12}
    above = '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "a.gtf" "A1.bam" \n'
    table = saved({"Geneid": [11, 12, 13, 14]} | places | runs("/x/{}.bam", VALUES // 1e5), above)
    matrix = read_matrix(table, [], [])
    np.testing.assert_array_equal(matrix.values, VALUES // 1e5)
    assert (matrix.label_name, matrix.scale) == ("Geneid", "counts")


def test_a_plain_table_keeps_its_text_and_sets_unassigned_reads_aside(saved):
    genes = ["g1", "g2", "__no_feature", "N_unmapped"]
    matrix = read_matrix(saved({"gene": genes, "symbol": IDS} | runs("{}")), [], [])
    assert (matrix.samples, matrix.scale, matrix.sheet) == (["A1", "B1"], None, None)
    assert matrix.annotations["symbol"].tolist() == IDS
    assert matrix.set_aside["of reads assigned to no gene"].tolist() == [False, False, True, True]


def matched(name, headings):
    return match_names([name], {heading: heading for heading in headings}, "column", "t.csv")[0]


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("s1", "s1", "s1.bam"),
        ("S1 ", "s1", "s10"),
        ("control_1", r"D:\runs\control_1.raw", r"D:\runs\control_10.raw"),
        ("control_1", "D..runs.control_1.raw", "D..runs.pre_control_1.raw"),
        ("s1", "/path/s1.sorted.bam", "/s1/s2.sorted.bam"),
        ("s1", "s1/Aligned.sortedByCoord.out.bam", "s2/Aligned.sortedByCoord.out.bam"),
        ("s1", "s1_Aligned.sortedByCoord.out.bam", "s1_2_Aligned.sortedByCoord.out.bam"),
        ("s1.bam", "/path/s1.bam", "/path/s11.bam"),
        ("1-a", "X1.a", "X11.a"),
        ("X1.a", "1-a", "1-b"),
        ("A1", "LFQ intensity A1", "LFQ intensity AA1"),
    ],
)
def test_a_short_name_finds_its_column(name, right, wrong):
    assert matched(name, [wrong, right]) == right


@pytest.mark.parametrize(
    ("name", "headings", "message"),
    [
        ("s1", ["a/s1.bam", "b/s1.bam"], "could be a/s1.bam or b/s1.bam"),
        ("CD4+", ["CD4-"], "no column 'CD4\\+'.*'CD4-'"),
        ("s1", ["s1_rerun.bam", "s1.1"], "no column 's1'"),
    ],
)
def test_a_doubtful_name_is_refused_with_the_candidates(name, headings, message):
    with pytest.raises(zoo.DataError, match=message):
        matched(name, headings)


@given(st.lists(st.text("abc012_-", min_size=1, max_size=5), min_size=1, unique=True))
def test_files_are_found_by_their_stems(names):
    files = {f"/data/{name}.raw": f"/data/{name}.raw" for name in names}
    assert match_names(names, files, "column", "t.csv") == list(files)


def test_an_anndata_is_transposed_with_its_obs_and_var(tmp_path, opened):
    obs = pd.DataFrame({"dose": [1.5, 3], "group": ["a", "b"]}, ["A1", "B1"])
    data = anndata.AnnData(VALUES.T, obs, pd.DataFrame({"symbol": list("wxyz"), "n": 1}, IDS))
    data.write_h5ad(tmp_path / "a.h5ad")
    for table in [as_table(data), opened(tmp_path / "a.h5ad")]:
        matrix = read_matrix(table, ["b1", "A1"], [])
        np.testing.assert_array_equal(matrix.values, VALUES[:, ::-1])
        assert (matrix.labels.tolist(), matrix.samples) == (IDS, ["B1", "A1"])
        assert {k: v.tolist() for k, v in matrix.annotations.items()} == {"symbol": list("wxyz")}
        assert matrix.sheet.index.tolist() == ["B1", "A1"]
        assert matrix.sheet.numbers("dose").tolist() == [3, 1.5]


def test_geos_samples_go_by_their_titles(tmp_path, opened):
    (tmp_path / "geo.txt").write_text(
        '!Sample_title\t"first"\t"second"\n!Sample_characteristics_ch1\t"sex: F"\t"sex: M"\n'
        "!series_matrix_table_begin\nID_REF\tGSM1\tGSM2\n7\t1.5\t2.5\n8\t3.5\t4.5\n"
        "!series_matrix_table_end\n"
    )
    matrix = read_matrix(opened(tmp_path / "geo.txt"), ["second", "GSM1"], [])
    assert matrix.values.tolist() == [[2.5, 1.5], [4.5, 3.5]]
    assert (matrix.label_name, matrix.sheet.text("sex").tolist()) == ("ID_REF", ["M", "F"])


@pytest.mark.parametrize("contain", [pd.DataFrame, lambda values: anndata.AnnData(values.T)])
def test_the_values_are_copied_once(contain):
    values = np.random.default_rng(0).normal(size=(10_000, 500))
    table = as_table(contain(values))
    tracemalloc.start()
    matrix = read_matrix(table, [], [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(matrix.values, values)
    assert peak < 1.3 * values.nbytes


def test_a_real_maxquant_table(external, opened):
    path = external("expression/ramus_proteinGroups.txt.gz")
    matrix, frame = read_matrix(opened(path), [], []), pd.read_csv(path, sep="\t")
    np.testing.assert_array_equal(matrix.values, frame.filter(like="LFQ intensity"))
    marked = frame[["Reverse", "Potential contaminant", "Only identified by site"]] == "+"
    np.testing.assert_array_equal(np.any([*matrix.set_aside.values()], axis=0), marked.any(axis=1))
