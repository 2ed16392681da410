"""How far an answer can be trusted: checks of the data, the computation and the model's fit.

Both classes are dictionaries, just as `--json` prints them, whose keys are also attributes.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from zoo.common.words import counted, listing, percent

type Status = Literal["pass", "caution", "fail"]

STATUSES: list[Status] = ["pass", "caution", "fail"]
ALARM = (
    0.005  # the chance that noise alone raises one check: ten checks then pass 95% of sound fits
)
DROPPED = 0.1, 0.5  # the shares of rows at which their loss is a caution, and a failure


class Check(dict[str, Any]):
    """One finding about a result.

    Parameters
    ----------
    name : str
        What was checked, in a word or two. Programs may rely on it.
    status : {"pass", "caution", "fail"}
        A caution may change the answer; a failure means that it should not be used.
    message : str
        What was found. Short of a pass: where, how much it matters to the answer, and a remedy.
    """

    def __init__(self, name: str, status: Status, message: str) -> None:
        if status not in STATUSES:
            raise ValueError(f"A check's status is one of {STATUSES}, not {status!r}.")
        super().__init__(name=name, status=status, message=message)

    @property
    def name(self) -> str:
        """What was checked."""
        return self["name"]

    @property
    def status(self) -> Status:
        """One of "pass", "caution" and "fail"."""
        return self["status"]

    @property
    def message(self) -> str:
        """What was found."""
        return self["message"]


class Assessment(dict[str, Any]):
    """A result's checks, and the worst of their statuses."""

    def __init__(self, checks: Iterable[Check]) -> None:
        checks = list(checks)
        worst = max((check.status for check in checks), key=STATUSES.index, default="pass")
        super().__init__(status=worst, checks=checks)

    @property
    def status(self) -> Status:
        """The worst status of any check."""
        return self["status"]

    @property
    def checks(self) -> list[Check]:
        """Every check: of the data, then the computation, then the model's fit."""
        return self["checks"]

    @property
    def concerns(self) -> list[Check]:
        """The checks that did not pass, failures first."""
        return [c for status in ("fail", "caution") for c in self.checks if c.status == status]


def graded(name: str, size: float, bars: tuple[float, float], good: str, bad: str) -> Check:
    """Judge a fault by its size.

    Parameters
    ----------
    name : str
        Of the check.
    size : float
        How much the fault matters to the answer, less what noise could explain.
    bars : tuple of float
        The sizes above which it is a caution, and a failure.
    good, bad : str
        The messages for a pass, and for anything else.

    Returns
    -------
    Check
        A size of NaN passes.
    """
    status = STATUSES[int(size > bars[0]) + int(size > bars[1])]
    return Check(name, status, good if status == "pass" else bad)


def least_share(count: float, n: float, alarm: float = ALARM) -> float:
    """Return the lowest true share that `count` of `n` allows (Clopper and Pearson 1934)."""
    from scipy.special import betaincinv

    return float(betaincinv(count, n - count + 1, alarm)) if count > 0 else 0.0


def rows_used(n_used: int, dropped: Mapping[str, int]) -> Check:
    """Judge the share of the rows that were left out, given their numbers by reason."""
    lost = sum(dropped.values())
    if not lost:
        return Check("rows used", "pass", f"All {counted(n_used, 'row')} were used.")
    share = lost / (lost + n_used)
    why = listing(f"{n:,} {reason}" for reason, n in dropped.items())
    found = f"{percent(share)} of the {lost + n_used:,} rows were left out: {why}."
    advice = (
        f"The answer describes only the other {n_used:,}, and is biased if those differ from the "
        "rest. Mend the rows, or leave out the columns that cost them."
    )
    return graded("rows used", share, DROPPED, found, f"{found} {advice}")
