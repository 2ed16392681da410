"""Each check passes cells from the model, and raises the fault that it is for."""

import numpy as np
import pytest

import zoo
from reports.studies.assessment import karyotype as study


def raised(spoil=None, **options):
    data = study.cells(spoil, labelled=20)(np.random.default_rng(1))[0]
    found = study.model(**options).fit(data, seed=1).assessment
    return {check.name: check.message for check in found.concerns}


def unmeasured(data, rng):
    return data.assign(density=data["density"].mask(data["new"] & (rng.random(len(data)) < 0.3)))


@pytest.mark.parametrize("options", [{}, {"normalise": "regression"}, {"constraint": False}])
def test_cells_from_the_model_pass(options):
    assert raised(**options) == {}


@pytest.mark.parametrize(
    ("name", "words", "spoil"),
    [
        ("new cells", "'centromere' is", study.another_laboratory),
        ("new cells", "distance from the nearest class", study.blurred),
        ("calibration", "too sure", study.overlapping),
        ("cell counts", "raise `loss`", study.small_ones_lost),
        ("cell counts", "has 92", study.two_in_a_picture),
        ("unallocated", "missing value", unmeasured),
    ],
)
def test_a_fault_is_named(name, words, spoil):
    assert words in raised(spoil)[name]


def test_losses_that_the_options_allow_for_pass():
    assert "cell counts" not in raised(study.small_ones_lost, loss=0.3, normalise="random")


def test_a_rule_that_cannot_be_tested_is_a_caution():
    fit = study.model(covariance="common").fit(zoo.simulated_cells(2, seed=1), seed=1)
    assert "too few labelled cells" in fit.assessment.concerns[0].message


def test_bands_alone_are_checked_and_reported(training, tmp_path):
    model = zoo.Karyotype(target="chromosome", columns=[], bands=["peak"])
    posterior = model.sample(training[:920], seed=1, draws=100, progress=False)
    assert "calibration" in [check.name for check in posterior.assessment.checks]
    posterior.report(tmp_path / "report.html")
    with pytest.raises(zoo.DataError, match="counts of transitions"):
        posterior.to_arviz()
