from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import zoo

MODEL = zoo.Screening(target="p", columns=["a"], operator=["b"])


def specimens(n=600, extra=lambda a, noise: noise):
    a, b, noise = np.random.default_rng(0).normal(size=(3, n))
    return pd.DataFrame({"p": expit(1.2 * a + 0.5 * b - 2 + extra(a, noise)), "a": a, "b": b})


def raised(data, **options):
    found = replace(MODEL, **options).fit(data, seed=1).assessment
    return {one.name: one.message for one in found.concerns}


@pytest.mark.parametrize("n", [8, 30, 600, 30_000])
def test_data_from_the_model_pass(n):
    assert not raised(specimens(n))


def test_a_curve_is_named_and_selection_mends_it():
    data = specimens(extra=lambda a, noise: noise / 2 - 0.6 * a**2 + 2)
    assert "'a'" in raised(data)["linearity"]
    assert "linearity" not in raised(data, select="auto")


def test_a_curve_too_slight_to_matter_passes_in_a_large_sample():
    assert not raised(specimens(30_000, lambda a, noise: noise + 0.05 * a**2))


def test_abnormal_specimens_without_a_sign_spoil_the_calibration():
    data = specimens(2000, lambda a, noise: np.where(noise > 1.5, 5, -2))
    assert "below 0.05" in raised(data)["calibration"]


def test_copied_objects_narrow_the_intervals_by_the_root_of_their_number():
    data = specimens().rename_axis("slide").reset_index()
    copies = pd.concat([data] * 9, ignore_index=True)
    message = raised(copies, specimen="slide", pooling="mean")["intervals"]
    assert float(message.split(" times")[0].split()[-1]) == pytest.approx(3, abs=0.3)
    assert "pooling" in raised(copies, specimen="slide")
    assert not raised(copies.groupby("slide").mean())


def test_rows_to_screen_are_compared_with_those_fitted():
    data = specimens()
    data.loc[300:, "p"] = np.nan
    assert not raised(data)
    data.loc[300:, "a"] -= 1.5
    assert list(raised(data)) == ["shift"]
    assert list(raised(data.assign(b=data["b"][:300]))) == ["shift"]


def test_a_consensus_of_0_or_1_depends_on_the_floor():
    assert "floor" in raised(specimens().round({"p": 0}))
