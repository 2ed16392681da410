"""Coverage of the intervals for the log odds: Tables 3.1 to 3.3 of Hirst (1988), redone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from reports.recording import record
from zoo.families.discriminant.intervals import INTERVALS
from zoo.families.discriminant.pair import Pair, draws

PRINTED = Path(__file__).with_name("log_odds_intervals_printed.csv")
REPLICATES = 10_000
LEVEL = 0.95
# A true value's rank among 199 draws is uniform on 200 places if the posterior is calibrated, and
# five places make a tail of exactly 2.5%.
DRAWS, TAIL = 199, 5
SEPARATION = 1.6832
# Along and across the line from the first mean to the second, measured from their midpoint.
POINTS = {
    "A": (2.4866, 0),
    "B": (0.8416, 0),
    "C": (0.8416, 1.6450),
    "D": (0.4208, 0.5265),
    "E": (0, 0),
    "F": (0, 1.4134),
}
ANGLES = {"common": 0, "a": 0, "b": np.pi / 4, "c": np.pi / 2}
TABLES = {
    ("common", 2): "Table 3.1: common covariance",
    ("a", 2): "Table 3.2: unequal covariances, case (a)",
    ("b", 2): "Table 3.2: unequal covariances, case (b)",
    ("c", 2): "Table 3.2: unequal covariances, case (c)",
    ("common", 5): "Table 3.3: five variables, common covariance",
    ("c", 5): "Table 3.3: five variables, unequal covariances",
}


@dataclass(frozen=True)
class Setting:
    case: str
    p: int
    n: int
    point: str


SETTINGS = [
    Setting(*table, n, point) for table in TABLES for n in (10, 30, 100) for point in POINTS
]


def simulate(setting, rng, size):
    """By method: 1 if the interval is above the truth, -1 below, 0 around it, NaN if none."""
    pair, truth = _training_sets(setting, rng, size)
    found = {}
    for name, interval in INTERVALS.items():
        if setting.case == "common" or not interval.needs_common:
            lower, upper = interval.bounds(pair, LEVEL)
            side = 1.0 * (lower > truth) - (upper < truth)
            found[name] = np.where(np.isnan(lower + upper), np.nan, side)
    rank = (draws(pair, DRAWS, rng) < truth).sum(axis=0)
    return found | {"exact posterior": 1.0 * (rank < TAIL) - (rank > DRAWS - TAIL)}


def _training_sets(setting, rng, size):
    """The summaries of `size` simulated training sets, and the true log odds."""
    p, n, common = setting.p, setting.n, setting.case == "common"
    cos, sin = np.cos(ANGLES[setting.case]), np.sin(ANGLES[setting.case])
    along, across = np.pad([[cos, sin], [-sin, cos]], [(0, 0), (0, p - 2)])
    forward, sideways = POINTS[setting.point]
    x = (forward + SEPARATION / 2) * along + sideways * across
    offsets = np.stack([x, x - SEPARATION * along])
    sd = np.ones((2, p))
    sd[1, 0] = 1 if common else np.sqrt(2)
    log_density = -((offsets / sd) ** 2).sum(axis=1) / 2 - np.log(sd).sum(axis=1)

    y = offsets + sd * rng.standard_normal((size, 2, p)) / np.sqrt(n)
    df = 2 * n - 2 if common else n - 1
    # Bartlett's triangular factor of each matrix of sums of squares.
    factor = np.tril(rng.standard_normal((size, 1 if common else 2, p, p)), -1)
    factor[..., range(p), range(p)] = np.sqrt(rng.chisquare(df - np.arange(p), factor.shape[:-1]))
    factor = sd[..., None] * factor
    white = np.linalg.solve(factor, y[..., None])[..., 0]
    d1, d2 = (white**2).sum(axis=2).T
    log_det1, log_det2 = 2 * np.log(np.diagonal(factor, axis1=2, axis2=3)).sum(axis=2).T
    d12 = white.prod(axis=1).sum(axis=1) if common else None
    pair = Pair(
        p=p, n1=n, n2=n, df1=df, df2=df, d1=d1, d2=d2, log_det1=log_det1, log_det2=log_det2, d12=d12
    )
    return pair, log_density[0] - log_density[1]


def summarise(setting, outcomes):
    """Percentages, one row a method."""
    for method, side in outcomes.items():
        shares = {"covered": side == 0, "above": side > 0, "below": side < 0, "none": side != side}
        yield (
            vars(setting)
            | {"method": method}
            | {name: 100 * share.mean() for name, share in shares.items()}
        )


def _beside(rows):
    """One table of the thesis: each method's column, then the printed one."""
    columns = {}
    for method, part in rows.set_index(["n", "point"]).groupby("method", sort=False):
        columns[method] = part.apply("{0.covered:.1f} ({0.above:.1f}/{0.below:.1f})".format, axis=1)
        if part["printed"].notna().any():
            form = "{0[printed]:.0f} ({0[printed above]:.1f}/{0[printed below]:.1f})"
            text = part.apply(form.format, axis=1)
            columns[f"{method}, printed"] = text.where(part["printed"].notna(), "")
    return pd.DataFrame(columns).reset_index()


def _overview(rows):
    tails = rows[["above", "below"]] - rows[["printed above", "printed below"]].to_numpy()
    rows = rows.assign(
        covariance=np.where(rows["case"] == "common", "common", "unequal"),
        gap=tails.abs().max(axis=1),
    )
    columns = {
        "least coverage": ("covered", "min"),
        "greatest coverage": ("covered", "max"),
        "most without an interval": ("none", "max"),
        "printed cells": ("gap", "count"),
        "largest gap from a printed tail": ("gap", "max"),
    }
    return rows.groupby(["covariance", "p", "method"], sort=False).agg(**columns).reset_index()


def main():
    rows = pd.DataFrame(
        row
        for seed, setting in enumerate(SETTINGS)
        for row in summarise(setting, simulate(setting, np.random.default_rng(seed), REPLICATES))
    )
    rows = rows.merge(pd.read_csv(PRINTED), how="left")
    blocks = []
    for (case, p), title in TABLES.items():
        blocks += [f"## {title}", _beside(rows[(rows["case"] == case) & (rows["p"] == p)])]
    record(
        __file__,
        "Coverage of 95% intervals for the log odds",
        f"""The settings of Hirst (1988, chapter 3), with {REPLICATES:,} simulated training sets of
        n cases a class in each. A cell is the percentage of intervals that cover the true log odds,
        then the percentages wholly above and wholly below it. A set that gives no interval counts
        as not covered. The standard error is 0.2 for a coverage near 95 and 0.16 for a tail near
        2.5, here as in the thesis. A printed cell is blank where our copy is illegible. The exact
        posterior is judged by the rank of the truth among {DRAWS} draws.""",
        _overview(rows),
        *blocks,
    )


if __name__ == "__main__":
    main()
