import numpy as np
import pandas as pd
import pytest

import zoo
from tests.families.expression.oracle import MODELS, SIX


def leukaemia(**options):
    raw = 2 ** zoo.datasets.load("leukaemia")
    return zoo.Expression(groups=list("BBBBTTTT"), scale="raw", **options).fit(raw)


EBARRAYS = {
    "gg": {"shape": 11.516, "prior_shape": 0.92004, "prior_rate": 2.2751, "p_change": 0.10810},
    "lnn": {
        "mean": 3.93932,
        "variance": np.exp(-2.42323),
        "prior_variance": np.exp(0.45882),
        "p_change": 0.08897,
    },
}


@pytest.mark.parametrize("model", EBARRAYS)
def test_without_the_prior_the_estimates_are_those_of_ebarrays(model):
    found = leukaemia(model=model, share_prior=False).parameters
    assert {name: found[name] for name in EBARRAYS[model]} == pytest.approx(
        EBARRAYS[model], rel=5e-3
    )


def test_elnn_reaches_the_maximum_found_directly():
    fit = leukaemia(model="elnn")
    expected = {"m": 3.51450, "k": 35.438, "alpha": 1.37572, "beta": 0.046170, "p_change": 0.06281}
    assert {name: fit.parameters[name] for name in expected} == pytest.approx(expected, rel=2e-4)
    assert fit.log_likelihood == pytest.approx(-434572.16, abs=0.02)
    assert fit.table()["called"].sum() == 293


def true_and_false_calls(path, **options):
    frame = pd.read_csv(path, index_col=0)
    called = (
        zoo.Expression(groups=SIX, **options).fit(frame.iloc[:, :6]).table()["called"].to_numpy()
    )
    spiked = frame["spiked"] == 1
    return called[spiked].sum(), called[~spiked & (frame.get("xhyb", 0) == 0)].sum()


@pytest.mark.parametrize(
    ("chip", "model", "calls"),
    [
        (95, "gg", (9, 8)),
        (95, "lnn", (10, 5)),
        (95, "elnn", (4, 1)),
        (133, "gg", (35, 4)),
        (133, "lnn", (33, 6)),
        (133, "elnn", (32, 0)),
    ],
)
def test_the_spike_in_calls_are_the_peers(external, chip, model, calls):
    path = external(f"spikein_rma{chip}.csv.gz")
    assert true_and_false_calls(path, model=model, share_prior=model == "elnn") == calls


@pytest.mark.parametrize(("chip", "limma"), [(95, 10), (133, 30)])
@pytest.mark.parametrize("options", [{"model": "trend"}, {"fdr": 0.05}], ids=["trend", "adaptive"])
def test_as_many_spikes_as_limmas_are_found_with_at_most_a_fifth_false(
    external, chip, limma, options
):
    true, false = true_and_false_calls(external(f"spikein_rma{chip}.csv.gz"), **options)
    assert true >= limma
    assert false <= (true + false) / 5


@pytest.mark.parametrize("model", MODELS)
def test_four_conditions_of_unequal_size_give_fifteen_patterns(external, model):
    fit = zoo.Expression(groups=list("1223333344"), model=model).fit(
        zoo.read(external("gould.csv"))
    )
    chances = fit.table().filter(regex=r"p_1").dropna()
    assert fit.converged
    assert chances.shape == (fit.n_used, 15)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    # At the maximum, a pattern's share is its mean probability.
    np.testing.assert_allclose(chances.mean(), fit.parameters["shares"], atol=1e-3)
