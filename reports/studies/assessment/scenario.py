"""What a family supplies to the study: a module of its name in this folder, with `SCENARIOS`."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Scenario:
    """Simulated data, a model, and how far its answer is from the truth.

    `harm(result, truth)` returns what the result did and what it claimed, as a pair that is summed
    over the replicates: for "intervals", the 95% intervals that missed and their number; for
    "errors" or "false discoveries", their true number or rate and the stated one.
    """

    name: str
    wrong: bool  # False where the data are simulated from the model
    simulate: Callable  # rng -> (data, truth)
    solve: Callable  # (data, seed) -> a result with an assessment
    measure: str
    harm: Callable
    replicates: int = 40
