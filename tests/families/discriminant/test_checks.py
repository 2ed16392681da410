"""Each check of a discriminant passes normal classes, and catches what it is for."""

import numpy as np
import pytest

import zoo
from reports.studies.assessment.discriminant import Classes


def raised(classes, method="fit", **options):
    table = classes(np.random.default_rng(0))[0]
    result = getattr(zoo.Discriminant(target="kind", **options), method)(table, seed=1)
    return {check.name for check in result.assessment.concerns}


@pytest.mark.parametrize(
    ("classes", "options"),
    [
        (Classes(n=12), {}),
        (Classes(), {"plug_in": True, "class_priors": {"a": 99, "b": 1}}),
        (Classes(spread=2), {"covariance": "unrelated"}),
        (Classes(skew=0.7), {"log": True}),
        (Classes(n=20_000, spread=1.03, df=60), {}),
    ],
)
def test_a_model_that_is_right_or_nearly_so_passes(classes, options):
    assert raised(classes, **options) == set()


@pytest.mark.parametrize(
    ("name", "classes", "options"),
    [
        ("covariance", Classes(spread=1.5), {}),
        ("normality", Classes(skew=0.7), {}),
        ("tails", Classes(df=4), {}),
        ("calibration", Classes(correlation=0.6), {"covariance": "diagonal"}),
        ("plug-in", Classes(n=20, p=15), {"plug_in": True}),
        ("independence", Classes(repeats=5), {}),
        ("new cases", Classes(drift=3), {}),
    ],
)
def test_a_wrong_model_raises_the_check_that_names_the_fault(name, classes, options):
    assert name in raised(classes, **options)


def test_a_posterior_is_not_blamed_for_the_plug_in_rule():
    assert "plug-in" not in raised(Classes(n=20, p=15), "sample", plug_in=True)
