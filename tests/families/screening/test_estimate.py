from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit

import zoo
from tests.contract.screening import CASE, objects
from tests.families.screening.oracle import by_quadrature

MODEL, DATA = CASE.model, objects()


def least_squares(design, y):
    coefficients = np.linalg.lstsq(design, y)[0]
    return coefficients, np.square(y - design @ coefficients).sum() / (len(y) - len(design.T))


def test_predictions_are_those_of_equations_10_13_to_10_17():
    train, new = DATA[:20], DATA[20:23]
    found = MODEL.fit(train).predict(new)
    for stage, names in {"p_first": ["a", "b"], "p_second": ["a", "b", "c"]}.items():
        x, v, n = train[names].to_numpy(), logit(train["p"].to_numpy()), len(train)
        dx, dv, k = x - x.mean(axis=0), v - v.mean(), n - 1 - len(names)
        slopes = np.linalg.solve(dx.T @ dx, dx.T @ dv)
        for label, d in zip(new.index, new[names].to_numpy() - x.mean(axis=0), strict=True):
            q = d @ np.linalg.solve((1 + 1 / n) * dx.T @ dx / k, d)
            c = (n + 1) / n / k * (dv @ dv - dv @ dx @ slopes) * (1 + q / k)
            expected = by_quadrature(v.mean() + d @ slopes, np.sqrt(c), k)
            assert found.loc[label, stage] == pytest.approx(expected, rel=1e-7)


def test_one_feature_has_the_slope_and_error_of_scipy():
    found = zoo.Screening(target="p", columns="a").fit(DATA).coefficients().loc["first: a"]
    line = stats.linregress(DATA["a"], logit(DATA["p"]))
    ends = stats.t.interval(0.95, 148, line.slope, line.stderr)
    np.testing.assert_allclose(found, [line.slope, line.stderr, *ends])


@given(st.integers(0, 1000))
def test_selection_is_the_forward_search_by_brute_force(seed):
    data = DATA.sample(30, random_state=seed).assign(d=np.random.default_rng(seed).normal(size=30))
    y, chosen = logit(data["p"].to_numpy()), {"(intercept)": np.ones(30)}

    def fitted(terms):
        return least_squares(np.column_stack(list(terms.values())), y)

    def search(candidates):
        while candidates:
            best = min(candidates, key=lambda k: fitted(chosen | {k: candidates[k]})[1])
            if fitted(chosen | {best: candidates[best]})[1] >= fitted(chosen)[1]:
                return
            chosen[best] = candidates.pop(best)

    search({name: data[name] for name in "abcd"})
    kept = sorted(list(chosen)[1:])
    search({f"{i} * {j}": data[i] * data[j] for i in kept for j in kept if i <= j})
    found = zoo.Screening(target="p", columns=[*"abcd"], select="auto").fit(data).coefficients()
    assert found.index.tolist() == [f"first: {name}" for name in chosen]
    np.testing.assert_allclose(found["estimate"], fitted(chosen)[0], atol=1e-8)


@given(st.floats(1e-3, 1e6), st.floats(-1e4, 1e4), st.sampled_from([None, "auto"]))
def test_the_units_of_a_feature_do_not_matter(factor, shift, select):
    model = replace(MODEL, select=select)
    moved = model.fit(DATA.assign(a=DATA["a"] * factor + shift)).table()
    pd.testing.assert_frame_equal(moved, model.fit(DATA).table(), rtol=1e-6)
