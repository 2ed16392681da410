from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import zoo
from tests.contract.screening import CASE, objects

MODEL, DATA = CASE.model, objects()


def test_certainties_are_bounded_and_counted():
    certain, near = DATA.copy(), DATA.copy()
    certain.loc[:3, "p"], near.loc[:3, "p"] = [0, 0, 1, 1e-9], [1e-4, 1e-4, 1 - 1e-4, 1e-4]
    fit = MODEL.fit(certain)
    assert fit.log_likelihood == pytest.approx(MODEL.fit(near).log_likelihood)
    (warning,) = fit.warnings
    assert "Moved 4 " in warning
    assert "2 exactly 0 and 1 exactly 1" in warning
    assert "depend on it" in MODEL.fit(DATA.assign(p=DATA["p"].round())).warnings[0]


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"columns": None}, DATA, "automatic features"),
        ({"operator": ["a"]}, DATA, "more than once"),
        ({"lower": 0.95}, DATA, "must not exceed"),
        ({"cutoff": 50}, DATA, "from 0 to 1"),
        ({"floor": 0.5}, DATA, "below 0.5"),
        ({"select": True}, DATA, "auto"),
        ({}, DATA.assign(p=DATA["p"] * 100), "row 0, column 'p'.*not a probability"),
        ({}, DATA.assign(p=0.3), "does not vary"),
        ({}, DATA.assign(p=np.nan), "'p' of the data is empty"),
        ({}, DATA.assign(c=np.nan), "'c' of the data is empty"),
        ({}, DATA[:7], "Too few"),
        ({}, DATA.assign(b=1), "'b' is constant"),
        ({}, DATA.assign(c=2 * DATA["a"]), "'a' and 'c' are collinear"),
        ({}, DATA.assign(c=logit(DATA["p"])), "exactly"),
        ({"specimen": "slide"}, DATA.assign(slide=1), "Too few"),
        ({"specimen": "slide"}, DATA.assign(slide=DATA["slide"][1:]), "specimen is missing"),
        ({"specimen": "slide"}, DATA.assign(p=DATA["p"][1:]), "others of its specimen"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, data, message):
    with pytest.raises(zoo.DataError, match=message):
        replace(MODEL, **options).fit(data)
