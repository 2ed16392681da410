"""The HEADER and TEXT segments of an FCS file (Spidlen et al. 2010), which describe its events."""

import re
from collections.abc import Mapping

HEADER_BYTES = 58
_LARGEST_IN_HEADER = 99_999_999


def parse_text(segment: bytes) -> tuple[dict[str, str], list[str]]:
    """Parse a TEXT segment into its keywords, in capitals, and the names that have no value.

    A doubled delimiter within a value stands for itself. After a name it is an empty value, which
    the standard forbids and CellQuest writes.
    """
    mark = re.escape(segment[:1])
    pair = re.compile(b"([^%b]+)%b?((?:[^%b]+|%b%b)*)" % ((mark,) * 5))
    keywords, empty = {}, []
    for name, value in pair.findall(segment):
        if value:
            plain = value.replace(segment[:1] * 2, segment[:1])
            keywords[_decoded(name).upper()] = _decoded(plain)
        elif _decoded(name):
            empty.append(_decoded(name))
    return {name: value for name, value in keywords.items() if name and value}, empty


def _decoded(word: bytes) -> str:
    try:
        return word.decode().strip(" \0")
    except UnicodeDecodeError:
        return word.decode("latin-1").strip(" \0")


def preamble(keywords: Mapping[str, str], data_bytes: int, version: str = "3.1") -> bytes:
    """Build the HEADER and TEXT of a file with one data set, whose DATA follow at once."""
    absent = ["$BEGINANALYSIS", "$ENDANALYSIS", "$BEGINSTEXT", "$ENDSTEXT", "$NEXTDATA"]
    keywords = {**keywords, **dict.fromkeys(absent, "0")}
    # Readers disagree about escaped delimiters, so one that needs no escape is best.
    used = "".join([*keywords, *keywords.values()])
    mark = next((mark for mark in "/|\f!~" if mark not in used), "\x1e")

    def text(first: int, last: int) -> bytes:
        pairs = {**keywords, "$BEGINDATA": f"{first:012}", "$ENDDATA": f"{last:012}"}
        words = (word.replace(mark, mark * 2) for pair in pairs.items() for word in pair)
        return (mark + mark.join(words) + mark).encode()

    first = HEADER_BYTES + len(text(0, 0))
    last = first + data_bytes - 1
    data = (first, last) if last <= _LARGEST_IN_HEADER else (0, 0)
    offsets = "".join(f"{offset:8}" for offset in (HEADER_BYTES, first - 1, *data, 0, 0))
    return f"FCS{version}    {offsets}".encode() + text(first, last)
