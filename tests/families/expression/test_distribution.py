import numpy as np
import pymc as pm
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, stats

from zoo.distributions import GammaGamma, LogNormalNormal
from zoo.inference.declared import UNCOMPILED

GENES = np.array([[90.0, 120, 70], [8, 6, 9], [0.5, 3, 40]])
both = pytest.mark.parametrize("kind", [GammaGamma, LogNormalNormal])


def logp(distribution, values):
    return pm.logp(distribution, values).eval(mode=UNCOMPILED)


def test_the_gamma_gamma_density_is_the_integral_over_the_rate():
    def joint(rate, gene, a):
        return stats.gamma.pdf(gene, a, scale=1 / rate).prod() * stats.gamma.pdf(
            rate, 1.5, scale=1 / 20
        )

    shapes = np.array([12, 4, 0.7])
    expected = [
        integrate.quad(joint, 0, 5, (gene, a), points=[a / gene.mean()], epsabs=0)[0]
        for gene, a in zip(GENES, shapes, strict=True)
    ]
    np.testing.assert_allclose(
        logp(GammaGamma.dist(shapes, 1.5, nu=20, n=3), GENES), np.log(expected)
    )


def test_the_lognormal_normal_density_is_that_of_equally_correlated_logs():
    logs = stats.multivariate_normal(np.full(3, 4), 0.1 * np.eye(3) + 2)
    expected = logs.logpdf(np.log(GENES)) - np.log(GENES).sum(axis=1)
    np.testing.assert_allclose(logp(LogNormalNormal.dist(4, 0.1, 2, 3), GENES), expected)


def test_gamma_gamma_draws_have_a_beta_prime_total_and_beta_shares():
    x = pm.draw(GammaGamma.dist(4, 1.5, 20, 3, size=4000), random_seed=1, mode=UNCOMPILED)
    assert stats.kstest(x.sum(axis=1), stats.betaprime(12, 1.5, scale=20).cdf).pvalue > 0.001
    assert stats.kstest(x[:, 0] / x.sum(axis=1), stats.beta(4, 8).cdf).pvalue > 0.001


def test_lognormal_normal_draws_have_the_stated_moments():
    x = pm.draw(LogNormalNormal.dist(4, 0.5, 1, 3, size=20_000), random_seed=1, mode=UNCOMPILED)
    np.testing.assert_allclose(np.log(x).mean(axis=0), 4, atol=0.04)
    np.testing.assert_allclose(np.cov(np.log(x).T), 0.5 * np.eye(3) + 1, atol=0.06)


@both
def test_values_and_parameters_out_of_range_are_refused(kind):
    assert (logp(kind.dist(2, 1, 1, 2), [[1.0, 0], [-1, 1]]) == -np.inf).all()
    with pytest.raises(ParameterValueError):
        logp(kind.dist(2, -1, 1, 3), GENES)
    with pytest.raises((AssertionError, ValueError, TypeError)):
        logp(kind.dist(2, 1, 1, 2), GENES)


@both
@pytest.mark.parametrize(("options", "shape"), [({}, (2, 3)), ({"shape": (4, 2, 3)}, (4, 2, 3))])
def test_draws_and_the_support_point_broadcast_over_genes(kind, options, shape):
    genes = kind.dist(2, np.array([1.0, 2]), 1, 3, **options)
    point = support_point(genes).eval(mode=UNCOMPILED)
    assert point.shape == pm.draw(genes, mode=UNCOMPILED).shape == shape
    assert np.isfinite(logp(genes, point)).all()


def test_nuts_recovers_the_noise_in_a_model_of_ones_own():
    x = pm.draw(GammaGamma.dist(10, 2, 20, 3, size=300), random_seed=1, mode=UNCOMPILED)
    y = pm.draw(LogNormalNormal.dist(4, 0.1, 2, 3, size=300), random_seed=1, mode=UNCOMPILED)
    with pm.Model(coords={"gene": range(300), "array": range(3)}):
        a, variance = pm.LogNormal("a", 2, 1), pm.HalfNormal("variance", 1)
        GammaGamma("x", a, 2, 20, 3, observed=x, dims=("gene", "array"))
        LogNormalNormal("y", 4, variance, 2, 3, observed=pm.Data("values", y))
        idata = pm.sample(
            30,
            tune=40,
            chains=1,
            random_seed=1,
            progressbar=False,
            nuts_sampler="pymc",
            compute_convergence_checks=False,
            compile_kwargs={"mode": UNCOMPILED},
        )
    assert float(idata["posterior"]["a"].mean()) == pytest.approx(10, rel=0.2)
    assert float(idata["posterior"]["variance"].mean()) == pytest.approx(0.1, rel=0.2)
