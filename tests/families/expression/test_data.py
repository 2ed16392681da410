import numpy as np
import pandas as pd
import pytest

import zoo
from tests.families.expression.oracle import MODELS, SIX, fitted, simulated

every_model = pytest.mark.parametrize("model", MODELS)


@pytest.fixture
def raw():
    return pd.DataFrame(
        np.exp(simulated("lnn").logs.T), [f"g{i}" for i in range(500)], list("uvwxyz")
    )


def fit_of(data, groups=SIX, **options):
    return zoo.Expression(groups=groups, **options).fit(data)


def said(fit):
    return " ".join(fit.warnings)


def test_an_unstated_scale_is_guessed_and_reported(raw):
    assert "to be raw" in said(fit_of(raw))
    assert "to be log2" in said(fit_of(np.log2(raw)))
    assert not fit_of(raw, scale="raw", model="lnn").warnings


def test_values_that_belie_the_stated_scale_are_pointed_out(raw):
    assert "look logged" in said(fit_of(np.log2(raw), scale="raw"))
    assert "look like raw" in said(fit_of(raw.clip(upper=3000) / 21, scale="log2"))
    with pytest.raises(zoo.DataError, match="Give the scale as raw"):
        fit_of(raw, scale="log2")


@pytest.mark.parametrize("options", [{"model": "trend"}, {"scale": "raw"}])
def test_counts_taken_for_intensities_draw_a_warning(raw, options):
    assert "not for counts" in said(fit_of(raw.round(), **options))


def test_unusable_rows_are_counted_listed_and_kept_in_the_table(raw):
    raw.iloc[1, 0], raw.iloc[2, 3], raw.iloc[3], raw.iloc[4, 1:] = 0, -5, 70, np.nan
    fit = fit_of(raw)
    assert (fit.n_used, fit.n_dropped) == (498, 2)
    for words in ["2 values of zero or less", "all the same (g3)", "fewer than two values (g4)"]:
        assert words in said(fit)
    assert fit.table()["p_change"].isna().to_numpy().nonzero()[0].tolist() == [3, 4]


def test_repeated_names_are_separate_genes(raw):
    fit = fit_of(raw.rename(index={"g1": "g0"}))
    assert "several rows (g0)" in said(fit)
    np.testing.assert_array_equal(fit.table()["p_change"], fit_of(raw).table()["p_change"])


@every_model
def test_one_sample_in_each_condition_suits_only_a_common_variance(raw, model):
    if model in {"gg", "lnn"}:
        fit = fit_of(raw[["u", "z"]], ["a", "b"], model=model)
        assert fit.converged
        assert "no replicates" in said(fit)
    else:
        with pytest.raises(zoo.DataError, match="Use 'gg' or 'lnn'"):
            fit_of(raw[["u", "z"]], ["a", "b"], model=model)


def test_groups_from_a_sheet_go_by_the_samples_names(raw):
    sheet = pd.Series(SIX, raw.columns).iloc[[1, 5, 0, 3, 2, 4]]
    pd.testing.assert_frame_equal(fit_of(raw, sheet).table(), fit_of(raw).table(), atol=1e-6)


@pytest.mark.parametrize(
    ("groups", "message"),
    [(None, "needs a group"), ("a,b", "2 are given"), (["a"] * 6, "two groups")],
)
def test_groups_that_do_not_fit_the_samples_are_refused(raw, groups, message):
    with pytest.raises(zoo.DataError, match=message):
        fit_of(raw, groups)


def test_too_few_genes_and_infinite_values_are_refused(raw):
    with pytest.raises(zoo.DataError, match="at least 10"):
        fit_of(raw.iloc[:9])
    raw.iloc[0, 0] = np.inf
    with pytest.raises(zoo.DataError, match="inf"):
        fit_of(raw)


def assert_answered(fit):
    assert fit.converged
    assert np.isfinite(fit.table().drop(columns="observed_log2_fold_change").to_numpy(float)).all()
    assert np.isfinite(fit.log_likelihood)


with_adaptive = pytest.mark.parametrize("model", [*MODELS, "adaptive"])


@with_adaptive
def test_ten_genes_get_an_answer_and_a_caution(model):
    fit = fitted(simulated(model.replace("adaptive", "trend"), 10).logs, model=model)
    assert_answered(fit)
    assert "only 10 genes" in said(fit)


@every_model
def test_a_change_in_every_gene_is_found_and_doubted(model):
    fit = fitted(simulated(model, changed=1).logs, model=model)
    assert_answered(fit)
    assert "Nearly every gene" in said(fit)


@with_adaptive
def test_the_unit_of_huge_intensities_does_not_matter(raw, model):
    fit, usual = fit_of(raw * 1e100, model=model), fit_of(raw, model=model)
    assert_answered(fit)
    np.testing.assert_allclose(fit.table()["p_change"], usual.table()["p_change"], atol=1e-3)


@every_model
def test_a_gene_that_lacks_a_condition_has_the_prior_chance_of_change(raw, model):
    raw.iloc[0, :3] = np.nan
    fit = fit_of(raw, model=model)
    assert_answered(fit)
    assert fit.table()["p_change"].iloc[0] == pytest.approx(fit.parameters["p_change"])


@with_adaptive
def test_tied_replicates_and_a_wild_value_get_an_answer(raw, model):
    raw.iloc[0], raw.iloc[1, 0] = [50, 50, 50, 400, 400, 400], 1e30
    assert_answered(fit_of(raw, model=model))


@every_model
def test_a_hundred_samples_find_the_changes(model):
    groups = list("ab" * 50)
    genes = simulated(model, 200, groups=groups)
    fit = fitted(genes.logs, groups, model=model)
    assert_answered(fit)
    assert ((fit.table()["p_change"] > 0.5) == genes.pattern).mean() > 0.95
