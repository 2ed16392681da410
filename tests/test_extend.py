"""A family written outside the package needs no change to the core."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.contract.case import Declared

# The manual's example, and the same family as it was written for the first release
pytestmark = pytest.mark.parametrize("toy", ["docs.poisson_rate", "tests.toy"], indirect=True)

DAYS = np.linspace(10, 200, 40)
WARDS = pd.DataFrame({"days": DAYS, "events": np.random.default_rng(1).poisson(0.05 * DAYS)})


def test_the_toy_fits_the_likelihood_that_it_declares(toy):
    fit = toy(exposure="days").fit(WARDS)
    declared = Declared(fit.model.pymc(WARDS))
    assert fit.parameters["rate"] == pytest.approx(WARDS["events"].sum() / DAYS.sum())
    assert fit.log_likelihood == pytest.approx(declared.at(declared.position(fit.parameters))[1])


def test_the_toy_samples_its_posterior_under_a_users_prior(toy):
    model = toy(exposure="days", priors={"rate": zoo.Prior("Gamma", alpha=100, beta=1000)})
    posterior = model.sample(WARDS, seed=1, progress=False)
    exact = stats.gamma(100 + WARDS["events"].sum(), scale=1 / (1000 + DAYS.sum()))
    assert stats.kstest(np.ravel(posterior.idata["posterior"]["rate"]), exact.cdf).pvalue > 0.01
    assert posterior.diagnostics.passed


@pytest.mark.parametrize("way", ["fit", "sample"])
def test_the_toy_is_saved_loaded_reported_and_compared(toy, way, command):
    results = {
        name: getattr(toy(exposure=exposure), way)(WARDS, seed=1)
        for name, exposure in [("alike", None), ("exposed", "days")]
    }
    assert zoo.compare(results).best == "exposed"
    for name, result in results.items():
        result.save(f"{name}.nc")
    loaded = zoo.load("exposed.nc")
    assert loaded.to_dict() == results["exposed"].to_dict()
    pd.testing.assert_frame_equal(loaded.predict(WARDS), results["exposed"].table())
    assert command("report", "exposed.nc").status == 0
    page = Path("exposed.html").read_text(encoding="utf-8")
    assert f"The rate is {loaded.parameters['rate']:.3g}" in page
    assert ("Power scaling" in page) == (way == "sample")


def test_a_released_hook_overrides_ours_and_reaches_it_through_super(toy):
    class Doubted(toy.fit_type):
        def _doubts(self):
            return [*super()._doubts(), "Too few wards."]

    fit = toy().fit(WARDS)
    doubted = Doubted(fit.model, fit.data, fit.estimate, fit.seed)
    assert (doubted.warnings, doubted.assessment.status) == (["Too few wards."], "caution")
