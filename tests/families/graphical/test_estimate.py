import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.families.graphical import oracle
from zoo import ConditionalGaussian, DataError
from zoo.families.graphical.estimate import NoMaximum, newton, solve
from zoo.families.graphical.likelihood import kernel
from zoo.families.graphical.likelihood.cells import Cells
from zoo.families.graphical.likelihood.notation import parse

MIXED = oracle.simulated((2, 3), 3, 400)
UNDECOMPOSABLE = "AB/ABX,AY,BZ/AXY,YZ,BXZ"
LOG_LINEAR = ["AB,BC,CD", "AB,BC,CD,AD", "AB,AC,AD,BC,BD,CD", "ABC,ABD,CD"]
GAPPED = oracle.cases_of(np.array([[5, 3], [0, 4]]))


def fitted(model, data=MIXED, **options):
    return ConditionalGaussian(model=model, **options).fit(data)


@pytest.mark.parametrize("model", LOG_LINEAR)
def test_log_linear_fits_agree_with_iterative_proportional_fitting(model):
    table = np.random.default_rng(0).poisson(6, (2, 3, 2, 4))
    table[0, 0, 0, 0] = 0
    fit = fitted(model, oracle.cases_of(table))
    expected, seen = oracle.proportional_fit(table, model.split(",")), table > 0
    assert fit.parameters["probabilities"] * table.sum() == pytest.approx(expected.ravel())
    assert fit.deviance == pytest.approx(2 * table[seen] @ np.log(table[seen] / expected[seen]))


def test_a_gaussian_cycle_matches_covariances_on_edges_and_has_no_concentration_elsewhere():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 4)) @ rng.normal(size=(4, 4)), columns=list("WXYZ"))
    (covariance,) = fitted("//WX,XY,YZ,WZ", data).parameters["covariances"]
    absent = np.roll(np.eye(4, dtype=bool), 2, axis=0)
    assert covariance[~absent] == pytest.approx(data.cov(ddof=0).to_numpy()[~absent])
    assert np.linalg.inv(covariance)[absent] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", [UNDECOMPOSABLE, "two-way", "location", "independence"])
def test_the_likelihood_is_that_of_the_reported_distributions(model):
    fit = fitted(model)
    assert fit.log_likelihood == pytest.approx(oracle.log_densities(fit).sum(), abs=1e-8)


def test_a_mixed_fit_solves_the_likelihood_equations():
    at = fitted("AB/ABX,AY/AXY", MIXED.drop(columns="Z")).parameters
    shares, means = at["probabilities"], at["means"]
    products = at["covariances"] + means[:, None] * means[..., None]
    for by, observed, expected in [
        (["A", "B"], MIXED.X, means[:, 0]),
        (["A"], MIXED.Y, means[:, 1]),
        (["A"], MIXED.X * MIXED.Y, products[:, 0, 1]),
        (["A"], MIXED.Y**2, products[:, 1, 1]),
    ]:
        totals = observed.groupby([MIXED[name] for name in by]).sum().to_numpy()
        assert 400 * (shares * expected).reshape(len(totals), -1).sum(1) == pytest.approx(totals)


def test_the_derivatives_agree_with_finite_differences():
    solution = fitted(UNDECOMPOSABLE).solution
    layout, theta = solution.expansion.layout, 0.9 * solution.theta
    at = kernel.fitted(theta, layout)
    first = oracle.derivative(lambda t: kernel.fitted(t, layout).log_constant, theta)
    second = oracle.derivative(lambda t: kernel.fitted(t, layout).expected, theta)
    assert at.expected == pytest.approx(first, abs=1e-6)
    assert kernel.information(at, layout) == pytest.approx(second, abs=1e-6)


@pytest.mark.parametrize(
    "model", ["saturated", "location", "AB/ABX,AY,Z/ABX,AXY,YZ", "A,B/AX,AY,BZ/XY,Z"]
)
def test_the_closed_form_is_where_newtons_method_ends(model):
    known = fitted(model).solution
    closed = solve(known.formula, known.cells)
    climbed = newton(closed.expansion, closed.cells, closed.expansion.independent())
    assert closed.steps == 0 < climbed.steps
    assert closed.theta == pytest.approx(climbed.theta, abs=1e-9)


def test_nic_of_one_normal_variable_counts_its_kurtosis():
    y = np.random.default_rng(0).standard_t(5, 300)
    fit = fitted("saturated", pd.DataFrame({"Y": y}))
    kurtosis = np.mean((y - y.mean()) ** 4) / y.var() ** 2
    assert fit.nic == pytest.approx(-2 * fit.log_likelihood + 2 * (1 + (kurtosis - 1) / 2))


def test_a_graph_gives_the_model_with_every_term_that_it_allows():
    fit = ConditionalGaussian(graph=[("A", "B"), ("A", "X"), ("B", "X"), ("X", "Y")]).fit(MIXED)
    assert fit.formula == "AB/ABX,Y/ABX,XY"


