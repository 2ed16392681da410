"""The threads that share a fit's work."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController


@dataclass
class _Guests:
    """The jobs now inside `one_thread`, and what gives BLAS back its threads after the last."""

    lock: Lock = field(default_factory=Lock)
    count: int = 0
    limits: ExitStack = field(default_factory=ExitStack)


_GUESTS = _Guests()


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """One for each core, or `NUMBA_NUM_THREADS` if that is set."""
    stated = os.environ.get("NUMBA_NUM_THREADS", "")
    return 1 if _GUESTS.count else max(int(stated), 1) if stated.isdecimal() else cores()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep a job to one thread in a process that is someone else's, then restore its limits.

    Jobs may overlap. BLAS has one limit for the process, and OpenMP one for each thread.
    """
    _blas()
    libraries = ThreadpoolController()
    with _GUESTS.lock:
        _GUESTS.count += 1
        _GUESTS.limits.enter_context(libraries.select(user_api="blas").limit(limits=1))
    try:
        with libraries.select(user_api="openmp").limit(limits=1):
            yield
    finally:
        with _GUESTS.lock:
            _GUESTS.count -= 1
            if not _GUESTS.count:
                _GUESTS.limits.close()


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
