"""Writing FCS files, in the narrowest type that holds every value exactly."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from zoo.common.chunks import slices
from zoo.common.errors import DataError, fold
from zoo.common.files import expanded, replacing
from zoo.common.types import Array, FilePath
from zoo.common.words import counted
from zoo.io.fcs.channels import LABEL
from zoo.io.fcs.keywords import preamble
from zoo.io.fcs.segments import BLOCK, DataSet, read_data_set
from zoo.io.sources import is_fcs

# These identify the source file or point into it.
_OUTDATED = re.compile(r"\$UNICODE|\$?(FILE)?GUID|@FILEGUID|@CHECKSUM|@.* OFFSET|\$FIL")


def write_fcs(path: FilePath, columns: Mapping[str, Array]) -> None:
    """Write columns of numbers as the linear channels of an FCS 3.1 file.

    Parameters
    ----------
    path : str or path-like
        The file to write or replace.
    columns : mapping of str to array of shape (events,)
        Each channel's values, by its name. They are stored in 32 bits unless that would round.
    """
    arrays = [_numbers(name, values, np.nan) for name, values in columns.items()]
    if len({len(values) for values in arrays}) != 1 or not len(arrays[0]):
        raise DataError("An FCS file needs columns of equal length, with at least one event.")
    _require_new_names(list(columns), [])
    keywords: dict[str, str] = {}
    for n, (name, values) in enumerate(zip(columns, arrays, strict=True), 1):
        keywords |= _linear_channel(n, name, values)
    _write(path, keywords, arrays, _float_type(arrays))


def write_labelled_fcs(
    source: FilePath, path: FilePath, labels: Mapping[str, Array], dataset: int | None = None
) -> None:
    """Copy a data set's channel values and keywords, and add a channel for each label.

    Parameters
    ----------
    source : str or path-like
        The FCS file that the events come from.
    path : str or path-like
        The file to write or replace, which must not be the source.
    labels : mapping of str to array of shape (events,)
        Each new channel's numbers, in the source's order. Masked values and NaN become 0.
    dataset : int, optional
        Which of the source's data sets, from 1. By default the first.
    """
    if expanded(source).exists() and not is_fcs(source):
        raise DataError(f"{source} is not an FCS file. Write its labels as CSV.")
    stored = read_data_set(source, dataset)
    target = expanded(path)
    if target.exists() and target.samefile(expanded(source)):
        raise DataError(f"{path} is the file that the events come from. Give another name.")
    _require_new_names(list(labels), [n for c in stored.channels for n in (c.detector, c.marker)])

    keywords, columns = _inherited(stored), list(stored.values)
    for name, label in labels.items():
        values = _numbers(name, label, 0)
        if len(values) != len(columns[0]):
            raise DataError(
                f"The label {name!r} has {counted(len(values), 'value')}, and {source} has "
                f"{counted(len(columns[0]), 'event')}. Give one for each event."
            )
        columns.append(values)
        keywords |= _linear_channel(len(columns), name, values) | {f"P{len(columns)}TYPE": LABEL}

    whole = all(channel.datatype == "I" for channel in stored.channels)
    integers = _integer_type(keywords, columns) if whole else None
    # Version 3.1 forbids floats on a logarithmic scale.
    legacy = integers is None and any(channel.decades for channel in stored.channels)
    _write(path, keywords, columns, integers or _float_type(columns), "3.0" if legacy else "3.1")


def _inherited(stored: DataSet) -> dict[str, str]:
    keywords = {k: value for k, value in stored.keywords.items() if not _OUTDATED.fullmatch(k)}
    for n, channel in enumerate(stored.channels, 1):
        keywords[f"$P{n}N"] = channel.detector
        if not channel.fault:
            scale = f"{channel.decades!r},{channel.lowest!r}" if channel.decades else "0,0"
            keywords[f"$P{n}E"] = scale
        if not channel.range:
            keywords[f"$P{n}R"] = _range(stored.values[n - 1])
        keywords.pop(f"$P{n}DATATYPE", None)  # the copy has one type for all
    # Keywords left over from a channel that the source no longer has must not describe a label.
    count = len(stored.channels)
    numbered = {key: re.match(r"\$P(\d+)[A-Z]", key) for key in keywords}
    kept = {key: keywords[key] for key, n in numbered.items() if not n or int(n[1]) <= count}
    return kept | {"$ORIGINALITY": "Appended"}


def _numbers(name: str, values: Array, missing: float) -> Array:
    array = np.ma.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise DataError(f"The channel {name!r} must be one number for each event.")
    numbers = np.ma.filled(array.astype(float), np.nan)
    if np.isinf(numbers).any():
        raise DataError(f"The channel {name!r} has an infinite value. Make it finite or missing.")
    return np.where(np.isnan(numbers), missing, numbers)


def _require_new_names(names: Sequence[str], taken: Sequence[str]) -> None:
    seen = set(map(fold, taken))
    for name in names:
        if not isinstance(name, str) or not name.strip() or "," in name or not name.isprintable():
            raise DataError(f"{name!r} cannot name an FCS channel. Give text without a comma.")
        if fold(name) in seen:
            raise DataError(f"There is already a channel called {name!r}. Give another name.")
        seen.add(fold(name))


def _linear_channel(n: int, name: str, values: Array) -> dict[str, str]:
    return {f"$P{n}N": name, f"$P{n}E": "0,0", f"$P{n}R": _range(values)}


def _range(values: Array) -> str:
    """Find the first power of two above every value."""
    top = values.max(initial=1, where=np.isfinite(values))
    return str(1 << math.floor(top).bit_length())


def _integer_type(keywords: Mapping[str, str], columns: Sequence[Array]) -> str | None:
    if not all((values >= 0).all() and (values == values.round()).all() for values in columns):
        return None
    top = max(float(keywords[f"$P{n + 1}R"]) for n in range(len(columns)))
    return "<u2" if top <= 2**16 else "<u4" if top <= 2**32 else None


def _float_type(columns: Sequence[Array]) -> str:
    with np.errstate(over="ignore"):
        single = all(np.array_equal(v, v.astype(np.float32), equal_nan=True) for v in columns)
    return "<f4" if single else "<f8"


def _write(
    path: FilePath,
    keywords: Mapping[str, str],
    columns: Sequence[Array],
    dtype: str,
    version: str = "3.1",
) -> None:
    events, size = len(columns[0]), np.dtype(dtype).itemsize
    layout = {
        "$MODE": "L",
        "$BYTEORD": "1,2,3,4",
        "$DATATYPE": {"<f4": "F", "<f8": "D"}.get(dtype, "I"),
        "$PAR": str(len(columns)),
        "$TOT": str(events),
        **{f"$P{n + 1}B": str(8 * size) for n in range(len(columns))},
    }
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(preamble({**keywords, **layout}, events * len(columns) * size, version))
        for rows in slices(events, BLOCK):
            block = np.column_stack([values[rows] for values in columns])
            file.write(block.astype(dtype).tobytes())
        file.write(b"00000000")  # in place of the optional checksum
