"""Raters who share their mistakes, and crowds that give too few ratings each."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

import zoo
from reports.studies.assessment.scenario import Scenario

PREVALENCE = 0.35
ERRORS = np.array([[0.05, 0.2], [0.05, 0.2], [0.1, 0.25], [0.15, 0.2], [0.1, 0.1], [0.2, 0.15]])


def panel(n, raters, loadings=0.0):
    """Binary ratings, whose errors load on a factor of the item (Qu, Tan and Kutner 1996)."""

    def simulate(rng):
        ill, shared = (rng.random(n) < PREVALENCE).astype(int), rng.normal(size=(n, 1))
        own = np.sqrt(1 - np.square(loadings)) * rng.normal(size=(n, len(raters)))
        wrong = loadings * shared + own < ndtri(ERRORS[raters].T[ill])
        wide = pd.DataFrame(ill[:, None] ^ wrong).rename_axis("item")
        table = wide.reset_index().melt("item", var_name="rater", value_name="rating")
        table["rater"] = np.array(raters)[table["rater"].to_numpy(int)]
        return table, ERRORS[np.unique(raters)]

    return simulate


def graded(n, raters, each, classes):
    """`each` of the `raters` rates an item, and is right 60% to 90% of the time."""

    def simulate(rng):
        truth, item = rng.integers(classes, size=n), np.arange(n).repeat(each)
        rater = rng.random((n, raters)).argsort(axis=1)[:, :each].ravel()
        wrong = rng.random(len(item)) < rng.uniform(0.1, 0.4, raters)[rater]
        rating = (truth[item] + wrong * rng.integers(1, classes, len(item))) % classes
        return pd.DataFrame({"item": item, "rater": rater, "rating": rating}), truth

    return simulate


def second_opinions(rng):
    """Two more raters see an item only if the first three disagree, which the model allows."""
    table, errors = panel(2000, [0, 1, 2, 3, 4])(rng)
    agreed = table[table["rater"] < 3].groupby("item")["rating"].nunique() == 1
    return table[(table["rater"] < 3) | ~table["item"].map(agreed)], errors


def fit(data, seed):
    return zoo.DawidSkene().fit(data, seed=seed)


def sample(data, seed):
    return zoo.DawidSkene().sample(data, seed=seed, progress=False)


def misses(result, errors):
    rates = pd.concat([result.error_rates(), result.prevalence()[1:]])
    truth = np.r_[errors.ravel(), PREVALENCE]
    return (~((rates["lower"] <= truth) & (truth <= rates["upper"]))).sum(), len(truth)


def errors(result, truth):
    shares = result.membership
    return (shares.argmax(axis=1) != truth).sum(), (1 - shares.max(axis=1)).sum()


FOUR, SIX = [0, 1, 2, 3], [0, 1, 2, 3, 4, 5]
ALIKE = panel(1000, FOUR, np.array([0.95, 0.95, 0, 0]))
HARD = panel(1000, SIX, 0.7)
REMEMBERED = panel(400, [0, 0, 0, 2, 3], np.array([0.97, 0.97, 0.97, 0, 0]))
BY_INTERVALS, BY_ERRORS = ("intervals", misses), ("errors", errors)

SCENARIOS = [
    Scenario("two of four tests share their mistakes", True, ALIKE, fit, *BY_INTERVALS, 20),
    Scenario("some items are hard for all six raters", True, HARD, fit, *BY_INTERVALS, 20),
    Scenario("a rater remembers earlier readings", True, REMEMBERED, fit, *BY_INTERVALS, 20),
    Scenario("a crowd, with 12 ratings each", True, graded(400, 100, 3, 3), fit, *BY_ERRORS, 20),
    Scenario("shared mistakes, posterior", True, ALIKE, sample, *BY_INTERVALS, 5),
    Scenario("50 items, four raters", False, panel(50, FOUR), fit, *BY_INTERVALS),
    Scenario("200,000 items, four raters", False, panel(200_000, FOUR), fit, *BY_INTERVALS, 10),
    Scenario("300 items, three raters", False, panel(300, [0, 2, 3]), fit, *BY_INTERVALS, 20),
    Scenario("independent repeats", False, panel(400, [0, 0, 0, 2, 3]), fit, *BY_INTERVALS),
    Scenario("four grades, five raters", False, graded(300, 5, 5, 4), fit, *BY_ERRORS, 20),
    Scenario("a crowd, with 250 ratings each", False, graded(1500, 30, 5, 2), fit, *BY_ERRORS, 10),
    Scenario(
        "second opinions where raters disagree", False, second_opinions, fit, *BY_INTERVALS, 10
    ),
    Scenario("300 items, posterior", False, panel(300, FOUR), sample, *BY_INTERVALS, 5),
]