@given(st.integers(-12, 12), st.floats(-1e4, 1e4), st.sampled_from([None, "map", "kernel"]))
def test_results_do_not_depend_on_units(power, shift, remedy):
    scale = -(10.0**power)
    before = fitted(UNDECOMPOSABLE, remedy=remedy)
    after = fitted(UNDECOMPOSABLE, MIXED.assign(X=scale * (MIXED.X + shift)), remedy=remedy)
    assert after.deviance == pytest.approx(before.deviance)
    assert after.log_likelihood + 400 * np.log(-scale) == pytest.approx(before.log_likelihood)
    assert after.table().p_value.tolist() == pytest.approx(before.table().p_value.tolist())


@pytest.mark.parametrize("model", LOG_LINEAR)
def test_the_cells_that_forbid_a_maximum_are_those_that_linear_programming_finds(model):
    formula, rng, outcomes = parse(model, "ABCD", ""), np.random.default_rng(1), set()
    for mean in np.geomspace(0.3, 3, 10):
        table, found = rng.poisson(mean, (2, 3, 2, 2)), []
        try:
            solve(formula, Cells(table.shape, table.reshape(1, 1, -1).astype(float)))
        except NoMaximum as error:
            found = error.empty.tolist()
        assert found == oracle.forced_to_zero(table, model.split(","))
        outcomes.add(bool(found))
    assert outcomes == {True, False}


def test_empty_cells_are_named_even_where_no_margin_is_empty():
    corners = oracle.cases_of(np.array([0, 3, 4, 5, 6, 2, 3, 0]).reshape(2, 2, 2))
    with pytest.raises(DataError, match=r"2 cells, \(A=0, B=0, C=0\) and \(A=1, B=1, C=1\)"):
        fitted("two-way", corners)


def test_a_cell_too_small_for_its_covariance_is_named_and_a_prior_mends_it():
    small = (MIXED.A == 1) & (MIXED.B == 2)
    data = MIXED[~small | (small.cumsum() <= 3)]
    with pytest.raises(DataError, match=r"too few cases.* 1 cell, \(A=1, B=2\)\. .*'map'"):
        fitted("saturated", data)
    mended = fitted("saturated", data, remedy="map")
    assert np.linalg.eigvalsh(mended.parameters["covariances"]).min() > 0.01
    assert "AB/ABX,ABY,ABZ/XYZ was used" in fitted(None, data).estimate.notes[0]


def test_collinear_variables_are_refused():
    with pytest.raises(DataError, match="collinear"):
        fitted("location", MIXED.assign(Z=MIXED.X - 2 * MIXED.Y))


def test_the_map_fit_of_a_table_adds_an_equal_share_of_the_prior_to_each_cell():
    fit = fitted("AB", GAPPED, remedy="map", prior_size=2)
    assert fit.parameters["probabilities"] == pytest.approx(np.array([5.5, 3.5, 0.5, 4.5]) / 14)


def test_the_kernel_is_aitchison_and_aitkens_with_the_best_leave_one_out_bandwidth():
    data = oracle.cases_of(np.array([[8, 1], [0, 2]]))
    cases = data.to_numpy()

    def weights(points, bandwidth):
        return np.where(points[:, None] == cases, bandwidth, 1 - bandwidth).prod(axis=-1)

    def score(bandwidth):
        return np.log(weights(cases, bandwidth).sum(axis=1) - bandwidth**2).sum()

    fit, best = fitted("AB", data, remedy="kernel"), max(np.arange(0.5, 1, 1e-3), key=score)
    assert fit.estimate.bandwidth == pytest.approx(best, abs=1e-3)
    expected = weights(np.array(list(np.ndindex(2, 2))), fit.estimate.bandwidth).mean(axis=1)
    assert fit.parameters["probabilities"] == pytest.approx(expected)


def test_the_kernel_fills_an_empty_cell_even_if_no_smoothing_would_predict_best():
    assert fitted("AB", GAPPED, remedy="kernel").parameters["probabilities"].min() > 1e-3


@pytest.mark.parametrize(
    ("p", "q", "model", "limit"),
    [
        (30, 0, "independence", "limit is 262,144"),
        (18, 0, "two-way", "limit of their product is 30,000,000"),
        (18, 60, "independence", "limit is 8,062"),
        (14, 0, "saturated", "3,000 parameters"),
        (11, 40, "saturated", "3,000 parameters"),
    ],
)
def test_a_table_too_large_is_refused_with_the_limit(p, q, model, limit):
    rng = np.random.default_rng(0)
    columns = np.hstack([rng.integers(2, size=(50, p)), rng.normal(size=(50, q))])
    with pytest.raises(DataError, match=limit):
        fitted(model, pd.DataFrame(columns).add_prefix("v"))
