"""Whether a classifier's probabilities hold for cases that it has not seen."""

import numpy as np

from zoo.common.types import Array
from zoo.common.words import counted
from zoo.diagnostics.assessment import Check, graded, least_share

CONFIDENT = 0.95
EXCESS = 1.25, 2.0  # errors made over errors expected, beyond noise: a caution, and a failure


def calibration(log_probabilities: Array, membership: Array, remedy: str) -> Check:
    """Compare the held-out errors with those that the probabilities themselves expect.

    `log_probabilities` (cases, classes) are under the sample's own shares of the classes, and NaN
    where there was no rule. All calls are judged, and the confident ones apart.
    """
    judged = ~np.isnan(log_probabilities).any(axis=1)
    logs, truth = log_probabilities[judged], membership[judged]
    wrong, doubt = logs.argmax(axis=1) != truth, -np.expm1(logs.max(axis=1))
    kinds = {"": np.ones(len(logs), dtype=bool), f" above {CONFIDENT}": doubt < 1 - CONFIDENT}

    def excess(calls: Array) -> float:
        # An error in a thousand is tolerated, however sure the rule is.
        stated = max(doubt[calls].mean(), 1e-3) if calls.any() else 1.0
        return least_share(wrong[calls].sum(), calls.sum()) / stated

    which, calls = max(kinds.items(), key=lambda kind: excess(kind[1]))
    found = (
        f"Of {counted(int(calls.sum()), 'held-out call')}{which}, {wrong[calls].sum():,} were "
        f"wrong, where their probabilities expect {doubt[calls].sum():,.1f}."
    )
    bad = f"The probabilities are too sure. {found} {remedy}"
    return graded("calibration", excess(calls), EXCESS, found, bad)
