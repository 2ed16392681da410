"""The channels of an FCS data set: their names, and what their stored values mean."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.io.bookkeeping import is_time

LABEL = "Classification"  # the type of a channel that was computed, not measured
# The values of $PnTYPE, in FCS 3.2, that are not fluorescence or mass.
_NOT_STAINS = re.compile(r".* scatter|electronic volume|time|index|classification")


@dataclass(frozen=True)
class Channel:
    """A parameter of an FCS data set, as its keywords describe it."""

    detector: str  # $PnN
    marker: str  # $PnS
    range: float  # $PnR
    decades: float  # $PnE: 0 for a linear amplifier
    lowest: float  # $PnE: the scaled value of channel 0 of a logarithmic amplifier
    gain: float  # $PnG; for time, the ticks in a second
    datatype: str  # $PnDATATYPE or $DATATYPE: I, F or D
    type: str  # $PnTYPE, in lower case
    fault: str = ""  # why its values cannot be scaled

    @property
    def is_clock(self) -> bool:
        """Whether it is the time channel."""
        return self.type == "time" or is_time(self.detector)

    @property
    def may_be_stain(self) -> bool:
        """Whether its stated type, if it has one, allows it to be a marker."""
        return not _NOT_STAINS.fullmatch(self.type)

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


def datatype_of(keywords: Mapping[str, str], n: int) -> str:
    """Find how channel `n`, from 1, is stored. FCS 3.2 lets each have a type of its own."""
    return keywords.get(f"$P{n}DATATYPE", keywords["$DATATYPE"]).upper()


def read_channels(
    keywords: Mapping[str, str], count: int, source: str, notes: list[str]
) -> list[Channel]:
    """Describe the channels from their keywords, and note any that had to be mended."""
    unreadable: dict[str, str] = {}

    def numbers(name: str, *default: float) -> Sequence[float]:
        try:
            found = [float(word) for word in keywords[name].split(",")]
        except KeyError:
            return default
        except ValueError:
            found = []
        if len(found) == len(default) and all(0 <= value < math.inf for value in found):
            return found
        if found != [0]:  # which for $PnE can only mean linear
            unreadable[name] = f"{name} cannot be {keywords[name]!r}"
        return default

    channels = []
    mends: dict[str, list[str]] = {}
    for n, detector in enumerate(_detectors(keywords, count, source, notes), 1):
        decades, lowest = numbers(f"$P{n}E", 0, 0)
        (top,), (gain,) = numbers(f"$P{n}R", 0), numbers(f"$P{n}G", 1)
        if not top and (decades or datatype_of(keywords, n) == "I"):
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
            gain=gain or 1.0,
            datatype=datatype_of(keywords, n),
            type=fold(keywords.get(f"$P{n}TYPE") or keywords.get(f"P{n}TYPE", "")),
            fault=unreadable.get(f"$P{n}E") or ("" if decades else unreadable.get(f"$P{n}G", "")),
        )
        if channel.is_clock:
            channel = replace(channel, gain=1 / (numbers("$TIMESTEP", 1)[0] or 1), fault="")
        channels.append(channel)
    notes += [f"In {source}, {fault}: {listing(names)}." for fault, names in mends.items()]
    for name, fault in unreadable.items():
        outcome = "so time is in the clock's ticks" if name == "$TIMESTEP" else "and was ignored"
        notes.append(f"In {source}, {fault}, {outcome}.")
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
