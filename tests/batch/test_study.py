"""Comparative studies."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo

HERE = zoo.Batch(workers=1, progress=False)
MEANS = zoo.Study(
    models={"all": lambda x, seed: x.mean(), "half": lambda x, seed: x[:8].mean()},
    data={"normal": lambda rng: (rng.normal(3, 2, 16), 3)},
    measures={"error": lambda estimate, truth: estimate - truth},
    replicates=40,
)


def test_monte_carlo_errors_are_those_of_the_closed_form():
    n = 4000
    findings = replace(MEANS, replicates=n).run(HERE)
    table, exact = findings.table(), 2 / np.sqrt([16 * n, 8 * n])
    noise = 4 / math.sqrt(2 * n)  # four standard errors of a standard deviation
    np.testing.assert_allclose(table["mcse"], exact, rtol=noise)
    assert (table["mean"].abs() < 4 * exact).all()
    # Paired, the difference has variance 4/8 - 4/16, where independent samples give 4/8 + 4/16.
    paired = findings.table(versus="all")
    np.testing.assert_allclose(paired["mcse"], [0, math.sqrt(0.25 / n)], rtol=noise)


def test_lambdas_give_the_same_findings_on_workers():
    there = MEANS.run(zoo.Batch(workers=2, progress=False))
    assert len(there.replicates()) == 80
    pd.testing.assert_frame_equal(there.replicates(), MEANS.run(HERE).replicates())


def test_a_longer_study_begins_as_a_shorter_one_and_the_seed_matters():
    short = MEANS.run(HERE).replicates()
    assert replace(MEANS, replicates=100).run(HERE).replicates().head(80).equals(short)
    assert set(MEANS.run(HERE, seed=2).replicates()["value"]).isdisjoint(short["value"])


def test_a_study_resumes_until_a_function_changes(tmp_path):
    def logged(x, seed):
        with (tmp_path / "log").open("a") as log:
            log.write(".")
        return x.mean()

    batch, study = replace(HERE, folder=tmp_path), replace(MEANS, models={"logged": logged})
    first = study.run(batch).replicates()
    assert study.run(batch).replicates().equals(first)
    assert (tmp_path / "log").read_text() == "." * 40
    changed = replace(study, measures={"error": lambda estimate, truth: truth - estimate})
    assert changed.run(batch).replicates()["value"].equals(-first["value"])


def test_failed_fits_are_counted():
    models = {
        "first": lambda x, seed: x[0],
        "picky": lambda x, seed: math.sqrt(x[0] - 3),
        "broken": lambda x, seed: 1 / 0,
    }
    findings = replace(MEANS, models=models).run(HERE)
    low = int((findings.replicates().query("model == 'first'")["value"] < 0).sum())
    assert 0 < low < 40
    assert list(findings.table()["failed"]) == [0, low, 40]
    assert list(findings.table()["n"]) == [40, 40 - low, 0]
    assert len(findings.failures()) == low + 40
    assert "broken failed 40 times" in findings.summary()


def test_a_study_in_which_everything_fails_still_reports(tmp_path):
    findings = replace(MEANS, data={"none": lambda rng: 1 / 0}).run(HERE)
    assert list(findings.table()["failed"]) == [40, 40]
    findings.report(tmp_path / "study.html")
    assert "The simulator failed" in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_a_model_cannot_change_the_data_of_the_next():
    models = {"spoils": lambda x, seed: x.fill(0) or 0, "sums": lambda x, seed: x.sum()}
    study = replace(MEANS, models=models, data={"ones": (np.ones(5), 0)})
    assert list(study.run(HERE).table()["mean"]) == [0, 5]


def test_one_measure_does_not_overwrite_another():
    measures = {"a": lambda result, truth: 1, "several": lambda result, truth: {"a": 2}}
    failures = replace(MEANS, measures=measures).run(HERE).failures()
    assert "also called 'a'" in failures["error"][0]


def test_a_zoo_model_is_measured_by_name():
    x = np.random.default_rng(0).normal(size=200)
    models = {"normal": zoo.TMixture(k=1, nu="inf", boxcox="none")}
    table = zoo.Study(models=models, data={"x": x}, measures=["log_likelihood"]).run(HERE).table()
    assert table["mean"][0] == pytest.approx(-100 * (np.log(2 * np.pi * x.var()) + 1))


def test_the_plot_shows_the_table_and_names_stay_text(tmp_path):
    models = {"<b>$x^$": MEANS.models["all"], "_half": MEANS.models["half"]}
    findings = replace(MEANS, models=models).run(HERE)
    (bars,) = findings.plot().containers
    ends = [segment[:, 0] for segment in bars[2][0].get_segments()]
    table = findings.table()
    expected = [[m - 2 * e, m + 2 * e] for m, e in zip(table["mean"], table["mcse"], strict=True)]
    np.testing.assert_allclose(ends, expected)
    findings.report(tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$" in page
    assert "<b>$x" not in page


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_measure_that_is_not_finite_is_reported(value, tmp_path):
    findings = replace(MEANS, measures={"odd": lambda result, truth: value}).run(HERE)
    np.testing.assert_equal(list(findings.table()["mean"]), [value, value])
    findings.report(tmp_path / "study.html")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicates": 0}, "replicates"),
        ({"models": [zoo.TMixture()]}, "by name"),
        ({"models": {"t": zoo.TMixture}}, "such as"),
        ({"measures": ["bicc"]}, "bic"),
        ({"measures": ["elpd"]}, "mcmc=True"),
    ],
)
def test_bad_options_are_refused(change, message):
    with pytest.raises(zoo.DataError, match=message):
        replace(MEANS, **change)
