"""Run every check, and write the page."""

from pathlib import Path

import numpy as np
import pandas as pd

from reports.recording import batch, record
from reports.studies.calibration import (
    discriminant,
    expression,
    figures,
    fish,
    graphical,
    karyotype,
    logistic,
    mixture,
    raters,
    screening,
    sequential,
    tables,
    thall,
    uniformity,
)
from reports.studies.calibration.checks import CHAIN, DRAWS
from reports.studies.calibration.gaps import GAPS

FAMILIES = [
    *(fish, mixture, discriminant, logistic, expression),
    *(graphical, karyotype, raters, screening, sequential),
]
RANKS = [check for family in FAMILIES for check in family.RANKS]
COVERAGE = [check for family in FAMILIES for check in getattr(family, "COVERAGE", [])]
PAGE = Path(__file__).parent
RANKS_PLOT, POWER_PLOT = (PAGE.with_suffix(f".{name}.png") for name in ("ranks", "power"))
FALSE_ALARMS = 0.05


def main():
    where = batch("calibration")
    right, wrong, coverage, gaps = (
        [(check, check.run(where)) for check in checks]
        for checks in (RANKS, fish.WRONG, COVERAGE, GAPS)
    )
    quantities = sum(len(tables.rank_counts(findings)) for _, findings in right)
    bar = FALSE_ALARMS / quantities
    panels = {
        f"{title or check.family}: {check.name}": tables.rank_counts(findings).to_numpy()
        for title, results in [(None, right), ("WRONG", wrong)]
        for check, findings in results
    }
    figures.ranks(panels, bar, RANKS_PLOT)
    passed, excused = (
        (tables.ranks(results, bar)["uniform"] == "yes").sum() for results in (right, wrong)
    )
    record(
        PAGE,
        "Calibration",
        f"""Of {len(right)} posteriors in {len(FAMILIES)} families, {passed} pass [simulation-based
        calibration](#are-the-posteriors-right). Of {len(wrong)} whose likelihood is wrong on
        purpose, {len(wrong) - excused} fail it. At a fixed truth, most 95% intervals cover as they
        should, and [some fall well short](#do-the-intervals-cover). [Thall's
        simulations](#thalls-simulations) reproduce. [MCMC is worth its
        time](#when-is-mcmc-worth-its-time) chiefly with small samples and near boundaries.""",
        *_ranks(right, wrong, quantities, bar),
        *_coverage(coverage),
        *_thall(thall.table(where), thall.power(where)),
        *_gaps(gaps),
    )


def _ranks(right, wrong, quantities, bar):
    n = fish.BANDED.replicates
    small, large, narrow = (
        f"{uniformity.power(n, bar, **fault):.0%}"
        for fault in ({"shift": 0.2}, {"shift": 0.5}, {"width": 2 / 3})
    )
    return [
        "## Are the posteriors right?",
        f"""A truth is drawn from a fixed prior, and a small data set from the truth, by code that
        shares nothing with the models. If the posterior is right, the truth's rank among {DRAWS}
        draws is uniform. They are thinned from one chain of {CHAIN["draws"]}, after {CHAIN["tune"]}
        of tuning. The quantities ranked are parameters and, but for the bands, the log-likelihood,
        which would expose a posterior that ignored the data. For a sequential plan they are its
        true cost and error rate, found by following it on new cases.""",
        f"""The p-value is of the largest departure of the ranks' distribution function. With
        {quantities} quantities, a posterior fails below {FALSE_ALARMS} / {quantities} = {bar:.5f}.
        The autocorrelation is between the thinned draws; "diverged" counts the data sets with any
        divergence, which are kept. The random cell effects have no kernel, so their PyMC model is
        compiled once and sampled directly.""",
        tables.ranks(right, bar),
        f"![The ranks' distribution functions, within their limits]({RANKS_PLOT.name})",
        "A line is a quantity. It fails, and turns orange, if it leaves the grey band.",
        "### The check can fail",
        f"""The banded FISH model is given two wrong likelihoods, on the same data sets as above. In
        one, a cell with three domains never loses one, which in truth 6% do. In the other, the
        likelihood is squared. No p-value can be below 1 / {uniformity.SIMULATIONS:,}.""",
        tables.ranks(wrong, bar),
        f"""It can also miss. With {n} data sets, a posterior that is off by half a standard
        deviation fails {large} of the time, and one that is a third too narrow {narrow}; one that
        is off by a fifth fails only {small}.""",
        "### Priors that do not depend on the data",
        """**Discriminant, Denver groups and sequential.** The papers' prior is improper. The truth
        comes from its posterior given a few fixed cases, which are then fitted with the new
        ones. The hierarchical covariance has a proper prior, which is converted to the data's
        units.""",
        f"""**Mixture and graphical.** Their priors are on a scale taken from the data. A mixture's
        fixed priors are converted to that scale or, with λ free, only data sets whose median is
        within {mixture.UNIT_WITHIN:.0%} of 1 are kept. The graphical model's standardising is
        switched off.""",
        """**Not checked by ranks:** the discriminant's `principal-components` and `selection`,
        whose priors are about fitted axes and zeros; expression's `adaptive`, whose sizes of change
        are set by the data; `grouped` outside karyotyping and the other three proportional forms;
        and any posterior after a choice of k, features or edges. The bands' prior is about the
        observed shares of the codes, and is tested with equal true shares.""",
    ]


