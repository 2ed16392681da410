import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import null_space
from scipy.special import logsumexp, softmax

import zoo
from reports.studies.abundance import Study, measure
from zoo.families.abundance.density import SDS, constrain

COUNTS = zoo.simulated_counts(seed=1)


def called(result):
    table = result.table()
    return table.index[table["called"]].tolist()


def test_the_likelihood_is_the_restricted_one_of_the_log_ratios():
    """Up to a constant, by SciPy's multivariate normal on unrotated error contrasts."""
    table = COUNTS.assign(age=np.arange(12) % 5)
    fit = zoo.Abundance(design="~ group + age").fit(table, seed=1)
    ratios, j = fit.data.ratios, fit.data.populations.index("Plasmablasts")
    basis = null_space(np.array([np.ones(12), table["age"]])).T
    y, x = basis @ ratios.values[j], basis @ (table["group"] == "treated").to_numpy()

    def expected(at):
        centre = np.log(at["typical_sd"]) + at["sd_trend"] * ratios.abundance[j]
        prior, total = stats.norm.pdf(np.log(SDS), centre, at["sd_spread"]), 0
        for sd, weight in zip(SDS, prior / prior.sum(), strict=True):
            noise = basis * (ratios.counting[j] + (sd * ratios.relative_sd[j]) ** 2) @ basis.T
            chances = [1 - at["p_change"], 0.98 * at["p_change"], 0.02 * at["p_change"]]
            for p, slab in zip(chances, [0, at["change_sd"], 8], strict=True):
                covariance = noise + slab**2 * np.outer(x, x)
                total += weight * p * stats.multivariate_normal.pdf(y, at["shift"] * x, covariance)
        return np.log(total)

    positions = fit.sets[::300, 0]
    gaps = fit.evidence[0].pointwise(positions)[:, j] - [expected(constrain(p)) for p in positions]
    assert np.ptp(gaps) < 1e-9


def test_both_routes_average_over_two_modes_as_draws_from_the_prior_do():
    """Two populations double and two do not, so either pair could be the unchanged one."""
    rng, treated = np.random.default_rng(0), np.repeat([0, 1], 5)
    logs = rng.normal(np.outer(treated, [0.8, 0.8, 0, 0]), 0.2)
    table = pd.DataFrame(rng.multinomial(3000, softmax(logs, axis=1)), columns=list("ABCD"))
    posterior = zoo.Abundance().sample(table.assign(group=treated), seed=1, progress=False)
    evidence, priors, n = posterior.fit.evidence[0], posterior.model.default_priors(None), 60_000
    p = rng.beta(*priors.pop("p_change").arguments.values(), n)
    shift, trend, *scales = (rng.normal(own["mu"], own["sigma"], n) for own in priors.values())
    positions = np.column_stack([shift, trend, np.log(p / (1 - p)), *scales])
    logs = evidence.pointwise(positions).sum(axis=1)
    kept = rng.choice(n, 4000, p=np.exp(logs - logsumexp(logs)))
    unchanged, *changed = (part.sum(axis=-1) for part in evidence.joint(positions[kept]))
    expected = (sum(changed) / (sum(changed) + unchanged)).mean(axis=0)
    assert posterior.converged
    for result in (posterior, posterior.fit):
        np.testing.assert_allclose(result.table()["p_change"], expected, atol=0.04)
        assert called(result) == []


def test_a_large_populations_rise_is_not_taken_for_a_fall_in_the_rest():
    counts = zoo.simulated_counts(20, seed=1)
    cells = counts.drop(columns="group")
    shares = cells.div(cells.sum(axis=1), axis=0).to_numpy()
    assert (stats.ttest_ind(shares[:20], shares[20:]).pvalue < 0.01).sum() >= 10
    fit = zoo.Abundance(fdr=0.05).fit(counts, seed=1)
    assert called(fit) == ["Neutrophils", "B"]
    found = fit.table().loc[called(fit), "log2_fold_change"]
    np.testing.assert_allclose(found, np.log2([3, 0.4]), atol=0.25)


