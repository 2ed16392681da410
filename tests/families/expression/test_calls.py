import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from tests.families.expression.oracle import MODELS, SIX, fitted, simulated
from zoo.families.expression.design import Design, patterns_of
from zoo.numerics.discoveries import false_discovery_rates

every_model = pytest.mark.parametrize("model", MODELS)


def test_a_genes_rate_is_the_mean_chance_of_no_change_down_to_it_with_its_ties():
    rates = false_discovery_rates(np.array([0.2, 0.01, 0.9, 0.03, 0.2]))
    np.testing.assert_allclose(rates, [0.11, 0.01, 0.268, 0.02, 0.11])


def test_the_calls_are_the_longest_list_within_the_rate():
    table = (
        fitted(simulated("trend").logs, fdr=0.05).table().sort_values("p_change", ascending=False)
    )
    n, unchanged = table["called"].sum(), 1 - table["p_change"].to_numpy()
    assert table["called"].iloc[:n].all()
    assert unchanged[:n].mean() <= 0.05 < unchanged[: n + 1].mean()


@every_model
def test_intervals_and_calls_hold_their_rates_on_the_models_own_genes(model):
    genes = simulated(model, 4000, changed=0.5)
    table = fitted(genes.logs, model=model).table()
    change = (genes.levels[3] - genes.levels[0]) / np.log(2)
    covered = (table["lower"] <= change) & (change <= table["upper"])
    # An interval that ends on the atom at zero holds more than its level; the others are exact.
    assert covered.mean() > 0.94
    assert covered[table["p_change"] > 0.99].mean() == pytest.approx(0.95, abs=0.025)
    assert (genes.pattern[table["called"]] == 0).mean() == pytest.approx(0.1, abs=0.025)


@every_model
def test_data_with_no_change_give_no_calls(model):
    fit = fitted(simulated(model, 2000, changed=0).logs, model=model)
    assert fit.converged
    assert not fit.table()["called"].any()
    assert "None of the 2,000 genes" in fit.summary()


@pytest.mark.parametrize(
    "options", [*({"model": m} for m in MODELS), {"model": "egg", "penalised": True}], ids=str
)
def test_neither_the_scale_nor_the_order_of_genes_or_samples_matters(options):
    logs = simulated(options["model"], 300).logs
    logs[1, ::7] = np.nan
    fit, order = fitted(logs, **options), [4, 0, 5, 2, 1, 3]
    expected = fit.table().to_numpy(float)
    for scale, values, jacobian in [
        ("raw", np.exp(logs), -np.nansum(logs)),
        ("log2", logs / np.log(2), np.isfinite(logs).sum() * np.log(np.log(2))),
    ]:
        other = zoo.Expression(groups=SIX, scale=scale, **options).fit(values.T)
        np.testing.assert_allclose(other.table().to_numpy(float), expected, atol=1e-3)
        assert other.log_likelihood == pytest.approx(fit.log_likelihood + jacobian, abs=1e-2)
    shuffled = fitted(logs[order, ::-1], [SIX[s] for s in order], contrast=["b", "a"], **options)
    np.testing.assert_allclose(shuffled.table().to_numpy(float)[::-1], expected, atol=1e-3)


def test_predicting_the_fitted_genes_gives_their_table():
    logs = simulated("trend").logs
    fit = fitted(logs)
    pd.testing.assert_frame_equal(fit.predict(logs.T), fit.table())


@pytest.mark.parametrize(("size", "bell"), [(2, 2), (3, 5), (4, 15), (5, 52), (6, 203)])
def test_the_patterns_are_as_many_as_the_bell_number(size, bell):
    patterns = patterns_of(None, list("abcdef"[:size]), [])
    assert len(patterns) == len({(row[:, None] == row).tobytes() for row in patterns}) == bell
    assert not patterns[0].any()


@given(
    st.lists(st.integers(1, 4), min_size=2, max_size=7).filter(lambda marks: len(set(marks)) > 1)
)
def test_a_pattern_reads_the_same_from_its_marks_and_from_its_name(marks):
    conditions = list("abcdefg"[: len(marks)])
    patterns = patterns_of([",".join(map(str, marks))], conditions, [])
    np.testing.assert_array_equal(patterns[1][:, None] == patterns[1], np.equal.outer(marks, marks))
    names = Design(conditions, np.arange(len(marks)), patterns).names
    np.testing.assert_array_equal(patterns_of([names[1][::-1]], conditions, []), patterns)


@pytest.mark.parametrize("pattern", ["a|b", "a=b|b=c", "a=b|d", "1,2", "a=b=c", "", "a||b=c"])
def test_a_pattern_that_does_not_part_the_conditions_is_refused(pattern):
    with pytest.raises(zoo.DataError, match=r"pattern|condition"):
        patterns_of([pattern], list("abc"), [])
