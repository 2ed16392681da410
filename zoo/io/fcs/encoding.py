"""How an event is laid out in bytes, and decoding a run of them."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from zoo.common.types import Array
from zoo.io.fcs.channels import Channel

FLOATS = 1e-15, 1e15  # the sizes between which any measurement lies, unless it is 0


@dataclass(frozen=True)
class Encoding:
    """The channels of an event, the bytes that each takes, and their order."""

    channels: list[Channel]
    widths: list[int]
    order: str  # "<" or ">"
    shuffle: list[int] | None = None  # puts an event of a mixed byte order into `order`

    @property
    def width(self) -> int:
        """The bytes in an event."""
        return sum(self.widths)

    def decode(self, raw: bytes, out: Array, *, masked: bool = True) -> None:
        """Decode whole events into `out` (channels, events)."""
        rows = np.frombuffer(raw, np.uint8).reshape(-1, self.width)
        if self.shuffle:
            rows = rows.take(self.shuffle, axis=1)
        edges = [0, *accumulate(self.widths)]
        with np.errstate(invalid="ignore"):  # a signalling NaN is a missing value too
            if {channel.datatype for channel in self.channels} in ({"F"}, {"D"}):
                out[:] = rows.view(f"{self.order}f{self.widths[0]}").T
                return
            for j, channel in enumerate(self.channels):
                cells = rows[:, edges[j] : edges[j + 1]]
                if channel.datatype != "I":
                    out[j] = cells.view(f"{self.order}f{self.widths[j]}")[:, 0]
                    continue
                stored = _integers(cells, self.order)
                out[j] = (
                    stored & min(channel.mask, np.iinfo(stored.dtype).max) if masked else stored
                )

    def implausible(self, raw: bytes) -> float:
        """Find the share of values that no cytometer gives, as when events are read out of step."""
        values = np.empty((len(self.widths), len(raw) // self.width))
        self.decode(raw, values, masked=False)
        wild = [
            size > float(channel.mask)
            if channel.datatype == "I"
            else (size > FLOATS[1]) | ((size > 0) & (size < FLOATS[0]))
            for channel, size in zip(self.channels, np.abs(values), strict=True)
        ]
        return float(np.mean(wild))


def _integers(cells: Array, order: str) -> Array:
    """Unsigned integers from their bytes (events, width)."""
    width = cells.shape[1]
    if width in (1, 2, 4, 8):
        return cells.view(f"{order}u{width}")[:, 0]
    padded = np.zeros((len(cells), 8), np.uint8)
    padded[:, :width] = cells if order == "<" else cells[:, ::-1]
    return padded.view("<u8")[:, 0]
