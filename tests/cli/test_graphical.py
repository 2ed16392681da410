import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zoo

IRIS = zoo.datasets.load("iris")


def test_selection_on_the_mice_writes_table_2_2(command):
    options = "--discrete A --continuous X,Y,Z --model location --select chi2 --out e.csv --json"
    done = command("graphical", "mice", *options.split())
    found, edges = json.loads(done.out), pd.read_csv("e.csv", index_col=0)
    assert (done.status, done.err, found["formula"]) == (0, "", "A/AX,AY,Z/XY,Z")
    assert -2 * found["log_likelihood"] == pytest.approx(-182.18, abs=0.005)
    assert list(edges) == ["deviance", "df", "p_value"]
    expected = {"A:X": 21.70, "A:Y": 17.98, "X:Y": 12.45}
    assert edges["deviance"].to_dict() == pytest.approx(expected, abs=0.005)


def test_selection_on_the_births_writes_table_2_8(command):
    births = zoo.datasets.load("birthwt").drop_duplicates()
    births.assign(ptl=births["ptl"] > 0).to_csv("births.csv", index=False)
    model = "low:smoke, low:ht, low:ui, low:ptl / low:age, low:lwt"
    options = "--log age,lwt --select chi2 --out e.csv"
    assert command("graphical", "births.csv", "--model", model, *options.split()).status == 0
    expected = {"low:smoke": 5.44, "low:ui": 5.36, "low:ptl": 12.01, "low:lwt": 7.16}
    found = pd.read_csv("e.csv", index_col=0)["deviance"].to_dict()
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--graph A:X,X:Y --homogeneous", {"graph": [("A", "X"), ("X", "Y")], "homogeneous": True}),
        ("--select bic --direction forward", {"select": "bic", "direction": "forward"}),
        ("--select chi2 --significance 0.9", {"select": "chi2", "significance": 0.9}),
        ("--select aic --protect Y:Z", {"select": "aic", "protect": [("Y", "Z")]}),
        ("--remedy map --prior-size 4 --log X", {"remedy": "map", "prior_size": 4, "log": ["X"]}),
        ("--remedy kernel --bandwidth 0.7", {"remedy": "kernel", "bandwidth": 0.7}),
    ],
)
def test_options_mean_what_they_do_in_python(command, flags, options):
    expected = zoo.ConditionalGaussian(**options).fit(zoo.datasets.load("mice"))
    found = json.loads(command("graphical", "mice", "--json", *flags.split()).out)
    assert found["formula"] == expected.formula
    assert found["log_likelihood"] == pytest.approx(expected.log_likelihood)


def test_rows_with_an_empty_target_are_allocated(command):
    IRIS.assign(Species=IRIS["Species"].mask(IRIS.index % 50 == 0)).to_csv("i.csv", index=False)
    command("graphical", "i.csv", "--target", "Species", "--allocations", "a.csv")
    assert list(pd.read_csv("a.csv")["predicted"]) == ["setosa", "versicolor", "virginica"]


def test_the_rows_of_another_file_are_allocated_in_order_despite_gaps(command):
    IRIS.assign(Species=IRIS["Species"].mask(IRIS.index == 7)).to_csv("i.csv", index=False)
    new = IRIS.iloc[[100, 0], :4].set_axis(pd.Index(["b", "a"], name="id"))
    new.assign(**{"Sepal.Width": np.nan}).to_csv("new.csv")
    options = "--target Species --predict new.csv --allocations a.csv"
    done = command("graphical", "i.csv", *options.split())
    found = pd.read_csv("a.csv", index_col=0)["predicted"]
    assert list(found.items()) == [("b", "virginica"), ("a", "setosa")]
    assert "2 cases are allocated" in " ".join(done.out.split())
    assert "not the 1 row of i.csv" in done.err


def test_the_location_model_misallocates_fishers_three_irises(command):
    options = "--target Species --model location --plug-in --error-rates resubstitution --json"
    found = json.loads(command("graphical", "iris", *options.split()).out)
    assert found["error_rates"] == pytest.approx({"resubstitution": 3 / 150})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("mice --model A/AX,AW", "'W'"),
        ("mice --select best", "chi2"),
        ("mice --allocations a.csv", "--allocations needs the variable to predict"),
        ("mice --target A --allocations a.csv --out a.csv", "another output"),
        ("mice --target A --predict iris --allocations a.csv", "'X'"),
        ("birthwt --discrete ht,ui --continuous age", "(ht=1, ui=1)"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(command, options, message):
    done = command("graphical", *options.split())
    assert (done.status, done.out, list(Path().iterdir())) == (2, "", [])
    assert message in done.err


def test_a_saved_fit_reports_its_graph_selection_and_classes(command):
    command("graphical", "mice", "--select", "bic", "--target", "A", "--save", "m.nc")
    assert command("report", "m.nc").status == 0
    page = Path("m.html").read_text(encoding="utf-8")
    for title in ("What depends on what", "How the graph was chosen", "How sure each allocation"):
        assert title in page
