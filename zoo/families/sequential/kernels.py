"""The integrals of a score that is a random walk (Kirby 1990, section 11.3).

The score is the log odds of the first class. Features that add v to the squared distance between
the classes move it by Normal(v / 2, v) in the first class and by Normal(-v / 2, v) in the second
(eqs. 11.10 and 11.11), so every integral over the stages is a chain of integrals over a line.
"""

import math

import numpy as np

from zoo.common.types import Array
from zoo.numerics.compiling import kernel, vector_kernel

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)
PANEL = 3.0  # standard deviations that one set of nodes spans
REACH = 6.5  # standard deviations beyond which a normal density is taken as 0
STEPS = 6  # grid points to a standard deviation
QUINTIC = (802 / 1440, -93 / 1440, 11 / 1440)  # a step's area, from the heights on either side
HALVINGS = 30


@vector_kernel
def normal_cdf(x: float) -> float:
    """Compute the standard normal distribution function; kernels cannot call SciPy's."""
    return 0.5 * math.erfc(-x / math.sqrt(2))


@vector_kernel
def quadrature(lower: float, upper: float, sd: float) -> tuple[Array, Array]:
    """Place Gauss-Legendre nodes and weights (m,), for a function that varies on a scale `sd`."""
    panels = max(math.ceil((upper - lower) / (PANEL * sd)), 0)
    half = (upper - lower) / (2 * max(panels, 1))
    nodes, weights = np.empty((2, panels * len(NODES)))
    for i in range(len(nodes)):
        nodes[i] = lower + half * (2 * (i // len(NODES)) + 1 + NODES[i % len(NODES)])
        weights[i] = half * WEIGHTS[i % len(NODES)]
    return nodes, weights


@vector_kernel
def mixture_density(x: float, nodes: Array, masses: Array, sd: float, reach: float) -> float:
    """Compute the density at x of a normal mixture with sorted means and masses (m,)."""
    total = 0.0
    for i in range(np.searchsorted(nodes, x - reach), np.searchsorted(nodes, x + reach)):
        total += masses[i] * math.exp(-0.5 * ((x - nodes[i]) / sd) ** 2)
    return total / (sd * math.sqrt(2 * math.pi))


@vector_kernel
def survivors(
    nodes: Array, masses: Array, variance: float, lower: float, upper: float, following: float
) -> tuple[Array, Array]:
    """Propagate nodes (m,) and masses (2, m) by one step, keeping the cases within the bounds."""
    sd = math.sqrt(variance)
    reach = variance / 2 + REACH * sd
    lower, upper = max(lower, nodes[0] - reach), min(upper, nodes[-1] + reach)
    points, weights = quadrature(lower, upper, math.sqrt(min(variance, following)))
    found = np.empty((2, len(points)))
    for c, drift in enumerate((variance / 2, -variance / 2)):
        for i, z in enumerate(points):
            found[c, i] = weights[i] * mixture_density(z - drift, nodes, masses[c], sd, REACH * sd)
    return points, found


@vector_kernel
def outcomes(nodes: Array, masses: Array, variance: float, lower: float, upper: float) -> Array:
    """Compute the shares (class, 3) that a step leaves above the bounds, below, and between."""
    found, sd = np.zeros((2, 3)), math.sqrt(variance)
    for c, drift in enumerate((variance / 2, -variance / 2)):
        for i, z in enumerate(nodes):
            over, under = normal_cdf((z + drift - upper) / sd), normal_cdf((lower - z - drift) / sd)
            found[c, 0] += masses[c, i] * over
            found[c, 1] += masses[c, i] * under
            found[c, 2] += masses[c, i] * max(1 - over - under, 0) * (lower < upper)
    return found


@kernel
def joint_density(
    nodes: Array, masses: Array, variance: float, rest: float, cut: float
) -> tuple[Array, Array]:
    """Compute the joint density of the score after a step and the class that all features give.

    It returns an even grid, and the densities (class, class given by all features, grid).
    """
    sd, later = math.sqrt(variance), math.sqrt(rest)
    reach, step = variance / 2 + REACH * sd, min(sd, later) / STEPS
    grid = np.arange(nodes[0] - reach, nodes[-1] + reach + step, step)
    densities, shrink = np.zeros((2, 2, len(grid))), math.exp(-((step / sd) ** 2))
    for c, sign in enumerate((0.5, -0.5)):
        density = densities[c, 0]
        for i, z in enumerate(nodes):
            # On an even grid, a normal density's successive ratios are geometric.
            first = max(int((z + sign * variance - REACH * sd - grid[0]) / step), 0)
            x = (grid[first] - z - sign * variance) / sd
            height = masses[c, i] * math.exp(-x * x / 2) / (sd * math.sqrt(2 * math.pi))
            ratio = math.exp(-(x + step / sd / 2) * step / sd)
            for j in range(first, min(first + int(2 * REACH * sd / step) + 2, len(grid))):
                density[j] += height
                height *= ratio
                ratio *= shrink
        for j, z in enumerate(grid):
            densities[c, 1, j] = density[j] * normal_cdf((cut - z - sign * rest) / later)
            density[j] -= densities[c, 1, j]
    return grid, densities


@vector_kernel
def interpolate_area(curve: Array, x: float) -> float:
    """Interpolate the area up to grid position x, by Hermite's cubic.

    `curve` is (grid, 2): cumulative areas, and heights.
    """
    j = min(int(x), len(curve) - 2)
    t, rise = x - j, curve[j + 1, 0] - curve[j, 0]
    bend = (1 - t) * (curve[j, 1] - rise) - t * (curve[j + 1, 1] - rise)
    return curve[j, 0] + t * (rise + (1 - t) * bend)


@vector_kernel
def net_reallocated(curves: Array, lower: float, upper: float) -> float:
    """Compute the net share of a class that stopping moves from the first class to the second."""
    return interpolate_area(curves[0], lower) - (
        curves[1, -1, 0] - interpolate_area(curves[1], upper)
    )


@vector_kernel
def least_upper(curves: Array, lower: float, beta: float) -> float:
    """Bisect for the least upper bound at which the second class's extra error is within beta.

    The lower bound is `lower`, or the upper one where that is less.
    """
    low, high = 0.0, curves.shape[1] - 1.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        within = -net_reallocated(curves, min(lower, middle), middle) <= beta
        low, high = (low, middle) if within else (middle, high)
    return high


@vector_kernel
def extra_error_bounds(
    grid: Array, densities: Array, alpha: float, beta: float, cut: float
) -> tuple[float, float]:
    """Solve for the bounds that add alpha and beta to the error rates (eqs. 11.19 to 11.23).

    `grid` and `densities` are as from `joint_density`. If every case can stop for less, the bounds
    meet, as near to `cut` as the allowances permit.
    """
    step, last = grid[1] - grid[0], len(grid) - 1
    curves = np.zeros((2, 2, len(grid), 2))
    for c, final in np.ndindex(2, 2):
        f, curve = densities[c, final], curves[c, final]
        for j in range(1, len(grid)):
            for away, weight in enumerate(QUINTIC):
                curve[j, 0] += step * weight * (f[max(j - 1 - away, 0)] + f[min(j + away, last)])
            curve[j, 0] += curve[j - 1, 0]
            curve[j, 1] = step * f[j]
    first, second = curves[0], curves[1]

    at = min(max((cut - grid[0]) / step, 0.0), last)
    if net_reallocated(first, at, at) <= alpha and -net_reallocated(second, at, at) <= beta:
        return cut, cut
    one = least_upper(second, np.inf, beta)
    if one > at and net_reallocated(first, one, one) <= alpha:
        return grid[0] + step * one, grid[0] + step * one
    low, high = 0.0, float(last)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        within = (
            net_reallocated(first, middle, max(least_upper(second, middle, beta), middle)) <= alpha
        )
        low, high = (middle, high) if within else (low, middle)
    return grid[0] + step * low, grid[0] + step * max(least_upper(second, low, beta), low)


@vector_kernel
def risk_saved(z: float, variance: float, losses: Array, nodes: Array, masses: Array) -> float:
    """Compute the risk that a free step saves at score z, if later ones save `masses` at `nodes`.

    The masses are divided by the first class's probability, so that its steps serve for both.
    """
    sd, cut = math.sqrt(variance), math.log(losses[1] / losses[0])
    first, second = 1 / (1 + math.exp(-z)), 1 / (1 + math.exp(z))
    side = 1 if z < cut else -1  # what matters is the chance of crossing the cut
    now = first * losses[0] * normal_cdf(side * (z - cut + variance / 2) / sd)
    now -= second * losses[1] * normal_cdf(side * (z - cut - variance / 2) / sd)
    return side * now + first * mixture_density(
        z + variance / 2, nodes, masses, sd, REACH * sd + variance
    )


@vector_kernel
def break_even(
    price: float, near: float, far: float, variance: float, losses: Array, nodes: Array, mass: Array
) -> float:
    """Solve for the score in (`near`, `far`) at which a step saves its price (eqs. 11.17, 11.18).

    The Illinois method is run on a scale where a normal tail is nearly straight. Compiled, it is
    about 20 times as fast as `scipy.optimize.brentq` on the same function.
    """
    top = risk_saved(near, variance, losses, nodes, mass) * math.e

    def excess(z: float) -> float:
        saved = max(risk_saved(z, variance, losses, nodes, mass), 1e-300 * top)
        return math.sqrt(math.log(top / price)) - math.sqrt(math.log(top / saved))

    at_near, at_far = excess(near), excess(far)
    for _ in range(100):
        if abs(at_far) < 1e-8 or at_near * at_far >= 0:
            break
        z = far - at_far * (far - near) / (at_far - at_near)
        value = excess(z)
        near, at_near = (far, at_far) if value * at_far < 0 else (near, at_near / 2)
        far, at_far = z, value
    return far


@vector_kernel
def fu_bounds(variances: Array, prices: Array, losses: Array, start: float) -> tuple[float, Array]:
    """Compute the Bayes risk and the bounds (stages, 2) by backward induction (eq. 11.4).

    `variances` and `prices` are (stages,), and `losses` is (2,).
    """
    cut = math.log(losses[1] / losses[0])
    bounds, nodes, masses = np.full((len(prices), 2), cut), np.empty(0), np.empty(0)
    for k in range(len(prices) - 1, 0, -1):
        variance, price = variances[k], max(prices[k], 1e-9 * losses.min())
        if risk_saved(cut, variance, losses, nodes, masses) <= price:
            nodes, masses = np.empty(0), np.empty(0)
            continue
        # Beyond these, stopping risks less than the price.
        lowest, highest = -math.log(losses[0] / price - 1), math.log(losses[1] / price - 1)
        bounds[k - 1, 0] = break_even(price, cut, lowest, variance, losses, nodes, masses)
        bounds[k - 1, 1] = break_even(price, cut, highest, variance, losses, nodes, masses)
        sd = math.sqrt(min(variance, variances[k - 1], 1.0))
        left, right = quadrature(bounds[k - 1, 0], cut, sd), quadrature(cut, bounds[k - 1, 1], sd)
        points, weights = np.concatenate((left[0], right[0])), np.concatenate((left[1], right[1]))
        for i, z in enumerate(points):
            weights[i] *= (risk_saved(z, variance, losses, nodes, masses) - price) * (
                1 + math.exp(-z)
            )
        nodes, masses = points, weights
    unmeasured = min(losses[0] / (1 + math.exp(-start)), losses[1] / (1 + math.exp(start)))
    return unmeasured + prices[0] - risk_saved(start, variances[0], losses, nodes, masses), bounds


@vector_kernel
def simulated_outcomes(centres: Array, roots: Array, noise: Array, bounds: Array) -> Array:
    """Count the shares (draw, stage, class, allocated) of scores `centres[class] + roots @ noise`.

    The roots are lower triangular. One more stage at the end is for using every feature at once.
    """
    stages = len(bounds)
    found, offsets = np.zeros((len(roots), stages + 1, 2, 2)), np.empty((len(noise), stages))
    for d in range(len(roots)):
        np.dot(noise, roots[d].T, offsets)
        for i, c in np.ndindex(len(noise), 2):
            for k in range(stages):
                z = centres[d, c, k] + offsets[i, k]
                if z >= bounds[k, 1] or z <= bounds[k, 0]:
                    found[d, k, c, int(z < bounds[k, 1])] += 1
                    break
            found[d, stages, c, int(centres[d, c, -1] + offsets[i, -1] < bounds[-1, 1])] += 1
    return found / len(noise)


@vector_kernel
def smooth_counts(counts: Array, sds: Array) -> Array:
    """Spread counts (grid,) by normal kernels, each with its own sd in grid steps."""
    spread = np.zeros(len(counts))
    for j in np.flatnonzero(counts):
        sd = max(sds[j], 1.0)
        height, ratio = counts[j] / (sd * math.sqrt(2 * math.pi)), math.exp(-0.5 / sd**2)
        spread[j], shrink = spread[j] + height, ratio**2
        for away in range(1, min(int(REACH * sd), len(counts))):
            height, ratio = height * ratio, ratio * shrink
            if j >= away:
                spread[j - away] += height
            if j + away < len(counts):
                spread[j + away] += height
    return spread


def adaptive_density(grid: Array, sample: Array, width: float) -> Array:
    """Compute an adaptive kernel estimate (grid,), summing to the sample's size (Silverman 1986).

    Each normal kernel is wider where a pilot estimate is lower, which SciPy's cannot be.
    """
    step, size = grid[1] - grid[0], len(grid)
    part, whole = np.modf((sample - grid[0]) / step)
    left = whole.astype(int)
    counts = np.bincount(left, 1 - part, size) + np.bincount(left + 1, part, size) + 0.0
    pilot = np.log(smooth_counts(counts, np.full(size, width / step)) + 1e-300)
    typical = pilot @ counts / max(len(sample), 1)
    return smooth_counts(counts, width / step * np.exp((typical - pilot) / 2)) / step
