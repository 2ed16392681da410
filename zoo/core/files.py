"""Writing files so that a failure leaves nothing half done."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zoo.core.errors import DataError
from zoo.core.types import FilePath


def require_writable(path: FilePath) -> None:
    """Refuse a path at which no file can be made."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Give a file's name.")
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {path}: it is not a regular file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise DataError(f"Cannot write {path}: the folder {target.parent} is read-only.")


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary file, which takes the place of `path` only once the block has finished."""
    require_writable(path)
    target = Path(path).expanduser().resolve()
    partial = target.with_name(f".zoo-{os.urandom(6).hex()}.partial")
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)
