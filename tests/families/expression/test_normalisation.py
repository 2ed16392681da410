import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.families.expression.normalisation import NORMALISATIONS

RNG = np.random.default_rng(0)
LOGS = RNG.normal(6, 1.5, 1000) + RNG.normal(0, 0.1, (4, 1000))


def normalised(name, logs):
    return NORMALISATIONS[name](logs, False).apply(logs.copy())


@given(st.sampled_from(["median", "quantile", "tmm"]), st.tuples(*[st.floats(-3, 3)] * 4))
def test_the_samples_own_scales_make_no_difference(name, shifts):
    moved = normalised(name, LOGS + np.array(shifts)[:, None])
    np.testing.assert_allclose(moved - np.mean(shifts), normalised(name, LOGS), atol=1e-8)


def test_quantiles_become_their_means():
    expected = np.sort(LOGS).mean(axis=0)[LOGS.argsort().argsort()]
    np.testing.assert_allclose(normalised("quantile", LOGS), expected)
    np.testing.assert_allclose(NORMALISATIONS["quantile"](LOGS, False).undo(expected), LOGS)


@pytest.mark.parametrize("name", ["median", "quantile", "tmm"])
def test_a_sample_that_misses_its_faint_values_is_not_shifted(name):
    logs = LOGS.copy()
    logs[0, logs[0] < 5.5] = np.nan
    assert abs(np.nanmedian(normalised(name, logs)[0] - logs[0])) < 0.015


def test_tmm_is_not_fooled_by_a_few_genes_that_take_half_of_the_reads():
    means = np.exp(LOGS[0]) * np.array([[1], [3]])
    means[1, :50] *= 20
    offsets = NORMALISATIONS["tmm"](np.log(RNG.poisson(means).clip(1)), True).offsets
    assert np.exp(offsets[1] - offsets[0]) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("name", ["median", "quantile", "tmm"])
def test_normalising_turns_a_failure_into_a_pass(name):
    genes = pd.DataFrame((LOGS + np.array([[0], [0], [0.5], [0.5]])).T)
    as_given, mended = (
        zoo.Expression(groups="a,a,b,b", scale="ln", normalise=way).fit(genes, seed=1)
        for way in (None, name)
    )
    assert (as_given.assessment.status, mended.assessment.status) == ("fail", "pass")
    assert not mended.table()["called"].any()
