"""The bytes of a file or of standard input, unpacked and of bounded size."""

import gzip
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import BinaryIO, cast

from zoo.common.errors import DataError
from zoo.common.files import expanded
from zoo.common.types import FilePath
from zoo.tables.limits import require_within

CHUNK = 2**20
FCS_MAGIC = re.compile(rb"FCS(\d\.\d)( {4}| *\Z)")


def is_standard_input(path: FilePath) -> bool:
    """Tell whether a path is `-`."""
    return os.fspath(path) == "-"


def name_of(path: FilePath) -> str:
    """Return the name that messages give an input."""
    if is_standard_input(path):
        return "standard input"
    return os.fspath(path) if Path(path).parent == Path("/dev/fd") else Path(path).name


def is_fcs(path: FilePath) -> bool:
    """Tell whether an input begins as an FCS file does."""
    # A named pipe can be read only once, whereas standard input is kept in memory.
    if not (is_standard_input(path) or os.path.isfile(expanded(path))):  # noqa: PTH113
        return False
    with open_bytes(path) as file:
        return bool(FCS_MAGIC.match(file.read(10)))


@contextmanager
def open_bytes(path: FilePath) -> Iterator[BinaryIO]:
    """Open a file for reading, unpacked if it is gzipped."""
    try:
        with _opened(path) as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"{path} is a damaged or truncated gzip file. Copy it again.") from error
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error


def read_bytes(path: FilePath) -> bytes:
    """Read a whole input, unpacked, unless it passes a limit."""
    with open_bytes(path) as file:
        if isinstance(file, BufferedReader) and not is_standard_input(path):
            require_within("bytes", os.fstat(file.fileno()).st_size, name_of(path))
        return read_all(file, name_of(path))


def read_all(file: BinaryIO, source: str) -> bytes:
    """Read the rest of a stream, giving up as soon as it passes a limit."""
    kept, is_text, rows, unbroken = BytesIO(), True, 0, 0
    while chunk := file.read(CHUNK):
        kept.write(chunk)
        require_within("bytes", kept.tell(), source)
        if is_text := is_text and b"\0" not in chunk:
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            rows, unbroken = rows + ends, 0 if ends else unbroken + len(chunk)
            require_within("rows", rows, source)
            require_within("characters in a line", unbroken // 4, source)  # of 4 bytes at most
    return kept.getvalue()


def _opened(path: FilePath) -> BufferedReader:
    if not is_standard_input(path):
        return expanded(path).open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise DataError("Nothing is piped to standard input. Give a file's name in place of -.")
    return BufferedReader(BytesIO(_piped(sys.stdin.buffer)))


@lru_cache(maxsize=1)
def _piped(stream: BinaryIO) -> bytes:
    return read_all(stream, "standard input")
