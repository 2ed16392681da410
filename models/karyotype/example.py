"""Chapters 4, 7 and 9 of Kirby (1990), on simulated cells, and a simulated trisomy."""

from dataclasses import replace

import zoo

known, test = zoo.simulated_cells(60, seed=1), zoo.simulated_cells(40, seed=2)
model = zoo.Karyotype(
    target="chromosome",
    cell="cell",
    person="person",
    columns=["length", "area", "centromere", "density", *(f"wave_{j}" for j in range(1, 7))],
    size=["length", "area"],
)

print(f"{'Simulated cells':<28}{'one by one':>12}{'whole cells':>13}")
for changes in [
    *({"normalise": name} for name in ("none", "median", "boxcox", "regression", "random")),
    {"bands": ["peak", "step"]},
]:
    alone, whole = replace(model, **changes).fit(known, seed=1).error_rates(test)["error"]
    print(f"{next(iter(changes.values()))!s:<28}{alone:>12.1%}{whole:>13.1%}")

fit = model.fit(known, seed=1)
print(
    "", fit.two_stage(test, features=[1, 3], thresholds=[0.01, 0.1]).round(3).to_string(), sep="\n"
)

patient = zoo.simulated_cells(1, cells=8, extra=21, loss=0.02, seed=3)
print("", fit.evidence(patient).head(3).round(3).to_string(), sep="\n")
