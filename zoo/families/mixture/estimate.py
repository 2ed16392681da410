"""The fast path: many short runs, a few longer ones, and the best taken to its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import entr

from zoo.common.chunks import slices
from zoo.common.threads import in_threads, serial_blas
from zoo.common.types import Array
from zoo.families.mixture.fitting import merging
from zoo.families.mixture.fitting.em import FLOOR, Run, em
from zoo.families.mixture.fitting.quasi_newton import QuasiNewton
from zoo.families.mixture.fitting.sharing import Sharing
from zoo.families.mixture.fitting.starts import draw_starts
from zoo.families.mixture.likelihood import boxcox
from zoo.families.mixture.likelihood.components import Components, Events
from zoo.families.mixture.likelihood.e_step import classify
from zoo.families.mixture.likelihood.scaling import Scaling, robust_sd

SHORT_EVENTS = 2048  # the short runs see a random sample of events, ...
LONG_EVENTS = 20_000  # ... the longer ones a larger sample, and the last run all
FULL_RUNS = 2
TOLERANCE = 1e-6  # in log-likelihood, to be gained by one more step of EM
PARSIMONY = 10  # a larger k must gain more than this in BIC or ICL (Lo 2009, 3.2.3)
BATCH = 50_000  # events whose memberships are held at once


@dataclass(frozen=True)
class Schedule:
    """How the starts are whittled down."""

    short_steps: int
    stages: tuple[tuple[int | None, int], ...]  # so many of the leading runs take so many steps
    tolerance: float  # to which the finalists climb


THOROUGH = Schedule(20, ((None, 20),), 0.001)
THRIFTY = Schedule(12, ((None, 6), (4, 10)), 0.03)  # many events tell good starts apart sooner


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureEstimate:
    """The chosen fit, on the working scale, and the score of each k that was tried."""

    weights: Array
    location: Array
    cholesky: Array
    lam: Array
    nu: Array
    origin: Array
    unit: Array
    zero: Array
    collapsed: Array
    converged: bool
    trace: Array
    scores: dict[str, list[float]]  # the columns of `selection()`
    population: Array | None = None  # each component's, from 0, if they are merged
    merges: merging.Merges | None = None

    @property
    def components(self) -> Components:
        return Components(self.weights, self.location, self.cholesky, self.lam, self.nu)


@dataclass(frozen=True)
class Search:
    """How to look for the maximum."""

    transformed: bool
    lam: Sharing
    nu: Sharing
    starts: int | None
    max_iterations: int

    def n_parameters(self, k: int, p: int) -> int:
        return k * (1 + p + p * (p + 1) // 2) - 1 + self.lam.size(k) + self.nu.size(k)


def estimate(
    rows: Array, ks: Sequence[int], criterion: str, search: Search, rng: np.random.Generator
) -> MixtureEstimate:
    """Fit each k and keep the smallest that is within `PARSIMONY` of the best."""
    scaling = Scaling.of(rows, search.transformed)
    events, (n, p) = scaling.events(rows), rows.shape
    seed = int(rng.integers(2**63))
    with serial_blas():
        # Each k has its own stream, so that it gets the same fit alone as in a range.
        runs = [_fit_one_k(events, k, search, np.random.default_rng([seed, k])) for k in ks]
        entropy = np.array([entropy_of(events, run.at) for run in runs])

    offset = n * scaling.log_jacobian
    log_likelihood = np.array([run.log_likelihood for run in runs]) + offset
    n_parameters = np.array([search.n_parameters(k, p) for k in ks])
    bic = -2 * log_likelihood + n_parameters * np.log(n)
    sound = np.array([not run.collapsed.any() for run in runs])
    scores = {
        "k": np.array(ks),
        "log_likelihood": log_likelihood,
        "n_parameters": n_parameters,
        "bic": bic,
        "icl": bic + 2 * entropy,
        "converged": np.array([run.converged for run in runs]),
        "collapsed": ~sound,
    }
    eligible = np.where(sound | ~sound.any(), scores[criterion], np.inf)
    chosen = runs[np.argmax(eligible <= eligible.min() + PARSIMONY)]
    order = np.argsort(-chosen.at.weights, kind="stable")
    return MixtureEstimate(
        **vars(chosen.at[order]),
        origin=scaling.origin,
        unit=scaling.unit,
        zero=scaling.zero,
        collapsed=chosen.collapsed[order],
        converged=chosen.converged,
        trace=np.array(chosen.trace) + offset,
        scores={name: values.tolist() for name, values in scores.items()},
    )


def merged(found: MixtureEstimate, events: Events, n: int, count: int | str) -> MixtureEstimate:
    """With its components joined into `count` populations. `events` are a sample of the `n`."""
    merges = merging.merge(classify(events, found.components)[0], n)
    if isinstance(count, str):
        count = merging.number_of_populations(merges)
    population = merging.populations_of(merges, min(count, len(found.weights)), found.weights)
    return replace(found, population=population, merges=merges)


def _fit_one_k(events: Events, k: int, search: Search, rng: np.random.Generator) -> Run:
    n = len(events)
    shuffled = rng.permutation(n)
    few = events.take(shuffled[: max(SHORT_EVENTS, 100 * k)])
    many = events if n <= LONG_EVENTS else events.take(shuffled[:LONG_EVENTS])
    floor = FLOOR * robust_sd(_transform(few, search.lam.value)) ** 2 + 1e-30
    optimiser = QuasiNewton(many, search.lam, search.nu, floor, threads=False)

    def advance(starts: list[Run], steps: int, tolerance: float) -> list[Run]:
        steps = min(steps, search.max_iterations)
        runs = in_threads(lambda start: optimiser.maximise(start.at, steps, tolerance), starts)
        return sorted(runs, key=lambda run: run.rank, reverse=True)

    schedule = THRIFTY if n > 2 * SHORT_EVENTS and search.starts is None else THOROUGH
    longer = _short_runs(few, k, search, floor, schedule.short_steps, rng)
    for count, steps in schedule.stages:
        leaders = advance(longer[:count], steps, 0.01)
        longer = leaders + longer[len(leaders) :]
    best = advance(longer[:FULL_RUNS], search.max_iterations, schedule.tolerance)[0]
    if best.collapsed.any():
        best = advance([best, *longer[FULL_RUNS:]], search.max_iterations, 0.001)[0]
    last = replace(optimiser, events=events, threads=True)
    best = last.maximise(best.at, search.max_iterations, TOLERANCE)
    if not best.collapsed.any():
        return best
    # No start avoids a collapse. A higher floor makes the maximum well defined.
    held = replace(last, floor=1e6 * floor, past_collapse=True)
    ridge = np.diag(held.floor) / np.maximum(n * best.at.weights, 1)[:, None, None]
    inflated = replace(best.at, cholesky=np.linalg.cholesky(best.at.scale + ridge))
    return replace(held.maximise(inflated, search.max_iterations, 1e-3), collapsed=best.collapsed)


def _short_runs(
    events: Events, k: int, search: Search, floor: Array, steps: int, rng: np.random.Generator
) -> list[Run]:
    """The most promising third of the starts (by default ten at most), after a few steps of EM."""
    # Small data have more local maxima, and their starts cost less.
    count = search.starts or (2 if k == 1 else int(np.clip(60_000 // len(events), 24, 200)))
    # Which maximum a start reaches depends on lambda too, so a free one starts from two values.
    lambdas = [search.lam.value, 1.0][: 1 + (search.lam.free and count > 1)]
    kept = []
    for lam in lambdas:
        y, share = _transform(events, lam), -(-count // len(lambdas))
        starts = draw_starts(y, k, search.nu.value, share, rng)
        runs = em(Events.of(y, transformed=False), starts, floor, steps)
        runs.sort(key=lambda run: run.rank, reverse=True)
        distinct = [runs[0]] + [
            run
            for before, run in pairwise(runs)
            if abs(run.log_likelihood - before.log_likelihood) > 0.02
        ]
        most = max(1, min(share // 3, 10 // len(lambdas)) if search.starts is None else share // 3)
        kept += [replace(run, at=replace(run.at, lam=np.full(k, lam))) for run in distinct[:most]]
    return kept


def _transform(events: Events, lam: float) -> Array:
    return boxcox.forward(events.values.T, lam) if events.transformed else events.values.T


def entropy_of(events: Events, at: Components) -> float:
    """The uncertainty of the allocation, which ICL adds to BIC (Biernacki et al. 2000)."""
    batches = map(events.take, slices(len(events), BATCH))
    return sum(float(entr(classify(batch, at)[0]).sum()) for batch in batches)
