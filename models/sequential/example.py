"""Kirby's Tables 11.1 and 11.2, and then a plan for telling a crab's sex."""

from dataclasses import replace
from itertools import permutations

import zoo

known = {
    "means": [[0, 0, 0], [0.25, 0.5, 0.75]],
    "covariance": [[1, 0.1, 0.5], [0.1, 1, 0.9], [0.5, 0.9, 1]],
}
even = zoo.Sequential(columns=[1, 2, 3], feature_costs={1: 1, 2: 2, 3: 3}, costs={1: 20, 2: 20})
models = [replace(even, criterion="fu"), even, replace(even, split="cheapest")]

print(f"{'order':<8}{'Fu':>14}{'even split':>14}{'cheapest':>14}")
for order in [*permutations("123"), "best", "greedy"]:
    plans = [replace(model, order=order).plan(**known) for model in models]
    cells = [f"{plan.cost:.3f} ({''.join(plan.order)})" for plan in plans]
    print(f"{''.join(order):<8}" + "".join(f"{cell:>14}" for cell in cells))

crabs = zoo.datasets.load("crabs")
seconds = {"FL": 4, "RW": 6, "CL": 2, "CW": 2, "BD": 5}  # invented, for illustration
model = zoo.Sequential(target="sex", columns=list(seconds), log=True, feature_costs=seconds)
print("\n" + model.sample(crabs, seed=1, progress=False).summary())
