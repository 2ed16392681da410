import warnings

import numpy as np
import pytest

import zoo
from tests.families.raters.panels import WIDE, fitted, panel


@pytest.mark.parametrize("name", ["carcinoma.csv", "anesthesia.csv"])
def test_the_default_posterior_passes_the_verdict(external, name):
    posterior = zoo.DawidSkene().sample(zoo.read(external(name)), seed=1, progress=False)
    assert posterior.diagnostics.passed, posterior.verdict


def test_swapped_classes_are_relabelled():
    fit = fitted(WIDE)
    shares, confusion = fit.parameters.values()
    draws = {"prevalence": [shares, shares[::-1]], "confusion": [confusion, confusion[:, ::-1]]}
    found = fit.model.sampler(fit).label({name: np.array([v]) for name, v in draws.items()})
    assert (found["prevalence"] == shares).all()
    assert (found["confusion"] == confusion).all()


def test_data_of_any_size_share_one_compiled_density():
    for table in (WIDE, panel(3000, [[0.1] * 3] * 6, [0.4, 0.3, 0.3])):
        fit = fitted(table)
        density = fit.model.sampler(fit).density()
        density.evaluate(density.start)
    assert len(density.kernel.signatures) == 1


def test_a_prior_of_the_wrong_shape_is_refused():
    model = zoo.DawidSkene(priors={"confusion": zoo.Prior("Dirichlet", a=[1, 1, 1])})
    with warnings.catch_warnings(action="ignore"), pytest.raises(zoo.DataError, match="shape"):
        model.sample(WIDE, progress=False)
