"""Whether the calls hold their false discovery rate, and the intervals their level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.common.types import Array
from zoo.common.words import counted, percent
from zoo.diagnostics.assessment import Check, graded
from zoo.families.expression.calls import Effect
from zoo.families.expression.checks.null import Null
from zoo.families.expression.gene_models import GeneModel
from zoo.families.expression.hierarchies.base import Hierarchy, Values

NULL_GENES, SIMULATED_VALUES = 3000, 60_000
EXCESS = 1.25, 3.0  # false calls over those stated, beyond noise: a caution, and a failure
WIDE = 1.5, np.inf  # the same under the measured null, which may yet be of real changes
NARROW = 0.7  # a null's width, at which half of the replicates' variance is not noise
MOST = 0.75, np.inf  # the share of the genes that change
FORGIVEN = 2  # false calls, so that a short list is not judged by one gene
MISSED = 0.25, np.inf  # the share of large changes that lie outside their intervals
LARGE, FEW_CHANGES = np.log(2), 10


@dataclass(frozen=True, eq=False)
class Calls:
    """A fitted rule, and the genes that it called among those that are checked."""

    rule: Callable[[Array], Array]  # gives any genes' probabilities of no change, from their logs
    model: GeneModel
    values: Values
    fdr: float
    unchanged: Array  # the called genes' probabilities of no change, in rising order
    null: Null
    sampled: float  # the share of the fitted genes that are checked
    seed: int

    def expected_false(self, width: float, share: float) -> Array:
        """Estimate the false calls in each list of the likeliest changes, up to the whole."""
        false = self._passing(self.null, width, share)
        calls = np.arange(1, len(false) + 1)  # one more call adds at most one that is false
        return calls + np.minimum.accumulate(false - calls).clip(max=0)

    def _passing(self, null: Null, width: float, share: float) -> Array:
        """Count the unchanged genes of `null` that would rank above each call."""
        logs, weights = null.draw(NULL_GENES, width, np.random.default_rng(self.seed))
        chances = self.rule(logs)
        order = np.argsort(chances)
        reached = np.searchsorted(chances[order], self.unchanged, side="right")
        return share * len(null.level) * np.r_[0, weights[order].cumsum()][reached]

    @cached_property
    def false(self) -> Array:
        """`expected_false`, were the replicates to show all the noise that there is."""
        return self.expected_false(1, self.null.width.unchanged_in_theory)

    def overcount(self) -> float:
        """Measure by what factor the reference overcounts false calls where the model is true.

        It takes the logs to be normal, which in `logt` and the gamma models they are not.
        """
        if not isinstance(self.model, Hierarchy):
            return 1.0
        design, rng = self.model.design, np.random.default_rng(self.seed)
        size = max(SIMULATED_VALUES // len(design.condition), 2000)
        logs = self.model.simulate(self.values, size, rng).logs.clip(-300, 300)
        null, chances = Null.of(logs, design), self.rule(logs)
        false = chances[chances <= self.unchanged[-1]].sum()
        if null is None:
            return 1.0
        found = self._passing(null, 1, null.width.unchanged_in_theory)[-1]
        return max((found + FORGIVEN) / (false + FORGIVEN), 1.0)

    def excess(self, false: float) -> float:
        """Divide false calls by those stated, less the noise of learning the null."""
        noise = np.exp(6 / np.sqrt(len(self.null.level)))
        return (false - FORGIVEN) / (self.fdr * len(self.unchanged)) / noise

    def in_words(self, false: Array) -> tuple[str, str]:
        """Say what share of the calls is false, and which list holds the stated rate."""
        rates = false / np.arange(1, len(false) + 1)
        sound = int((np.flatnonzero(rates <= self.fdr) + 1).max(initial=0) / self.sampled)
        return (
            f"{min(rates[-1], 1):.0%} of the calls",
            f"The {counted(sound, 'gene')} with the lowest fdr would hold the stated rate."
            if sound
            else "No shorter list would hold the stated rate.",
        )


def false_discoveries(calls: Calls) -> Check:
    """Count the genes that the fit would call if none of them changed, each with its own noise."""
    if not len(calls.unchanged):
        return Check("false discoveries", "pass", "There are no calls that could be false.")
    size = calls.excess(calls.false[-1])
    if size > EXCESS[0]:
        size /= calls.overcount()
    share, shorter = calls.in_words(calls.false)
    found = (
        f"Unchanged genes as noisy as these would make up about {share}, where "
        f"{100 * calls.fdr:g}% is stated."
    )
    remedy = (
        "Lower `fdr`, since the changes' sizes or the noise are not as the model has them."
        if calls.model.gene_variances
        else "This model gives all genes one variance: use 'adaptive'."
    )
    over = calls.false[-1] > EXCESS[0] * calls.fdr * len(calls.unchanged)
    good = found + " The excess is within this estimate's error." * bool(over)
    return graded("false discoveries", size, EXCESS, good, f"{found} {shorter} {remedy}")


def batches(calls: Calls) -> Check:
    """Compare the bulk of the differences between conditions with the replicates' noise."""
    width = calls.null.width
    found = (
        f"The bulk of the genes differ between conditions {width.estimate:.2f} times as much as "
        "their replicates imply"
    )
    if width.most < NARROW:
        return Check(
            "batches",
            "caution",
            f"{found}. Pairs or batches that cut across the conditions do that, and so do "
            "unequal variances; changes are then missed. Name them in a `design`, as in "
            "'~ group + batch'.",
        )
    if width.least <= 1 or not len(calls.unchanged):
        return Check("batches", "pass", f"{found}.")
    false = calls.expected_false(width.least, width.unchanged)
    added = calls.fdr * len(false) + false[-1] - calls.false[-1]
    share, shorter = calls.in_words(false)
    bad = (
        f"{found}. Either very many change a little, or a batch follows the conditions, or the "
        f"replicates are not independent. In the last two cases about {share} are false. {shorter} "
        "A `min_fold_change` leaves the small changes out."
    )
    good = f"{found}, which adds few false calls."
    return graded("batches", calls.excess(added), WIDE, good, bad)


