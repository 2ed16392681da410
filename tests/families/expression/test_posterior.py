import numpy as np
import pytest

import zoo
from tests.families.expression.oracle import SIX, simulated


@pytest.mark.parametrize(
    ("groups", "options"),
    [("aabbbcc", {"model": "lnn"}), (SIX, {"model": "egg", "penalised": True})],
)
def test_with_many_genes_the_posterior_says_what_the_integrated_fit_does(groups, options):
    logs = simulated(options["model"], 200, groups=groups).logs.T
    logs[::9, 1] = np.nan
    common = {"groups": list(groups), "scale": "ln"}
    posterior = zoo.Expression(**common, **options).sample(logs, seed=1, progress=False)
    fit = zoo.Expression(**common, model=options["model"]).fit(logs)
    assert posterior.converged
    for column in ["p_change", "log2_fold_change"]:
        np.testing.assert_allclose(posterior.table()[column], fit.table()[column], atol=0.1)
