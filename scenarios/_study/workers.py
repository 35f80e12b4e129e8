"""Running tasks here, in worker processes, or on a Dask cluster, with the same bits from each."""

import atexit
import operator
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing, contextmanager
from functools import cache, lru_cache
from itertools import islice
from multiprocessing import current_process
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from scenarios._files import uninterrupted
from waveforms._core import checks, showing, tracked

T = TypeVar("T")
Task = tuple[Any, ...]

MAX_WORKERS = 1024
_IDLE_SECONDS = 300  # after which a worker that has no task exits
_RESUMES = "Trials finished in an output folder are kept, and the same command resumes."
_KILLED = f"A worker was killed, perhaps for lack of memory; try fewer workers. {_RESUMES}"
_ONE_AT_A_TIME = threading.RLock()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since it rounds differently on several.

    That limit and the warning filters belong to the whole process, so its threads take turns.
    """
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1):
        yield


def _start_worker(parent: int) -> None:
    """Make this worker leave Ctrl-C to its `parent` process, and exit when that does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=1)
def _pool(workers: int, parent: int) -> Any:
    """Return a pool of processes. It is kept for the next call, since a worker takes a second to start."""
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(parent,))


atexit.register(_pool.cache_clear)  # while the modules that the pool needs to close are still whole


def _call(function: Callable[..., T], index: int, task: Task) -> tuple[int, T]:
    with one_thread():
        return index, function(*task)


def check_workers(workers: int, client: Any) -> int:
    """Return `workers` as a count, after checking that it is compatible with `client`."""
    workers = checks.integer("workers", workers, 1, MAX_WORKERS)
    if client is not None and not hasattr(client, "submit"):
        raise TypeError(
            f"client={checks.show(client)} is not a Dask client; pass distributed.Client(address)."
        )
    if client is not None and workers > 1:
        raise ValueError(
            f"workers={workers} has no effect on a Dask cluster; leave it out, and scale the cluster."
        )
    return workers


def run_tasks(
    function: Callable[..., T], tasks: Sequence[Task], workers: int, client: Any = None
) -> Generator[tuple[int, T], None, None]:
    """Yield each task's index and `function(*task)`, as they finish. Few are in flight at a time.

    A killed worker raises `ChildProcessError`, and a lost Dask scheduler `ConnectionError`.
    """
    if client is not None:
        yield from _on_cluster(function, tasks, client)
    elif workers == 1 or len(tasks) < 2 or current_process().daemon:  # a daemon may have no children
        yield from (_call(function, index, task) for index, task in enumerate(tasks))
    else:
        yield from _in_processes(function, tasks, min(workers, len(tasks)))


def gathered(tasks: Sequence[Callable[[], T]], workers: int, what: str) -> list[T]:
    """Call each of `tasks`, and return their results in the same order. A slow run shows `what` it does."""
    with closing(run_tasks(operator.call, [(task,) for task in tasks], workers)) as finished:
        results = {}
        for _, (index, result) in zip(tracked(tasks, what), finished, strict=True):
            results[index] = result
    return [results[index] for index in range(len(tasks))]


def _in_processes(function: Callable[..., T], tasks: Sequence[Task], workers: int) -> Iterator[tuple[int, T]]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    pool = _pool(workers, os.getpid())
    waiting = enumerate(tasks)
    running: set[Future[tuple[int, T]]] = set()
    try:
        while True:
            with uninterrupted():  # a worker that starts here inherits that, until it can ignore Ctrl-C
                for index, task in islice(waiting, 2 * workers - len(running)):
                    running.add(pool.submit(_call_packed, _Packed(function, index, task)))
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    except BaseException as error:
        _stop_pool(pool, running)
        if isinstance(error, TerminatedWorkerError):
            raise ChildProcessError(_KILLED) from error
        raise


def _stop_pool(pool: Any, running: set[Future[T]]) -> None:
    """Kill the workers of `pool`, which still has the tasks `running`, so that it leaves nothing behind."""
    _pool.cache_clear()
    with uninterrupted():
        # The pool's thread fails on a task that it has not yet queued. Its queue has room for all.
        while not all(future.running() or future.done() for future in running):
            time.sleep(0.001)
        pool.shutdown(kill_workers=True)
        # A daemon thread frees the stopped pool's semaphores; exiting under it reports a leak.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(timeout=2)


def _on_cluster(function: Callable[..., T], tasks: Sequence[Task], client: Any) -> Iterator[tuple[int, T]]:
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    submitted = (
        client.submit(_call_packed, _Packed(function, index, task), pure=False)
        for index, task in enumerate(tasks)
    )
    running = as_completed(loop=client.loop)
    try:
        n_threads = sum(client.nthreads().values())
        running.update(list(islice(submitted, 4 * max(8, n_threads))))
        for future in running:
            result = future.result()
            future.release()
            running.update(list(islice(submitted, 1)))
            yield result
    except KilledWorker as error:  # Dask has already tried the task on other workers
        raise ChildProcessError(_KILLED) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise ConnectionError(f"The Dask scheduler was lost, or cancelled the work. {_RESUMES}") from error
    finally:
        running.clear()


class _Packed:
    """A call as one opaque argument, so that Dask does not look inside the task for graph syntax."""

    def __init__(self, function: Callable[..., Any], index: int, task: Task) -> None:
        self.arguments = function, index, task


def _call_packed(packed: _Packed) -> Any:
    with showing(False):
        return _call(*packed.arguments)
