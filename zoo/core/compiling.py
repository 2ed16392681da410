"""Compiled kernels, kept on disk."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

_IN_ORDER = {"contract", "nsz"}  # infinities and NaN keep their meaning
_REORDERED = _IN_ORDER | {"reassoc"}

# A kernel that calls another holds its own copy, optimised again. Unless that is inlined, which
# copy runs, and so how sums round, depends on what the process compiled or loaded before.
_JIT = partial(numba.njit, nogil=True, forceinline=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if any cache folder is writable."""
    return _cached(_JIT, _IN_ORDER, function)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which lets long ones vectorise.

    No loop may both store and sum: whether it ran in vectors would depend on where its arrays lie
    in memory, and a seed would no longer fix the result.
    """
    return _cached(_JIT, _REORDERED, function)


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """As `vector_kernel`, for a function that compiled libraries call. It is compiled at once."""
    return _cached(partial(numba.cfunc, signature), _REORDERED, function)


def _cached(compiler: Any, fastmath: set[str], function: Callable[..., Any]) -> Any:
    try:
        return compiler(cache=True, error_model="numpy", fastmath=fastmath)(function)
    except RuntimeError:
        return compiler(error_model="numpy", fastmath=fastmath)(function)
