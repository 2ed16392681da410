"""Plans for two classes, whose stated errors are set against those made on new cases."""

import zoo
from reports.studies.assessment.discriminant import Classes
from reports.studies.assessment.scenario import Scenario


def tested(classes):
    """Give the labelled cases, and many more to follow the plan with."""

    def simulate(rng):
        new = classes.draw(2000, rng)[0]
        return classes(rng)[0], new.assign(x0=new["x0"] + classes.drift)

    return simulate


def errors(result, new):
    """Return the true and the stated error rate of class b."""
    found = result.predict(new[new["kind"] == "b"])["predicted"]
    return (found != "b").mean(), result.plan.performance().loc["error in b", "plan"]


def fit(data, seed):
    return zoo.Sequential(target="kind", order="greedy").fit(data, seed=seed)


def sample(data, seed):
    model = zoo.Sequential(target="kind", order="greedy")
    return model.sample(data, draws=250, seed=seed, progress=False)


def scenario(name, wrong, solve=fit, replicates=40, **classes):
    return Scenario(name, wrong, tested(Classes(**classes)), solve, "errors", errors, replicates)


SCENARIOS = [
    scenario("unequal covariances", True, spread=3, distance=9),
    scenario("heavy tails", True, df=4, distance=8),
    scenario("12 features of 30 cases", True, n=15, p=12, distance=2.5),
    scenario("ten rows for each patient", True, n=60, p=6, repeats=10, distance=2.5),
    scenario("new cases measured differently", True, drift=-3, distance=3),
    scenario("unequal covariances, posterior", True, sample, 10, spread=3, distance=9),
    scenario("60 cases", False, n=30, p=3),
    scenario("400 cases", False, n=200, distance=3),
    scenario("100,000 cases", False, replicates=10, n=50_000, distance=3),
    scenario("400 cases, posterior", False, sample, 10, n=200, distance=3),
]
