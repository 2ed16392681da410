"""Each band model, against counting and the marginal likelihood."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import zoo
from zoo.families.karyotype.classes import CLASSES

SHARES = [f"p_{name}" for name in CLASSES]
UNSEXED = dict.fromkeys(CLASSES, 4) | {"X": 3, "Y": 1}


@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.parametrize(
    ("band_model", "order", "joint"),
    [
        ("independent", 0, 0),
        ("chain", 1, 0),
        ("pairs", 0, 1),
        ("pair-chain", 1, 1),
        ("second-order", 2, 0),
    ],
)
def test_band_probabilities_are_those_of_counting(
    training, unseen, band_model, order, joint, floor
):
    def steps(row):
        peaks, rises = ([row[f"{name}_{s}"] for s in range(1, 15)] for name in ("peak", "step"))
        for j, chain in enumerate(
            [list(zip(peaks, rises, strict=True))] if joint else [peaks, rises]
        ):
            for s, symbol in enumerate(chain):
                yield (j, s, *chain[max(s - order, 0) : s]), symbol

    model = zoo.Karyotype(
        target="chromosome",
        columns=[],
        bands=["peak", "step"],
        band_model=band_model,
        band_floor=floor,
    )
    fit, seen = (
        model.fit(training),
        [(r["chromosome"], *s) for r in training.to_dict("records") for s in steps(r)],
    )
    both, contexts = Counter(seen), Counter(step[:2] for step in seen)
    overall = Counter((context[0], symbol) for _, context, symbol in seen)
    strength, logs = fit.parameters["band_strength"], np.log(list(UNSEXED.values()))
    for c, name in enumerate(CLASSES):
        for context, symbol in steps(unseen.iloc[0]):
            n, total = both[name, context, symbol], contexts[name, context]
            size = 35 if joint else [7, 5][context[0]]
            base = (overall[context[0], symbol] + 1) / (14 * len(training) + size)
            rounded = max(int(100 * n / max(total, 1) + 0.5), 1)
            logs[c] += np.log(rounded if floor else (n + strength * base) / (total + strength))
    np.testing.assert_allclose(fit.predict(unseen[:1])[SHARES].iloc[0], softmax(logs), rtol=1e-8)


def test_exact_draws_of_the_strength_and_leaving_out_agree_with_the_marginal(training):
    few = training[training["cell"] <= 4]
    model = zoo.Karyotype(target="chromosome", columns=[], bands="peak")
    posterior, grid = model.sample(few, seed=1, progress=False), np.linspace(-3, 5, 400)
    bands, draws = posterior.fit.components.bands, posterior.draws_of("band_strength")
    weights = softmax(bands.log_marginal(np.exp(grid)) + stats.norm(1, 2).logpdf(grid))
    assert (
        stats.kstest(np.log(draws), lambda x: np.interp(x, grid + 0.01, weights.cumsum())).pvalue
        > 0.01
    )
    cells, (chain,) = posterior.fit.data.training, bands.chains
    fewer = replace(chain, counts=chain.counts.copy())
    np.subtract.at(fewer.counts, (cells.truth[:1, None], *chain.steps(cells.codes[:1])), 1)
    vars(fewer)["base"] = chain.base
    gap = chain.log_marginal(draws[0]) - fewer.log_marginal(draws[0])
    assert float(posterior.idata["log_likelihood"]["observed"][0, 0, 0]) == pytest.approx(gap)
