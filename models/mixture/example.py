"""The crabs of Table 3.1 in Lo (2009), and the two graft recipients of section 4.3."""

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

print("\nSection 4.3: CD3+ CD4+ CD8b+ cells mark the patient with graft-versus-host disease")
gating = zoo.Gating.read(zoo.datasets.path("gvhd.toml"))
tubes = [zoo.datasets.path(name) for name in ("gvhd_pos", "gvhd_control")]
print(gating.run(tubes, zoo.Batch(workers=1)).summary())
