"""A digest of whatever decides a job's result, the same in every process."""

import hashlib
import io
import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_GLOBAL_GENERATOR = np.random.random.__self__  # type: ignore[attr-defined]


def signature_of(*things: Any) -> str:
    """Digest data, options, and the code of a user's functions with what that code names."""
    digest = hashlib.sha256()
    for part in _parts(things, {}):
        digest.update(part if isinstance(part, bytes) else part.encode("utf-8", "replace"))
        digest.update(b"\0")
    return digest.hexdigest()


def _parts(thing: Any, within: dict[int, Any]) -> Iterator[str | bytes]:
    """`within` holds the code met so far, and the objects that contain this one."""
    if thing is None or isinstance(thing, str | bytes | int | float | np.generic):
        yield repr(thing)
    elif type(thing) is np.ndarray:
        yield f"{thing.shape} {thing.dtype}"
        yield repr(thing.tolist()) if thing.dtype.kind in "OT" else thing.tobytes()
    elif id(thing) in within:
        yield f"again {getattr(thing, '__qualname__', '')}"
    else:
        within[id(thing)] = thing
        contents = _contents(thing)
        yield str(len(contents))
        for one in contents:
            yield from _parts(one, within)
        if not isinstance(thing, FunctionType | type):
            del within[id(thing)]


def _contents(thing: Any) -> list[Any]:
    if isinstance(thing, ModuleType):
        return [thing.__name__]
    if isinstance(thing, type):
        return [thing.__qualname__, *(_members(thing) if _is_users(thing.__module__) else ())]
    if isinstance(thing, np.ndarray):
        return [np.asarray(thing), np.ma.getmaskarray(thing)]
    if hasattr(thing, "iloc"):
        frame = thing if hasattr(thing, "columns") else thing.to_frame()
        return [frame.index.to_numpy(), *((k, np.asarray(v)) for k, v in frame.items())]
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, PurePath):
        return [os.fspath(thing)]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, FunctionType):
        code = [thing.__qualname__, thing.__code__, thing.__defaults__, thing.__kwdefaults__]
        return [*code, *_named_by(thing)]
    if callable(thing) and hasattr(thing, "__wrapped__"):  # cached or compiled
        return [thing.__wrapped__]
    if is_dataclass(thing):
        return [type(thing), *(getattr(thing, field.name, None) for field in fields(thing))]
    if _is_users(type(thing).__module__) and hasattr(thing, "__dict__"):
        return [type(thing), vars(thing)]
    try:
        _Pickler(file := io.BytesIO()).dump(thing)
        return [file.getvalue()]
    except Exception:
        return [type(thing)]


class _Pickler(pickle.Pickler):
    """It leaves out NumPy's global generator, to which every SciPy distribution refers.

    That has another state in every process, and after every draw.
    """

    def persistent_id(self, thing: Any) -> str | None:
        return "numpy.random" if thing is _GLOBAL_GENERATOR else None


def _members(kind: type) -> Iterator[Any]:
    """Yield a class's methods and constants."""
    yield kind.__bases__
    for name, member in vars(kind).items():
        inner = getattr(member, "__func__", None) or getattr(member, "fget", member)
        written = isinstance(inner, FunctionType) and inner.__module__ == kind.__module__
        if not name.startswith("_") or (written and name != "__repr__"):
            yield name, inner


def _named_by(function: FunctionType) -> Iterator[Any]:
    """Its closure and, unless it is a library's, the values and functions that it names."""

    def names(code: CodeType) -> set[str]:
        inner = (names(c) for c in code.co_consts if isinstance(c, CodeType))
        return set(code.co_names).union(*inner)

    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            yield cell.cell_contents
    if _is_users(function.__globals__.get("__name__")):
        used = sorted(names(function.__code__))
        for value in (function.__globals__[name] for name in used if name in function.__globals__):
            yield value
            if isinstance(value, ModuleType) and _is_users(value.__name__):
                yield [vars(value)[name] for name in used if name in vars(value)]


def _is_users(module: str | None) -> bool:
    """Whether a module is neither zoo's, nor Python's, nor an installed package's."""
    package = str(module).partition(".")[0]
    if package == "zoo" or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "__main__" or {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
