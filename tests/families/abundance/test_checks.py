import numpy as np
import pytest

import zoo
from reports.studies.assessment.abundance import counts


def raised(table, **options):
    fit = zoo.Abundance(design="~ group", **options).fit(table, seed=1)
    return {check.name: check.message for check in fit.assessment.concerns}


def simulated(**options):
    return counts(**options)(np.random.default_rng(1))[0]


def test_sound_data_pass():
    assert raised(simulated()) == {}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("independence", {"sizes": (3, 3), "repeats": 3}),
        ("omitted columns", {"batch_sd": 0.8}),
        ("equal spread", {"sizes": (12, 3), "sds": (0.2, 0.7)}),
        ("reference", {"changed": 16}),
        ("replication", {"sizes": (2, 1), "k": 3, "changed": 0}),
    ],
)
def test_each_fault_raises_its_check(name, options):
    assert name in raised(simulated(**options))


def test_a_mislabelled_sample_is_named():
    table = simulated(sizes=(8, 8), changed=8)
    table.loc[3, "group"] = "b"
    assert "The sample 3 " in raised(table)["outliers"]


def test_a_prior_that_the_fast_path_cannot_use_is_not_ignored_silently():
    priors = {"change_sd": zoo.Prior("HalfNormal", sigma=1)}
    assert "change_sd" in raised(simulated(), priors=priors)["averaging"]
