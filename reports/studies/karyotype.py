"""Error against allocation time, and what the constraint and each normalisation gain."""

import time
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import zoo
from reports.recording import EXTERNAL, batch, record
from reports.tables import with_errors
from zoo.families.karyotype.bands import BAND_MODELS
from zoo.families.karyotype.data import read_new
from zoo.families.karyotype.normalisation import METHODS
from zoo.report.plotting import PALETTE, tidy
from zoo.tables.table import as_table

FEATURES = ["length", "area", "centromere", "density", *(f"wave_{j}" for j in range(1, 7))]
CELLS = zoo.Karyotype(
    target="chromosome", cell="cell", person="person", columns=FEATURES, size=["length", "area"]
)
PROFILES = zoo.Karyotype(target="class")
STRUCTURES = {
    "C": "common",
    "U": "unrelated",
    "GC": "grouped",
    "P": "proportional",
    "UD": "diagonal",
    "GP": "proportional-within-groups",
    "PG": "proportional-groups",
    "PD": "proportional-diagonal",
    "E": "principal-components",
}
METRICS = ["diagonal", "common", "grouped", "unrelated"]
RULES = {
    "thirteen rules": {
        code: {"covariance": name, "plug_in": True} for code, name in STRUCTURES.items()
    }
    | {f"B{code}": {"covariance": STRUCTURES[code]} for code in ("C", "U", "GC", "P")},
    "further structures": {name: {"covariance": name} for name in ("selection", "hierarchical")},
    "two stages": {
        f"BU after {n}, {criterion} {threshold}": {
            "covariance": "unrelated",
            "first_stage": n,
            "criterion": criterion,
            "threshold": threshold,
        }
        for n in (1, 3, 6)
        for criterion in ("probability", "ratio")
        for threshold in (0.001, 0.05)
    },
    "baselines": {rule: {"rule": rule} for rule in ("tree", "logistic")}
    | {
        f"{rule}, {metric}": {"rule": rule, "covariance": metric}
        for rule in ("neighbours", "kernel")
        for metric in METRICS
    },
}


def cells(people, loss=0.0):
    def draw(rng):
        known, test = rng.integers(2**31, size=2).tolist()
        return zoo.simulated_cells(people, seed=known), zoo.simulated_cells(
            60, loss=loss, seed=test
        )

    return draw


def profiles(m):
    """Random splits of each class, with m to learn from and 125 to test."""

    def draw(rng):
        shuffled = pd.read_csv(EXTERNAL / "cbands.csv.gz").sample(frac=1, random_state=rng)
        return shuffled.groupby("class").head(m), shuffled.groupby("class").tail(125)

    return draw


def errors(fit, test):
    rates = fit.error_rates(test)["error"]
    gain = {"gain": rates["isolated"] - rates["constrained"]} if len(rates) > 1 else {}
    return {name: 100 * rate for name, rate in (rates.to_dict() | gain).items()}


def microseconds(fit, test):
    """To score 46 normalised chromosomes, among many, once the rule is learnt."""
    scorer, cells = fit.allocator.scorer, read_new(as_table(test), fit.model, fit.data)
    normalised, times = scorer.normalise(cells), []
    while len(times) < 2 or (len(times) < 6 and sum(times) < 0.2):
        start = time.thread_time()
        scorer.scores(normalised, scorer.first_stage)
        times.append(time.thread_time() - start)
    return 46e6 * min(times) / len(test)


def run(name, base, changes, data, replicates, **measures):
    models = {label: replace(base, **options) for label, options in changes.items()}
    study = zoo.Study(
        models=models, data=data, measures={"errors": errors} | measures, replicates=replicates
    )
    return study.run(batch(f"karyotype/{name}"), seed=1)