def test_a_contrast_does_not_depend_on_the_others_and_turns_with_its_order():
    table = COUNTS.assign(group=["a"] * 6 + ["b", "c"] * 3)
    both = zoo.Abundance().fit(table, seed=1).table().query("contrast == 'c - a'")
    alone = zoo.Abundance(contrast="a,c").fit(table, seed=1).table()
    np.testing.assert_allclose(both["p_change"], alone["p_change"], atol=0.03)
    np.testing.assert_allclose(both["lower"], -alone["upper"], atol=0.06)


def test_a_slope_is_per_unit_and_its_calls_do_not_depend_on_the_units():
    dose = (COUNTS["group"] == "treated") * 1000.0 + np.arange(12) * 1e-3
    slope = zoo.Abundance(design="~ dose").fit(COUNTS.assign(dose=dose), seed=1).table()
    step = zoo.Abundance().fit(COUNTS, seed=1).table()
    np.testing.assert_allclose(slope["p_change"], step["p_change"], atol=0.02)
    np.testing.assert_allclose(1000 * slope["upper"], step["upper"], atol=0.04)


def test_a_baseline_decides_which_populations_changed():
    fit = zoo.Abundance(columns=["Neutrophils", "NK", "CD4 T"], baseline="neutrophils")
    table = fit.fit(zoo.simulated_counts(20, seed=1), seed=1).table()
    assert table["called"].tolist() == [False, True, True]
    np.testing.assert_allclose(table["log2_fold_change"], np.log2([1, 1 / 3, 1 / 3]), atol=0.3)


def test_zeros_in_smaller_samples_are_not_a_change():
    found = measure(Study(n=20, changed=0, cells=100, deeper=20), 8).mean()
    assert found["FDR, zoo"] <= 0.25 < 0.75 <= found["FDR, CLR"]


@pytest.mark.parametrize("depth", [1, 100, 1_000_000])
@pytest.mark.parametrize("per_group", [3, 6])
def test_a_population_that_vanishes_is_called(depth, per_group):
    counts = zoo.simulated_counts(per_group, seed=1)
    table = (counts.drop(columns="group") * depth).assign(group=counts["group"])
    table["NK"] *= table["group"] == "control"
    row = zoo.Abundance().fit(table, seed=1).table().loc["NK"]
    assert row["called"]
    assert row["upper"] < -3


def test_enterocytes_alone_rise_with_salmonella(external):
    """As Büttner et al. (2021) found. These data were in view when the defaults were chosen."""
    table = zoo.Abundance().fit(zoo.read(external("cytometry/haber_counts.csv")), seed=1).table()
    found = table[table["called"]]
    assert list(found["contrast"].items()) == [("Enterocyte", "Salm - Control")]
    assert found["lower"].item() > 0


@pytest.mark.parametrize("populations", [2, 3])
def test_b_cells_fall_on_stimulation(external, populations):
    sheet, rows = zoo.read(external("cytometry/pbmc/samples.csv")), {}
    for name in sheet["file_name"]:
        events = np.arcsinh(zoo.read(external(f"cytometry/pbmc/{name}")) / 5)
        is_t = (events["CD3"] > 1.5) & (populations == 3)
        is_b = (events["CD20"] > 2) & (events["CD3"] <= 1.5)
        rows[name.removesuffix(".fcs")] = is_b.sum(), is_t.sum(), (~is_b & ~is_t).sum()
    model = zoo.Abundance(samples=sheet, design="~ condition + patient_id", contrast="BCRXL,Ref")
    fit = model.fit(pd.DataFrame(rows, ["B", "T", "other"]).T, seed=1)
    assert called(fit) == ["B"]
    # The mean log odds ratio of the four donors is -0.94.
    assert fit.table().loc["B", "log2_fold_change"] == pytest.approx(-0.94 / np.log(2), abs=0.15)
