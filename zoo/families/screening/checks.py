"""Whether the regressions' probabilities and intervals hold, here and for the rows to screen."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri, expit, fdtri, kolmogi

from zoo.common.types import Array
from zoo.common.words import counted, percent
from zoo.diagnostics.assessment import ALARM, Check, graded
from zoo.families.screening.data import Objects, ScreeningData
from zoo.families.screening.decisions import Specimens, Thresholds
from zoo.families.screening.estimate import NEGLIGIBLE, Regressions

MOST_OBJECTS, MOST_CROSSED, LEAST_IN_BAND, LEAST_DF = 20_000, 8, 10, 5
BOUNDED = 0.1, 1.0  # the share of the logits that `floor` sets
DISTANCE = 0.1, 0.3  # Kolmogorov's, between the rows to screen and those fitted
EXCESS = 1.25, 2.0  # errors made over errors expected
MOVE = 0.03, 0.1  # the root mean square change in the probabilities
TOO_NARROW = 1.1, 1.7  # true over stated standard errors: at 1.7, a quarter of 95% intervals miss


def floor(data: ScreeningData) -> Check:
    """Judge the share of the logits that were bounded."""
    share = float(np.mean(data.bounded != data.training.consensus))
    found = f"`floor` sets {percent(share)} of the logits"
    bad = (
        f"{found}, so the probabilities depend on it. Try others, and choose thresholds by their "
        "error rates, not at face value."
    )
    return graded("floor", share, BOUNDED, f"{found}.", bad)


def pooling(objects: Objects, rule: str) -> Check:
    """Judge whether a consensus of whole specimens is pooled as if it were their objects'."""
    specimens, group = objects.grouping
    first = np.unique(group, return_index=True)[1]
    shared = np.array_equal(objects.consensus, objects.consensus[first[group]])
    if rule == "any" and len(specimens) < len(group) and shared:
        return Check(
            "pooling",
            "caution",
            "The objects of each specimen share one consensus, which pooling by 'any' counts many "
            "times. If whole specimens were rated, pool by 'mean'.",
        )
    return Check("pooling", "pass", "No consensus is counted more than once.")


def shift(data: ScreeningData, fitted: Regressions) -> Check:
    """Compare the predicted logits of the rows to screen with those of the rows fitted."""
    sets, found = (data.training, data.asked), []
    old, new = (fitted.design(own.features) @ fitted.coefficients for own in sets)
    for stage, before, after in zip(data.stages, old, new, strict=True):
        known = ~np.isnan(after)
        # An operator may have seen only the specimens referred, which are no fair sample.
        if not (known.any() if stage == "first" else known.all()):
            continue
        sizes = np.array([len(sets[0].grouping[0]), len(np.unique(sets[1].grouping[1][known]))])
        both = np.r_[before, after[known]]
        below = [np.sort(v).searchsorted(both, "right") / len(v) for v in (before, after[known])]
        noise = kolmogi(ALARM) * np.sqrt((1 / sizes).sum())
        message = (
            f"The rows to screen are unlike those fitted: their median {stage}-stage logit is "
            f"{np.median(after[known]):.2f}, against {np.median(before):.2f}, and the two "
            f"distributions are {(gap := np.abs(below[0] - below[1]).max()):.0%} apart. The error "
            "rates and the share referred may not hold for them. Look for a change in how the "
            "features were measured, or have some of these specimens rated and fit again."
        )
        found.append((gap - noise, message))
    size, bad = max(found, default=(0, ""))
    return graded("shift", size, DISTANCE, "The rows to screen resemble those fitted.", bad)


def calibration(specimens: Specimens, simulated: Array, rule: Thresholds) -> Check:
    """Compare the consensus with the cross-validated probabilities, on each side of a threshold.

    `simulated` (replicates, stages, specimens) is the consensus by the model, which sets the noise.
    """
    found = []
    for s, where, word, rows in _bands(specimens, rule):
        if (n := int(rows.sum())) < LEAST_IN_BAND:
            continue
        chances = (specimens.first, specimens.second)[s], specimens.consensus, simulated[:, s]
        stated, actual, drawn = (
            p[..., rows] if word == "abnormal" else 1 - p[..., rows] for p in chances
        )
        # An error in a thousand is tolerated, however sure the rule is.
        expected = max(stated.mean(), 1e-3)
        df = 2 * (n * expected) ** 2 / max(drawn.var(axis=0, ddof=1).sum(), 1e-6)
        noise = chdtri(df, ALARM) / df  # of a gamma with the sum's mean and variance
        message = (
            f"Of {counted(n, 'held-out specimen')} with a {where}, {percent(actual.mean())} are "
            f"{word} by the consensus, where the probabilities expect {percent(stated.mean())}."
        )
        found.append((actual.mean() / expected / noise, message))
    size, worst = max(found, default=(0, "There are too few specimens to judge calibration."))
    bad = (
        f"The probabilities are too sure. {worst} The cross-validated error rates allow for this: "
        "choose thresholds by them, from `trade_off`, and not at face value."
    )
    return graded("calibration", size, EXCESS, worst, bad)


