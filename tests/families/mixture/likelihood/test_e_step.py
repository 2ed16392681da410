from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.families.mixture.oracle import e_step
from zoo.families.mixture.likelihood.components import Components, Events
from zoo.families.mixture.likelihood.e_step import (
    classify,
    gradient,
    log_densities,
    sufficient_statistics,
)
from zoo.numerics import elementary

LAMBDAS = [None, 0.0, 0.02, -0.7, 0.5, (0.3, 0.8, 1.4)]
NUS = [4.0, 5.0, 27.0, 40.0, 3.3, (2.0, 4.0, 9.5), np.inf]


def case(lam, nu, p=3, n=300, signed=False):
    rng = np.random.default_rng(p)
    x = rng.lognormal(0, 0.6, (n, p)) - signed
    cholesky = np.tril(rng.normal(0, 0.15, (3, p, p)), -1) + np.eye(p) * rng.uniform(0.4, 1, p)
    lam, nu = np.ones(3) * (1 if lam is None else lam), np.ones(3) * nu
    return x, Components(np.array([0.5, 0.3, 0.2]), rng.normal(0, 0.5, (3, p)), cholesky, lam, nu)


def plain(x, at, transformed=True):
    return e_step(x, at.weights, at.location, at.scale, at.lam if transformed else None, at.nu)


def assert_same_e_step(x, at, transformed=True):
    events, wanted = Events.of(x, transformed), plain(x, at, transformed)
    found, (z, distance) = sufficient_statistics(events, at), classify(events, at)
    a = np.concatenate([np.ones_like(wanted.y[..., :1]), wanted.y], axis=-1)
    moments = np.einsum("gi,gij,gih->gjh", wanted.z * wanted.u, a, a)
    assert_allclose(log_densities(events, at), wanted.log_density, atol=1e-10)
    assert_allclose(found.log_likelihood, wanted.log_density.sum(), rtol=1e-11)
    assert_allclose(z, wanted.z, atol=1e-11)
    assert_allclose(distance, wanted.distance, atol=1e-10)
    assert_allclose(found.counts, wanted.z.sum(axis=1), rtol=1e-11)
    assert_allclose(found.moments, moments, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("nu", NUS, ids=str)
@pytest.mark.parametrize("lam", LAMBDAS, ids=str)
def test_the_e_step_is_scipys(lam, nu):
    assert_same_e_step(*case(lam, nu), transformed=lam is not None)


@pytest.mark.parametrize("p", [1, 2, 10])
@pytest.mark.parametrize("n", [1, 255, 256, 257, 2049, 70_000])
def test_the_e_step_holds_across_blocks_and_threads_on_signed_data(n, p):
    assert_same_e_step(*case(0.6, 4.0, p, n, signed=True))


@pytest.mark.parametrize(
    ("lam", "nu", "signed"),
    [(0.02, 4.0, False), (-0.7, np.inf, False), ((0.3, 0.8, 1.4), (2.0, 4.0, 9.5), True)],
)
def test_the_gradient_matches_finite_differences_of_the_oracle(lam, nu, signed):
    x, at = case(lam, nu, p=2, signed=signed)
    t = np.isfinite(at.nu).all()
    slope = gradient(at, sufficient_statistics(Events.of(x, True), at, slopes=True, tails=t))
    for name in ["weights", "location", "cholesky", "lam", "nu"][: 4 + t]:
        value = getattr(at, name)
        for index in np.ndindex(value.shape):
            if name == "cholesky" and index[2] > index[1]:
                continue
            step = np.zeros_like(value)
            step[index] = 1e-5 * (value[index] if name in ("weights", "nu") else 1)
            up, down = (plain(x, replace(at, **{name: value + s})) for s in (step, -step))
            difference = (up.log_density - down.log_density).sum() / 2e-5
            assert getattr(slope, name)[index] == pytest.approx(difference, rel=1e-6, abs=1e-5)


def test_a_batch_of_parameter_sets_gives_each_its_own_density():
    (x, first), (_, second) = case(0.5, 4.0), case((0.3, 0.8, 1.4), 6.0)
    both = map(np.stack, zip(vars(first).values(), vars(second).values(), strict=True))
    found = log_densities(Events.of(x, True), Components(*both))
    assert_allclose(found, [plain(x, at).log_density for at in (first, second)], atol=1e-10)


@pytest.mark.parametrize("lam", [-1e-9, 1e-300, 1e-9])
def test_the_likelihood_and_its_slope_are_continuous_through_lambda_zero(lam):
    (x, zero), (_, near) = case(0.0, 4.0), case(lam, 4.0)
    there, here = (
        sufficient_statistics(Events.of(x, True), at, slopes=True) for at in (zero, near)
    )
    assert here.log_likelihood == pytest.approx(plain(x, zero).log_density.sum(), abs=1e-6)
    assert_allclose(gradient(near, here).lam, gradient(zero, there).lam, atol=1e-5)


def test_exp_is_numpys():
    x = np.linspace(-300, 300, 4001)
    assert_allclose([elementary.exp(v) for v in x], np.exp(x), rtol=1e-13)


def test_log_is_numpys():
    x = 1 + np.append(0, np.geomspace(1e-15, 1e300, 4000))
    assert_allclose([elementary.log(v) for v in x], np.log(x), rtol=2e-15)
