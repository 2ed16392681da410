import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zoo

SAMPLES = ["a1", "a2", "b1", "b2", "c1", "c2"]
GROUPS = ["--groups", "a,a,b,b,c,c"]
SHEET = "sample,group\n" + "".join(f"{name},{name[0]}\n" for name in SAMPLES)


@pytest.fixture
def genes(command):
    """Simulated log2 values, whose first 15 genes are eight times higher in c."""
    rng = np.random.default_rng(1)
    values = rng.normal(8, 1.5, (150, 1)) + rng.normal(0, 0.2, (150, 6)) * rng.lognormal(
        0, 0.3, (150, 1)
    )
    values[:15, 4:] += 3
    frame = pd.DataFrame(
        values.round(3), pd.Index([f"g{g}" for g in range(150)], name="gene"), SAMPLES
    )
    frame.to_csv("genes.csv")
    return frame


def written(command, *options):
    done = command("expression", "genes.csv", "--out", "out.csv", *options)
    assert done.status == 0, done.err
    return pd.read_csv("out.csv", index_col=0)


def test_planted_changes_are_called_with_their_size_and_sign(command, genes):
    found = written(command, *GROUPS, "--contrast", "a,c", "--fdr", 0.01)
    assert list(found.index[found["called"]]) == list(genes.index[:15])
    assert found["log2_fold_change"][:15].mean() == pytest.approx(-3, abs=0.2)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--model lnn --no-share-prior", {"model": "lnn", "share_prior": False}),
        ("--model egg --penalised", {"model": "egg", "penalised": True}),
        ("--model logt --df 9", {"model": "logt", "df": 9}),
        ("--scale ln --level 0.5", {"scale": "ln", "level": 0.5}),
        ("--pattern a=b|c --pattern a|b|c", {"patterns": ["a=b|c", "a|b|c"]}),
    ],
)
def test_options_mean_what_they_do_in_python(command, genes, flags, options):
    expected = zoo.Expression(groups=list("aabbcc"), **options).fit(genes, seed=1).table()
    found = written(command, *GROUPS, *flags.split())
    assert list(found) == list(expected)
    np.testing.assert_allclose(found.astype(float), expected.astype(float), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        (SHEET, []),
        ("id;arm\na2;a\nb2;b\nc1;c\nA1;a\nc2;c\nb1;b\n", []),
        (SHEET.replace(",", ",x,").replace("sample", ""), ["--group-column", "group"]),
        ("group,sample\n" + "".join(f"{s[0]},{s}\n" for s in SAMPLES), []),
        (",sample,group\n" + "".join(f"{i},{s},{s[0]}\n" for i, s in enumerate(SAMPLES)), []),
        (SHEET.replace(",", ",x,"), ["--group-column", "group"]),
    ],
    ids=["plain", "shuffled", "row names", "swapped", "row numbers", "wide"],
)
def test_a_sheet_gives_the_same_answer_as_the_groups(command, genes, sheet, options):
    Path("sheet.csv").write_text(sheet)
    found = written(command, "--samples", "sheet.csv", *options)
    pd.testing.assert_frame_equal(found, written(command, *GROUPS), atol=1e-4)


def test_a_misspelt_group_draws_a_warning(command, genes):
    Path("sheet.csv").write_text(SHEET.replace("c2,c", "c2,c."))
    assert (
        "Only one sample is in 'c' and 'c.'"
        in command("expression", "genes.csv", "--samples", "sheet.csv").err
    )


def test_samples_that_the_sheet_omits_are_named(command, genes):
    Path("sheet.csv").write_text(SHEET.replace("b1,b\nb2,b\n", ""))
    done = command("expression", "genes.csv", "--samples", "sheet.csv", "--json")
    assert "Left out 2 columns not in the sheet: b1 and b2" in json.dumps(json.loads(done.out))


@pytest.mark.parametrize(
    ("sheet", "options", "message"),
    [
        (SHEET, ["--out", "sheet.csv"], "is also an input"),
        (SHEET, GROUPS, "not both"),
        (SHEET.replace(",", ",x,"), [], "--group-column"),
        (SHEET.removeprefix("sample,group\n"), [], "Add a header"),
        (SHEET + "a1,b\n", [], "'a1' appears more than once"),
        (SHEET + "d1,b\n", [], "'d1'"),
        (SHEET + ",b\n", [], "line 8"),
        (SHEET.replace("b1,b", "b1,"), [], "no group for the sample b1"),
        ("sample\na1\nb1\n", [], "needs two columns"),
    ],
)
def test_a_bad_sheet_is_refused_and_left_as_it_was(command, genes, sheet, options, message):
    Path("sheet.csv").write_text(sheet)
    done = command("expression", "genes.csv", "--samples", "sheet.csv", *options)
    assert (done.status, Path("sheet.csv").read_text()) == (2, sheet)
    assert message in done.err


def test_the_report_draws_unreplicated_data_with_gaps(command, genes):
    genes.iloc[::7, 0] = np.nan
    genes.to_csv("genes.csv")
    written(
        command, "--columns", "a1,b1,c1", "--groups", "a,b,c", "--model", "gg", "--report", "r.html"
    )
    assert "Which genes change" in Path("r.html").read_text(encoding="utf-8")


def test_the_ma_plot_shows_the_observed_means_and_differences(genes):
    fit = zoo.Expression(groups=list("aabbcc"), contrast=["c", "a"]).fit(genes, seed=1)
    called = genes[fit.table()["called"]]
    change = (called["c1"] + called["c2"] - called["a1"] - called["a2"]) / 2
    np.testing.assert_allclose(fit.plot("ma").lines[1].get_data(), [called.mean(axis=1), change])
