import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from tests.families.raters.panels import WIDE, fitted, long, panel
from zoo.families.raters.patterns import Patterns


@given(st.integers(0, 99), st.permutations(["none", "$1", "é b"]), st.booleans())
def test_labels_layout_and_order_change_nothing(seed, labels, as_long):
    wide = panel(60, [[0.15] * 3] * 5, [0.4, 0.3, 0.3], seed)
    wide = wide.mask(np.random.default_rng(seed).random(wide.shape) < 0.1)
    other = wide.map(lambda value: labels[int(value)], na_action="ignore")
    other = long(other).sample(frac=1, random_state=seed) if as_long else other.iloc[:, ::-1]
    expected, found = fitted(wide).table(), fitted(other).table().sort_index()
    for j, label in enumerate(labels):
        np.testing.assert_allclose(found[f"p_{label}"], expected[f"p_{j}"], atol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 2)), min_size=1, max_size=60))
def test_patterns_are_the_distinct_rows(pairs):
    dense = np.zeros((21, 3))
    np.add.at(dense, tuple(np.transpose(pairs)), 1)
    found = Patterns.tally(*np.transpose(pairs), dense.shape)
    assert (found.counts.toarray()[found.of_item] == dense).all()
    assert sorted(found.weights) == sorted(np.unique(dense, axis=0, return_counts=True)[1])


def test_gaps_are_counted_and_unrated_items_get_the_prevalence():
    gappy = WIDE.astype(float).assign(E=np.nan)
    gappy.iloc[0] = np.nan
    fit = fitted(gappy)
    assert (fit.n_used, fit.n_dropped) == (199, 1)
    assert fit.log_likelihood == pytest.approx(fitted(WIDE[1:]).log_likelihood)
    assert fit.table().loc[0, "p_0"] == pytest.approx(fit.parameters["prevalence"][0])
    assert "no rating: E" in fit.summary()
    assert "1 item that nobody rated" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (long(WIDE).set_axis(["Task ID", "worker", "Label"], axis=1), {}),
        (long(WIDE).set_index("item"), {}),
        (long(WIDE).set_axis(list("xyz"), axis=1), {"item": "x", "rater": "y", "rating": "z"}),
        (WIDE.rename_axis("smear").reset_index(), {}),
        (WIDE.assign(age=range(200)), {"columns": list("ABCD")}),
        (WIDE.to_numpy(), {}),
        (WIDE.astype(bool), {}),
        (WIDE.astype({"A": float, "B": str}), {}),
    ],
)
def test_every_layout_gives_one_fit_that_predicts_and_simulates(table, options):
    fit = fitted(table, **options)
    assert fit.log_likelihood == pytest.approx(fitted(WIDE).log_likelihood)
    pd.testing.assert_frame_equal(fit.predict(table), fit.table())
    assert len(fitted(fit.simulate(50, seed=1), **options).table()) == 50


def test_a_prediction_may_use_some_of_the_raters_and_categories():
    fit = fitted(WIDE)
    joint = fit.parameters["prevalence"] * fit.parameters["confusion"][2, :, 1]
    assert fit.predict({"C": [1]})["p_1"].item() == pytest.approx(joint[1] / joint.sum())
    for new, words in [({"Z": [1]}, "no rater 'Z'"), ({"A": [7]}, "no rating '7'")]:
        with pytest.raises(zoo.DataError, match=words):
            fit.predict(new)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (WIDE * 0, {}, "two categories"),
        (WIDE * np.nan, {}, "no rating"),
        (WIDE[["A"]], {}, "more than once"),
        (WIDE.assign(age=range(200)), {}, "'age'"),
        (long(WIDE).drop(columns="rating"), {}, "holds the rating"),
        (long(WIDE).set_axis(["item", "who", "what"], axis=1), {}, "several rows"),
        (long(WIDE).assign(rating=range(800)), {}, "800 values"),
        (WIDE, {"classes": 1}, "2 or more"),
        (WIDE, {"classes": 300}, "too many"),
        (WIDE, {"columns": ["A"], "rater": "B"}, "not both"),
    ],
)
def test_bad_input_is_refused_by_name(table, options, words):
    with pytest.raises(zoo.DataError, match=words):
        fitted(table, **options)
