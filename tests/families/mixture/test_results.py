import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from tests.families.mixture.oracle import e_step_at, fitted, simulated

VARIANTS = [{}, {"nu": "inf", "boxcox": "none"}, {"nu": "each", "boxcox": "each"}]
variants = pytest.mark.parametrize("options", VARIANTS)


@variants
def test_the_table_is_the_oracles(options):
    fit = fitted(**options)
    step, table = e_step_at(fit, simulated()), fit.table()
    own = step.z.argmax(axis=0), np.arange(400)
    assert table["cluster"].tolist() == (own[0] + 1).tolist()
    assert_allclose(table["uncertainty"], 1 - step.z[own], atol=1e-9)
    assert_allclose(table["u"], step.u[own])
    assert_allclose(fit.memberships(), step.z.T, atol=1e-9)
    assert fit.clusters()["events"].tolist() == np.bincount(own[0]).tolist()


def test_outlier_rules_change_without_a_refit():
    fit = fitted()
    step = e_step_at(fit, simulated())
    own = step.z.argmax(axis=0), np.arange(400)
    level = stats.f.cdf(step.distance[own] / 2, 2, 4)
    for rule, wanted in [
        ({}, level > 0.9),
        ({"quantile": 0.7}, level > 0.7),
        ({"u": 0.6}, step.u[own] < 0.6),
        ({"z": 0.999}, (level > 0.9) | (step.z[own] < 0.999)),
    ]:
        changed = fit.with_outliers(**rule)
        assert changed.estimate is fit.estimate
        assert changed.table()["outlier"].tolist() == wanted.tolist()


def test_normal_outliers_are_beyond_a_chi_squared_quantile():
    fit = fitted(**VARIANTS[1])
    step = e_step_at(fit, simulated())
    distance = step.distance[step.z.argmax(axis=0), np.arange(400)]
    assert fit.table()["outlier"].tolist() == (distance > stats.chi2.ppf(0.9, 2)).tolist()


@variants
def test_a_marginal_density_integrates_to_one(options):
    half = np.geomspace(1e-9, 1e8, 20_000)
    grid = np.concatenate([-half[::-1], half])
    assert np.trapezoid(fitted(**options).density({"b": grid}), grid) == pytest.approx(1, abs=1e-3)


@variants
def test_the_joint_density_is_the_oracles_in_any_column_order(options):
    fit, points = fitted(**options), simulated(seed=1)
    assert_allclose(fit.density(points[["b", "a"]]), np.exp(e_step_at(fit, points).log_density))


def test_predict_finds_columns_by_name():
    shuffled = simulated()[["b", "a"]].assign(other=1.0)
    pd.testing.assert_frame_equal(fitted().predict(shuffled), fitted().table())
    pd.testing.assert_frame_equal(fitted().predict(simulated().to_numpy()), fitted().table())


@pytest.mark.parametrize(("lam", "value"), [(0.5, np.nan), (0, -1.0)])
@pytest.mark.parametrize("n", [1, 3])
def test_predict_leaves_an_unusable_event_in_place_and_says_so(lam, value, n):
    new = simulated()[:n].copy()
    new.loc[0, "a"] = value
    with pytest.warns(UserWarning, match="1 event unallocated"):
        found = fitted(boxcox=lam).predict(new)
    assert found.iloc[0].isna().all()
    assert_allclose(found["u"][1:], fitted(boxcox=lam).table()["u"][1:n])


def test_predict_names_a_missing_column():
    with pytest.raises(zoo.DataError, match="'b'"):
        fitted().predict(simulated()[["a"]])


@variants
def test_a_tenth_of_simulated_events_are_outside_the_90_percent_region(options):
    fit = fitted(**options)
    found = fit.predict(fit.simulate(20_000, seed=1))
    assert found["outlier"].mean() == pytest.approx(0.1, abs=0.01)


def test_normal_components_have_no_rule_in_u():
    with pytest.raises(zoo.DataError, match="use a quantile"):
        fitted(**VARIANTS[1]).with_outliers(u=0.5)


@pytest.mark.parametrize(
    "options", [*VARIANTS, {"p": 1}, {"k": 1, "boxcox": -0.3}, {"k": range(1, 5)}], ids=str
)
@pytest.mark.parametrize("kind", ["scatter", "density", "bic", "uncertainty"])
def test_each_plot_draws_something_on_labelled_axes(kind, options):
    ax = fitted(**options).plot(kind)
    ax.figure.draw_without_rendering()
    assert ax.has_data()
    assert ax.get_xlabel()


def test_the_scatters_curves_are_quantile_regions_in_the_datas_units():
    fit = fitted()
    for g, line in enumerate(fit.plot(channels=["b", "a"], quantile=0.8).lines):
        distance = e_step_at(fit, line.get_xydata()[:, ::-1]).distance[g]
        assert_allclose(distance, 2 * stats.f.ppf(0.8, 2, 4))
    assert g == 1