def share_changed(share: float, fdr: float) -> Check:
    """Doubt a share of changed genes so high that every gene is called, whatever its values."""
    if share < 1 - fdr:
        found = f"About {percent(share)} of the genes change."
        bad = (
            f"{found} With so many, the last to be called are called on that share more than on "
            "their own values, and may even go the other way. Lower `fdr`, or give a "
            "`min_fold_change`."
        )
        return graded("share changed", share, MOST, found, bad)
    return Check(
        "share changed",
        "fail",
        "Nearly every gene seems to change, so all are called whatever their values. Normalise "
        "the samples, and check that the replicates are independent and that no batch follows the "
        "conditions. If the change is real, rank the genes by their fold changes.",
    )


def intervals(effect: Effect, lower: Array, upper: Array, level: float) -> Check:
    """Compute how often the intervals, in natural logs, hold the changes that are not zero.

    They hold their level over all genes, but a change that looks like none gets an interval at
    zero. That is so in any fit, and matters when such changes are large.
    """
    changes = effect.differs.sum()
    if changes < 1:
        return Check("intervals", "pass", "Hardly any gene changes, so the intervals are at zero.")
    held = effect.expected_between(lower, upper) / changes
    large = changes - effect.expected_between(-LARGE, LARGE)
    large_held = effect.expected_between(np.minimum(lower, -LARGE), np.minimum(upper, -LARGE))
    large_held += effect.expected_between(np.maximum(lower, LARGE), np.maximum(upper, LARGE))
    missed = (large - large_held) / max(large, 1e-9)
    found = (
        f"Among the genes that truly change, the {100 * level:g}% intervals are expected to hold "
        f"only {held:.0%} of the changes, since one that looks like noise is shrunk."
        if held < level - 0.02
        else f"The {100 * level:g}% intervals are expected to hold {held:.0%} of the true changes."
    )
    bad = (
        f"{found} They miss {missed:.0%} even of those of twofold or more. Do not read an interval "
        "at zero as showing that a gene is unchanged: that needs more replicates."
    )
    size = missed - max(0.95 - level, 0) if large - large_held > FEW_CHANGES else 0
    return graded("intervals", size, MISSED, found, bad)
