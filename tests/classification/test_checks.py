"""The checks that all classifiers share pass sound cases, and catch what each is for."""

import numpy as np
import pytest
from scipy.special import expit, log_expit

from zoo.classification import checks
from zoo.classification.calibration import at_sample_shares, calibration

NAMES = [*"uvwx"]


def cases(n, seed=0, second=0.5):
    rng = np.random.default_rng(seed)
    membership = np.sort(1 * (rng.random(n) < second))
    return rng.normal(size=(n, 4)) + membership[:, None], membership


def new_cases(new):
    return checks.new_cases(*cases(300), new, np.arange(len(new)), NAMES)


@pytest.mark.parametrize(
    ("n", "stretch", "status"), [(40, 1, "pass"), (100_000, 1.02, "pass"), (1000, 3, "fail")]
)
def test_calibration_goes_by_the_size_of_the_excess_of_errors(n, stretch, status):
    rng = np.random.default_rng(0)
    log_odds = rng.normal(0, 3, n)
    membership = 1 * (rng.random(n) < expit(log_odds))
    logs = log_expit(np.outer(stretch * log_odds, [-1, 1]))
    assert calibration(logs, membership, "Mend it.").status == status


def test_probabilities_with_no_rule_behind_them_are_unchecked():
    assert calibration(np.full((4, 2), np.nan), np.array([0, 0, 1, 1]), "").status == "caution"


def test_class_priors_are_exchanged_for_the_samples_shares():
    moved = at_sample_shares(np.log([[0.9, 0.1]]), np.array([0.9, 0.1]), np.array([0, 1, 1, 1]))
    assert np.exp(moved[0]) == pytest.approx([0.25, 0.75])


def test_left_out_distances_are_those_of_refitting():
    x, membership = cases(400)
    rest = x[1:] - np.array([x[1:][membership[1:] == c].mean(0) for c in (0, 1)])[membership[1:]]
    gap = x[0] - x[1:][membership[1:] == 0].mean(axis=0)
    expected = gap @ np.linalg.solve(rest.T @ rest / 398, gap)
    found = checks.Whitened.of(x, membership).left_out_distances(membership)
    assert found[0] == pytest.approx(expected, rel=1e-3)


def test_another_mixture_of_the_classes_is_no_shift_but_a_drifting_feature_is():
    new = cases(200, seed=1, second=0.95)[0]
    assert new_cases(new).status == "pass"
    drifted = new_cases(new + np.array([0, 1.5, 0, 0]))
    assert drifted.status == "caution"
    assert "above all in 'v'" in drifted.message


def test_a_far_case_is_named_and_weighs_by_its_share():
    new = cases(500, seed=1)[0]
    new[3, 2] = 20
    assert new_cases(new[:5]).status == "caution"
    assert new_cases(new).status == "pass"
    (note,) = checks.single_cases([new_cases(new)])
    assert "(3, of 500 to allocate), above all in 'w'" in note
    assert checks.single_cases([new_cases(new[4:])]) == []


@pytest.mark.parametrize(("absent", "status"), [(1, "pass"), (5, "caution"), (15, "fail")])
def test_unallocated_cases_weigh_by_their_share(absent, status):
    assert checks.unallocated(np.arange(20) < absent, np.arange(20)).status == status


def test_repeated_rows_are_dependent_and_sorted_ones_are_not():
    x, membership = cases(300)
    order, groups = np.argsort(x.sum(axis=1)), np.arange(300) // 3
    assert checks.independence(x[order], membership[order], None).status == "pass"
    assert checks.independence(x, membership, groups).status == "pass"
    for together in (None, groups):
        found = checks.independence(x[3 * groups], membership[3 * groups], together)
        assert found.status == "caution"
    assert "1/3.0 as many" in found.message
    shuffled = np.random.default_rng(0).permutation(3 * groups)
    assert "Repeated rows" in checks.independence(x[shuffled], membership[shuffled], None).message
