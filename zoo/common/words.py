"""Numbers and lists as they read in a sentence."""

import math
from collections.abc import Iterable


def listing(items: Iterable[object], conjunction: str = "and", most: int = 6) -> str:
    """Join items as `a, b and c`. A long list ends with the number left out."""
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"


def counted(n: int, noun: str, plural: str | None = None) -> str:
    """`1 event`, `9,068 events`."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def number(value: float) -> str:
    """Four significant figures, without an exponent for large values."""
    return f"{value:,.1f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def percent(fraction: float) -> str:
    """Format a percentage, with a second decimal where it is small."""
    return f"{fraction:.2%}" if 0 < abs(fraction) < 0.1 else f"{fraction:.1%}"


def probability(value: float) -> str:
    """Three decimals, without rounding to a certainty."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else ">0.999" if 0.999 < value < 1 else f"{value:.3f}"
