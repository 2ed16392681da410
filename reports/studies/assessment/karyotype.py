"""Karyotyping: the chromosomes of new cells that are misallocated, beside those expected."""

from functools import cache

import numpy as np

import zoo
from reports.studies.assessment.scenario import Scenario

WAVES = [f"wave_{j}" for j in range(1, 7)]
FEATURES = ["length", "area", "centromere", "density", *WAVES]
NEW = 10  # cells without labels


def model(**options):
    usual = {"columns": FEATURES, "size": ["length", "area"]}
    return zoo.Karyotype(target="chromosome", cell="cell", **(usual | options))


@cache
def source(bands):
    return model(bands=bands).fit(zoo.simulated_cells(100, seed=0), seed=0)


def cells(spoil=None, labelled=30, bands=None):
    """Simulate from a fitted model, spoil the table, and hide the classes of the last cells."""

    def simulate(rng):
        data = source(bands).simulate(46 * (labelled + NEW), seed=int(rng.integers(2**31)))
        data = data.assign(truth=data["chromosome"], new=data["cell"] > labelled)
        data = spoil(data, rng) if spoil else data
        data["chromosome"] = data["chromosome"].mask(data["new"], "")
        return data.drop(columns=["truth", "new"]), data.loc[data["new"], "truth"].to_numpy()

    return simulate


def another_laboratory(data, rng):
    data.loc[data["new"], "centromere"] += 0.08
    data.loc[data["new"], WAVES] *= 0.7
    return data


def blurred(data, rng):
    data.loc[data["new"], WAVES] += rng.normal(0, 0.12, (data["new"].sum(), len(WAVES)))
    return data


def overlapping(data, rng):
    """One chromosome in twenty lies under another, and has its features."""
    hidden = np.flatnonzero(rng.random(len(data)) < 0.05)
    shape = ["centromere", *WAVES]
    data.loc[hidden, shape] = data.loc[rng.choice(len(data), len(hidden)), shape].to_numpy()
    return data


def small_ones_lost(data, rng):
    small = data["length"] < data.groupby("cell")["length"].transform("median")
    return data[~(data["new"] & small & (rng.random(len(data)) < 0.6))].copy()


def two_in_a_picture(data, rng):
    return data.assign(cell=data["cell"].mask(data["new"], data["cell"] + data["cell"] % 2))


def measured_thrice(data, rng):
    copies = {
        f"{name}_{k}": data[name] + rng.normal(0, 0.01, len(data))
        for name in ["centromere", *WAVES]
        for k in "ab"
    }
    return data.assign(**copies)


def errors(result, truth):
    """Count among the confident calls, which nobody would look at again."""
    found = result.table().assign(truth=truth).query("probability > 0.95")
    return (found["predicted"] != found["truth"]).sum(), (1 - found["probability"]).sum()


def scenario(name, wrong, simulate, replicates=10, sample=False, **options):
    def solve(data, seed):
        if sample:
            return model(**options).sample(data, seed=seed, progress=False)
        return model(**options).fit(data, seed=seed)

    return Scenario(name, wrong, simulate, solve, "errors", errors, replicates)


BANDS = ("peak", "step")
SCENARIOS = [
    scenario("new cells from another laboratory", True, cells(another_laboratory)),
    scenario("new cells out of focus", True, cells(blurred)),
    scenario("overlapping chromosomes", True, cells(overlapping)),
    scenario("small chromosomes lost", True, cells(small_ones_lost)),
    scenario("two cells in a picture", True, cells(two_in_a_picture)),
    scenario(
        "correlated features taken as independent",
        True,
        cells(measured_thrice),
        columns=None,
        covariance="diagonal",
    ),
    scenario("another laboratory, posterior", True, cells(another_laboratory), 2, sample=True),
    scenario("12 labelled cells", False, cells(labelled=12), 20),
    scenario("30 labelled cells", False, cells(), 20),
    scenario("30 labelled cells, with bands", False, cells(bands=BANDS), bands=BANDS),
    scenario("2,000 labelled cells", False, cells(labelled=2000), 3),
    scenario("60 labelled cells, posterior", False, cells(labelled=60), 2, sample=True),
]
