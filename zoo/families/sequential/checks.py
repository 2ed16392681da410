"""Whether a plan will cost and err as it says."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_expit, ndtr, ndtri

from zoo.classification import checks as shared
from zoo.classification.calibration import TOLERATED, at_sample_shares, calibration
from zoo.classification.cases import Cases
from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import listing, number, percent
from zoo.diagnostics.assessment import ALARM, Check, graded, least_share, rows_used
from zoo.families.discriminant.checks import shape_checks
from zoo.families.discriminant.results import DiscriminantFit
from zoo.families.sequential.characteristics import Characteristics
from zoo.families.sequential.data import cross_validated
from zoo.families.sequential.problem import Problem, Schedule

FEWEST_ERRORS = 5  # that the allowance should come to, among a class's held-out cases
ERRORS = 1.25, 2.0  # held-out errors over the stated, beyond noise: a caution, and a failure
COST = 1.1, 1.5  # the same for the mean cost of measuring
OPTIMISM = 1.7, 3.0  # the expected error rate over the one that takes the estimates as true
EMPIRICAL = "Log skewed features with `log`, or set the thresholds by held-out cases: `empirical`."


@dataclass(frozen=True, eq=False)
class Trial:
    """Labelled cases taken through the plan, each with estimates that were made without it."""

    membership: Array
    stage: Array  # at which each stopped, from 0
    log_odds: Array  # of the first class, at that stage
    wrong: Array
    wrong_at_once: Array

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule, fit: DiscriminantFit) -> Self:
        """Cross-validate the scores, keeping the order and the thresholds."""
        cases, (lower, upper) = cross_validated(problem, fit), schedule.bounds.T
        scores = np.column_stack([cases.scores(features) for features in schedule.path])
        stage = ((scores <= lower) | (scores >= upper)).argmax(axis=1)
        log_odds, truth = scores[np.arange(len(stage)), stage], cases.membership
        wrong, at_once = (log_odds < upper[stage]) != truth, (scores[:, -1] < problem.cut) != truth
        return cls(truth, stage, log_odds, wrong, at_once)


def data_checks(data: Cases) -> list[Check]:
    """Check the labelled cases, and the new ones on the features that they have so far."""
    x, new = data.features, data.modelled(data.new_values)
    found = [rows_used(data.n_used, data.dropped)]
    found.append(shared.independence(x, data.membership, data.together))
    measured = ~np.isnan(new)
    if (begun := measured.any(axis=1)).any():
        by_features = [
            shared.new_cases(
                x[:, used],
                data.membership,
                new[:, used],
                data.new_labels,
                np.compress(used, data.columns).tolist(),
            )
            for used in (measured[begun].all(axis=0), measured.any(axis=0))
        ]
        found.append(shared.worst_of(by_features))
    return found


def fit_checks(plan: Characteristics) -> list[Check]:
    """Check the plan's figures, and the assumptions that they rest on."""
    problem, schedule = plan.problem, plan.schedule
    found = [worth_measuring(plan)] if plan.includes_errors else []
    if schedule.judged_on:
        found.append(held_out_cases(problem, schedule.judged_on))
    if plan.source is None:
        return found
    fit = plan.source.fast_fit
    try:
        trial = Trial.of(problem, schedule, fit)
    except DataError:
        said = "The cases are too few to hold any out, so the plan is unchecked. Add more."
        return [*found, Check("held-out figures", "caution", said)]
    if not schedule.judged_on:
        found += [optimism(problem, fit.data.counts), held_out_figures(plan, trial)]
    logs = log_expit(np.outer(trial.log_odds, [1, -1]))
    remedy = "Log skewed features with `log`, or go by the allocations of an `empirical` plan."
    logs = at_sample_shares(logs, problem.priors, trial.membership)
    found.append(calibration(logs, trial.membership, remedy))
    if plan.has_posterior or not schedule.judged_on:
        counted = "The plan's own figures are counted, and hold; the posterior's intervals do not."
        remedy = counted if schedule.judged_on else EMPIRICAL
        found += shape_checks(fit, (remedy, remedy))
    return found


