from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo

GENES, CHANGED = 600, 60
SHEET = pd.DataFrame(
    {
        "sample": [f"s{i}" for i in range(12)],
        "drug": ["none", "low", "high"] * 4,
        "donor": np.repeat([1, 2, 3, 4], 3),
        "age": [31.0, 45, 52, 38, 60, 27, 49, 55, 33, 41, 66, 58],
    }
)


def experiment(effect, seed=0):
    """Log2 values in which the first genes follow `effect`, and donors differ far beyond noise."""
    rng = np.random.default_rng(seed)
    donors = rng.normal(0, 1, (GENES, 4))[:, SHEET["donor"] - 1]
    values = rng.normal(9, 1.5, (GENES, 1)) + donors + rng.normal(0, 0.2, (GENES, 12))
    values[:CHANGED] += np.outer(rng.choice([-1, 1], CHANGED), effect)
    return pd.DataFrame(values, [f"g{i}" for i in range(GENES)], SHEET["sample"].tolist())


HIGH = experiment(1.0 * (SHEET["drug"] == "high"))


def fit_of(values=HIGH, design="~ drug + donor", **options):
    options = {"samples": SHEET, "design": design, "scale": "log2"} | options
    return zoo.Expression(**options).fit(values, seed=1)


def least_squares(values, *columns):
    matrix = np.column_stack([np.ones(12), *columns]).astype(float)
    return np.linalg.lstsq(matrix, values.T)[0]


DONORS = pd.get_dummies(SHEET["donor"], drop_first=True)


def test_each_contrast_has_its_own_rows_share_and_calls():
    fit = fit_of()
    low, high = (part for _, part in fit.table().groupby("contrast", sort=False))
    assert fit.table()["contrast"].unique().tolist() == ["low - none", "high - none"]
    assert low.index.tolist() == high.index.tolist() == HIGH.index.tolist()
    assert (low["called"].sum(), high["called"].iloc[:CHANGED].sum()) == (0, CHANGED)
    np.testing.assert_allclose(fit.parameters["p_change"], [0, 0.1], atol=0.015)
    expected = least_squares(HIGH, SHEET["drug"] == "low", SHEET["drug"] == "high", DONORS)
    np.testing.assert_allclose(high["observed_log2_fold_change"], expected[2], atol=1e-6)
    assert fit.assessment.status == "pass"


def test_pairs_that_are_left_out_lose_the_changes_and_draw_a_caution():
    fit = fit_of(design="~ drug", contrast=("high", "none"))
    assert fit.table()["called"].sum() < CHANGED / 10
    assert any("`design`" in check.message for check in fit.assessment.concerns)


def test_a_slope_is_per_unit_whatever_the_unit():
    values = experiment(0.04 * SHEET["age"])
    years = fit_of(values, "~ age + donor").table()
    days = fit_of(values, "~ age + donor", samples=SHEET.assign(age=365 * SHEET["age"])).table()
    expected = least_squares(values, SHEET["age"], DONORS)[1]
    np.testing.assert_allclose(years["observed_log2_fold_change"], expected, atol=1e-8)
    assert years["log2_fold_change"].iloc[:CHANGED].abs().mean() == pytest.approx(0.04, rel=0.05)
    np.testing.assert_allclose(days["p_change"], years["p_change"], atol=1e-3)
    np.testing.assert_allclose(365 * days["upper"], years["upper"], atol=1e-4)


def test_an_interaction_is_a_difference_of_differences():
    sheet = SHEET.assign(arm=["a", "b"] * 6, time=np.repeat(["early", "late"], 6))
    late, b = sheet["time"] == "late", sheet["arm"] == "b"
    table = fit_of(HIGH, "~ arm:time + arm + time", samples=sheet).table()
    expected = least_squares(HIGH, b & late, b, late)[1]
    np.testing.assert_allclose(table["observed_log2_fold_change"], expected, atol=1e-6)


def test_samples_are_matched_by_name_and_an_anndatas_obs_is_its_sheet():
    options = {"contrast": ("high", "none")}
    expected = fit_of(**options).table()
    shuffled = fit_of(
        samples=SHEET.sample(frac=1, random_state=1)
        .rename(columns={"sample": "run"})
        .iloc[:, [1, 2, 0]],
        **options,
    ).table()
    data = anndata.AnnData(HIGH.T.to_numpy(), SHEET.set_index("sample"), HIGH[[]])
    for found in shuffled, fit_of(data, samples=None, **options).table():
        pd.testing.assert_frame_equal(found, expected, atol=1e-3, check_index_type=False)
    by_column = zoo.Expression(groups="drug", scale="log2").fit(data)
    assert by_column.data.conditions == ["none", "low", "high"]


