"""Draws saved in the variables of the first release still stand for the same normal classes."""

from pathlib import Path

import numpy as np
import pytest

import zoo
from zoo.inference.draws import stack_chains

SAVED = Path(__file__).parents[2] / "saved" / "v1"


@pytest.mark.parametrize("name", ["discriminant", "hierarchical", "sequential", "karyotype"])
def test_the_converted_draws_have_the_log_likelihood_that_was_saved(name):
    result = zoo.load(SAVED / f"{name}-posterior.nc")
    saved = result.idata["log_likelihood"]["observed"].to_numpy()
    draws = stack_chains(result.current_idata["posterior"].to_dataset())
    found = result.model.sampler(result.fit).pointwise(draws, np.arange(saved.shape[-1]))
    np.testing.assert_allclose(found, saved.reshape(found.shape), rtol=1e-8)
    assert "sd" not in result.idata["posterior"]