def worth_measuring(plan: Characteristics) -> Check:
    """Compare the total cost of Fu's plan with that of guessing."""
    problem = plan.problem
    guess, cost = (problem.priors * problem.losses).min(), float(plan.nominal["total cost"])
    found = (
        "Measuring nothing and allocating every case to "
        f"{problem.classes[int(problem.start < problem.cut)]} costs {number(guess)}"
    )
    if guess < cost:
        said = f"{found}, which is less than this plan. Check that the costs are in one currency."
        return Check("worth measuring", "caution", said)
    return Check("worth measuring", "pass", f"{found}, against this plan's {number(cost)}.")


def held_out_cases(problem: Problem, counts: list[int]) -> Check:
    """Check that there are cases enough to set empirical thresholds by."""
    allowed = zip(problem.classes, problem.allowance * counts, strict=True)
    if few := [name for name, errors in allowed if errors < FEWEST_ERRORS]:
        return Check(
            "held-out cases",
            "caution",
            f"The extra error comes to fewer than {FEWEST_ERRORS} held-out cases of "
            f"{listing(few)}, so the empirical thresholds are rough. Add cases, or allow more.",
        )
    return Check("held-out cases", "pass", f"{sum(counts):,} held-out cases set the thresholds.")


def optimism(problem: Problem, counts: Array) -> Check:
    """Estimate how far taking the estimates as true flatters the error rate.

    The classes' squared distance is made unbiased, and the score's variance takes in the noise of
    the estimated means and covariance. It is for every feature, with equal priors and costs.
    """
    df, p = counts.sum() - 2, len(problem.features)
    squared, noise = problem.normals.distance(problem.everything), p * (1 / counts).sum()
    unbiased = max(squared * (df - p - 1) / df - noise, 0)
    variance = (unbiased + noise) * df / max(df - p, 1)
    stated, expected = ndtr(-np.sqrt(squared) / 2), ndtr(-unbiased / (2 * np.sqrt(variance)))
    found = (
        f"With {p:,} features of {counts.sum():,} cases, estimates that promise an error rate of "
        f"{percent(stated)} give about {percent(expected)} on new cases."
    )
    bad = f"The plan's figures are too hopeful. {found} Use fewer features, or more cases."
    return graded("optimism", expected / max(stated, TOLERATED), OPTIMISM, found, bad)


def held_out_figures(plan: Characteristics, trial: Trial) -> Check:
    """Set each class's error and extra error, and the cost, against those of held-out cases."""
    problem, alarm, checks = plan.problem, ALARM / 2, []

    def judge(what: str, found: str, stated: str, size: float, bars: tuple[float, float]) -> None:
        said = f"On held-out cases the {what} is {found}, where the plan says {stated}."
        checks.append(graded("held-out figures", size, bars, said, f"{said} {EMPIRICAL}"))

    weights = (problem.priors / np.bincount(trial.membership))[trial.membership]
    spent = problem.prices(plan.schedule.path).cumsum()[trial.stage]
    cost, stated = float(weights @ spent), float(plan.nominal["measurement cost"])
    least = cost + ndtri(alarm) * np.linalg.norm(weights * (spent - cost))
    judge("mean cost of measuring", number(cost), number(stated), least / (stated or 1), COST)
    for c, name in enumerate(problem.classes):
        wrong, at_once = (v[trial.membership == c] for v in (trial.wrong, trial.wrong_at_once))
        for what, count, mended in [
            (f"error in {name}", wrong.sum(), 0.0),
            (f"extra error in {name}", (wrong & ~at_once).sum(), (at_once & ~wrong).mean()),
        ]:
            stated, least = float(plan.nominal[what]), least_share(count, len(wrong), alarm)
            floor = problem.allowance[c] if what.startswith("extra") else TOLERATED
            found = percent(count / len(wrong) - mended)
            judge(what, found, percent(stated), (least - mended) / max(stated, floor), ERRORS)
    return shared.worst_of(checks)