def linearity(data: ScreeningData, fitted: Regressions, rows: Array, selected: bool) -> Check:
    """Measure how far the probabilities move when curves and products join each regression."""
    x, logits, found = data.training.features[rows], data.logits[rows], []
    z, group = (x - fitted.centre) / fitted.spread, data.training.grouping[1][rows]
    for s, design in enumerate(fitted.design(x)):
        own, variance = fitted.stage == s, fitted.variance[s]
        basis = _basis(design[:, own])
        residuals = logits - basis @ (basis.T @ logits)
        used = [j - 1 for j in np.unique(fitted.terms[own]) if j]
        additions = dict(_additions(z, used, data.names))
        for what, columns in additions.items():
            extra = _basis(columns - basis @ (basis.T @ columns), np.square(columns).sum())
            k, df = extra.shape[1], len(x) - basis.shape[1] - extra.shape[1]
            if not k or df < LEAST_DF:
                continue
            gain = extra.T @ residuals
            left = residuals - extra @ gain
            # Specimens whose objects are alike, or uneven noise, would pass for curves.
            robust = np.square(_totals(extra * left[:, None], group)).sum() / k
            noise = k * max(left @ left / df, robust) * fdtri(k, df, 1 - ALARM / len(additions))
            line = logits - residuals
            change = _probability(line + extra @ gain, variance) - _probability(line, variance)
            move = np.sqrt(np.mean(change**2))
            message = (
                f"The {data.stages[s]} stage's regression misses {what}, which would move the "
                f"probabilities by {move:.2f} (root mean square). Transform the features"
                f"{'' if selected else ', or set `select` to auto'}."
            )
            found.append((move * np.sqrt(1 - noise / max(gain @ gain, noise, 1e-300)), message))
    size, bad = max(found, default=(0, ""))
    good = "No curve or product of the features clearly changes the probabilities."
    return graded("linearity", size, MOVE, good, bad)


def intervals(data: ScreeningData, fitted: Regressions) -> Check:
    """Compare the standard errors with sandwich ones, by specimen (Liang and Zeger 1986)."""
    objects, design = data.training, fitted.design(data.training.features)
    residuals, group = data.logits - design @ fitted.coefficients, objects.grouping[1]
    # Each object's weight in each coefficient, but for a factor
    weights = design.sum(axis=0) @ fitted.root @ (fitted.in_units @ fitted.root).T
    shares = _totals(weights**2, group)
    stated = shares.sum(axis=0) * fitted.variance[fitted.stage]
    ratio = np.square(_totals(weights * residuals[fitted.stage].T, group)).sum(axis=0) / stated
    df = shares.sum(axis=0) ** 2 / np.square(shares).sum(axis=0)  # Satterthwaite's
    beyond_noise = np.sqrt(ratio * df / chdtri(df, ALARM / len(df)))
    worst = beyond_noise.argmax()
    found = (
        f"The sandwich standard error of {fitted.names(data)[worst]!r} is "
        f"{np.sqrt(ratio[worst]):.1f} times the stated one."
    )
    cause = "If the noise is uneven, transform skewed features and look for outliers."
    if len(objects.grouping[0]) < len(group):
        cause = f"If a specimen's objects are alike, fit their means instead. {cause}"
    bad = f"The coefficients' intervals are too narrow. {found} {cause}"
    return graded("intervals", beyond_noise[worst], TOO_NARROW, found, bad)


def _bands(specimens: Specimens, rule: Thresholds) -> Iterator[tuple[int, str, str, Array]]:
    """Yield a stage, a side of a threshold, the class that is an error there, and its specimens."""
    for s, (stage, p) in enumerate({"first": specimens.first, "second": specimens.second}.items()):
        for edge in (rule.lower, rule.cutoff):
            yield s, f"{stage}-stage probability below {edge:g}", "abnormal", p < edge
        for edge in (rule.cutoff, rule.upper):
            yield s, f"{stage}-stage probability above {edge:g}", "normal", p > edge


def _additions(z: Array, used: list[int], names: list[str]) -> Iterator[tuple[str, Array]]:
    """Yield a linear spline in each feature, and then the products of the first few."""
    for j in used:
        knots = np.quantile(z[:, j], [0.1, 0.5, 0.9])
        yield f"a curve in {names[j]!r}", np.maximum(z[:, [j]] - knots, 0)
    for i, j in combinations_with_replacement(used[:MOST_CROSSED], 2):
        what = f"square of {names[i]!r}" if i == j else f"product of {names[i]!r} and {names[j]!r}"
        yield f"the {what}", z[:, [i]] * z[:, [j]]


def _basis(columns: Array, scale: float = 1.0) -> Array:
    u, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return u[:, sizes**2 > NEGLIGIBLE * max(scale, 1)]


def _totals(values: Array, group: Array) -> Array:
    return np.column_stack([np.bincount(group, column) for column in values.T])


def _probability(logits: Array, variance: float) -> Array:
    """Approximate the mean of the inverse logit (MacKay 1992), which is enough for a size."""
    return expit(logits / np.sqrt(1 + np.pi * variance / 8))
