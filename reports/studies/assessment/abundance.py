"""Counts of cells in two groups, whose false calls are set against the stated rate."""

import numpy as np
import pandas as pd
from scipy.special import softmax

import zoo
from reports.studies.assessment.scenario import Scenario


def counts(sizes=(6, 6), k=20, changed=3, repeats=1, sds=(0.3, 0.3), batch_sd=0, cells=5000):
    """Simulate specimens, each measured `repeats` times. Batches mostly follow the groups."""

    def simulate(rng):
        treated = np.repeat([0, 1], sizes)
        batch = np.roll(treated, 1)
        change = np.r_[rng.choice([-1.0, 1.0], changed), np.zeros(k - changed)]
        logs = rng.normal(0, 1, k) + np.outer(treated, change)
        logs += np.outer(batch, rng.normal(0, batch_sd, k))
        logs = rng.normal(logs, np.take(sds, treated)[:, None]).repeat(repeats, axis=0)
        table = pd.DataFrame(rng.multinomial(cells, softmax(logs, axis=1))).add_prefix("p")
        about = {"group": treated, "batch": batch} if batch_sd else {"group": treated}
        labels = {name: np.take(["a", "b"], own.repeat(repeats)) for name, own in about.items()}
        return table.assign(**labels), change != 0

    return simulate


def false_discoveries(result, changed):
    called = result.table()["called"].to_numpy()
    return (called & ~changed).sum(), result.model.fdr * called.sum()


def scenario(name, wrong, design="~ group", **options):
    def fit(data, seed):
        return zoo.Abundance(design=design).fit(data, seed=seed)

    return Scenario(name, wrong, counts(**options), fit, "false discoveries", false_discoveries, 30)


SCENARIOS = [
    scenario("three tubes of each specimen", True, sizes=(3, 3), repeats=3),
    scenario("a batch left out of the design", True, batch_sd=0.8),
    scenario("a small group that varies more", True, sizes=(12, 3), sds=(0.2, 0.7)),
    scenario("3 samples a group", False, sizes=(3, 3)),
    scenario("20 samples a group", False, sizes=(20, 20)),
    scenario("a batch in the design", False, "~ group + batch", batch_sd=0.8),
    scenario("4 populations", False, k=4, changed=1),
    scenario("300 cells a sample", False, cells=300),
]
