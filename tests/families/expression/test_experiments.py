"""Real experiments, against the peers' recorded results."""

import numpy as np
import pytest

from reports.studies.experiments import real


@pytest.fixture(autouse=True)
def _needs_the_files(external):
    external("expression")


def test_bladder_has_limmas_fold_changes_and_calls():
    found = real.bladder()
    assert found["largest gap"] < 0.001
    assert found["limma's found"] >= 0.95
    assert found["calls"] < 4000


def test_yeast_has_vooms_true_calls():
    true, false = np.sum([row[:2] for row in real.yeast_comparisons()], axis=0)
    assert true >= 1425 + 1029 + 1672
    assert false < 0.05 * (true + false)


def test_a_null_split_of_yeast_calls_nothing_or_does_not_pass():
    assert all(calls == 0 or status != "pass" for calls, status in real.yeast_null_splits())


def test_the_spikes_that_one_amount_lacks_are_found_in_the_raw_maxquant_table():
    assert real.ramus(5000, 500)["absent spikes found"] >= 18
