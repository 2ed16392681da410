"""Tests of the terms that a formula leaves out: score tests, confirmed by likelihood ratio."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from zoo.common.errors import DataError
from zoo.families.graphical.estimate import Solution, solve
from zoo.families.graphical.likelihood.expansion import Expansion
from zoo.families.graphical.likelihood.formula import Formula, Term

MOST_PARAMETERS = 600  # of a model with all the candidates; beyond it, only low orders are tried
CONFIRMED = 3  # the terms with the highest scores that are refitted


@dataclass(frozen=True)
class Omission:
    """A term, and the chi-squared statistic for adding it."""

    term: Term
    statistic: float
    df: int
    excess: float  # over the largest statistic that noise explains


def worst_omission(solution: Solution, alarm: float) -> Omission | None:
    """Find the term that the data most ask for, or None if none can be tested.

    `alarm` is the chance that noise gives any term a positive excess. A score test is too keen in
    a sparse table, and a likelihood ratio in a small sample, so the lesser of the two counts.
    """
    scored = sorted(_score_tests(solution, alarm), key=lambda one: -one.excess)
    found = [
        min(one, _likelihood_ratio(solution, one, alarm / len(scored)), key=lambda o: o.excess)
        if one.excess > 0
        else one
        for one in scored[:CONFIRMED]
    ]
    return max(found, key=lambda one: one.excess, default=None)


def _candidates(formula: Formula) -> list[Term]:
    """List the absent terms that have one variable more than a term that is present."""
    found = set()
    for monomial, discrete in formula.terms:
        found |= {Term(monomial, tuple(sorted({*discrete, v}))) for v in range(formula.p)}
        for v in range(formula.p, formula.p + formula.q) if len(monomial) < 2 else ():
            found.add(Term(tuple(sorted((*monomial, v))), discrete))
    return sorted(found - set(formula.terms))


def _enlarged(formula: Formula, terms: Iterable[Term]) -> Formula:
    return Formula.of(formula.p, formula.q, [*formula.generators, *terms])


def _score_tests(solution: Solution, alarm: float) -> list[Omission]:
    """Run Rao's test of each candidate, from one information matrix for them all."""
    formula, cells, candidates = solution.formula, solution.cells, _candidates(solution.formula)
    for order in (np.inf, 3, 2):
        terms = [term for term in candidates if len(term.monomial + term.discrete) <= order]
        with suppress(DataError):  # the model is too large
            larger = Expansion(_enlarged(formula, terms), cells.shape)
            if larger.size <= MOST_PARAMETERS or order == 2:
                break
    else:
        return []
    if not terms:
        return []
    present, theta = solution.expansion.positions_in(larger), np.zeros(larger.size)
    theta[present] = solution.theta
    at = Solution(larger, cells, theta)
    scores = cells.n * (larger.statistics(cells) - at.fitted.expected)
    across = at.information[present]
    explained = solution.covariance @ across
    found = []
    for term in terms:
        own = np.array(larger.places[term])
        variance = at.information[np.ix_(own, own)] - across[:, own].T @ explained[:, own]
        statistic = float(scores[own] @ np.linalg.lstsq(variance, scores[own])[0])
        noise = chdtri(len(own), alarm / len(terms))
        found.append(Omission(term, statistic, len(own), statistic - noise))
    return found


def _likelihood_ratio(solution: Solution, scored: Omission, alarm: float) -> Omission:
    """Refit with and without the term, under a weak prior so that both have a maximum."""
    cells, formula = solution.cells.with_prior(0.5), solution.formula
    try:
        without, larger = (solve(f, cells) for f in (formula, _enlarged(formula, [scored.term])))
    except (DataError, np.linalg.LinAlgError):
        return scored
    deviance = 2 * (larger.log_likelihood - without.log_likelihood)
    df = larger.expansion.size - without.expansion.size
    return Omission(scored.term, deviance, df, deviance - chdtri(df, alarm))
