from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import f_classif
from sklearn.metrics import brier_score_loss, log_loss
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import zoo
from zoo.classification import cross_validation as validation
from zoo.families.discriminant.normal.structures import STRUCTURES

cushing, iris = zoo.datasets.load("cushing"), zoo.datasets.load("iris")
LINEAR = zoo.Discriminant(target="type", plug_in=True, class_priors="equal")
GROUPS = {"setosa": 1, "versicolor": 2, "virginica": 2}


def steroids(*numbers):
    return replace(LINEAR, columns=cushing.columns[list(numbers)]).fit(cushing, seed=1)


def overlapping(n, p=2, gap=1.5, seed=0):
    kind = np.arange(n) % 2
    x = np.random.default_rng(seed).standard_normal((n, p))
    x[:, 0] += gap * kind
    return pd.DataFrame(x).assign(type=kind)


def test_cushings_left_out_cases_are_hirsts_table_6_1b():
    expected = [[6, 1, 1, 0], [5, 22, 0, 0], [0, 0, 3, 2], [1, 0, 0, 9]]
    assert steroids(5, 6, 7, 13).confusion("leave-one-out").to_numpy().tolist() == expected


def test_cushings_resubstitution_with_hirsts_correction_is_his_table_6_2a():
    fit = steroids(9, 10, 11, 12)
    distances = fit.estimate.distances(fit.data.features)
    chosen = ((50 - 4 - 4 - 1) * distances - 1 / fit.data.counts).argmin(axis=1)
    expected = [[4, 3, 0, 1], [3, 18, 6, 0], [0, 1, 3, 1], [0, 1, 1, 8]]
    assert pd.crosstab(fit.data.membership, chosen).to_numpy().tolist() == expected


@pytest.mark.parametrize("plug_in", [False, True])
@pytest.mark.parametrize(
    "covariance", [n for n, s in STRUCTURES.items() if s.conjugate and n != "hierarchical"]
)
def test_the_update_formulae_equal_refitting(covariance, plug_in):
    data, model = (
        iris[::5],
        zoo.Discriminant(target="Species", groups=GROUPS, covariance=covariance, plug_in=plug_in),
    )
    refitted = [model.fit(data.drop(index=i)).probabilities(data.loc[[i]]) for i in data.index]
    np.testing.assert_allclose(
        np.exp(model.fit(data).learner.left_out()), pd.concat(refitted), atol=1e-9
    )


def test_groups_are_left_out_together_as_scikit_learn_does():
    data = overlapping(120).assign(cell=np.arange(120) // 6)
    fit = replace(LINEAR, together="cell").fit(data)
    peer = cross_val_predict(
        LinearDiscriminantAnalysis(),
        data[[0, 1]],
        data["type"],
        groups=data["cell"],
        cv=LeaveOneGroupOut(),
    )
    assert fit.data.columns == ["0", "1"]
    assert fit.to_dict()["error_rate"]["method"] == "leave-one-group-out"
    assert fit.error_rate() == pytest.approx((peer != data["type"]).mean())


def test_every_estimate_is_near_the_true_rate_in_a_large_sample():
    rates = LINEAR.fit(overlapping(4000), seed=1).error_rates(resamples=20)
    assert len(rates) == 10
    np.testing.assert_allclose(rates["error"], stats.norm.cdf(-0.75), atol=0.015)
    error, se = rates.loc["v-fold", ["error", "se"]]
    assert se == pytest.approx(np.sqrt(error * (1 - error) / 4000), rel=0.01)
    assert rates.loc["v-fold-smoothed", "se"] < se / 2


def test_the_632_rule_gives_a_rule_that_memorises_noise_efrons_rate():
    rng = np.random.default_rng(0)
    x, kind = rng.random(400), np.arange(400) % 2

    def nearest(train, test):
        return np.log(
            0.01 + 0.98 * np.eye(2)[kind[train][np.abs(x[test, None] - x[train]).argmin(axis=1)]]
        )

    trial = replace(LINEAR.fit(overlapping(400)).learner, refit=nearest)
    assert validation.bootstrap_632(trial, 50, rng).by_class.mean() == pytest.approx(
        0.316, abs=0.03
    )


def test_scores_are_scikit_learns():
    fit = LINEAR.fit(data := overlapping(60))
    scores, chance = fit.scores("resubstitution"), fit.probabilities()["1"]
    assert scores["brier"] == pytest.approx(2 * brier_score_loss(data["type"], chance))
    assert scores["log"] == pytest.approx(-log_loss(data["type"], chance))


def test_doubtful_and_uncertain_cases_get_a_column_of_their_own():
    fit = replace(LINEAR, doubt=0.3).fit(overlapping(60))
    table = fit.table()
    doubted = fit.confusion("resubstitution", kind="doubt")["(doubt)"].sum()
    assert doubted == table["p_0"].between(0.3, 0.7).sum() > 0
    uncertain = fit.confusion(kind="uncertainty")
    assert uncertain["(uncertain)"].sum() == (table["lower"] * table["upper"] < 0).sum() > 0
    assert uncertain.sum(axis=1).tolist() == [30, 30]


def test_a_case_without_which_there_is_no_rule_is_counted_and_said():
    fit = zoo.Discriminant(target="Species").fit(iris[:101])
    assert fit.confusion().loc["virginica", "(no rule)"] == 1
    assert "1 case without which there is no rule" in " ".join(fit.summary().split())


def test_selection_follows_wilks_lambda():
    fit = zoo.Discriminant(target="Species", select=2).fit(iris)
    steps, x = fit.selection(), iris.iloc[:, :4]
    assert list(steps.index) == ["Petal.Length", "Sepal.Width"]
    assert steps["f"].iloc[0] == pytest.approx(f_classif(x, iris["Species"])[0].max())
    both = x[steps.index]
    within = both - both.groupby(iris["Species"]).transform("mean")
    assert steps["wilks"].iloc[1] == pytest.approx(
        np.linalg.det(within.cov()) / np.linalg.det(both.cov())
    )
    assert zoo.Discriminant(target="type", select="auto").fit(
        overlapping(200, p=30)
    ).data.columns == ["0"]


def test_error_rates_select_again_and_so_are_not_fooled_by_noise(tmp_path):
    replace(LINEAR, select=8).fit(overlapping(60, p=500, gap=0), seed=1).save(tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    assert fit.error_rate("resubstitution") < 0.1
    assert fit.error_rate() > 0.35


def test_the_command_prints_the_error_rates_asked_for(command):
    done = command(
        "discriminant", "iris", "--target", "Species", "--select", "3", "--error-rates", "all"
    )
    assert "bootstrap-632" in done.out
    assert "Features selected" in done.out
    assert (
        "Did you mean 'v-fold'"
        in command("discriminant", "iris", "--target", "Species", "--error-rates", "vfold").err
    )
