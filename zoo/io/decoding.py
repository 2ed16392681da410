"""From a file's bytes to its text."""

import codecs
import re
import unicodedata

from zoo.common.errors import DataError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"FCS2.": "an FCS file, which cannot come through a named pipe",
    b"FCS3.": "an FCS file, which cannot come through a named pipe",
    b"\x89HDF": "a saved result or another HDF5 file",
    b"%PDF-": "a PDF file",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]


def decode(raw: bytes, source: str) -> tuple[str, list[str]]:
    """Decode a file to text with Unix line ends, with a note if its encoding was guessed."""
    for magic, kind in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise DataError(f"{source} is {kind}. Give a table in a file, such as CSV.")
    encoding, notes = _marked_encoding(raw) or "utf-8", []
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise DataError(f"{source} is damaged: it begins as {encoding} but is not.") from error
        mended = raw.decode("utf-8", errors="replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", mended)) > 2 * mended.count("\ufffd"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{source}, line {line}: a character is not UTF-8, as the rest are. Retype it."
            ) from error
        encoding = _code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notes.append(
            f"{source} is not UTF-8 and was read as {encoding}. If a label looks wrong, "
            "save the file as UTF-8."
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{source} is not a text file: line {line} has a NUL character. Remove it, or export "
            "the table as CSV."
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a")), notes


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
    guesses = from_bytes(b" ".join(words[:1000]), cp_isolation=_CODE_PAGES)
    # Most Chinese is also valid as half-width katakana, which is far rarer.
    likely = [guess for guess in guesses if not re.search("[\uff61-\uff9f]", str(guess))]
    return next((guess.encoding for guess in [*likely, *guesses]), "cp1252")
