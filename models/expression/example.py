"""Genes that differ between B-cell and T-cell leukaemias (data of Chiaretti et al. 2004)."""

import zoo

genes, groups = zoo.datasets.load("leukaemia"), ["B"] * 4 + ["T"] * 4
print(zoo.Expression(groups=groups, scale="log2").fit(genes, seed=1).summary())

print("\nThe default beside the other closed-form models")
for model in ("adaptive", "trend", "gg", "lnn", "elnn"):
    fit = zoo.Expression(groups=groups, scale="log2", model=model).fit(genes, seed=1)
    calls = fit.table()["called"].sum()
    print(f"{model:<9}{calls:>6,} called, log-likelihood {fit.log_likelihood:,.0f}")
