"""The events of an FCS data set, as a table with a column for each channel."""

import numpy as np

from zoo.common.errors import DataError
from zoo.io.fcs.channels import column_names
from zoo.io.fcs.segments import DataSet
from zoo.tables.table import Table


def event_table(stored: DataSet, source: str, *, scaled: bool = True, time: bool = False) -> Table:
    """Tabulate the events, numbered from 1. Scaling overwrites `stored.values`, to save a copy."""
    notes = list(stored.notes)
    names = column_names(stored.channels, source, notes)
    columns, aliases, left_out = {}, {}, dict[str, str]()
    for name, channel, values in zip(names, stored.channels, stored.values, strict=True):
        if channel.is_clock and not time:
            reason = "the time channel is left out unless `time` asks for it"
            left_out |= dict.fromkeys([name, channel.detector], reason)
            continue
        if scaled and channel.fault:
            raise DataError(
                f"{source} is damaged: {channel.fault}, so {name} cannot be scaled. Export it "
                'again, or read the stored numbers with values="channel".'
            )
        if scaled:
            with np.errstate(over="ignore"):  # an infinite value is refused where it is used
                channel.scale(values)
        columns[name] = values
        if name != channel.detector:
            aliases[channel.detector] = name
    index = np.arange(1, stored.values.shape[1] + 1)
    return Table(
        columns, index, source=source, notes=tuple(notes), aliases=aliases, left_out=left_out
    )
