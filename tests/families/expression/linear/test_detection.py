import math

import numpy as np
import pytest
from scipy.special import ndtr

from tests.families.expression.oracle import design_of
from zoo.families.expression.linear.detection import Detection
from zoo.families.expression.linear.dropout import detection_of
from zoo.families.expression.linear.hypotheses import Hypotheses

DESIGN = design_of("aaabbb")
CURVE = Detection(np.full(6, 4.0), DESIGN.condition, 0.4, 0.01, 0.6, 0.3)


@pytest.mark.parametrize(
    "logs", [[4.9, 5.2, 5, 4.6, np.nan, 4.8], [4.9, 5.2, 5, np.nan, np.nan, np.nan]]
)
@pytest.mark.parametrize(("change", "sd"), [(0, 0.01), (-2, 0.3)])
def test_the_probability_of_the_gaps_is_near_that_found_by_simulation(logs, change, sd):
    logs, rng, draws = np.array(logs), np.random.default_rng(0), 400_000
    seen, changes = ~np.isnan(logs), rng.normal(change, sd, (draws, 1))
    shifted = logs - changes * DESIGN.condition
    level = shifted[:, seen].mean(axis=1, keepdims=True)
    misfit = ((shifted - level)[:, seen] ** 2).sum(axis=1) / 0.25
    means = rng.normal(level, 0.5 / np.sqrt(seen.sum())) + changes * DESIGN.condition
    ease = rng.normal(0, 0.6, (draws, 1)) + rng.normal(0, 0.3, (draws, 2))[:, DESIGN.condition]
    chance = 0.99 * ndtr((np.where(seen, logs, rng.normal(means, 0.5)) + ease - 4) / 0.4)
    gaps = np.where(seen, chance, 1 - chance).prod(axis=1)
    expected = np.log(np.average(gaps, weights=np.exp((misfit.min() - misfit) / 2)))

    priors = np.array([change, sd**2, 0.0]).reshape(3, 1, 1)
    hypotheses = Hypotheses.of_groups(DESIGN, [1, 0])
    found = CURVE.unseen(logs[:, None], np.array([0.25]), hypotheses, np.ones(1, int), priors)
    assert found[0, 0, 0, 0] == pytest.approx(expected, abs=0.15)


def test_the_curve_is_recovered_with_a_shallower_sample():
    rng = np.random.default_rng(0)
    truth = Detection(np.r_[4.5, np.full(5, 4.0)], DESIGN.condition, 0.4, 0.01, 0.6, 0.3)
    logs = truth.thinned(rng.normal(rng.uniform(0, 10, 10_000), 0.2, (6, 10_000)), rng)
    found = detection_of(logs[:, (~np.isnan(logs)).any(axis=0)], DESIGN)
    np.testing.assert_allclose(found.midpoints, truth.midpoints, atol=0.2)
    assert math.hypot(found.width, found.gene_sd, found.condition_sd) == pytest.approx(
        0.78, abs=0.1
    )
    assert np.hypot(found.gene_sd, found.condition_sd) == pytest.approx(0.67, abs=0.15)
    assert found.lost == pytest.approx(0.01, abs=0.005)
