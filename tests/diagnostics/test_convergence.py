import numpy as np
import pytest
import xarray as xr

from zoo.diagnostics.convergence import diagnose, influence_of


def judged(change=lambda draws: None, divergences=0, wild_unit=False):
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((4, 500, 2))
    change(draws)
    pointwise = rng.normal(-1, 0.1, (4, 500, 3))
    if wild_unit:
        pointwise[..., 1] = np.log(rng.random((4, 500))) * 2  # importance ratios with Pareto k 2
    diverging = (np.arange(2000) < divergences).reshape(4, 500)
    groups = {
        "posterior": xr.Dataset({"mu": (("chain", "draw", "part"), draws)}, {"part": ["a", "b"]}),
        "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), diverging)}),
        "log_likelihood": xr.Dataset(
            {"observed": (("chain", "draw", "patient"), pointwise)}, {"patient": ["x", "y", "z"]}
        ),
    }
    idata = xr.DataTree.from_dict(groups)
    return diagnose(idata, influence_of(idata))


def test_independent_draws_pass():
    assert judged().passed


def drifted(draws):
    draws[0, :, 1] += 1


def apart(draws):
    draws[2:, :, 0] += 50


def sticky(draws):
    draws[:, :, 0] = np.repeat(draws[:, :25, 0], 20, axis=1)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"change": drifted}, "disagree on mu[b]"),
        ({"change": apart}, "different modes, (0 and 1) against (2 and 3)"),
        ({"change": sticky}, "effective draws in the bulk"),
        ({"divergences": 3}, "3 draws diverged"),
    ],
)
def test_a_fault_is_named_in_the_verdict(fault, words):
    found = judged(**fault)
    assert not found.converged
    assert words in found.verdict


def test_an_influential_unit_is_named_though_the_sampler_converged():
    found = judged(wild_unit=True)
    assert found.converged
    assert not found.passed
    assert "1 patient (y)" in found.influence.advice
