"""Does `zoo.Abundance` hold its false discovery rate, and find more than t tests on log ratios?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

import zoo
from reports.recording import record

FDR, REPLICATES = 0.1, 60


@dataclass(frozen=True)
class Study:
    """Counts of cells in two groups. Changes are 1.5- to 4-fold, up or down."""

    n: int = 5
    populations: int = 20
    changed: float = 0.2
    noise: str = "normal"  # or "t", or "dirichlet"
    sd: float = 0.35  # of a typical population's log abundance
    spread: float = 0.4  # the sd of log sd among populations
    cells: int = 5000
    deeper: float = 1  # the treated samples' cells over the controls'
    largest_rises: bool = False
    donor_sd: float = 0  # if positive, the samples are paired

    def __call__(self, rng):
        """Return the table, and each population's true log fold change."""
        k, treated = self.populations, np.repeat([0, 1], self.n)
        level, change = np.sort(rng.normal(0, 1.5, k))[::-1], np.zeros(k)
        some = rng.choice(k, round(self.changed * k), replace=False)
        change[some] = rng.choice([-1, 1], len(some)) * rng.uniform(*np.log([1.5, 4]), len(some))
        if self.largest_rises:
            level[0], change[0] = np.logaddexp.reduce(level[1:]), np.log(4)
        logs = level + np.outer(treated, change)
        logs += np.tile(rng.normal(0, self.donor_sd, (self.n, k)), (2, 1))
        if self.noise == "dirichlet":
            logs = np.log(rng.gamma(10 * k * softmax(logs, axis=1)) + 1e-300)
        else:
            df = 4 if self.noise == "t" else 1e6
            z = rng.standard_t(df, logs.shape) * np.sqrt(1 - 2 / df)
            logs += z * self.sd * rng.lognormal(0, self.spread, k)
        totals = self.cells * rng.lognormal(0, 0.4, len(logs)) * self.deeper**treated
        table = pd.DataFrame(rng.multinomial(totals.astype(int), softmax(logs, axis=1)))
        table = table.add_prefix("p").assign(group=np.where(treated, "treated", "control"))
        if self.donor_sd:
            table["donor"] = [f"d{i}" for i in range(self.n)] * 2
        return table, change

    @property
    def design(self):
        return "~ group + donor" if self.donor_sd else "~ group"


def t_tests(table, against):
    """Call by t tests and Benjamini-Hochberg, on log ratios to the mean of some populations."""
    logs = np.log(table.filter(regex=r"^p\d").to_numpy() + 0.5)
    logs -= logs[:, against].mean(axis=1, keepdims=True)
    test = stats.ttest_rel if "donor" in table else stats.ttest_ind
    p = np.nan_to_num(test(*np.split(logs, 2)).pvalue, nan=1)
    return stats.false_discovery_control(p) <= FDR


def measure(study, replicates):
    """Average each method's share of false calls and its power, and the model's coverage."""
    rows = []
    for seed in range(replicates):
        table, change = study(np.random.default_rng(seed))
        found = zoo.Abundance(design=study.design, fdr=FDR).fit(table, seed=1).table()
        calls = {
            "zoo": found["called"].to_numpy(),
            "CLR": t_tests(table, slice(None)),
            "ALR": t_tests(table, np.flatnonzero(change == 0)[:1]),
        }
        true, size = change != 0, change / np.log(2)
        row = {f"FDR, {n}": (c & ~true).sum() / max(c.sum(), 1) for n, c in calls.items()}
        if true.any():
            row |= {f"power, {name}": own[true].mean() for name, own in calls.items()}
            row["coverage"] = ((found["lower"] < size) & (size < found["upper"]))[true].mean()
        rows.append(row)
    return pd.DataFrame(rows)


STUDIES = {
    "3 a group": Study(n=3),
    "5 a group": Study(),
    "10 a group": Study(n=10),
    "20 a group": Study(n=20),
    "3 a group, Dirichlet": Study(n=3, noise="dirichlet"),
    "10 a group, Dirichlet": Study(n=10, noise="dirichlet"),
    "one change in 20": Study(changed=0.05),
    "300 cells a sample": Study(cells=300),
    "heavy tails": Study(noise="t"),
    "4 pairs": Study(n=4, donor_sd=0.7),
    "the largest rises fourfold": Study(populations=10, changed=0.1, largest_rises=True),
    "3 populations": Study(populations=3, changed=1 / 3),
    "8 populations of very unlike sd": Study(populations=8, changed=0.25, spread=0.8),
    "200 populations, with zeros": Study(populations=200, changed=0.1),
    "no change, 3 a group": Study(n=3, populations=8, changed=0),
    "no change, very unlike sd": Study(populations=8, changed=0, spread=0.8),
    "no change, 20 a group, 200 against 2,000 cells": Study(n=20, changed=0, cells=200, deeper=10),
}


def main():
    rows = []
    for name, study in STUDIES.items():
        runs = measure(study, REPLICATES if study.populations < 100 else REPLICATES // 6)
        error = {"se of zoo's FDR": runs["FDR, zoo"].sem()}
        rows.append({"study": name, "runs": len(runs), **runs.mean(), **error})
    record(
        __file__,
        "Which populations differ between groups?",
        f"""Simulated counts, called at a false discovery rate of {FDR}. Unless a row says
        otherwise, there are 5 samples a group, about 5,000 cells in each, and 20 populations, of
        which a fifth change by 1.5- to 4-fold. A population's log abundance is normal, with an sd
        of about 0.35 that differs between populations; or the shares are Dirichlet. Neither is
        the model's own assumption, which lies between them.""",
        """The peers are t tests, paired where the samples are, with Benjamini and Hochberg's
        correction: on centred log ratios (CLR), and on log ratios to the largest unchanged
        population (ALR), which that test is told and zoo is not. `FDR` is the
        mean share of calls that are false, and so with no change it is the chance of any call.
        `power` is the share of the changes that are called, and `coverage` the share that zoo's
        95% intervals hold. A peer's power is no fair comparison where its FDR does not hold.""",
        pd.DataFrame(rows).round(2),
        """The priors of `p_change` and `sd_spread` were chosen on simulations of 3 samples a group
        from this generator, with some of these seeds.""",
    )


if __name__ == "__main__":
    main()
