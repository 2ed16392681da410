"""Simulated blood, where a rise in the neutrophils lowers the share of every other population."""

import zoo

counts = zoo.simulated_counts(seed=1)
cells = counts.drop(columns="group")
shares = cells.div(cells.sum(axis=1), axis=0).groupby(counts["group"]).mean()
print("Mean shares (%)")
print((100 * shares.T).round(2), end="\n\n")

model = zoo.Abundance(design="~ group", contrast=("treated", "control"), fdr=0.05)
print(model.fit(counts, seed=1).summary())
