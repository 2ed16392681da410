"""Compiled kernels, kept on disk."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, which is what lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if any cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """As `kernel`, for a function that compiled libraries call. It is compiled at once."""
    options = {key: value for key, value in _OPTIONS.items() if key != "nogil"}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.cfunc(signature, **options)(function)
