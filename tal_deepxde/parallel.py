"""Independent pieces of array work on several cores, with results that do not depend on how many there are.

A threaded BLAS gains little on matrices of our size, and its threads wait by spinning, which costs dearly when
another process wants a core. So BLAS gets one thread, and whole pieces go to a pool of worker threads. The caller does
the pieces that no worker has started, so it never waits for a core that is taken.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import Generic, TypeVar

import joblib
import numpy as np
import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that `_blas_libraries` finds it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # however many cores there are
_JOBS_PER_WORKER = 6  # how far `ordered` runs ahead of its caller, which bounds the memory that results take
_LARGE_BLOCK = 31 * 2**20  # bytes: just below the 32 MiB up to which glibc adapts its threshold for mapping memory

# Inside `shared_cores`, the number of threads that may work, the caller included. Outside it is None.
_shared_threads: ContextVar[int | None] = ContextVar("shared_threads", default=None)
_blas_limit_lock = Lock()  # held by the thread that has limited BLAS


@cache
def cores() -> int:
    """The number of cores that this process may use, within its affinity and its container's quota."""
    return int(joblib.cpu_count())


@cache
def _blas_libraries() -> ThreadpoolController:
    """The BLAS libraries that are loaded."""
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(workers: int, process_id: int) -> ThreadPoolExecutor:
    """A pool of worker threads. Each process has a pool to itself, as a forked one inherits no threads.

    A worker counts as the only thread, so it hands out no jobs in its turn.
    """
    return ThreadPoolExecutor(workers, thread_name_prefix="tal", initializer=_shared_threads.set, initargs=(1,))


def _worker_count() -> int:
    """The number of threads that may work beside the caller. Outside `shared_cores` it is zero."""
    shared = _shared_threads.get()
    return shared - 1 if shared else 0


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, unless another thread has done so already.

    The limit belongs to the process. A second thread would take the first's for the usual one, and restore that.
    """
    if not _blas_limit_lock.acquire(blocking=False):
        yield
        return
    try:
        with _blas_libraries().limit(limits=1):
            yield
    finally:
        _blas_limit_lock.release()


def threads() -> int:
    """The number of threads to work with: as many as BLAS may use, which OMP_NUM_THREADS and threadpoolctl set."""
    shared = _shared_threads.get()
    if shared:
        return shared
    blas_limits: list[int] = [library["num_threads"] for library in _blas_libraries().info()]
    return min(cores(), _MOST_THREADS, *blas_limits)


@contextmanager
def shared_cores() -> Iterator[None]:
    """A context in which BLAS has one thread, and `ordered` has the others. Outside, the caller does every job."""
    if _shared_threads.get():
        yield
        return
    # glibc hands freed memory back, to be faulted in again page by page, unless it has seen a larger block freed.
    np.empty(_LARGE_BLOCK, np.uint8)
    token = _shared_threads.set(threads())
    try:
        with _one_blas_thread():
            yield
    finally:
        _shared_threads.reset(token)


class _Job(Generic[Result]):
    """The call `function(item)`, which a worker thread may make before its result is asked for."""

    def __init__(self, function: Callable[[Item], Result], item: Item) -> None:
        callers_error_state = np.geterr()

        def call() -> Result:
            # NumPy keeps for each thread what is to happen on an overflow or a division by zero.
            with np.errstate(**callers_error_state):
                return function(item)

        self._call = call
        self._future: Future[Result]
        workers = _worker_count()
        if workers:
            self._future = _pool(workers, os.getpid()).submit(call)
        else:
            self._future = Future()

    def is_done(self) -> bool:
        return self._future.done()

    def take_over(self) -> None:
        """Make the call in this thread, unless it has been started."""
        if self._future.cancel():
            result = self._call()
            self._future = Future()
            self._future.set_result(result)

    def result(self) -> Result:
        """What the call returns. If a worker is making it, this waits."""
        self.take_over()
        return self._future.result()


def _pop_oldest_result(jobs: deque[_Job[Result]]) -> Result:
    """Remove the oldest job, and return its result. While a worker is busy with it, this thread does later jobs."""
    oldest = jobs[0]
    for job in jobs:
        if oldest.is_done():
            break
        job.take_over()
    jobs.popleft()
    return oldest.result()


def _do_nothing() -> None:
    pass


def ordered(
    function: Callable[[Item], Result], items: Iterable[Item], meanwhile: Callable[[], object] = _do_nothing
) -> Iterator[Result]:
    """Yield `function(item)` for each item in order, as `map` does, on several cores if inside `shared_cores`.

    As the order is fixed, a sum of the results has the same rounding with any number of threads.

    Args:
        function: What to compute. Several threads may call it at once.
        items: Its arguments. They are taken as they are needed, so that a bounded number are under way.
        meanwhile: Other work for the caller. It is called once all items have been handed out.
    """
    jobs: deque[_Job[Result]] = deque()
    most_under_way = _JOBS_PER_WORKER * _worker_count()
    for item in items:
        jobs.append(_Job(function, item))
        while jobs and (len(jobs) > most_under_way or jobs[0].is_done()):
            yield _pop_oldest_result(jobs)
    meanwhile()
    while jobs:
        yield _pop_oldest_result(jobs)
