"""Where a data set's events begin, when its offsets may be wrong.

The HEADER and the keywords each give a first and a last byte, and any of the four can be stale or
off by one. So each proposes a start, and the bytes there decide: events lie clear of the keywords,
decode to plausible values, and do not begin with padding. A doubt that remains is a refusal.
"""

from functools import partial, reduce

from zoo.common.errors import DataError
from zoo.common.words import counted
from zoo.io.fcs.encoding import Encoding
from zoo.io.fcs.keywords import HEADER_BYTES
from zoo.io.fcs.parts import Part

SAMPLE = 512  # events by which a start is judged
ENOUGH = 20  # events; with fewer, a shift may cure odd values by chance
RARE, COMMON = 0.02, 0.2  # shares of implausible values
NEAR = 256  # bytes, within which events are looked for beside their offsets
PADDING = b" \0"
TRAILING = PADDING + b"\r\n0123456789F"  # or a checksum, or the next data set's first letter


def locate_events(part: Part, encoding: Encoding) -> tuple[int, int]:
    """Find where the events begin and how many there are, and note the offsets that were wrong."""
    width, in_text = encoding.width, (part.optional("$BEGINDATA"), part.optional("$ENDDATA"))
    spans = {(a, b + 1 - a) for a, b in (part.offsets[2:], in_text) if HEADER_BYTES <= a <= b + 1}
    if not spans and part.optional("$TOT", 1):
        raise part.damaged("neither its header nor its keywords say where its events are")
    longest = max((length for _, length in spans), default=0)
    events = part.optional("$TOT", (longest + 1) // width if width > 2 else longest // width)
    if not events:
        raise DataError(f"{part.source} holds no events.")
    needed = events * width
    fitting = {(start, length) for start, length in spans if length >= needed - 1}
    if not fitting:
        raise part.damaged(f"{counted(events, 'event')} need {needed:,} bytes, not {longest:,}")
    start = _start(part, encoding, fitting, needed)

    if len(spans) > 1:
        part.note(
            "the header and the keywords disagree about where the events are. They were found at "
            f"byte {start:,}"
        )
    if lengths := [length for first, length in fitting if first == start]:
        length = min(lengths, key=lambda length: abs(length - needed))
        if length != needed:
            part.note(
                f"the end of the data is off by {counted(abs(length - needed), 'byte')}: "
                f"{counted(events, 'event')} take {needed:,}, not {length:,}. That many were read"
            )
    else:
        miss = min(abs(first - start) for first, _ in fitting)
        part.note(
            f"the offset of the start of the data is off by {counted(miss, 'byte')}. The events "
            f"were found at byte {start:,}"
        )
    return start, events


def _start(part: Part, encoding: Encoding, spans: set[tuple[int, int]], needed: int) -> int:
    def implausible(start: int) -> float:
        sample = min(needed, SAMPLE * encoding.width, part.size - start)
        sample -= sample % encoding.width
        return encoding.implausible(part.read(start, start + sample)) if sample else 1.0

    stated = {start for start, _ in spans}
    exact = {start for start, length in spans if length == needed}
    # A span of the wrong length may be right about its end instead.
    proposed = stated | {start + length - needed for start, length in spans if start not in exact}
    if part.offsets[1] in stated:
        proposed.add(part.offsets[1] + 1)
    clear = [start for start in sorted(proposed) if _clear_of_keywords(part, start, needed)]
    if not clear:
        raise part.damaged("its offsets put the events among the keywords")
    starts = [start for start in clear if start in stated or start + needed <= part.size] or clear
    starts = [start for start in starts if implausible(start) < RARE] or starts
    start = reduce(partial(_likelier, part, stated, needed, encoding.width), starts)
    part.reach(start + needed, f"its {counted(needed // encoding.width, 'event')}")

    # Some cytometers set bits above the range, so odd values tell only if a shift cures them.
    nearby = range(start + 1 - max(encoding.widths), start + max(encoding.widths))
    doubtful = needed >= ENOUGH * encoding.width and implausible(start) > COMMON
    garbled = doubtful and any(implausible(other) < RARE for other in nearby)
    if garbled or _straddles_padding(part, start, start + needed):
        raise part.damaged("its offsets are a few bytes out of step with its events")
    return start


def _clear_of_keywords(part: Part, start: int, needed: int) -> bool:
    first, last = part.offsets[:2]
    if start == last:  # the keywords' own end may be the offset that is wrong
        mark = part.read(first, first + 1)
        before, at = part.read(last - 1, last), part.read(last, last + 1)
        return before == mark or at != mark
    return start > last or HEADER_BYTES <= start <= first - needed


def _straddles_padding(part: Part, start: int, end: int) -> bool:
    """Tell whether a span has padding within one end, and as many stray bytes beyond the other."""
    head = part.read(start - 1, min(start + NEAR, end))
    blank = len(head) - len(head.lstrip(head[:1])) - 1 if head[:1] in PADDING else 0
    after = part.read(end, min(end + blank + 8, part.size))
    if 0 < len(after.rstrip(TRAILING)) <= blank and not after.startswith(b"FCS"):
        return True
    stray = len(part.read(part.offsets[1] + 1, start).lstrip(PADDING))
    return 0 < stray < min(NEAR, end - start) and not part.read(end - stray, end).strip(b" 0")


def _likelier(part: Part, stated: set[int], needed: int, width: int, early: int, late: int) -> int:
    """Choose between two starts, by whether the bytes between them are events or padding."""
    before, between = part.read(early - 1, early), part.read(early, late)
    whole_event = len(between) >= width
    if not between.strip(PADDING) and (whole_event or set(between) == set(before)):
        tail = part.read(early + needed, late + needed)
        unclaimed = early not in stated and between.isspace()  # zeros often begin an event
        if tail.strip(TRAILING) or (late in stated and (whole_event or unclaimed)):
            return late
    elif early != part.offsets[1] or between[:1] != before:  # else both are the delimiter
        after_keywords = not part.read(part.offsets[1] + 1, early).strip(PADDING)
        if after_keywords or late not in stated:
            return early
        if early not in stated:
            return late
    raise part.damaged(
        f"its offsets put the events in different places, at byte {early:,} or {late:,}"
    )
