"""Plots of differential expression, on the log2 scale."""

from functools import partial

from zoo.families.expression.plots.calls import genes, ma, volcano
from zoo.families.expression.plots.fit import changes, marginal, prior, variance
from zoo.families.expression.plots.samples import components, distributions, factors, missingness
from zoo.families.expression.results import ExpressionResult
from zoo.report.outline import Chart

MOST_CONTRASTS, MOST_FACTORS = 6, 4  # in a report
KINDS = {
    "volcano": volcano,
    "ma": ma,
    "genes": genes,
    "components": components,
    "distributions": distributions,
    "missingness": missingness,
    "variance": variance,
    "marginal": marginal,
    "prior": prior,
}


def charts(result: ExpressionResult) -> list[Chart]:
    """Chart the calls, the samples and the genes' variances, for the report."""
    found, data = [], result.fast_fit.data
    for name in result.contrasts[:MOST_CONTRASTS]:
        which = f": {name}" if len(result.contrasts) > 1 else ""
        found += [
            Chart(
                f"Which genes change{which}",
                "Fold changes are as observed, before shrinking; a triangle is the estimate for a "
                "gene that one side lacks. Left: genes above the dashed line are called. Right: "
                "in normalised samples, the cloud follows zero at every intensity.",
                [partial(plot, result, contrast=name) for plot in (volcano, ma)],
            ),
            Chart(
                f"The likeliest changes, sample by sample{which}",
                "Each point is a normalised value. A cross at the left stands for missing ones.",
                [partial(genes, result, contrast=name)],
            ),
        ]
    by_factor = [partial(components, result, by=name) for name in factors(data)][:MOST_FACTORS]
    found += [
        Chart(
            "How the samples group",
            "Principal components of the most variable genes. Replicates should lie together. If "
            "the samples group by something else, it belongs in the design.",
            by_factor[start : start + 2],
        )
        for start in range(0, len(by_factor), 2)
    ]
    has_gaps = (
        data.scale == "counts"
        or (result.by_contrast[0].columns["n_observed"] < len(data.samples)).any()
    )
    return [
        *found,
        Chart(
            "The samples' values",
            "Each sample's median, quartiles and central 90%, after any normalisation, which "
            "should be alike." + " Right: the share of its genes with no value." * bool(has_gaps),
            [partial(plot, result) for plot in (distributions, missingness)[: 1 + has_gaps]],
        ),
        Chart(
            "How much the genes vary",
            "The curves are of genes simulated from the model. Where they vary less than the "
            "data, noisy genes pass for changed.",
            [partial(variance, result), partial(prior, result)],
        ),
    ]


def predictive_check(result: ExpressionResult) -> Chart:
    """Compare the real intensities and fold changes with those of simulated genes."""
    return Chart(
        "Do simulated genes look like the real ones?",
        "Left: all intensities. Right: fold changes, with a log axis that shows the tails, where "
        "the calls are made.",
        [partial(marginal, result), partial(changes, result)],
    )
