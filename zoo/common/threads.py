"""The threads that share a fit's work."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from threading import Event
from typing import Any

from threadpoolctl import ThreadpoolController

_ONE_THREAD = Event()


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """One for each core, or `NUMBA_NUM_THREADS` if that is set."""
    stated = os.environ.get("NUMBA_NUM_THREADS", "")
    return 1 if _ONE_THREAD.is_set() else max(int(stated), 1) if stated.isdecimal() else cores()


def keep_to_one_thread() -> None:
    """From now on, in a worker process that shares its machine with others."""
    _ONE_THREAD.set()
    _blas().limit(limits=1)


def in_threads[T, R](work: Callable[[T], R], jobs: Iterable[T]) -> list[R]:
    """Do the jobs side by side. A job must not itself call this."""
    jobs = list(jobs)
    if len(jobs) == 1 or thread_count() == 1:
        return [work(job) for job in jobs]
    return list(_pool(os.getpid()).map(work, jobs))


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, so that its sums do not depend on the number of cores."""
    return _blas().limit(limits=1, user_api="blas")


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - loads the BLAS that kernels call, so that it can be limited

    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="zoo")
