"""The places where a batch's tasks run. Each yields a task's name and reply as it finishes.

Only a few tasks for each worker are handed out at a time, so memory does not grow with the batch.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice
from typing import Any

from zoo.core.errors import DataError

AHEAD = 2  # tasks for each worker
CONNECTION_SECONDS = 10
_THREAD_POOLS = ["NUMBA", "OMP", "OPENBLAS", "MKL", "BLIS"]

type Tasks = Mapping[str, Callable[[], str]]


class Lost:
    """The reply for a task that no worker survives."""

    def __str__(self) -> str:
        return "Its worker process died, more than once. It may have run out of memory."


type Replies = Iterator[tuple[str, str | Lost]]


def in_this_process(tasks: Tasks) -> Replies:
    return ((name, task()) for name, task in tasks.items())


def on_processes(tasks: Tasks, workers: int) -> Replies:
    """A death takes the whole pool down, so the tasks that were out are then tried one by one."""
    waiting = deque(tasks)
    while waiting:
        suspects: list[str] = []
        yield from _until_a_death(tasks, waiting, workers, suspects)
        for name in suspects:
            guilty: list[str] = []
            yield from _until_a_death(tasks, deque([name]), 1, guilty)
            yield from ((name, Lost()) for name in guilty)


def _until_a_death(tasks: Tasks, waiting: deque[str], workers: int, lost: list[str]) -> Replies:
    from joblib.externals.loky import ProcessPoolExecutor

    limits = {f"{library}_NUM_THREADS": "1" for library in _THREAD_POOLS}
    pool = ProcessPoolExecutor(workers, env=limits, initializer=_leave_interrupts_to_the_parent)
    running: dict[Any, str] = {}
    try:
        while waiting or running:
            while waiting and len(running) < AHEAD * workers:
                running[pool.submit(tasks[waiting[0]])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                reply = future.result()
                yield running.pop(future), reply
    except BrokenExecutor:
        lost.extend(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))


def _leave_interrupts_to_the_parent() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def on_cluster(tasks: Tasks, address: str) -> Replies:
    """The scheduler itself gives a dead worker's tasks to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise DataError("A scheduler needs Dask: pip install 'bayeszoo[dask]'.") from error
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        waiting, finished = iter(tasks), as_completed(loop=client.loop)
        running: dict[Any, str] = {}
        while True:
            room = AHEAD * max(sum(client.nthreads().values()), 1) - len(running)
            for name in islice(waiting, max(room, 0)):
                future = client.submit(_with_one_thread, tasks[name], pure=False)
                running[future] = name
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                reply = future.result()
            except KilledWorker:
                reply = Lost()
            yield running.pop(future), reply


def _with_one_thread(task: Callable[[], str]) -> str:
    from zoo.core.compiling import keep_to_one_thread

    keep_to_one_thread()
    return task()
