"""What the checks share: their bars, the allowance for noise, and the calls that a fault risks."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import TYPE_CHECKING

from zoo.common.words import counted, listing
from zoo.diagnostics.assessment import STATUSES, Check

if TYPE_CHECKING:
    from zoo.families.fish.results import FishFit

EXCESS = 2.0, 4.0  # how many times too often tests or intervals err: a caution, and a failure


def judged(name: str, excess: float, least: float, good: str, bad: str) -> Check:
    """Give a caution by a fault's estimated `excess`, and a failure by the `least` it can be."""
    status = STATUSES[int(excess > EXCESS[0]) + int(min(excess, least) > EXCESS[1])]
    return Check(name, status, good if status == "pass" else bad)


def beyond_noise(statistic: float, df: int, alarm: float) -> tuple[float, float]:
    """Estimate a dispersion from a chi-squared statistic, and its least; 1 if it could be noise."""
    least = statistic / critical_value(df, alarm) if df > 0 else 0
    return (statistic / df, least) if least > 1 else (1.0, 1.0)


def critical_value(df: int, alarm: float) -> float:
    """Approximate the chi-squared quantile with this upper tail (Wilson and Hilferty 1931)."""
    variance = 2 / (9 * df)
    return df * (1 - variance - NormalDist().inv_cdf(alarm) * math.sqrt(variance)) ** 3


def calls_at_stake(fit: FishFit, dispersion: float) -> str:
    """Say which positive calls would not hold, were the variances so many times those stated."""
    critical = NormalDist().inv_cdf((1 + fit.model.level) / 2) ** 2
    holds = fit.estimate.statistic > critical * dispersion
    lost = fit.data.units[(fit.estimate.statistic > critical) & ~holds]
    words = f"Allowing for that would make standard errors {dispersion**0.5:.1f} times as large"
    if len(lost):
        others = f", though {counted(int(holds.sum()), 'other')} would" * bool(holds.any())
        return f"{words}: {listing(lost)} would no longer be positive{others}."
    return f"{words}, and change no patient's call."
