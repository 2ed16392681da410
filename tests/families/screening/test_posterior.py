from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import expit

import zoo
from tests.contract.screening import CASE, objects

MODEL, DATA = CASE.model, objects()


def test_exact_draws_have_the_moments_of_pymcs_density():
    """Weighting the draws by PyMC's score must give zero, and by it times the draws, -1 (Stein)."""
    import pymc as pm
    import pytensor

    priors = {
        "effects": zoo.Prior("Normal", mu=0, sigma=0.5),
        "variance": zoo.Prior("InverseGamma", alpha=3, beta=[2, 5]),
    }
    model = replace(MODEL, columns=["a"], priors=priors)
    drawn = model.sampler(model.fit(DATA[:12])).exact(3000, np.random.default_rng(0))
    declared = model.pymc(DATA[:12])
    mode = pytensor.compile.Mode(linker="py", optimizer="fast_compile")
    score = pm.compile(declared.value_vars, declared.dlogp(), mode=mode)
    positions = np.column_stack([drawn["effects"], np.log(drawn["variance"])])
    scores = np.array([score(one[:-2], one[-2:]) for one in positions])
    for values, expected in [(scores, 0), (scores * (positions - positions.mean(axis=0)), -1)]:
        assert (np.abs(stats.ttest_1samp(values, expected).statistic) < 3.5).all()


def test_the_posterior_predicts_the_average_over_its_draws():
    posterior, new = MODEL.sample(DATA[:25], seed=1, progress=False), DATA[25:30] * [1, 1, 2, 2, 2]
    means = posterior.draws_of("coefficients")[:, 3:] @ np.vstack([np.ones(5), new[[*"abc"]].T])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    logits = means[..., None] + posterior.draws_of("sigma")[:, 1, None, None] * nodes
    expected = (expit(logits) @ weights).mean(axis=0) / weights.sum()
    np.testing.assert_allclose(posterior.predict(new)["p_second"], expected, atol=0.002)
