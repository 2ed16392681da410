"""Coverage of the intervals for the log odds: Tables 3.1 to 3.3 of Hirst (1988), redone."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import zoo
from reports.recording import batch, record
from reports.tables import means_of
from zoo.families.discriminant.intervals.methods import INTERVALS
from zoo.families.discriminant.intervals.pair import Pair, draws, unbiased, unbiased_distance

PRINTED = Path(__file__).with_name("log_odds_intervals_printed.csv")
REPLICATES, AT_ONCE = 10, 1000  # a replicate is of many training sets, simulated together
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
ANGLES = {"common": 0, "a": 0, "b": np.pi / 4, "b altered": np.pi / 4, "c": np.pi / 2}
TABLES = {
    ("common", 2): "Table 3.1: common covariance",
    ("a", 2): "Table 3.2: unequal covariances, case (a)",
    ("b", 2): "Table 3.2: unequal covariances, case (b) as described",
    ("b altered", 2): "Table 3.2: unequal covariances, case (b) altered to fit the printed values",
    ("c", 2): "Table 3.2: unequal covariances, case (c)",
    ("common", 5): "Table 3.3: five variables, common covariance",
    ("c", 5): "Table 3.3: five variables, unequal covariances",
}
DIFFERENCES = [
    """**The plug-in interval with unequal covariances.** Hirst's U1 uses an approximate variance,
    and zoo's `plug-in` uses the exact one. The column U1 uses his formula, and is the one to
    compare with the printed values.""",
    """**Case (b).** The setting that section 3.4 describes does not give the printed values, by
    any of the three methods. They are matched if the second mean is that of case (c), (0, 1.6832),
    and the points are those of case (b) with their coordinates exchanged. We found this setting by
    trial, so it is only a likely account of what was run. Both forms are below.""",
    """**Single cells.** In case (a) with n = 10, the printed `moments` entry for C repeats that for
    B, and may be a copying slip. With five variables, a common covariance and n = 10, `moments`
    covers A less often than printed. The exact posterior agrees with our figure, and we do not
    know the cause.""",
]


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
    ends = {
        name: interval.bounds(pair, LEVEL)
        for name, interval in INTERVALS.items()
        if setting.case == "common" or not interval.needs_common
    }
    if setting.case != "common":
        ends = {"U1": _approximate_plug_in(pair)} | ends
    found = {
        name: np.where(np.isnan(lower + upper), np.nan, 1.0 * (lower > truth) - (upper < truth))
        for name, (lower, upper) in ends.items()
    }
    return found | {"exact posterior": _posterior_side(pair, truth, rng)}


def _posterior_side(pair, truth, rng):
    """A set needs no more draws once TAIL of them lie on each side of the truth."""
    below, above = np.zeros((2, *pair.shape), int)
    for some in np.array_split(np.arange(DRAWS), 14):
        at = np.minimum(below, above) < TAIL
        undecided = replace(pair, **{k: v[at] for k, v in vars(pair).items() if np.ndim(v)})
        count = (draws(undecided, some.size, rng) < truth).sum(axis=0)
        below[at] += count
        above[at] += some.size - count
    return 1.0 * (below < TAIL) - (above < TAIL)


def _approximate_plug_in(pair):
    """Hirst's U1, with the approximate variance of his section 2.4.1."""
    p, variance = pair.p, 0
    for n, df, d, _ in pair.classes:
        distance, ratio = unbiased_distance(p, n, df, d), (n - 2) / ((n - p - 1) * (n - p - 4))
        variance += distance**2 / (2 * (n - p - 4)) + (1 / n - ratio) * distance + p * ratio / 2
    return unbiased(pair) + np.outer([-1, 1], ndtri((1 + LEVEL) / 2) * np.sqrt(variance))


def _training_sets(setting, rng, size):
    """The summaries of `size` simulated training sets, and the true log odds."""
    p, n, common = setting.p, setting.n, setting.case == "common"
    cos, sin = np.cos(ANGLES[setting.case]), np.sin(ANGLES[setting.case])
    along, across = np.pad([[cos, sin], [-sin, cos]], [(0, 0), (0, p - 2)])
    forward, sideways = POINTS[setting.point]
    x = (forward + SEPARATION / 2) * along + sideways * across
    offsets = np.stack([x, x - SEPARATION * along])
    if setting.case == "b altered":
        offsets = x[::-1] - [[0, 0], [0, SEPARATION]]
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


def intervals(setting, seed):
    return simulate(setting, np.random.default_rng(seed), AT_ONCE)


def percentages(outcomes, _):
    return {
        f"{method}: {name}": 100 * np.mean(np.isnan(side) if at is None else side == at)
        for method, side in outcomes.items()
        for name, at in {"covered": 0, "above": 1, "below": -1, "none": None}.items()
    }


def _by_method(setting, means):
    means = means.dropna()
    for method in dict.fromkeys(name.split(": ")[0] for name in means.index):
        shares = {
            name: means[f"{method}: {name}"] for name in ("covered", "above", "below", "none")
        }
        yield vars(setting) | {"method": method} | shares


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


def _printed():
    printed = pd.read_csv(PRINTED)
    return pd.concat([printed, printed[printed["case"] == "b"].assign(case="b altered")])


def _overview(rows):
    rows = rows[rows["case"] != "b"]
    tails = rows[["above", "below"]] - rows[["printed above", "printed below"]].to_numpy()
    rows = rows.assign(
        covariance=np.where(rows["case"] == "common", "common", "unequal"),
        gap=tails.abs().max(axis=1).round(2),
    )
    columns = {
        "least coverage": ("covered", "min"),
        "greatest coverage": ("covered", "max"),
        "most without an interval": ("none", "max"),
        "printed cells": ("gap", "count"),
        "median gap": ("gap", "median"),
        "largest gap from a printed tail": ("gap", "max"),
    }
    return rows.groupby(["covariance", "p", "method"], sort=False).agg(**columns).reset_index()


def main():
    study = zoo.Study(
        models={"every interval": intervals},
        data={repr(setting): setting for setting in SETTINGS},
        measures={"percentages": percentages},
        replicates=REPLICATES,
    )
    means = means_of(study.run(batch("log_odds_intervals")))
    rows = pd.DataFrame(row for s in SETTINGS for row in _by_method(s, means.loc[repr(s)]))
    rows = rows.merge(_printed(), how="left")
    blocks = []
    for (case, p), title in TABLES.items():
        blocks += [f"## {title}", _beside(rows[(rows["case"] == case) & (rows["p"] == p)])]
    record(
        __file__,
        "Coverage of 95% intervals for the log odds",
        f"""The settings of Hirst (1988, chapter 3), with {REPLICATES * AT_ONCE:,} simulated
        training sets of n cases a class in each. A cell is the percentage of intervals that cover
        the true log odds, then the percentages wholly above and wholly below it. A set that gives
        no interval counts as not covered. The standard error is 0.2 for a coverage near 95 and 0.16
        for a tail near 2.5, here as in the thesis. A printed cell is blank where our copy is
        illegible. The exact posterior is judged by the rank of the truth among {DRAWS} draws.""",
        """A gap is the larger of a cell's two differences from the printed tails. This summary
        takes case (b) in its altered form.""",
        _overview(rows),
        "## Where the thesis differs",
        *DIFFERENCES,
        *blocks,
    )


if __name__ == "__main__":
    main()
