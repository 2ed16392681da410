"""Input, prediction, simulation and plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import zoo
from tests.families.fish.oracle import banded, fitted, table

Z, W = [46, 1008, 21, 13], [31, 110, 453, 2]
GOOD = table(Z, W)
TWO = table([5, 95], [40, 60], columns="23")


@pytest.mark.parametrize(
    ("counts", "options", "reason"),
    [
        (GOOD, {"background": {}}, "not identifiable without background"),
        (GOOD, {"background": {"normal": 4}}, "never seen there"),
        (table([0, 0, 9, 90], W), {"background": {"normal": 4}}, "not identifiable: a change in"),
        (TWO, {}, "not identifiable: a change in alpha"),
        (TWO, {"errors": lambda: [[0.5, 0.5], [0.5, 0.5]]}, "look alike"),
        (TWO, {"errors": lambda a, b: [[1 - a * b, 0], [a * b, 1]]}, "a change in a and b"),
        (GOOD, {"background": {"norml": 2}}, "norml.*normal"),
        (GOOD, {"background": {"normal": 7}}, "category.*7"),
        (GOOD, {"background": {"*": 2}}, "no patient"),
        (GOOD, {"background": {"normal": 2, "n*": 3}}, "two true types"),
        (GOOD, {"background": "normal"}, "must map"),
        (GOOD, {"support": [1, 2]}, "among the types of the support"),
        (GOOD, {"support": [3]}, "two or more"),
        (GOOD.add_suffix(" dots"), {"support": [3, "3 dots"]}, "two or more"),
        (GOOD, {"errors": "bandit"}, "banded"),
        (GOOD, {"errors": "binary"}, "2 categories"),
        (GOOD, {"interval": "exact"}, "ghosh"),
        (GOOD, {"level": 95}, "level"),
        (table(Z, W, columns="1235"), {}, "consecutive"),
        (table(Z, [1, -2, 3, 4]), {}, "-2 is not a count"),
        (table(Z, [5.2, 18.5, 76, 0.3]), {}, "not percentages"),
        (table(Z, [1, None, 3, 4]), {}, "missing"),
        (table(Z, [1, "many", 3, 4]), {}, "many"),
        (table(Z, [0, 0, 0, 0]), {}, "No cells were counted for 'p1'"),
        (table(Z, W, W).rename(index={"p2": "p1"}), {}, "p1"),
        (table(Z, W, W).rename(index={"p2": "Total"}), {}, "not the sum"),
        (GOOD.assign(total=[1088, 5]), {}, "not the sum"),
        (GOOD[["2"]], {}, "2 to 30"),
        (GOOD.iloc[:0], {}, "no rows|empty"),
    ],
)
def test_bad_input_is_refused_with_the_reason(counts, options, reason):
    with pytest.raises(zoo.DataError, match=reason):
        fitted(counts, **options)


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda fit: fit.power(0, 0.1), "cells"),
        (lambda fit: fit.power(100, 5), "proportion"),
        (lambda fit: fit.cells_needed(0.1, power=80), "power"),
        (lambda fit: fit.smallest_positive(), "either"),
        (lambda fit: fit.smallest_positive(patient="nobody"), "nobody"),
        (lambda fit: fit.predict(GOOD[["1", "2", "3"]]), "4"),
        (lambda fit: fit.predict(GOOD.assign(**{"5": 1})), "only the categories"),
        (lambda fit: fit.predict(GOOD.iloc[:1]), "no patient"),
    ],
)
def test_a_bad_question_is_refused_with_the_reason(fit, ask, reason):
    with pytest.raises(zoo.DataError, match=reason):
        ask(fit)


def test_totals_are_left_out_and_said_to_be(cml, fit):
    counts = cml.assign(Total=cml.sum(axis=1))
    counts.loc["total"] = counts.sum()
    found = fit.model.fit(counts)
    pd.testing.assert_frame_equal(found.table(), fit.table())
    assert sum("totals" in warning for warning in found.warnings) == 2


def test_predicting_a_patient_is_fitting_them_with_the_others(cml, fit):
    found = fit.model.fit(cml.iloc[:-1]).predict(cml.iloc[-1:, ::-1])
    pd.testing.assert_frame_equal(found, fit.table().iloc[-1:])


def test_predicting_the_fitted_data_counts_nobody_twice(cml, fit):
    pd.testing.assert_frame_equal(fit.predict(cml), fit.table())


def test_simulated_counts_repeat_with_the_seed_and_have_the_models_mean(fit):
    counts, share = fit.simulate(2000, seed=0), fit.table().estimate.iloc[0]
    pd.testing.assert_frame_equal(counts, fit.simulate(2000, seed=0))
    psi = banded(*fit.rates().estimate) @ [0, 1 - share, share, 0]
    like_the_first = counts.values[1::5].sum(axis=0)
    assert like_the_first.sum() == 400 * 596
    assert like_the_first / (400 * 596) == pytest.approx(psi, abs=0.003)


def test_overdispersed_counts_are_simulated_with_the_dirichlet_multinomial_variance(cml):
    fit = fitted(cml, support=[2, 3], overdispersion=True)
    seen, rho = fit.simulate(20_000, seed=0).values[1::5, 2], fit.parameters["rho"]
    psi = seen.mean() / 596
    assert rho > 0.001
    assert seen.var() == pytest.approx(596 * psi * (1 - psi) * (1 + 595 * rho), rel=0.07)


def test_each_plot_draws_the_fits_numbers(fit):
    assert fit.plot("estimates").lines[0].get_xdata() == pytest.approx(fit.table().estimate.values)
    assert "6.8%" in [text.get_text() for text in fit.plot("errors").texts]
    shares, power = fit.plot("power", cells=[100], replicates=50).lines[0].get_data()
    assert power == pytest.approx(fit.power(100, shares, replicates=50).power.values)


def test_a_cohort_is_plotted_in_order_of_its_estimates(fit):
    drawn = fit.model.fit(fit.simulate(40, seed=0)).plot().lines[0].get_xdata()
    assert len(drawn) == 40
    assert (np.diff(drawn) <= 0).all()


def test_the_predictive_check_shows_every_sample_in_every_category(fit):
    figure = Figure()
    for draw, ax in zip(fit.plots().predictive_check(fit).panels, figure.subplots(4), strict=True):
        draw(ax)
        assert len(ax.collections[1].get_offsets()) == 6
