import json
from pathlib import Path

import pandas as pd
import pytest

from tests.families.sequential.oracle import example, simulate

CASES = simulate(example(4, 3, apart=2.5)[0], 150)


def test_the_command_plans_saves_and_says_what_to_measure_next(command):
    CASES.to_csv("cases.csv", index=False)
    pd.DataFrame({"id": ["a", "b"], "x1": None, "x2": [0.0, 99], "x3": None, "x4": None}).to_csv(
        "new.csv", index=False
    )
    common = ["sequential", "cases.csv", "--target", "kind", "--order", "x2,x4,x1,x3"]
    costs = ["--feature-costs", "x1=1,x2=2,x3=3,x4=4", "--extra-error", "0.002"]
    done = command(
        *common, *costs, "--predict", "new.csv", "--out", "o.csv", "--save", "p.nc", "--json"
    )
    assert done.status == 0
    assert json.loads(done.out)["plan"]["stages"]["spent"] == [2, 6, 7, 10]
    assert pd.read_csv("o.csv")["measure_next"].fillna("").tolist() == ["x4", ""]
    again = json.loads(command("predict", "p.nc", "new.csv", "--json").out)
    assert again["predictions"]["measure_next"] == ["x4", None]


@pytest.mark.parametrize("costs", ["x1=1,x1=2", "1,2,3,4", "x1=dear", "5%", "", "1,x2=2"])
def test_the_command_refuses_bad_costs(command, costs):
    done = command("sequential", "crabs", "--target", "sex", "--feature-costs", costs)
    assert (done.status, "--feature-costs" in done.err) == (2, True)


def test_the_posterior_keeps_the_plan_and_adds_an_interval_for_its_cost(command):
    CASES.to_csv("cases.csv", index=False)
    fu = "sequential cases.csv --target kind --criterion fu --cost 1=60 --cost 2=90 --json"
    fit = json.loads(command(*fu.split()).out)["plan"]
    done = command(*fu.split(), "--mcmc", "--report", "plan.html")
    assert done.status == 0, done.err
    posterior = json.loads(done.out)["plan"]
    assert posterior["stages"] == fit["stages"]
    total = posterior["performance"]["total cost"]
    assert total["lower"] < fit["cost"] < total["upper"]
    assert "What the plan may truly cost" in Path("plan.html").read_text(encoding="utf-8")
