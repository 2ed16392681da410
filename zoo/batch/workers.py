"""The places where a batch's tasks run. Each yields a task's name and reply as it finishes.

Only a few tasks for each worker are handed out at a time, so memory does not grow with the batch.
"""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from zoo.common.errors import DataError
from zoo.common.threads import one_thread
from zoo.common.version import __version__

AHEAD = 2  # tasks for each worker
CONNECTION_SECONDS = 10
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ["OMP", "OPENBLAS", "MKL", "BLIS"]}


@dataclass(frozen=True)
class Lost:
    """The reply for a task that could not answer for itself."""

    reason: str = "Its worker process died, more than once. It may have run out of memory."


type Tasks = Mapping[str, Callable[[], str]]
type Replies = Generator[tuple[str, str | Lost]]


def in_this_process(tasks: Tasks) -> Replies:
    """Run the tasks one after another."""
    return ((name, task()) for name, task in tasks.items())


def on_processes(tasks: Tasks, workers: int) -> Replies:
    """Run the tasks on local processes."""
    return _with_second_chances(tasks, partial(_until_a_death, tasks, workers))


def on_cluster(tasks: Tasks, address: str) -> Replies:
    """Run the tasks on the workers of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError as error:
        raise DataError("A scheduler needs Dask: pip install 'bayeszoo[dask]'.") from error
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        try:
            if not client.nthreads():
                print(f"Waiting for a worker to join {address} ...", file=sys.stderr)
            yield from _with_second_chances(tasks, partial(_through, client, tasks))
        except (OSError, CancelledError) as error:
            raise DataError(
                f"Lost the Dask scheduler at {address}. Run again: the jobs that were recorded "
                "are not redone."
            ) from error


def _with_second_chances(tasks: Tasks, run: Callable[[deque[str], list[str]], Replies]) -> Replies:
    """Retry alone each task that was out when a worker died, since most were innocent."""
    waiting = deque(tasks)
    while waiting:
        suspects: list[str] = []
        yield from run(waiting, suspects)
        for name in suspects:
            guilty: list[str] = []
            yield from run(deque([name]), guilty)
            if guilty:
                yield name, Lost()


def _until_a_death(tasks: Tasks, most: int, waiting: deque[str], lost: list[str]) -> Replies:
    """Loky, unlike multiprocessing, does not run the user's script again in each worker."""
    from joblib.externals.loky import ProcessPoolExecutor

    workers, limits = min(most, len(waiting)), _ONE_THREAD | {"NUMBA_NUM_THREADS": "1"}
    pool = ProcessPoolExecutor(workers, env=limits, initializer=_serve, initargs=(os.getpid(),))
    running: dict[Any, str] = {}
    try:
        while waiting or running:
            while waiting and len(running) < AHEAD * workers:
                future = pool.submit(_unpack_and_run, _packed(tasks, waiting[0]))
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                reply = future.result()
                yield running.pop(future), reply
    except BrokenExecutor:
        lost.extend(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))


def _serve(parent: int) -> None:
    """Set a local worker to leave Ctrl-C to its parent, and not to outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere, an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def _through(client: Any, tasks: Tasks, waiting: deque[str], lost: list[str]) -> Replies:
    """Submit tasks to Dask, which gives a dead worker's to another, up to a few deaths."""
    from distributed import KilledWorker, as_completed

    finished = as_completed(loop=client.loop)
    running: dict[Any, str] = {}
    while waiting or running:
        room = AHEAD * max(sum(client.nthreads().values()), 1)  # workers come and go
        while waiting and len(running) < room:
            future = client.submit(_as_guest, _packed(tasks, waiting[0]), __version__, pure=False)
            running[future] = waiting.popleft()
            finished.add(future)
        for future in finished.next_batch():
            name = running.pop(future)
            try:
                reply = future.result()
            except KilledWorker:
                lost.append(name)
            else:
                yield name, reply


def _as_guest(packed: bytes, version: str) -> str | Lost:
    """Run a task on a worker that someone else started, with any version and thread limits."""
    if version != __version__:
        return Lost(f"Its worker has zoo {__version__}. Install {version} on every worker.")
    return _unpack_and_run(packed, one_thread)


def _packed(tasks: Tasks, name: str) -> bytes:
    """Lambdas, and the functions of a script or a notebook, travel as their code."""
    from joblib.externals.loky.backend.reduction import dumps

    try:
        return bytes(dumps(tasks[name]))
    except Exception as error:
        raise DataError(
            f"Cannot send {name!r} to a worker: {error}. Make that object inside the function "
            "that uses it, or run with workers=1."
        ) from error


def _unpack_and_run(packed: bytes, limits: Callable[[], Any] = nullcontext) -> str | Lost:
    try:
        task = pickle.loads(packed)
    except Exception as error:
        return Lost(f"Its worker could not load it: {error}. Workers need the same packages.")
    with limits():  # after loading the task, which imports its libraries
        return task()
