"""The family's part of the assessment."""

import numpy as np
from scipy.linalg import null_space, orth

from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.diagnostics.assessment import ALARM, Check, graded
from zoo.families.abundance.changes import Changes
from zoo.families.abundance.data import Counts
from zoo.tables.numerals import parse_number

REPLICATES, MOST_VALUES = 400, 2_000_000  # of the residuals that are simulated
LEAST_EFFECTIVE = 100


def replication(data: Counts) -> Check:
    """Judge whether the samples can show how much they vary."""
    df = data.n_used - data.design.matrix.shape[1]
    found = f"The design leaves {counted(df, 'residual degree')} of freedom."
    if df * (len(data.units) - 1) >= 3:
        return Check("replication", "pass", found)
    advice = "The variation between samples is then mostly the prior's. Add samples."
    return Check("replication", "caution", f"{found} {advice}")


def averaging(effective: Array, unused_priors: list[str]) -> Check:
    """Judge the importance sample of the shared parameters."""
    found = f"The calls average over {effective.min():,.0f} effective sets of parameters."
    if unused_priors:
        found = f"The fast path cannot use your kind of prior for {listing(unused_priors)}."
    elif effective.min() >= LEAST_EFFECTIVE:
        return Check("averaging", "pass", found)
    return Check("averaging", "caution", f"{found} Sample the posterior instead, with --mcmc.")


def of_fit(data: Counts, changes: list[Changes], rng: np.random.Generator) -> list[Check]:
    """Check the reference, and set the residuals against those of the model."""
    residuals, replicates = residuals_and_replicates(data, changes[0].sd, rng)
    return [
        reference(data, changes),
        outliers(data, residuals, replicates),
        equal_spread(data, residuals, replicates),
        independence(data, residuals, replicates),
        omitted_columns(data, residuals, replicates),
    ]


