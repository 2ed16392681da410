"""The two-stage rule and its trade-off."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from tests.contract.screening import CASE, objects
from zoo.families.screening.decisions import RATES, Specimens, Thresholds

MODEL, DATA = replace(CASE.model, lower=0.2, upper=0.5, cutoff=0.3), objects()
GROUPED = replace(MODEL, specimen="slide", lower=0.5, upper=0.7, cutoff=0.6)
OWN = {"lower": 0.2, "upper": 0.5, "cutoff": 0.3}


def test_the_rates_are_equation_10_6_worked_by_hand():
    specimens = Specimens(
        first=np.array([0.01, 0.1, 0.9, 0.95, 0.5]),
        second=np.array([0.99, 0.4, 0.5, 0.01, np.nan]),
        consensus=np.array([0.1, 0.3, 0.8, 1.0, 0.3]),
    )
    rule = Thresholds(0.1, 0.9, 0.5)
    decided = ["normal", "normal", "abnormal", "abnormal", "undecided"]
    assert rule.decisions(specimens)["predicted"].tolist() == decided
    assert list(rule.rates(specimens).values()) == pytest.approx([0.4 / 2.5, 0.2 / 2.5, 3 / 5])


@given(st.integers(0, 1000))
def test_a_higher_cutoff_trades_alarms_for_misses_and_a_wider_band_costs_work(seed):
    table = MODEL.fit(DATA, seed=seed).trade_off(lower=[0.1, 0.2], upper=[0.5, 0.7])
    missed, alarms, referred = (table[name].to_numpy().reshape(2, 2, 20) for name in RATES)
    assert (np.diff(missed) >= -1e-12).all()
    assert (np.diff(alarms) <= 1e-12).all()
    assert (referred[0] > referred[1]).all()
    assert (referred[:, 1] >= referred[:, 0]).all()


@pytest.mark.parametrize("select", [None, "auto"])
def test_each_specimen_is_judged_by_a_fit_to_the_others(select):
    model, data = (
        replace(GROUPED, select=select, pooling="mean"),
        DATA.assign(slide=DATA.index % 10),
    )
    left_out = pd.concat(
        model.fit(data[data["slide"] != k]).specimens(data[data["slide"] == k]) for k in range(10)
    )
    validated = model.fit(data).validation_set()
    np.testing.assert_allclose(
        [validated.first, validated.second], left_out[["p_first", "p_second"]].T
    )


def test_new_data_are_judged_by_their_own_consensus():
    fit, new = MODEL.fit(DATA[:75]), DATA[75:]
    found = fit.predict(new)
    expected = [
        np.average(found["predicted"] == "normal", weights=new["p"]),
        np.average(found["predicted"] == "abnormal", weights=1 - new["p"]),
        found["p_first"].between(0.2, 0.5).mean(),
    ]
    np.testing.assert_allclose(fit.trade_off(new, **OWN).loc[1, list(RATES)], expected)
    with pytest.raises(zoo.DataError, match="row 75: a value is missing"):
        fit.trade_off(new.assign(c=np.nan))


@pytest.mark.parametrize(
    ("pooling", "pool"), [("any", lambda p: 1 - (1 - p).prod()), ("mean", "mean")]
)
def test_a_specimen_pools_its_objects_wherever_they_lie(pooling, pool):
    fit = replace(GROUPED, pooling=pooling).fit(DATA.sample(frac=1, random_state=1))
    table, specimens = fit.table(), fit.specimens()
    expected = table.groupby("specimen", sort=False)[["p_first", "p_second"]].agg(pool)
    assert specimens.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(specimens[["p_first", "p_second"]], expected)
    assert table["predicted"].tolist() == specimens["predicted"][table["specimen"]].tolist()


def test_a_consensus_repeated_over_a_specimen_is_noticed():
    repeated = DATA.assign(p=DATA.groupby("slide")["p"].transform("mean"))
    assert "pool by 'mean'" in GROUPED.fit(repeated).warnings[0]
    assert replace(GROUPED, pooling="mean").fit(repeated).warnings == []


def test_before_the_operator_has_looked_only_the_referred_are_undecided():
    fit = MODEL.fit(DATA)
    early, late = fit.predict(DATA[["a", "b"]]), fit.predict(DATA)
    assert 0 < late["referred"].sum() < len(DATA)
    assert early["predicted"].equals(late["predicted"].mask(late["referred"], "undecided"))


def test_rows_without_a_consensus_are_screened_and_gaps_are_counted():
    data = DATA.assign(p=DATA["p"][:140])
    data.loc[[0, 149], "a"] = np.nan
    fit = MODEL.fit(data)
    assert (fit.n_used, fit.n_dropped, len(fit.warnings)) == (139, 1, 2)
    pd.testing.assert_frame_equal(fit.table(), MODEL.fit(DATA[1:140]).predict(data[140:]))
    assert fit.table().loc[149, "predicted"] == "undecided"


def test_simulated_cytologists_err_as_in_table_10_1():
    smears = zoo.simulated_smears(40_000, seed=1)
    wrong = smears[[*"ABCD"]].ne(smears["truth"], axis=0).groupby(smears["truth"]).mean()
    printed = [[0.06, 0.06, 0.79, 0.20], [0.35, 0.06, 0.06, 0.08]]
    np.testing.assert_allclose(wrong.loc[["normal", "abnormal"]], printed, atol=0.01)
