"""Dawid-Skene: a million ratings against plain pandas, and growth."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import zoo
from reports.recording import fastest, record
from zoo.families.raters.estimate import TOLERANCE

MILLION, EACH = 1_000_000, 5
PANELS = {"5 raters, 2 classes": (5, 2), "100 raters, 3 classes": (100, 3)}


def rated(items, errors, each, seed=0):
    """A rater errs in each class at the rate given, evenly over the other categories."""
    rng, (raters, classes) = np.random.default_rng(seed), np.shape(errors)
    item = np.repeat(np.arange(items), each)
    rater = np.arange(len(item)) % each if each == raters else rng.integers(raters, size=len(item))
    truth = rng.integers(classes, size=items)[item]
    wrong = rng.random(len(item)) < np.asarray(errors)[rater, truth]
    rating = (truth + wrong * rng.integers(1, classes, len(item))) % classes
    return pd.DataFrame({"item": item, "rater": rater, "rating": rating})


def simulated(ratings, raters, classes):
    errors = np.random.default_rng(0).uniform(0.1, 0.4, (raters, classes))
    return rated(ratings // EACH, errors, EACH)


def in_pandas(table):
    """The same start, steps and stopping rule, by joins and grouped sums."""
    votes = table.groupby(["item", "rating"]).size().unstack(fill_value=0)
    membership, last, steps = votes.div(votes.sum(axis=1), axis=0), -np.inf, 0
    classes = list(membership.columns)
    while True:
        counts = table.join(membership, on="item").groupby(["rater", "rating"])[classes].sum()
        logs = np.log(counts / counts.groupby("rater").transform("sum"))
        scores = table.join(logs, on=["rater", "rating"]).groupby("item")[classes].sum()
        joint = np.exp(scores) * membership.mean()
        total = joint.sum(axis=1)
        membership, value = joint.div(total, axis=0), np.log(total).sum()
        if value - last <= TOLERANCE * abs(value):
            return value, steps
        last, steps = value, steps + 1


def in_zoo(table):
    fit = zoo.DawidSkene().fit(table, seed=1)
    fit.table()
    return fit


def against_pandas(name):
    table, found = simulated(MILLION, *PANELS[name]), []
    fit = in_zoo(table)
    own, peer = fastest(partial(in_zoo, table), lambda: found.append(in_pandas(table)), repeats=3)
    np.testing.assert_allclose(fit.log_likelihood, found[0][0], rtol=1e-10)
    row = {"panel": name, "patterns": len(fit.data.patterns.weights)}
    row |= {"zoo steps": fit.estimate.steps, "pandas steps": found[0][1]}
    return row | {"zoo (s)": own, "pandas (s)": peer, "ratio": peer / own}


def growth(ratings):
    table = simulated(ratings, 100, 3)
    (seconds,) = fastest(partial(in_zoo, table), repeats=3)
    (whole,) = fastest(lambda: in_zoo(table).summary(), repeats=2)
    tracemalloc.start()
    steps = in_zoo(table).estimate.steps
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = {"ratings": ratings, "steps": steps, "time (s)": seconds, "with summary (s)": whole}
    row["ns per rating and step"] = 1e9 * seconds / ratings / steps
    return row | {"peak (MB)": peak / 1e6, "bytes per rating": peak / ratings}


if __name__ == "__main__":
    record(
        __file__,
        "Dawid-Skene: speed and memory",
        f"""A million simulated ratings, {EACH} for each item, in a data frame of integers. Both
        sides run EM from the vote shares with the same stopping rule, and reach the same
        log-likelihood. Times run from the data frame to every item's probabilities, and are the
        least of three. With 100 raters hardly any two items share a pattern, which is zoo's worst
        case. The aim is a ratio of 10.""",
        pd.DataFrame(map(against_pandas, PANELS)),
        """Growth, with 100 raters. The summary adds the intervals and the Jacobian's rank. Memory
        is the peak that `tracemalloc` sees during the fit and its table, beyond the input.""",
        pd.DataFrame(map(growth, [MILLION // 4, MILLION, 4 * MILLION])),
    )
