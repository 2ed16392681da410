"""A plan's assessment passes figures that hold, and catches those that do not."""

import json

import numpy as np
import pytest

import zoo
from reports.studies.assessment.discriminant import Classes


def fit_of(classes, **options):
    table = classes(np.random.default_rng(0))[0]
    return zoo.Sequential(target="kind", order="greedy", **options).fit(table, seed=1)


def raised(result):
    return {check.name for check in result.assessment.concerns}


def test_a_sound_plan_passes_and_has_its_results_assessment():
    fit = fit_of(Classes())
    assert fit.assessment.status == "pass"
    assert json.loads(json.dumps(fit.plan.to_dict()))["assessment"] == fit.assessment


@pytest.mark.parametrize(
    ("name", "classes", "options"),
    [
        ("held-out figures", Classes(n=1000, spread=3, distance=9), {}),
        ("optimism", Classes(n=15, p=12, distance=2.5), {}),
        ("new cases", Classes(drift=-3), {}),
        ("held-out cases", Classes(), {"empirical": True}),
        ("worth measuring", Classes(), {"criterion": "fu", "costs": {"a": 1, "b": 1}}),
    ],
)
def test_a_fault_raises_the_check_that_names_it(name, classes, options):
    assert name in raised(fit_of(classes, **options).plan)


def test_an_empirical_plan_does_not_rest_on_normal_theory():
    classes = Classes(n=1000, spread=1.4)
    assert "covariance" in raised(fit_of(classes))
    assert raised(fit_of(classes, empirical=True)) == set()


def test_known_parameters_pass():
    plan = zoo.Sequential().plan(means=[[0, 0], [1, 2]], covariance=np.eye(2))
    assert [check.name for check in plan.assessment.checks] == ["parameters"]
    assert "Assessment: pass" in plan.summary()
