"""The channels of an FCS data set: their names, and what their stored values mean."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.common.words import listing

LABEL = "Classification"  # the type of a channel that was computed, not measured

_TIME = re.compile(r"time( ?[(\[].*)?|hdr-t")
_SCATTER = re.compile(r"(?<![a-z])([bvry]?[fs]sc|[fs]s)(?![a-z])|scatter|^[fs]sc")
_BOOKKEEPING = re.compile(r"hdr-|(doublet|event[ _]?(length|#|number|count)|(pulse )?width)$")


@dataclass(frozen=True)
class Channel:
    """A parameter of an FCS data set, as its keywords describe it."""

    detector: str  # $PnN
    marker: str  # $PnS
    range: float  # $PnR
    decades: float  # $PnE: 0 for a linear amplifier
    lowest: float  # $PnE: the scaled value of channel 0 of a logarithmic amplifier
    gain: float  # $PnG; for time, the ticks in a second
    is_label: bool

    @property
    def mask(self) -> int:
        """The bits of a stored integer that count: enough for the range."""
        return (1 << (math.ceil(self.range) - 1).bit_length()) - 1

    def scale(self, values: Array) -> None:
        """Turn channel values into scaled values, in place."""
        if self.decades:
            values[:] = self.lowest * 10 ** (self.decades * values / self.range)
        elif self.gain != 1:
            values /= self.gain


def is_time(name: str) -> bool:
    """Tell whether a name is one that cytometers give to the time channel."""
    return bool(_TIME.fullmatch(fold(name)))


def is_fluorescence(name: str) -> bool:
    """Whether a name is none of those that cytometers give to scatter, time and bookkeeping."""
    return not (is_time(name) or _SCATTER.search(fold(name)) or _BOOKKEEPING.match(fold(name)))


def read_channels(
    keywords: Mapping[str, str], count: int, source: str, notes: list[str]
) -> list[Channel]:
    """Describe the channels from their keywords, and note any that had to be mended."""

    def numbers(name: str, default: str, size: int = 1) -> list[float]:
        text = keywords.get(name, default)
        try:
            found = [float(word) for word in text.split(",")]
        except ValueError:
            found = []
        if len(found) != size or not all(0 <= value < math.inf for value in found):
            raise DataError(f"{source} is damaged: {name} cannot be {text!r}. Export it again.")
        return found

    channels = []
    mends: dict[str, list[str]] = {}
    for n, detector in enumerate(_detectors(keywords, count, source, notes), 1):
        decades, lowest = numbers(f"$P{n}E", "0,0", 2)
        (top,), (gain,) = numbers(f"$P{n}R", "0"), numbers(f"$P{n}G", "1")
        if not top and (decades or keywords["$DATATYPE"] == "I"):
            raise DataError(f"{source} is damaged: {detector} has no range. Export it again.")
        faults = {
            "a logarithmic scale that starts at 0 ($PnE) was started at 1": decades and not lowest,
            "a gain of 0 ($PnG) was taken as 1": not gain,
            "a gain ($PnG) on a logarithmic scale was ignored": decades and gain not in (0, 1),
        }
        for fault in filter(faults.get, faults):
            mends.setdefault(fault, []).append(detector)
        channel = Channel(
            detector=detector,
            marker=" ".join(keywords.get(f"$P{n}S", "").split()),
            range=top,
            decades=decades,
            lowest=(lowest or 1.0) if decades else lowest,
            gain=1 / (numbers("$TIMESTEP", "1")[0] or 1) if is_time(detector) else gain or 1.0,
            is_label=keywords.get(f"P{n}TYPE") == LABEL,
        )
        channels.append(channel)
    notes += [f"In {source}, {fault}: {listing(names)}." for fault, names in mends.items()]
    return channels


def _detectors(keywords: Mapping[str, str], count: int, source: str, notes: list[str]) -> list[str]:
    """Distinct names: one that is blank or repeated gets its channel's number."""
    given = [" ".join(keywords.get(f"$P{n}N", "").split()) for n in range(1, count + 1)]
    names, renamed = given.copy(), []
    for j, name in enumerate(given):
        if not name or given.count(name) > 1:
            while names[j] in given:
                names[j] = f"{names[j]} (P{j + 1})" if names[j] else f"P{j + 1}"
            renamed.append(names[j])
    if renamed:
        notes.append(f"In {source}, blank or repeated detector names became {listing(renamed)}.")
    return names


def column_names(channels: Sequence[Channel], source: str, notes: list[str]) -> list[str]:
    """Name each channel by its marker, or by its detector if the marker is blank or shared."""
    claims = Counter(name for c in channels for name in {fold(c.detector), fold(c.marker)})
    shared = [c for c in channels if c.marker and claims[fold(c.marker)] > 1]
    if shared:
        which = listing(f"{c.detector} ({c.marker})" for c in shared)
        notes.append(f"In {source}, channels that share a marker go by their detectors: {which}.")
    return [c.marker if c.marker and c not in shared else c.detector for c in channels]
