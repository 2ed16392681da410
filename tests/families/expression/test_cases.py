"""Simulated files that are easy to get wrong. The right values are limma's, or the simulation's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

CASES = Path(__file__).with_name("cases")
SIX = "--groups", "a,a,a,b,b,b"


@pytest.fixture
def genes(command):
    def run(name, *options):
        done = command("expression", CASES / f"{name}.gz", "--out", "genes.csv", *options)
        assert done.status == 0
        return pd.read_csv("genes.csv", index_col=0), done.err

    return run


def test_logs_above_32_are_known_for_logs(genes):
    table, said = genes("log2_above_32.csv", *SIX)
    assert table.loc["P0001", "observed_log2_fold_change"] == pytest.approx(1.7275, abs=1e-4)
    assert "to be log2" in said
    assert "raw" not in genes("log2_above_32.csv", *SIX, "--scale", "log2")[1]


def test_a_zero_is_one_missing_value(genes):
    gene = genes("one_zero.csv", *SIX, "--scale", "raw")[0].loc["P0001"]
    assert gene["observed_log2_fold_change"] == pytest.approx(2.8753, abs=1e-4)
    assert (gene["called"], gene["n_observed"]) == (True, 5)


def test_genes_that_one_group_lacks_are_called_up(genes):
    absent = genes("absent_in_group.csv", *SIX, "--scale", "log2")[0].iloc[:5]
    assert absent["called"].all()
    assert absent["observed_log2_fold_change"].isna().all()
    assert (absent["log2_fold_change"] > 5.8).all()
    assert (absent["lower"].between(3, 9) & (absent["upper"] > 9)).all()


def test_genes_that_one_group_lacks_at_random_have_no_fold_change(genes):
    table, said = genes("absent_in_group.csv", *SIX, "--scale", "log2", "--missing", "random")
    assert table.iloc[:5][["log2_fold_change", "lower", "fdr"]].isna().all(axis=None)
    assert not table["called"].iloc[:5].any()
    assert "in none of another" in said


@pytest.mark.parametrize(("group", "other", "least"), [("b", "c", 19), ("c", "b", 78)])
def test_the_contrasts_calls_are_its_own(genes, group, other, least):
    options = "--groups", "a,a,a,b,b,b,c,c,c", "--scale", "log2", "--contrast", f"{group},a"
    table = genes("three_groups.csv", *options)[0]
    own, any_change = (table.groupby("truth")[name].sum() for name in ("contrast_called", "called"))
    assert (own[group] >= least, own[other]) == (True, 0)
    assert any_change["b"] + any_change["c"] >= 97


@pytest.mark.parametrize(("fdr", "limma"), [(0.1, 238), (0.05, 237)])
def test_changes_of_one_size_hold_the_rate(genes, fdr, limma):
    table = genes("fixed_effect.csv", *SIX, "--scale", "log2", "--fdr", fdr)[0]
    false = table.loc[table["called"], "truth"] == "same"
    assert (~false).sum() >= limma
    assert false.sum() <= fdr * len(false) + 2 * np.sqrt(fdr * len(false))


def test_deeper_libraries_are_no_change(genes):
    table, said = genes("counts_unequal_depth.csv", *SIX)
    assert not table["called"].any()
    assert abs(table["observed_log2_fold_change"].median()) < 0.02
    assert "TMM" in said


def test_log10_can_be_stated(genes):
    table = genes("log10.csv", *SIX, "--scale", "log10")[0]
    assert table.loc["P0001", "observed_log2_fold_change"] == pytest.approx(2.1676, abs=1e-4)


def test_a_geo_series_matrix_is_read(genes):
    table = genes("geo_series_matrix.txt", *SIX, "--scale", "log2")[0]
    assert table.loc["100001_at", "observed_log2_fold_change"] == pytest.approx(2.8615, abs=1e-4)
    assert (len(table), table["called"].iloc[:60].sum() >= 59) == (600, True)


def test_a_dia_nn_matrix_is_matched_to_its_sheet(genes):
    table = genes("diann.pg_matrix.tsv", "--samples", CASES / "diann_samples.csv.gz")[0]
    assert table.loc["X00001", "observed_log2_fold_change"] == pytest.approx(-1.3265, abs=1e-4)
    assert (len(table), table["called"].iloc[:60].sum() >= 52) == (580, True)
    assert table.loc["X00001", "Genes"] == "GENE0001"
