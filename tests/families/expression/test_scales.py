import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import zoo
from zoo.families.expression.scales import SCALES, from_logs, guess_scale, to_logs


def logs(rng, n, centre=8, spread=2):
    noise = 0.25 * np.sqrt(6 / rng.chisquare(6, (n, 1)))
    return rng.normal(centre, spread, (n, 1)) + noise * rng.normal(size=(n, 6))


def counts(rng, n, centre=4, spread=2.5):
    means = rng.lognormal(centre, spread, (n, 1)) * rng.uniform(0.5, 2, 6)
    return rng.poisson(means * rng.gamma(20, 1 / 20, (n, 6))).astype(float)


def estimated(rng, n):
    shared = rng.random((n, 1)) < 0.35  # genes whose reads fit others too
    return (counts(rng, n) * np.where(shared, rng.uniform(0.8, 1, (n, 6)), 1)).round(2)


def tpm(rng, n):
    rates = counts(rng, n) / rng.lognormal(0, 0.7, (n, 1))
    return 50 * n * rates / rates.sum(axis=0)


def lfq(rng, n):
    values = logs(rng, n, 24, 2.5)
    return np.where(values > 22, (2**values).round(-2), 0)


def wild(rng, n):
    values = logs(rng, n)
    values.flat[: 1 + n // 100] = 1e7
    return values


KINDS = {
    "log2": ("log2", logs),
    "log2 up to 35": ("log2", lambda rng, n: logs(rng, n, 27, 2.5)),
    "log10": ("log2", lambda rng, n: logs(rng, n, 24) * np.log10(2)),
    "log ratios": ("log2", lambda rng, n: logs(rng, n, 0, 0.3)),
    "log counts": ("log2", lambda rng, n: np.log2(1 + counts(rng, n, 1))),
    "log TPM": ("log2", lambda rng, n: np.log2(1 + tpm(rng, n))),
    "wild cells": ("log2", wild),
    "raw": ("raw", lambda rng, n: 2 ** logs(rng, n)),
    "raw below 30": ("raw", lambda rng, n: 2 ** logs(rng, n, 0, 1.5)),
    "LFQ": ("raw", lfq),
    "counts": ("counts", counts),
    "shallow counts": ("counts", lambda rng, n: counts(rng, n, 0, 1)),
    "estimated counts": ("counts", estimated),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_each_kind_of_values_is_known(kind, seed):
    scale, simulate = KINDS[kind]
    guess = guess_scale(simulate(np.random.default_rng(seed), 2000))
    assert (guess.scale, guess.sure) == (scale, True)


@pytest.mark.parametrize("kind", KINDS)
def test_ten_genes_are_guessed_rightly_or_with_doubt(kind):
    scale, simulate = KINDS[kind]
    guesses = [guess_scale(simulate(np.random.default_rng(seed), 10)) for seed in range(30)]
    assert all(guess.scale == scale or not guess.sure for guess in guesses)


@pytest.mark.parametrize(
    "simulate",
    [
        tpm,
        lambda rng, n: 2 ** logs(rng, n) - 60,
        lambda rng, n: logs(rng, n).clip(1).round(),
        lambda rng, n: 2 ** logs(rng, n, 0, 0.1),
        lambda rng, n: rng.beta(0.5, 0.5, (n, 6)),
        lambda rng, n: (100 + 2 ** logs(rng, n)).round(),
    ],
    ids=["TPM", "less background", "rounded logs", "ratios", "proportions", "rounded intensities"],
)
def test_values_that_fit_no_one_scale_are_in_doubt(simulate):
    assert not guess_scale(simulate(np.random.default_rng(0), 2000)).sure


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 12), st.integers(1, 4)),
        elements=st.floats(-1e200, 1e200) | st.sampled_from([0, 1, 7, np.nan]),
    )
)
def test_any_values_get_a_guess_whatever_the_samples_order(values):
    assert guess_scale(values).scale in SCALES
    assert guess_scale(values[:, :2]) == guess_scale(values[:, :2][:, ::-1])


def test_the_bundled_arrays_are_surely_logged():
    guess = guess_scale(zoo.datasets.load("leukaemia").to_numpy(float))
    assert (guess.scale, guess.sure) == ("log2", True)


@pytest.mark.parametrize(
    ("scale", "value"),
    [("raw", 100), ("counts", 99.5), ("log10", 2), ("log2", 6.643856), ("ln", 4.605170)],
)
def test_a_hundred_is_the_same_on_every_scale(scale, value):
    assert to_logs(np.array(value), scale) == pytest.approx(4.605170)
    assert from_logs(np.array(4.605170), scale) == pytest.approx(
        value, abs=0.5 * (scale == "counts") + 1e-4
    )
