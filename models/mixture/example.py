"""The crabs of Table 3.1 in Lo (2009), and the cell populations of a graft recipient."""

import pandas as pd
from scipy.optimize import linear_sum_assignment

import zoo

MODELS = [  # name, nu, boxcox, crabs misclassified in the thesis
    ("t with Box-Cox", 4, "shared", 14),
    ("t", 4, "none", 15),
    ("normal with Box-Cox", "inf", "shared", 69),
    ("normal", "inf", "none", 58),
]

crabs = zoo.datasets.load("crabs")
print("Table 3.1: 200 crabs clustered without their species and sex")
print(f"{'model':<20}{'log-likelihood':>16}{'misclassified':>15}{'thesis':>8}")
for name, nu, boxcox, thesis in MODELS:
    model = zoo.TMixture(k=4, columns=["FL", "RW", "CL", "CW", "BD"], nu=nu, boxcox=boxcox)
    fit = model.fit(crabs, seed=1)
    counts = pd.crosstab(fit.table()["cluster"], crabs["sp"] + crabs["sex"]).to_numpy()
    errors = len(crabs) - counts[linear_sum_assignment(counts, maximize=True)].sum()
    print(f"{name:<20}{fit.log_likelihood:>16.2f}{errors:>15}{thesis:>8}")

fit = zoo.TMixture(k=range(1, 15), criterion="icl").fit(zoo.datasets.load("gvhd_pos"), seed=1)
print(f"\nGraft-versus-host disease: {fit.n_used:,} cells; ICL chooses {fit.k} clusters")
print(fit.selection().round(1).to_string(), fit.clusters().round(3).to_string(), sep="\n\n")
print(*fit.warnings, sep="\n")
