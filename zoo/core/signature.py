"""A digest of whatever decides a job's result, the same in every process."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def signature_of(*things: Any) -> str:
    """It covers data, options, and the code of a user's functions with what that code names."""
    digest = hashlib.sha256()
    for part in _parts(things, set()):
        digest.update(part if isinstance(part, bytes) else part.encode("utf-8", "replace"))
        digest.update(b"\0")
    return digest.hexdigest()


def _parts(thing: Any, seen: set[Any]) -> Iterator[str | bytes]:
    def each(*things: Any) -> Iterator[str | bytes]:
        yield str(len(things))
        for one in things:
            yield from _parts(one, seen)

    if thing is None or isinstance(thing, str | bytes | int | float | np.generic):
        yield repr(thing)
    elif isinstance(thing, np.ndarray):
        yield from each(thing.shape, str(thing.dtype))
        yield repr(thing.tolist()) if thing.dtype.kind in "OT" else thing.tobytes()
    elif hasattr(thing, "iloc"):
        yield from each(thing.index.to_numpy(), [(k, np.asarray(v)) for k, v in thing.items()])
    elif isinstance(thing, Mapping):
        yield from each(*thing.items())
    elif isinstance(thing, list | tuple):
        yield from each(*thing)
    elif isinstance(thing, set | frozenset):
        yield from sorted(map(repr, thing))
    elif isinstance(thing, partial):
        yield from each(thing.func, thing.args, thing.keywords)
    elif isinstance(thing, CodeType):
        yield from each(thing.co_code, thing.co_consts, thing.co_names)
    elif isinstance(thing, FunctionType):
        yield thing.__qualname__
        if thing not in seen:
            seen.add(thing)
            yield from each(thing.__code__, thing.__defaults__, *_named_by(thing))
    elif isinstance(thing, type | ModuleType):
        yield thing.__name__
    elif is_dataclass(thing):
        yield from each(type(thing), *(getattr(thing, field.name) for field in fields(thing)))
    else:
        try:
            yield pickle.dumps(thing)
        except Exception:
            yield type(thing).__qualname__


def _named_by(function: FunctionType) -> Iterator[Any]:
    """Its closure, and its module's values and functions, but not those of libraries."""

    def names(code: CodeType) -> set[str]:
        inner = (names(c) for c in code.co_consts if isinstance(c, CodeType))
        return set(code.co_names).union(*inner)

    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for name in sorted(names(function.__code__) & function.__globals__.keys()):
        value = function.__globals__[name]
        if not callable(value) or getattr(value, "__module__", None) == function.__module__:
            yield value
