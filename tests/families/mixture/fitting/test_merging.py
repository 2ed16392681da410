from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import zoo
from zoo.families.mixture.fitting.merging import APART, UNIMODAL, change_point, merge


@given(st.integers(0, 1000), st.integers(2, 6))
def test_each_merge_is_the_one_that_leaves_the_least_entropy(seed, k):
    z = np.random.default_rng(seed).dirichlet(np.full(k, 0.3), 40).T
    merges, rows = merge(z, 40), list(z)

    def entropy(rows):
        return stats.entropy(np.array(rows), axis=0).sum()

    for found in merges["entropy"][1:]:
        joined = (
            [rows[a] + rows[b], *(row for g, row in enumerate(rows) if g not in (a, b))]
            for a, b in combinations(range(len(rows)), 2)
        )
        rows = min(joined, key=entropy)
        assert found == pytest.approx(entropy(rows), abs=1e-9)


@pytest.mark.parametrize(("gap", "overlap"), [(3.7, APART), (2, UNIMODAL)])
def test_the_limits_of_overlap_are_those_of_two_normals(gap, overlap):
    x = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    z = stats.logistic.cdf(gap * np.append(x + gap / 2, x - gap / 2))
    assert merge(np.array([z, 1 - z]), 10_000)["overlap"][1] == pytest.approx(overlap, abs=0.03)


def test_a_bent_line_has_a_change_point_and_a_straight_one_has_none():
    assert change_point(np.array([0, 1, 2, 3, 53, 103, 153.0])) == 4
    assert change_point(np.arange(7.0) * 30) is None


def test_the_components_of_two_crosses_and_a_blob_merge_into_three(tmp_path):
    rng = np.random.default_rng(0)
    arms = [((0, 0), (3, 0.5)), ((0, 0), (0.5, 3)), ((30, 0), (3, 0.5)), ((30, 0), (0.5, 3))]
    x = np.vstack([rng.normal(*arm, (400, 2)) for arm in [*arms, ((15, 30), 1)]])
    fit = zoo.TMixture(k=5, nu="inf", boxcox="none", merge="auto").fit(x, seed=1)
    labels = fit.table()["population"].to_numpy().reshape(5, -1)
    assert (labels == labels[[0, 0, 2, 2, 4], :1]).all()
    assert fit.populations()["events"].tolist() == [800, 800, 400]
    assert fit.merging().index.tolist() == [5, 4, 3, 2, 1]
    assert fit.merging()["entropy"].iloc[0] == pytest.approx((fit.icl - fit.bic) / 2)
    fit.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc").predict(x).equals(fit.predict(x))
    assert len(zoo.TMixture(k=5, boxcox="none", merge=2).fit(x, seed=1).populations()) == 2


@pytest.mark.parametrize("merge", [0, "all", 4])
def test_an_impossible_merge_is_refused(merge):
    with pytest.raises(zoo.DataError, match="merge"):
        zoo.TMixture(k=3, merge=merge)