def figure(means):
    sets = sorted(means.index.unique("data"), key=lambda name: ("cells" in name, len(name)))
    axes = plt.subplots(1, len(sets), figsize=(13, 4.4), layout="constrained")[1]
    for ax, name in zip(axes, sets, strict=True):
        for (kind, rules), shade in zip(RULES.items(), PALETTE, strict=False):
            part = means.loc[name].reindex(list(rules)).dropna(subset="time")
            ax.plot(part["time"], part["isolated"], "o", color=shade, label=kind, markersize=5)
        by_time = means.loc[name].dropna(subset="time").sort_values("time")
        errors = by_time["isolated"]
        best = by_time[errors < errors.cummin().shift(fill_value=np.inf) - 0.3]
        ax.step(best["time"], best["isolated"], where="post", color="grey", lw=0.8, zorder=0)
        for label, row in best.iterrows():
            spot = row["time"], row["isolated"]
            ax.annotate(label, spot, (5, -9), textcoords="offset points", fontsize=8)
        tidy(ax).set(
            xscale="log", xlabel="microseconds for 46 chromosomes", ylabel="error, %", title=name
        )
    marks = ax.get_legend_handles_labels()
    ax.figure.legend(*marks, loc="outside upper center", ncols=4, frameon=False)
    plt.savefig(Path(__file__).with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    every = {label: options for rules in RULES.values() for label, options in rules.items()}
    real = {f"cbands, {m} a class": profiles(m) for m in (40, 250)}
    timed = [
        run("profiles", PROFILES, every, real, 3, time=microseconds),
        run("cells", CELLS, every, {"simulated cells": cells(60)}, 3, time=microseconds),
    ]
    table = pd.concat([findings.table() for findings in timed])
    figure(table.pivot(index=["data", "model"], columns="measure", values="mean"))

    settings = {"whole cells": cells(60), "a tenth lost": cells(60, 0.1)}
    ways = {name: {"normalise": name} for name in METHODS}
    ways |= {"median, strict": {"strays": 0}, "median, sex known": {"sex": "sex"}}
    normalised = run("normalising", CELLS, ways, settings, 20)
    alone = {"columns": [], "size": None, "normalise": None, "bands": ["peak", "step"]}
    weighted = {"columns": ["area", "centromere"], "size": "area", "covariance": "diagonal"}
    bands = {
        f"{name}, {'floor' if floor else 'Dirichlet'}": alone
        | {"band_model": name, "band_floor": floor}
        for name in BAND_MODELS
        for floor in (False, True)
    } | {
        f"chain with area and centromere, weights {a} and {c}": alone
        | weighted
        | {"weight": {"area": a, "centromere": c}}
        for a, c in [(1, 1), (3, 2)]
    }
    banded = run("bands", CELLS, bands, {"whole cells": cells(60)}, 10)

    record(
        __file__,
        "Allocating chromosomes",
        """Errors are percentages of test chromosomes, with the classes weighted by their priors,
        and each has its Monte Carlo standard error. `cbands` is 12,000 real banding profiles of 30
        values (R. P. W. Duin, PRDataSets), split at random three times; it names no cells.
        Simulated cells have ten features, and 60 cells each to learn from and to test. Their
        figures describe the simulator, and not real chromosomes.""",
        "## Error against time",
        "![Error against time](karyotype.png)",
        "The line joins the rules that beat every quicker one by 0.3 points or more.",
        """Chromosomes are allocated one by one. The codes are Kirby's (1990, chapter 5), with B for
        a predictive rule. A time is in microseconds of one thread, to score 46 chromosomes among
        many. Dense matrix products do not gain from the zeros that covariance selection finds. Nor
        do two stages save time on today's processors: picking out the surviving classes costs more
        than scoring them all. They can lower the error where the full rule has too few cases.""",
        with_errors(table, ["isolated", "time"]),
        "## Normalisation and the constraint",
        """Simulated cells, in 20 replicates, with the sex unknown unless stated. The gain is the
        fall in error from allocating whole cells.""",
        with_errors(normalised.table(), ["isolated", "constrained", "gain"]),
        "The change in error from no normalisation, paired by replicate:",
        with_errors(normalised.table(versus="none"), ["isolated", "constrained"]),
        "## Band-transition sequences",
        "Simulated cells, in 10 replicates.",
        with_errors(banded.table(), ["isolated", "constrained"]),
        f"Failed fits: {np.sum([len(f.failures()) for f in (*timed, normalised, banded)])}.",
    )
