import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo


@pytest.fixture(scope="module")
def banded(model, training):
    return replace(model, bands=["peak", "step"]).fit(training, seed=1)


def test_strictly_every_whole_cell_is_normal_and_its_sex_is_found(model, training, unseen):
    cells = replace(model, strays=0).fit(training).cells(unseen.drop(columns=["sex", "chromosome"]))
    assert set(cells["karyotype"]) == {"46,XX", "46,XY"}
    assert (cells["sex"] == ["female", "male"] * 15).mean() > 0.9


def test_a_woman_has_no_y(fit, unseen):
    table = replace(fit.model, constraint=False).fit(fit.data).predict(unseen.assign(sex="F"))
    assert (table["p_Y"] == 0).all()


@pytest.mark.parametrize(
    ("change", "karyotypes"),
    [
        ({}, ["46,XX", "46,XY"]),
        ({"extra": 21}, ["47,XX,+21", "47,XY,+21"]),
        ({"extra": "X"}, ["47,XXX", "47,XXY"]),
        ({"missing": 7}, ["45,XX,-7", "45,XY,-7"]),
        ({"missing": "X", "people": 1}, ["45,X"]),
    ],
)
def test_evidence_pooled_over_cells_finds_the_karyotype(banded, change, karyotypes):
    new = zoo.simulated_cells(**{"people": 2} | change, cells=16, loss=0.02, seed=3)
    best = banded.evidence(new.drop(columns=["sex", "chromosome"])).groupby("person").first()
    assert best["karyotype"].tolist() == karyotypes
    assert (best["probability"] > 0.95).all()


def test_probabilities_are_near_the_share_that_is_right(fit, unseen):
    table = fit.predict(unseen)
    right = (table["predicted"] == unseen["chromosome"]).mean()
    assert table["probability"].mean() == pytest.approx(right, abs=0.025)


def test_order_spelling_and_other_cells_do_not_matter(fit, model, training, unseen):
    respelt = training.assign(chromosome=training["chromosome"].replace({"X": "23", "Y": "chrY"}))
    shuffled = unseen[unseen["cell"] <= 3].sample(frac=1, random_state=0)
    found = model.fit(respelt, seed=1).predict(
        shuffled.assign(cell=lambda d: d["cell"].astype(str))
    )
    pd.testing.assert_frame_equal(
        found, fit.predict(unseen).loc[shuffled.index].rename_axis("row"), atol=1e-6
    )


def test_cells_may_be_numbered_within_people(fit, unseen):
    assert fit.predict(unseen.assign(cell=1))["predicted"].equals(fit.predict(unseen)["predicted"])


def test_a_row_with_a_gap_is_left_blank_and_counted(fit, unseen):
    with pytest.warns(UserWarning, match="1 chromosome with a missing value"):
        table = fit.predict(unseen[:46].assign(area=lambda d: d["area"].mask(d.index == 5)))
    assert table["probability"].isna().tolist() == [row == 5 for row in range(46)]


def test_likelihoods_of_different_normalisations_do_not_compare(fit, training):
    with pytest.raises(zoo.DataError):
        zoo.compare({"a": fit, "b": replace(fit.model, normalise="none").fit(training)})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda d: d.assign(chromosome=d["chromosome"].replace("5", "25")),
            "'25' is not a chromosome",
        ),
        (lambda d: d[d["chromosome"] != "Y"], "no chromosome Y"),
        (lambda d: d.assign(sex=np.where(d.index == 0, "M", d["sex"])), "two sexes"),
        (lambda d: d.assign(area=-d["area"]), "'area'.* is not a positive size"),
        (lambda d: d.assign(cell=1, person=1, sex=""), "too many for one cell"),
        (lambda d: d[40:], "has 6 complete rows"),
    ],
)
def test_bad_input_is_named(model, training, edit, message):
    with pytest.raises(zoo.DataError, match=message):
        model.fit(edit(training))


def test_the_command_allocates_new_cells(command, training):
    new = zoo.simulated_cells(1, 6, extra=18, seed=4)
    training.to_csv("known.csv", index=False)
    new.drop(columns="chromosome").to_csv("new.csv", index=False)
    arguments = ["karyotype", "known.csv", "--predict", "new.csv", "--size", "length,area"]
    arguments += [
        "--target",
        "chromosome",
        "--cell",
        "cell",
        "--person",
        "person",
        "--bands",
        "peak,step",
    ]
    done = command(*arguments, "--out", "out.csv", "--report", "page.html", "--save", "fit.nc")
    assert done.status == 0
    assert "P1 is 47,XX,+18" in done.out
    assert (pd.read_csv("out.csv", dtype=str)["predicted"] == new["chromosome"]).mean() > 0.95
    assert "P1 is 47,XX,+18" in zoo.load("fit.nc").summary()
    assert (
        len(json.loads(command(*arguments, "--two-stage", "--json").out)["two_stage"]["error"])
        == 19
    )