def residuals_and_replicates(
    data: Counts, sds: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Scale the residuals (population, sample), and simulate others (replicate, ...) alike.

    Each population's have a mean square of 1, so that no error in its variance shows as a misfit.
    """
    scale = np.sqrt(data.ratios.counting + (sds[:, None] * data.ratios.relative_sd) ** 2)
    basis, weights = null_space(data.design.matrix.T), 1 / (scale**2).mean(axis=1)
    size = int(np.clip(MOST_VALUES // scale.size, 100, REPLICATES))
    noise = rng.standard_normal((size, *scale.shape)) * scale
    noise -= (weights @ noise / weights.sum())[:, None]
    both = np.concatenate([data.ratios.residuals[None], noise @ basis @ basis.T]) / scale
    both /= np.sqrt((both**2).mean(axis=-1, keepdims=True)) + 1e-9
    return both[0], both[1:]


def reference(data: Counts, changes: list[Changes]) -> Check:
    """Judge whether enough populations are unchanged to measure the others against."""
    if data.baseline is not None:
        return Check("reference", "pass", f"Changes are measured against {data.baseline}.")
    shares = [own.probability.mean() for own in changes]
    worst = int(np.argmax(shares))
    found = (
        f"About {shares[worst]:.0%} of the populations change in "
        f"{data.design.contrast_names[worst]}."
    )
    advice = (
        "Counts show only ratios, and with so few unchanged it is unsure which rose and which "
        "fell. Name a population that is known not to change as the `baseline`."
    )
    return graded("reference", shares[worst], (0.6, 1), found, f"{found} {advice}")


def sample_spreads(residuals: Array, replicates: Array) -> tuple[Array, Array]:
    """Compute each sample's mean square over what the model expects, and the replicates' too."""
    drawn = (replicates**2).mean(axis=1)
    expected = drawn.mean(axis=0) + 1e-9
    return (residuals**2).mean(axis=0) / expected, drawn / expected


def outliers(data: Counts, residuals: Array, replicates: Array) -> Check:
    """Look for a sample that is far from its fitted values in many populations."""
    own, drawn = sample_spreads(residuals, replicates)
    size = own.max() if own.max() > np.quantile(drawn.max(axis=1), 1 - ALARM) else 1
    bad = (
        f"The sample {data.samples[own.argmax()]} has {own.max():.1f} times the expected variance "
        "about its fitted values, which hides changes or makes false ones. Check its label and "
        "its gates, and compare the calls without it."
    )
    return graded("outliers", size, (2, np.inf), "No sample stands far from its group.", bad)


def equal_spread(data: Counts, residuals: Array, replicates: Array) -> Check:
    """Compare the contrasts' variances with what they are if each group has its own."""
    own, drawn = sample_spreads(residuals, replicates)
    member = np.equal.outer(np.unique(data.groups), data.groups)
    influence = (data.design.contrasts @ np.linalg.pinv(data.design.matrix)) ** 2
    weights = (influence @ member.T / member.sum(axis=1)) @ member / influence.sum(axis=1)[:, None]
    ratios = weights @ own
    beyond = ratios.max() > np.quantile((drawn @ weights.T).max(axis=1), 1 - ALARM)
    bad = (
        f"The groups vary unequally, so {data.design.contrast_names[ratios.argmax()]} has "
        f"{ratios.max():.1f} times the variance that the model gives it, and false calls are more "
        "common than stated. Use a lower `fdr`, or only the groups compared, in equal numbers."
    )
    good = "No difference between the groups' variances matters to the contrasts."
    return graded("equal spread", ratios.max() if beyond else 1, (1.3, np.inf), good, bad)


def independence(data: Counts, residuals: Array, replicates: Array) -> Check:
    """Look for samples that have a twin in their group, as repeats of one specimen do."""
    same = np.equal.outer(data.groups, data.groups) & ~np.eye(data.n_used, dtype=bool)

    def nearest(own: Array) -> float:
        """Average each sample's greatest correlation with another of its group."""
        unit = own / (np.linalg.norm(own, axis=0) + 1e-9)
        return float(np.where(same, unit.T @ unit, -1).max(axis=1).mean())

    found, drawn = nearest(residuals), np.array([nearest(one) for one in replicates])
    # Populations that move together make chance likenesses too, so only close twins count.
    beyond = found > np.quantile(drawn, 1 - ALARM)
    size = (found - drawn.mean()) / (1 - drawn.mean() + 1e-9) if beyond else 0
    bad = (
        f"Samples resemble another of their group too closely (a mean correlation of {found:.2f}, "
        f"where {drawn.mean():.2f} is expected), which can make false calls. Add up repeats of one "
        "specimen, and put any batch in the design."
    )
    return graded("independence", size, (0.5, np.inf), "The samples look independent.", bad)


def omitted_columns(data: Counts, residuals: Array, replicates: Array) -> Check:
    """Look for a column of the sheet that explains much of what the design leaves."""
    basis, sizes = null_space(data.design.matrix.T), {}
    _, *about = data.sheet
    for name in about:
        columns = _columns_of(data.sheet[name])
        left = basis @ (basis.T @ columns)
        if np.abs(left).max() < 1e-8 * max(np.abs(columns).max(), 1):
            continue
        added = orth(left, rcond=1e-8)
        if added.shape[1] < basis.shape[1]:
            own = ((residuals @ added) ** 2).sum() / residuals.size
            drawn = ((replicates @ added) ** 2).sum(axis=(1, 2)) / residuals.size
            if own > np.quantile(drawn, 1 - ALARM / len(about)):
                sizes[name] = (own - drawn.mean()) / (1 - drawn.mean())
    worst = max(sizes, key=sizes.__getitem__, default="")
    bad = (
        f"The column {worst!r} explains {sizes.get(worst, 0):.0%} of the variation that the design "
        "leaves. Add it to the design; or, if it marks repeats of one specimen, add those up."
    )
    good = "No column outside the design explains much."
    return graded("omitted columns", sizes.get(worst, 0), (0.25, np.inf), good, bad)


def _columns_of(cells: list[str]) -> Array:
    """Code a column of the sheet as a slope if it is of numbers that seldom repeat, or a factor."""
    numbers = np.array([parse_number(cell) for cell in cells], dtype=float)
    if np.isfinite(numbers).all() and len(set(cells)) > len(cells) / 2:
        return (numbers - numbers.mean())[:, None]
    return np.equal.outer(cells, np.unique(cells)).astype(float)