def _coverage(results):
    return [
        "## Do the intervals cover?",
        f"""Here the truth is fixed and the priors are the defaults, so even a right posterior need
        not cover 95% of the time. A cell is the percentage covered ± its Monte Carlo standard
        error, in bold if it is over {tables.SHORT} errors short. A missing interval does not cover.
        The discriminant's intervals are `fit`'s, but for those marked "sample". Other posterior
        ones use {CHAIN["draws"]} draws, which costs them half a point. The settings are in [each
        family's module](calibration/). Karyotyping offers no intervals.""",
        tables.coverage(results),
        "### Where they fall short",
        """**Gated proportions.** Jeffreys's interval takes the gate as known. Where populations
        overlap, it is far too narrow for their true share. `--mcmc` mends most of that.""",
        """**The hierarchical discriminant** is short where unlike classes have far fewer cases than
        features, and its `interval coverage` check then says so. The posterior is right; but an
        interval treats the new case as a fixed point, whereas the case lies where its class's true
        covariance put it. Every other draw finds it too far from that class, and between unlike
        classes the errors do not cancel.""",
        """**Profile intervals for the log odds** are short with ten cases a class, as Hirst found,
        and the same check says so. [The full study](log_odds_intervals.md) has his settings, with
        10,000 data sets each.""",
        """**A rule's true error rate.** With ten cases a class and unrelated covariances, the
        interval is right when the truth comes from the prior, but short at a fixed truth where the
        classes overlap. Set it beside the leave-one-out rate.""",
        """**Changed genes.** A small change is shrunk to zero, and its interval with it. The
        intervals are right over all genes and over the called ones, which are the sets that a user
        can know. An interval of 0 to 0 is no proof of no change. The default model, `adaptive`,
        widens its intervals to hold the moderated t's, and so covers the changed genes too.""",
        """**Very small samples.** Screening's proper prior spends no degrees of freedom on the
        coefficients, so its `fit` has the better interval. A graphical model's moments and
        posterior with 30 cases, and a plan's cost with ten a class, are also a few points
        short.""",
    ]


def _thall(table, power):
    figures.power(power, POWER_PLOT)
    z, gaps = np.abs(tables.from_printed(table)), table[["ghosh gap", "posterior gap"]].max()
    sizes = {rule: ", ".join(f"{v:.3f}" for v in power[rule][:, 0.0]) for rule in power}
    printed = ", ".join(map(str, thall.PRINTED_SIZES.values()))
    least = (100 * table[["ghosh", "wald", "posterior", "equal tails"]].min()).round(1)
    return [
        "## Thall's simulations",
        f"""Table 3 of Thall, Jacoby and Zimmerman (1996): banded errors, their background counts
        held fixed, and {thall.PATIENTS:,} simulated patients in each setting to their
        {thall.PRINTED_PATIENTS}. A cell is the coverage (mean width). The standard error near 95 is
        0.7 here and 1.1 in print. For speed the patients are fitted in a batch, and the posterior
        is found by quadrature. On each setting's first patient, the ends agree with `fit`'s to
        {gaps.iloc[0]:.0e} of the width, and with `sample`'s to {gaps.iloc[1]:.0%}.""",
        tables.thalls(table),
        f"""Of the {z.size} printed coverages, {(z < 2).sum()} are within two standard errors of
        ours, and the furthest is {z.max():.1f} away. Two widths for 100 cells look like copying
        slips: Wald's 0.295 repeats that for 50 cells, and Ghosh's 0.097 repeats Wald's. The least
        coverage is {least["ghosh"]} for Ghosh's interval, {least["wald"]} for Wald's and
        {least["posterior"]} for the posterior's, which runs to 0 where that is shorter. With equal
        tails it would be {least["equal tails"]}.""",
        f"![Power against the true proportion, for 50, 100 and 200 cells]({POWER_PLOT.name})",
        f"""The left panel is the paper's figure 1, of which our copy has only the caption and the
        sizes. For 50, 100 and 200 cells they are {sizes["test"]} here, and {printed} in print. The
        posterior's call is no test, and has no fixed size: with no abnormal cells it is positive in
        {sizes["posterior"]}. Its flat prior puts 99% above the threshold, which tells when cells
        are few.""",
    ]


def _gaps(results):
    return [
        "## When is MCMC worth its time?",
        """Each row is one data set, with the default priors and sampler; a smaller one is a random
        part of the bundled data. A shift is from a fast estimate to its posterior mean, in
        posterior standard deviations; about 0.05 is the sampler's noise. "Width" is the median
        ratio of the fast intervals' to the posterior's. "Probability" is the largest change in any
        unit's class probability. For the waits, see [performance](../../docs/performance.md).""",
        tables.gaps(results),
        pd.DataFrame(
            [[family, *words] for family, words in ADVICE.items()],
            columns=["family", "sample when", "note"],
        ),
    ]


ADVICE = {
    "fish": (
        "You want the chance of exceeding a threshold, or an interval for `rho`",
        "Otherwise Ghosh's interval covers as well",
    ),
    "mixture": (
        "Events are few, or you want an interval for overlapping populations",
        "With thousands of events the memberships move little",
    ),
    "discriminant": (
        "You have priors of your own, or want the axes of `principal-components` averaged over",
        "Conjugate structures already give the posterior's rule",
    ),
    "logistic": (
        "There are few cases for each feature, or classes are separated",
        "The profile interval covers even with 30 cases",
    ),
    "expression": (
        "There are a few hundred genes, or you want the shared parameters",
        "With thousands, a gene's probability moves by 0.01 at most",
    ),
    "graphical": (
        "You have priors of your own",
        "The delta method covers about as well, or better",
    ),
    "karyotype": (
        "You want intervals for the classes' parameters",
        "The default rule is already the posterior's",
    ),
    "raters": (
        "There are tens of items, and error rates estimated at 0",
        "With a thousand items the consensus hardly moves",
    ),
    "screening": ("You have priors of your own", "The closed form covers better"),
    "sequential": (
        "Always, since the draws are exact",
        "A plan's own figures are typically half a standard deviation out",
    ),
}
