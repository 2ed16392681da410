"""From a file's bytes to its text."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from zoo.core.errors import DataError
from zoo.core.types import FilePath

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"PAR1": "a Parquet file",
    b"FCS2.": "an FCS file",
    b"FCS3.": "an FCS file",
    b"\x89HDF": "a saved result or another HDF5 file",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]


def read_text(path: FilePath) -> tuple[str, list[str]]:
    """A file's text, with Unix line ends, and a note if its encoding had to be guessed."""
    with open_bytes(path) as file:
        raw = file.read()
    for magic, kind in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise DataError(f"{path} is {kind}, not a table in text. Export it as CSV.")
    encoding, notes = _marked_encoding(raw) or "utf-8", []
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise DataError(f"{path} is damaged: it begins as {encoding} but is not.") from error
        mended = raw.decode("utf-8", errors="replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", mended)) > 2 * mended.count("\ufffd"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{path}, line {line}: a character is not UTF-8, as the rest are. Retype it."
            ) from error
        encoding = _code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notes.append(
            f"{Path(path).name} is not UTF-8 and was read as {encoding}. If a label looks wrong, "
            "save the file as UTF-8."
        )
    if "\0" in text:
        raise DataError(f"{path} is not a text file. Export the table as CSV.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a")), notes


@contextmanager
def open_bytes(path: FilePath) -> Iterator[BinaryIO]:
    """A file open for reading, unpacked if it is gzipped."""
    try:
        with Path(path).expanduser().open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"{path} is a damaged or truncated gzip file. Copy it again.") from error
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero that goes with every digit and delimiter.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(raw: bytes) -> str:
    """Western European, unless the text has whole words of other letters."""
    from charset_normalizer import from_bytes

    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", raw) if not word.isascii()]
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in words):
        return "cp1252"
    guess = from_bytes(b" ".join(words[:1000]), cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"
