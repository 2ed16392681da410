"""Whether a classifier's probabilities hold for cases that it has not seen."""

import numpy as np

from zoo.classification.decisions import log_normalise
from zoo.common.types import Array
from zoo.common.words import counted
from zoo.diagnostics.assessment import ALARM, Check, graded, least_share

CONFIDENT = 0.95, 0.99
EXCESS = 1.25, 2.0  # errors made over errors expected, beyond noise: a caution, and a failure
TOLERATED = 1e-3  # a share of errors that is excused, however sure the rule is


def calibration(log_probabilities: Array, membership: Array, remedy: str) -> Check:
    """Compare the held-out errors with those that the probabilities themselves expect.

    `log_probabilities` (cases, classes) are under the sample's own shares of the classes, and NaN
    where there was no rule. All calls are judged, and the confident ones apart.
    """
    judged = ~np.isnan(log_probabilities).any(axis=1)
    if 2 * judged.sum() < max(len(judged), 1):
        return Check(
            "calibration",
            "caution",
            f"Only {judged.sum():,} of the {counted(len(judged), 'case')} can be left out with a "
            "rule still to be learnt, so the probabilities are unchecked. Use fewer features, or "
            "more cases.",
        )
    logs, truth = log_probabilities[judged], membership[judged]
    wrong, doubt = logs.argmax(axis=1) != truth, -np.expm1(logs.max(axis=1))
    kinds = {"": np.ones(len(logs), dtype=bool)}
    kinds |= {f" above {level}": doubt < 1 - level for level in CONFIDENT}

    def excess(calls: Array) -> float:
        stated = max(doubt[calls].mean(), TOLERATED) if calls.any() else 1.0
        return least_share(wrong[calls].sum(), calls.sum(), ALARM) / stated

    def found(which: str) -> str:
        calls = kinds[which]
        return (
            f"Of {counted(int(calls.sum()), 'held-out call')}{which}, "
            f"{counted(int(wrong[calls].sum()), 'was', 'were')} wrong, where their probabilities "
            f"expect {doubt[calls].sum():,.1f}."
        )

    worst = max(kinds, key=lambda which: excess(kinds[which]))
    bad = f"The probabilities are too sure. {found(worst)} {remedy}"
    return graded("calibration", excess(kinds[worst]), EXCESS, found(""), bad)


def at_sample_shares(log_probabilities: Array, priors: Array, membership: Array) -> Array:
    """Move log probabilities (cases, classes) from the class `priors` to the sample's shares."""
    counts = np.bincount(membership, minlength=len(priors))
    with np.errstate(divide="ignore", invalid="ignore"):
        return log_normalise(log_probabilities + np.log(counts / priors))
