import numpy as np
import pytest

import zoo
from reports.studies.assessment import expression as study
from tests.families.expression.oracle import MODELS, SIX, fitted, simulated


def raised(fit):
    return {check.name: check.message for check in fit.assessment.concerns}


def arrays(**options):
    return study.arrays(np.random.default_rng(1), **options)[0]


@pytest.mark.parametrize("model", MODELS)
def test_genes_from_the_model_pass_with_no_warning(model):
    fit = fitted(simulated(model).logs, model=model)
    assert (fit.assessment.status, fit.warnings) == ("pass", [])


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("unnormalised samples", "normalisation"),
        ("a bias that follows intensity", "normalisation"),
        ("counts of unequal depth, given as raw", "counts"),
        ("counts of unequal depth, given as raw", "share changed"),
        ("a batch for each condition", "batches"),
        ("changes all of one size, trend", "false discoveries"),
        ("unlike variances, lnn", "false discoveries"),
        ("a sharp limit of detection", "missing values"),
        ("two samples swapped", "labels"),
        ("log10 values, scale guessed", "scale"),
        ("faint values written as zero, trend", "missing values"),
    ],
)
def test_a_way_of_being_wrong_raises_its_own_check(name, check):
    scenario = next(one for one in study.SCENARIOS if one.name == name)
    assert check in raised(scenario.solve(scenario.simulate(np.random.default_rng(2))[0], 1))


def test_normalising_mends_what_the_check_found():
    logs = study.curved(np.random.default_rng(1))[0]
    by_quantiles = np.sort(logs, axis=0).mean(axis=1)[logs.argsort(axis=0).argsort(axis=0)]
    assert not raised(study.LOG2(by_quantiles, 1))


def test_many_changes_one_way_are_not_taken_for_a_shift():
    logs = arrays()
    logs[:500, 3:] += np.random.default_rng(2).uniform(1, 3, (500, 1))
    assert "normalisation" not in raised(study.LOG2(logs, 1))


def test_the_swapped_samples_are_named():
    assert (
        "'w' is like b and 'x' is like a"
        in raised(study.LOG2(arrays()[:, [0, 1, 3, 2, 4, 5]], 1))["labels"]
    )


def test_pairs_that_cut_across_the_conditions_are_found():
    donors = np.random.default_rng(2).normal(0, 0.5, (2000, 3))
    assert "Pairs" in raised(study.LOG2(arrays() + np.tile(donors, 2), 1))["batches"]


def test_the_false_calls_under_a_batch_are_counted_about_rightly():
    logs, change = study.batches(np.random.default_rng(1))
    fit = study.LOG2(logs, 1)
    said = int(raised(fit)["batches"].split("about ")[1].split("%")[0]) / 100
    assert said == pytest.approx((change[fit.table()["called"]] == 0).mean(), abs=0.15)


def test_logs_above_32_are_guessed_and_pass_as_stated():
    assert list(raised(study.solver(None)(arrays() + 22, 1))) == ["scale"]
    assert not study.LOG2(arrays() + 22, 1).warnings


def test_a_change_in_most_genes_is_a_caution():
    (check,) = fitted(simulated("trend", changed=0.85).logs, model="trend").assessment.concerns
    assert (check.name, check.status) == ("share changed", "caution")


def test_a_floor_is_found():
    assert "floor" in raised(study.LOG2(arrays().clip(min=6.5), 1))


def test_genes_absent_from_a_condition_are_named_but_random_gaps_pass():
    logs = arrays()
    scattered = np.where(np.random.default_rng(2).random(logs.shape) < 0.15, np.nan, logs)
    trend = study.solver("log2", "trend")
    assert not raised(trend(scattered, 1))
    logs[:20, :3] = np.nan
    assert raised(trend(logs, 1))["missing values"].startswith("20 genes")


def test_the_stated_coverage_of_changed_genes_is_the_true_one():
    logs, change = study.from_model("trend", 10_000, np.random.default_rng(1))
    fit = study.solver("ln", "trend")(logs, 1)
    (check,) = (one for one in fit.assessment.checks if one.name == "intervals")
    said = int(check.message.split("only ")[1].split("%")[0]) / 100
    assert said == pytest.approx(1 - np.divide(*study.missed(fit, change)), abs=0.03)
    assert check.status == "pass"


def test_intervals_that_miss_large_changes_are_a_caution():
    logs = simulated("trend", 20_000, changed=0.01).logs
    assert list(raised(fitted(6 * (logs - 5), model="trend"))) == ["intervals"]


def test_a_limit_that_is_not_harmless_is_a_caution():
    fit = fitted(simulated("lnn").logs, model="lnn")
    assert "limits" not in raised(fit)
    fit.estimate.bounded.append("variance")
    assert "limits" in raised(fit.with_fields())


@pytest.mark.parametrize("model", MODELS)
def test_degenerate_genes_are_assessed_without_an_error(model):
    logs = simulated(model, 12).logs
    logs[:3, 0], logs[1:5, 1], logs[:, 2], logs[0, 3] = np.nan, np.nan, [1, 1, 1, 2, 2, 2], 60
    assert fitted(logs, model=model).assessment.checks


def test_no_replicates_are_a_caution():
    assert "replicates" in raised(fitted(simulated("lnn").logs[[0, 5]], ["a", "b"], model="lnn"))


@pytest.mark.parametrize("chip", [95, 133])
def test_the_spike_in_arrays_pass(external, chip):
    genes = zoo.read(external(f"spikein_rma{chip}.csv.gz"))
    columns = ["A1", "A2", "A3", "B1", "B2", "B3"]
    assert not raised(zoo.Expression(groups=SIX, columns=columns, scale="log2").fit(genes, seed=1))
