"""Two classes whose true log odds are known, and ways in which they are not as the rule assumes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import zoo
from reports.studies.assessment.scenario import Scenario

NEW = 200


@dataclass(frozen=True)
class Classes:
    """Classes a and b, `distance` apart. By default they are normal, with one covariance."""

    n: int = 150  # in each class
    p: int = 4
    distance: float = 2.0
    spread: float = 1.0  # b's standard deviations over a's
    correlation: float = 0.0
    df: float = np.inf
    skew: float = 0.0  # the standard deviation of the logs, if the features are lognormal
    repeats: int = 1  # rows for each patient, which share 80% of their variance
    drift: float = 0.0  # of the first feature, in new cases that are added to the table

    def densities(self):
        shape = self.correlation + (1 - self.correlation) * np.eye(self.p)
        gap = np.full(self.p, self.distance / np.sqrt(np.linalg.inv(shape).sum()))
        family = stats.multivariate_normal
        if np.isfinite(self.df):
            family = partial(stats.multivariate_t, df=self.df)
        return family(0 * gap, shape), family(gap, self.spread**2 * shape)

    def draw(self, n, rng, repeats=1):
        """Return a table of cases, and their true log odds of a over b."""
        a, b = self.densities()
        x = np.vstack([one.rvs(n // repeats, random_state=rng) for one in (a, b)])
        if repeats > 1:
            means = np.repeat([a.mean, b.mean], n, axis=0)
            shared = np.repeat(x, repeats, axis=0) - means
            x = means + np.sqrt(0.8) * shared + rng.normal(0, np.sqrt(0.2), shared.shape)
        table = pd.DataFrame(np.exp(self.skew * x) if self.skew else x).add_prefix("x")
        return table.assign(kind=np.repeat(["a", "b"], n)), a.logpdf(x) - b.logpdf(x)

    def __call__(self, rng):
        table, (new, log_odds) = self.draw(self.n, rng, self.repeats)[0], self.draw(NEW // 2, rng)
        if self.drift:
            new["x0"] += self.drift
            table = pd.concat([table, new.assign(kind=None)], ignore_index=True)
        return table, (new, log_odds)


def with_new_cases(classes):
    """Add unlabelled cases, from the same classes, to the table."""

    def simulate(rng):
        table, truth = classes(rng)
        return pd.concat([table, truth[0].assign(kind=None)], ignore_index=True), truth

    return simulate


def missed(result, truth):
    new, log_odds = truth
    found = result.predict(new[::10])
    return (~((found["lower"] <= log_odds[::10]) & (log_odds[::10] <= found["upper"]))).sum(), 20


def errors(result, truth):
    """Count the new cases that are misallocated, and as many as the probabilities expect."""
    found = result.probabilities(truth[0])
    wrong = found.idxmax(axis=1).to_numpy() != truth[0]["kind"].to_numpy()
    return wrong.sum(), (1 - found.max(axis=1)).sum()


def fit(data, seed, **options):
    return zoo.Discriminant(target="kind", **options).fit(data, seed=seed)


def sample(data, seed):
    return zoo.Discriminant(target="kind").sample(data, draws=250, seed=seed, progress=False)


INTERVALS, ERRORS = ("intervals", missed), ("errors", errors)
SCENARIOS = [
    Scenario("unequal covariances", True, Classes(spread=1.5), fit, *INTERVALS),
    Scenario("skewed features", True, Classes(skew=0.7), fit, *INTERVALS),
    Scenario("heavy tails", True, Classes(df=3), fit, *INTERVALS),
    Scenario("five rows for each patient", True, Classes(repeats=5), fit, *INTERVALS),
    Scenario("new cases measured differently", True, Classes(drift=3), fit, *INTERVALS),
    Scenario(
        "correlated features taken as independent",
        True,
        Classes(correlation=0.6),
        partial(fit, covariance="diagonal"),
        *ERRORS,
    ),
    Scenario(
        "plug-in rule, 15 features of 40 cases",
        True,
        Classes(n=20, p=15),
        partial(fit, plug_in=True),
        *ERRORS,
    ),
    Scenario("unequal covariances, posterior", True, Classes(spread=1.5), sample, *INTERVALS, 10),
    Scenario("24 cases", False, Classes(n=12), fit, *INTERVALS),
    Scenario("300 cases, and 200 to allocate", False, with_new_cases(Classes()), fit, *INTERVALS),
    Scenario("200,000 cases", False, Classes(n=100_000), fit, *INTERVALS, 10),
    Scenario(
        "unrelated covariances, class priors of 9 to 1",
        False,
        Classes(spread=1.5),
        partial(fit, covariance="unrelated", class_priors={"a": 9, "b": 1}),
        "intervals",
        lambda result, truth: missed(result, (truth[0], truth[1] + np.log(9))),
    ),
    Scenario("300 cases, posterior", False, Classes(), sample, *INTERVALS, 10),
]
