"""The page's tables, from the findings of the checks."""

import numpy as np
import pandas as pd

from reports.studies.calibration import thall, uniformity
from reports.tables import plus_minus

LEVEL, SHORT = 95, 3  # a coverage is short if it is so many standard errors below the level


def rank_counts(findings):
    """(quantity, bin)."""
    values = findings.replicates().groupby("measure", sort=False)["value"]
    counts = {name: uniformity.counts_of(ranks) for name, ranks in values if name[0] != "("}
    return pd.DataFrame(counts).T


def ranks(results, bar):
    rows = []
    for check, findings in results:
        counts, means = rank_counts(findings), findings.table().set_index("measure")["mean"]
        p, n = uniformity.p_values(counts.to_numpy()), int(counts.iloc[0].sum())
        rows.append(
            {
                "family": check.family,
                "posterior": check.name,
                "data sets": f"{n}{_failed(len(findings.failures()))}",
                "quantities": len(counts),
                "in central 90%": f"{100 * counts.iloc[:, 1:-1].sum(axis=1).mean() / n:.0f}%",
                "least p": f"{p.min():.2g} ({counts.index[p.argmin()]})",
                "autocorrelation": f"{round(means['(autocorrelation)'], 2) + 0:.2f}",
                "diverged": round(n * means["(diverged)"]),
                "uniform": "yes" if p.min() >= bar else "**no**",
            }
        )
    return pd.DataFrame(rows)


def coverage(results):
    """A row for each interval, with its settings side by side."""
    rows = []
    for check, findings in results:
        for (model, measure), part in findings.table().groupby(["model", "measure"], sort=False):
            cells = [f"{row.data}: {_percentage(row)}" for row in part.itertuples()]
            rows.append([check.family, model, measure, check.replicates, *[*cells, ""][:2]])
    return pd.DataFrame(rows, columns=["family", "interval", "of", "data sets", "coverage", ""])


def thalls(table):
    def cell(row, name, suffix=""):
        return f"{100 * row[name + suffix]:.1f} ({row[f'{name} width{suffix}']:.3f})"

    columns = {
        "Ghosh": ("ghosh",),
        "printed": ("ghosh", ", printed"),
        "Wald": ("wald",),
        "printed ": ("wald", ", printed"),
        "posterior": ("posterior",),
        "equal tails": ("equal tails",),
    }
    cells = {title: table.apply(cell, axis=1, args=names) for title, names in columns.items()}
    return pd.DataFrame(cells).reset_index()


def from_printed(table):
    """Each coverage less the printed one, in standard errors of that difference."""
    ours, printed = (table[[f"ghosh{s}", f"wald{s}"]].to_numpy() for s in ("", ", printed"))
    sizes = np.array([thall.PATIENTS, thall.PRINTED_PATIENTS])
    pooled = np.average([ours, printed], axis=0, weights=sizes)
    return (ours - printed) / np.sqrt((pooled * (1 - pooled) * (1 / sizes).sum()).clip(1e-12))


def gaps(results):
    rows = []
    for check, findings in results:
        for error in findings.failures()["error"]:
            raise RuntimeError(f"{check.family}, {check.name}: {error}")
        found = findings.table().set_index("measure")["mean"]
        figures = {name: f"{value:.2f}" for name, value in found.drop("passed").items()}
        verdict = "passed" if found["passed"] else "failed"
        rows.append({"family": check.family, "data": check.name, **figures, "verdict": verdict})
    order = ["family", "data", "median shift", "largest shift", "width", "probability", "verdict"]
    return pd.DataFrame(rows)[order].fillna("")


def _percentage(row):
    text = plus_minus(100 * row.mean, 100 * row.mcse)
    short = 100 * (row.mean + SHORT * row.mcse) < LEVEL
    return (f"**{text}**" if short else text) + _failed(row.failed)


def _failed(n):
    return f" ({n} failed)" if n else ""
