"""The shared checks, and the leave-one-out figures of a subsample."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_softmax

import zoo
from zoo.classification.calibration import calibration
from zoo.diagnostics.assessment import Assessment, Check, least_share, rows_used
from zoo.diagnostics.predictive import loo_pit
from zoo.extend import Sampler


def test_the_status_is_the_worst_and_survives_pickling():
    found = Assessment(Check("a", status, "Why.") for status in ("caution", "fail", "pass"))
    assert found.status == found["status"] == "fail"
    assert [check.status for check in pickle.loads(pickle.dumps(found)).concerns] == [
        "fail",
        "caution",
    ]


@pytest.mark.parametrize(
    ("lost", "status"), [(0, "pass"), (9, "pass"), (30, "caution"), (78, "fail")]
)
def test_losing_rows_is_judged_by_their_share(lost, status):
    assert rows_used(100 - lost, {"with a missing value": lost}).status == status


def test_the_least_share_is_the_one_sided_exact_bound():
    wanted = stats.binomtest(7, 50, alternative="greater").proportion_ci(0.99).low
    assert least_share(7, 50, 0.01) == pytest.approx(wanted)


@pytest.mark.parametrize("n", [100, 100_000])
def test_true_probabilities_pass_and_sharpened_ones_do_not(n):
    rng = np.random.default_rng(n)
    scores = rng.normal(0, 1.5, (n, 3))
    classes = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    assert calibration(log_softmax(scores, axis=1), classes, "").status == "pass"
    assert calibration(log_softmax(8 * scores, axis=1), classes, "").status == "fail"


def test_the_transforms_are_those_of_the_exact_leave_one_out_predictions():
    rng = np.random.default_rng(1)
    y = rng.normal(size=20)
    mean = rng.normal(y.mean(), 20**-0.5, (20_000, 1))
    replicates = rng.normal(mean, 1, (len(mean), 20))
    found = loo_pit(y[:, None], replicates[..., None], stats.norm.logpdf(y, mean), rng)
    wanted = stats.norm.cdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19))
    np.testing.assert_allclose(found[:, 0], wanted, atol=0.015)


def test_a_subsample_estimates_the_elpd_of_every_unit(toy, monkeypatch):
    wards = pd.DataFrame({"events": np.random.default_rng(1).poisson(5, 1000), "days": 1.0})
    whole = toy().sample(wards, seed=1)
    monkeypatch.setattr(Sampler, "max_units", 300)
    some = toy().sample(wards, seed=1)
    exact = stats.poisson.logpmf(wards["events"], wards["events"].mean())
    error = 1000 * exact.std() * np.sqrt(1 / 300 - 1 / 1000)
    assert some.loo.subsampling_se == pytest.approx(error, rel=0.2)
    assert some.loo.elpd == pytest.approx(exact.sum(), abs=3 * error)
    assert az.loo(some.to_arviz()).elpd == pytest.approx(whole.loo.elpd, abs=0.5)
    ranking = zoo.compare({"whole": whole, "some": some}).table()
    assert ranking["elpd"].tolist() == pytest.approx([some.loo.elpd] * 2, abs=0.5)
