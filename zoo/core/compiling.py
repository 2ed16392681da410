"""Compiled kernels and the threads that run them."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from os import getpid
from threading import Event
from typing import Any

import numba
import scipy.linalg  # noqa: F401 - loads the BLAS that kernels call, so that it can be limited
from threadpoolctl import ThreadpoolController

# Sums may be reordered, which is what lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_ONE_THREAD = Event()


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


def thread_count() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` if that is set."""
    return 1 if _ONE_THREAD.is_set() else numba.config.NUMBA_NUM_THREADS


def keep_to_one_thread() -> None:
    """From now on, in a worker process that shares its machine with others."""
    _ONE_THREAD.set()
    _blas().limit(limits=1)


def in_threads[T, R](work: Callable[[T], R], jobs: Iterable[T]) -> list[R]:
    """Do the jobs side by side. A job must not itself call this."""
    jobs = list(jobs)
    if len(jobs) == 1 or thread_count() == 1:
        return [work(job) for job in jobs]
    return list(_pool(getpid()).map(work, jobs))


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, so that its sums do not depend on the number of cores."""
    return _blas().limit(limits=1, user_api="blas")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="zoo")
