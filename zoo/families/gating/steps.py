"""A step of a strategy, and the checks on how it was written."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from zoo.common.errors import DataError, choose
from zoo.families.gating.selection import ClusterSelector, is_number
from zoo.families.mixture.model import TMixture, cluster_numbers

ALL = "all"  # the parent that is every event of a sample
_MODEL_KEYS = [f.name for f in fields(TMixture) if f.name not in ("priors", "columns", "template")]
_OWN_KEYS = ["name", "parent", "limits", "channels", "keep_outliers", "template", "populations"]


@dataclass(frozen=True)
class Step:
    """The parent's events within the limits are clustered, and populations picked by rule."""

    name: str
    parent: str
    limits: dict[str, tuple[float, float]]
    model: TMixture | None
    rules: dict[str, ClusterSelector]
    keep_outliers: bool
    follows_template: bool
    picked: dict[str, list[int]] = field(default_factory=dict)  # by the rules, in the template

    @property
    def axes(self) -> list[str]:
        """The channels in which the step separates events."""
        return list(self.model.columns or ()) if self.model else list(self.limits)

    @property
    def channels(self) -> list[str]:
        """Every channel that the step reads, perhaps more than once."""
        named = [channel for rule in self.rules.values() for channel in rule.channels]
        return [*self.axes, *self.limits, *named]


def parse_steps(entries: Any) -> tuple[Step, ...]:
    """Build the steps from a strategy's entries, checking their names and parents."""
    if not isinstance(entries, Sequence) or isinstance(entries, str) or not entries:
        raise DataError("A strategy needs at least one step, each under its own [[step]].")
    steps: list[Step] = []
    known = [ALL]
    for number, entry in enumerate(entries, start=1):
        with within(f"Step {number}"):
            parent = next(iter(steps[-1].rules)) if steps else ALL
            step = entry if isinstance(entry, Step) else _step(entry, f"step {number}", parent)
            choose("earlier population", step.parent, dict.fromkeys(known))
            taken = {*known, "event"} & set(step.rules) or {s.name for s in steps} & {step.name}
            if taken:
                raise DataError(f"The name {taken.pop()!r} is taken. Choose another.")
        steps.append(step)
        known += step.rules
    return tuple(steps)


def section(entry: Any, keys: Sequence[str]) -> dict[str, Any]:
    """Copy a section of a strategy, refusing any key that is not among `keys`."""
    if not isinstance(entry, Mapping):
        raise DataError(f"Expected keys and values, such as {keys[0]} = ..., not {entry!r}.")
    for key in entry:
        choose("key", key, dict.fromkeys(keys))
    return dict(entry)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` before the message of any `DataError`."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{place}: {error}") from error


def _step(entry: Any, name: str, parent: str) -> Step:
    entry = section(entry, [*_OWN_KEYS, *_MODEL_KEYS])
    name, options = str(entry.get("name", name)), {k: entry[k] for k in _MODEL_KEYS if k in entry}
    if isinstance(options.get("k"), str):
        options["k"] = cluster_numbers(options["k"])
    if options.get("pile") == 0:
        options["pile"] = None
    model = TMixture(columns=entry["channels"], **options) if "channels" in entry else None
    limits, rules = _limits(entry.get("limits", {})), _rules(entry.get("populations", {name: {}}))
    if not model and (
        options or not limits or any(rule != ClusterSelector() for rule in rules.values())
    ):
        raise DataError("Name the channels to cluster on; or give limits alone, for a rectangle.")
    switches = {"keep_outliers": False, "template": True}
    for key, default in switches.items():
        if not isinstance(entry.setdefault(key, default), bool):
            raise DataError(f"In a step, {key} is true or false, not {entry[key]!r}.")
    return Step(name, entry.get("parent", parent), limits, model, rules, *map(entry.pop, switches))


def _limits(entry: Any) -> dict[str, tuple[float, float]]:
    def is_range(pair: Any) -> bool:
        numbers = isinstance(pair, Sequence) and len(pair) == 2 and all(map(is_number, pair))
        return numbers and pair[0] < pair[1]

    if not (isinstance(entry, Mapping) and all(map(is_range, entry.values()))):
        raise DataError(
            'limits takes rising pairs, as { "FSC.H" = [200, 800], CD3 = [280, inf] }. Put a name '
            "with a dot in quotes."
        )
    return {channel: (float(low), float(high)) for channel, (low, high) in entry.items()}


def _rules(entry: Any) -> dict[str, ClusterSelector]:
    if not isinstance(entry, Mapping) or not entry:
        raise DataError('populations takes names and rules, as "T cells" = { highest = "CD3" }.')
    rules = {}
    for name, rule in entry.items():
        with within(f"Population {name!r}"):
            rules[str(name)] = ClusterSelector(
                **section(rule, [f.name for f in fields(ClusterSelector)])
            )
    return rules