def test_gaps_leave_each_gene_its_own_least_squares():
    values = HIGH.copy()
    values.iloc[0, [2, 7]] = np.nan
    seen = values.iloc[0].notna().to_numpy()
    matrix = np.column_stack([np.ones(12), pd.get_dummies(SHEET["drug"])[["high", "low"]], DONORS])
    expected = np.linalg.lstsq(matrix[seen].astype(float), values.iloc[0][seen])[0][1]
    found = fit_of(values, contrast=("high", "none")).table()["observed_log2_fold_change"]
    assert found.iloc[0] == pytest.approx(expected, abs=1e-6)


def test_an_unchanged_genes_interval_is_the_moderated_ts():
    fit = fit_of(contrast=("high", "none"))
    gene, p = fit.table().nlargest(1, "fdr").iloc[0], fit.parameters
    y = HIGH.loc[gene.name].to_numpy()
    matrix = np.column_stack([pd.get_dummies(SHEET["drug"]), DONORS]).astype(float)
    squares, df = np.linalg.lstsq(matrix, y)[1][0], 6 + 2 * p["alpha"]
    usual = np.exp(np.interp(y.mean() * np.log(2), fit.estimate.sizes.knots, np.log(p["variance"])))
    variance = (squares + 2 * p["alpha"] * usual / np.log(2) ** 2) / df
    expected = stats.t.interval(0.95, df, gene["observed_log2_fold_change"], np.sqrt(variance / 2))
    np.testing.assert_allclose(gene[["lower", "upper"]].astype(float), expected, atol=1e-6)


def test_a_result_with_a_design_saves_predicts_simulates_and_reports(tmp_path):
    values = HIGH.mask(HIGH < 7).assign(symbol="=1+1", mean="its own")
    fit = fit_of(values, normalise="quantile", min_fold_change=1.2)
    fit.save(tmp_path / "fit.nc")
    loaded = zoo.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.table(), fit.table())
    with pytest.warns(UserWarning, match="fewer than two values"):
        pd.testing.assert_frame_equal(loaded.predict(values), fit.table())
    assert set(fit.table()["mean (given)"]) == {"its own"}
    assert fit.simulate(2000, seed=1).isna().mean(axis=None) == pytest.approx(0.12, abs=0.05)
    fit.report(tmp_path / "report.html")
    assert "How the samples group" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_posterior_has_a_share_for_each_contrast():
    model = zoo.Expression(samples=SHEET, design="~ drug + donor", scale="log2")
    posterior = model.sample(HIGH.iloc[:200], seed=1, progress=False)
    shares = posterior.idata["posterior"]["p_change"].mean(["chain", "draw"])
    assert float(shares.sel(contrast="high - none")) == pytest.approx(0.3, abs=0.04)
    found, fast = posterior.table()["p_change"], posterior.fit.table()["p_change"]
    assert (found - fast).abs().mean() < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": None}, "needs a sheet"),
        ({"model": "trend"}, "needs the model 'adaptive'"),
        ({"patterns": ["none=low|high"]}, "not both"),
        ({"design": None, "contrast": [("low", "none"), ("high", "none")]}, "need a design"),
        ({"design": "~ donor + site", "samples": SHEET.assign(site=list("xxxxxxyyyyyy"))}, "site"),
        ({"design": None, "groups": "age"}, "like a measurement"),
        ({"min_fold_change": 0.5}, "ratio of 1 or more"),
        ({"normalise": "loess"}, "loess"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(zoo.DataError, match=message):
        fit_of(**options)


def test_the_command_takes_a_design_and_contrasts(command):
    HIGH.to_csv("genes.csv")
    SHEET.to_csv("sheet.csv", index=False)
    options = ["--design", "~ drug + donor", "--contrast", "high,low", "--contrast", "low,none"]
    command("expression", "genes.csv", "--samples", "sheet.csv", *options, "--out", "out.csv")
    called = pd.read_csv("out.csv").groupby("contrast")["called"].sum()
    assert (called["high - low"] >= CHANGED, called["low - none"]) == (True, 0)


def test_a_result_saved_with_a_design_and_a_detection_curve_still_opens():
    folder = Path(__file__).parents[2] / "saved" / "v1"
    posterior = zoo.load(folder / "adaptive-posterior.nc")
    expected = pd.read_csv(folder / "adaptive-fit.csv", index_col=0)
    found = posterior.fit.table().iloc[::20][expected.columns]
    pd.testing.assert_frame_equal(found, expected, atol=1e-6, check_dtype=False)
    assert posterior.table().shape[0] == 200
