"""Uphill from a start: plain EM, and EM accelerated by quasi-Newton steps."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize

from zoo.common.types import Array
from zoo.families.mixture.likelihood import Components, Events, Statistics, expect, gradient
from zoo.families.mixture.sharing import Sharing

# The likelihood is unbounded where a component shrinks onto a few events. This much of each
# channel's variance is added to every scatter matrix: too little to move a sound component, and
# enough to stop a collapsing one.
FLOOR = 1e-9
STEPS_PER_FRAME = 40


@dataclass(frozen=True, eq=False)
class Climb:
    """Where a climb stands."""

    at: Components
    log_likelihood: float
    collapsed: Array  # (k,) whether each component rests on the floor or has too few events
    converged: bool = False
    trace: tuple[float, ...] = ()  # the log-likelihood after each step

    @property
    def merit(self) -> tuple[int, float]:
        """A sound maximum beats a collapsed one, whatever their likelihoods."""
        return -int(self.collapsed.sum()), self.log_likelihood


def em(events: Events, at: Components, floor: Array, steps: int) -> list[Climb]:
    """EM from a batch of starts, with lambda and nu held (Lo 2009, eqs. 3.13-3.15)."""
    for _ in range(steps):
        at = _maximise(at, expect(events, at), floor)
    found = expect(events, at)
    collapsed = _collapsed(found, floor)
    return [Climb(at[s], value, collapsed[s]) for s, value in enumerate(found.log_likelihood)]


def _maximise(at: Components, found: Statistics, floor: Array) -> Components:
    counts = np.maximum(found.counts, 1e-6)
    # Dividing by the sum of z u, not of z, has the same fixed points and reaches them sooner
    # (Kent, Tyler and Vardi 1994).
    total = np.maximum(found.moments[..., :1, :1], 1e-6)
    rounding = 1e-13 * found.moments.diagonal(0, -2, -1)[..., 1:]
    scale = (found.scatter + (floor + rounding)[..., None] * np.eye(len(floor))) / total
    weights = counts / counts.sum(axis=-1, keepdims=True)
    return replace(at, weights=weights, location=found.mean, cholesky=np.linalg.cholesky(scale))


def _on_floor(found: Statistics, floor: Array) -> Array:
    return found.form.diagonal(0, -2, -1)[..., 1:] @ floor > 0.01 * found.counts


def _collapsed(found: Statistics, floor: Array) -> Array:
    return _on_floor(found, floor) | (found.counts < len(floor) + 1)


@dataclass(frozen=True, eq=False)
class Ascent:
    """Quasi-Newton acceleration of EM (after Jamshidian and Jennrich 1997), in every parameter.

    The E-step gives the gradient. In a `_Frame`, a unit step along it is about one step of EM,
    and L-BFGS learns the curvature that EM ignores.
    """

    events: Events
    lam: Sharing
    nu: Sharing
    floor: Array
    threads: bool = True
    past_collapse: bool = False  # whether to go on once a component has reached the floor

    def climb(self, at: Components, steps: int, tolerance: float) -> Climb:
        """Climb until a step of EM would gain less than about `tolerance`."""
        trace: list[float] = []
        reached = -np.inf
        while True:
            frame = _Frame(self, at)
            converged = frame.gain < tolerance
            stalled = frame.value <= reached
            lost = not self.past_collapse and _on_floor(frame.found, self.floor).any()
            if converged or stalled or lost or len(trace) >= steps:
                collapsed = _collapsed(frame.found, self.floor)
                value = float(frame.found.log_likelihood)
                return Climb(at, value, collapsed, converged, (*trace, value))
            reached = frame.value
            at = frame.improve(min(STEPS_PER_FRAME, steps - len(trace)), tolerance, trace)

    def expect(self, at: Components) -> Statistics:
        return expect(self.events, at, self.lam.free, self.nu.free, self.threads)


class _Frame:
    """Coordinates about one point, in which the complete-data information is near the identity.

    A position holds log weights, shifts of the locations, a triangular factor that multiplies
    each Cholesky factor, lambda and 1 / nu. As lambda moves, each component moves and stretches
    with its events, so that lambda's own coordinate changes only their skewness.
    """

    def __init__(self, ascent: Ascent, origin: Components) -> None:
        self.ascent, self.origin = ascent, origin
        self.found = found = ascent.expect(origin)
        k, p = origin.location.shape
        self.rows, self.columns = np.tril_indices(p)
        self.diagonal = self.rows == self.columns
        counts = np.maximum(found.counts, 1)

        self.drift, self.stretch, skew = np.zeros((k, p)), np.zeros((k, p)), np.ones(k)
        if ascent.lam.free:
            total = found.moments[:, 0, :1]
            self.drift = found.slopes[:, 0, 1:] / total
            widening = found.slopes.diagonal(0, 1, 2)[:, 1:] / 2 - total * found.mean * self.drift
            self.stretch = widening / (found.scatter.diagonal(0, 1, 2) + ascent.floor)
            skew = self._information_in_lambda()
        heavy = np.clip((1 + (p + 2) / origin.nu) ** -1, 0.5, 1)[:, None]  # a t holds less
        information = [
            counts,
            np.repeat(counts, p),
            (counts[:, None] * heavy * (1 + self.diagonal)).ravel(),
            ascent.lam.pool(counts * skew),
            ascent.nu.pool(counts * p * (p + 2) / 2 / (1 + (p + 2) / origin.nu) ** 2),
        ]
        self.unit = 1 / np.sqrt(np.concatenate(information))
        ends = np.cumsum([len(part) for part in information])
        self.parts = [
            slice(end - len(part), end) for end, part in zip(ends, information, strict=True)
        ]

        self.lower, self.upper = np.full((2, len(self.unit)), [[-np.inf], [np.inf]])
        for part, (low, high), now in [
            (self.parts[3], ascent.lam.bounds, ascent.lam.reduce(origin.lam)),
            (self.parts[4], 1 / np.array(ascent.nu.bounds[::-1]), 1 / ascent.nu.reduce(origin.nu)),
        ]:
            self.lower[part], self.upper[part] = np.array([low - now, high - now]) / self.unit[part]

        self.value, slope = self._objective(
            origin, found, self._factor(np.zeros((k, len(self.rows))))
        )
        self.start = self.value, slope
        self.gain = float((np.clip(slope, self.lower, self.upper) ** 2).sum() / 2)

    def improve(self, steps: int, tolerance: float, trace: list[float]) -> Components:
        bounded = self.ascent.lam.free or self.ascent.nu.free
        result = minimize(
            self._descent,
            np.zeros(len(self.unit)),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self.lower, self.upper) if bounded else None,
            callback=lambda intermediate_result: trace.append(self.value - intermediate_result.fun),
            options={
                "maxiter": steps,
                "maxcor": 12,
                "ftol": 0,
                "gtol": np.sqrt(2 * tolerance / len(self.unit)),
            },
        )
        trace.extend([self.value] * (result.nit == 0))
        return self._components(result.x)[0]

    def _descent(self, position: Array) -> tuple[float, Array]:
        """What L-BFGS minimises."""
        if not position.any():
            return 0.0, -self.start[1]
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            at, factor = self._components(position)
            value, slope = self._objective(at, self.ascent.expect(at), factor)
            if np.isfinite(value) and np.isfinite(slope).all():
                return self.value - value, -slope
        return 1e10, np.zeros_like(position)  # the step went beyond the range of floating point

    def _components(self, position: Array) -> tuple[Components, Array]:
        origin, (k, p) = self.origin, self.origin.location.shape
        moves = np.clip(position * self.unit, -30, 30)
        weights, shift, entries, lam, inverse_nu = (moves[part] for part in self.parts)
        turn = self.ascent.lam.expand(lam, k) if self.ascent.lam.free else np.zeros(k)
        nu = 1 / (1 / origin.nu + inverse_nu) if self.ascent.nu.free else origin.nu
        factor = self._factor(entries.reshape(k, -1))
        shift = (origin.cholesky @ shift.reshape(k, p, 1))[..., 0]
        weights = origin.weights * np.exp(weights) + 1e-100
        at = Components(
            weights / weights.sum(),
            origin.location + shift + turn[:, None] * self.drift,
            np.exp(turn[:, None] * self.stretch)[..., None] * (origin.cholesky @ factor),
            origin.lam + turn,
            nu,
        )
        return at, factor

    def _factor(self, entries: Array) -> Array:
        factor = np.zeros_like(self.origin.cholesky)
        factor[:, self.rows, self.columns] = np.where(self.diagonal, np.exp(entries), entries)
        return factor

    def _objective(self, at: Components, found: Statistics, factor: Array) -> tuple[float, Array]:
        """The log-likelihood less the floor's penalty, and its gradient in the frame."""
        slope, origin = gradient(at, found), self.origin
        inverse = found.whitener[..., 1:]
        floored = (inverse * self.ascent.floor) @ inverse.mT
        by_cholesky = slope.cholesky + inverse.mT @ floored

        turned = np.exp((at.lam - origin.lam)[:, None] * self.stretch)[..., None] * origin.cholesky
        by_factor = (turned.mT @ by_cholesky)[:, self.rows, self.columns]
        by_factor[:, self.diagonal] *= factor.diagonal(0, 1, 2)
        carried = slope.location * self.drift + (by_cholesky * at.cholesky).sum(2) * self.stretch
        parts = [
            found.counts - len(self.ascent.events) * at.weights,
            (slope.location[:, None] @ origin.cholesky).ravel(),
            by_factor.ravel(),
            self.ascent.lam.pool(slope.lam + carried.sum(axis=1)),
            self.ascent.nu.pool(-slope.nu * at.nu) if self.ascent.nu.free else np.empty(0),
        ]
        penalty = floored.diagonal(0, 1, 2).sum() / 2
        return float(found.log_likelihood - penalty), np.concatenate(parts) * self.unit

    def _information_in_lambda(self) -> Array:
        """Roughly, for one event: the variance of log |x|, summed over the channels."""
        origin = self.origin
        variance = origin.scale.diagonal(0, 1, 2)
        level = (1 + origin.lam[:, None] * origin.location) ** 2
        relative = variance / (level + origin.lam[:, None] ** 2 * variance)
        return 1.5 * relative.sum(axis=1) + 1e-6
