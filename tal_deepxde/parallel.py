"""Independent pieces of array work on several cores, with results that do not depend on how many there are.

A threaded BLAS gains little on matrices of our size, and its threads wait by spinning, which costs dearly when
another process wants a core. So BLAS gets one thread, and whole pieces go to a pool of helpers. The caller does
the pieces that no helper has started, so it never waits for a core that is taken.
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
import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that `_blas` finds it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8
_LARGE_BLOCK = 31 * 2**20  # bytes
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_limiting = Lock()


@cache
def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    return joblib.cpu_count()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """One for each process, as a forked one inherits no threads."""
    return ThreadPoolExecutor(helpers, "tal", initializer=_threads.set, initargs=(1,))


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit belongs to the process. A second thread would take the first's for the usual one, and restore that."""
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _limiting.release()


def threads() -> int:
    """As many as BLAS may use, which OMP_NUM_THREADS and threadpoolctl set."""
    return _threads.get() or min([cores(), _MOST_THREADS, *(library["num_threads"] for library in _blas().info())])


@contextmanager
def shared_cores() -> Iterator[None]:
    """Inside, BLAS has one thread and `Job`s have the others. Outside, a `Job` runs in the caller."""
    if _threads.get():
        yield
        return
    # glibc hands freed memory back, to be faulted in again page by page, unless it has seen a larger block freed.
    np.empty(_LARGE_BLOCK, np.uint8)
    token = _threads.set(threads())
    try:
        with _one_blas_thread():
            yield
    finally:
        _threads.reset(token)


class Job(Generic[Result]):
    """A call that a helper may make before its result is asked for."""

    def __init__(self, function: Callable[..., Result], *arguments: object) -> None:
        helpers, errors = (_threads.get() or 1) - 1, np.geterr()

        def call() -> Result:
            with np.errstate(**errors):  # Each thread has its own error state.
                return function(*arguments)

        self._call = call
        self.future: Future[Result] = _pool(helpers, os.getpid()).submit(self._call) if helpers else Future()

    def take_over(self) -> None:
        """Make the call here, unless it has been started."""
        if self.future.cancel():
            result, self.future = self._call(), Future()
            self.future.set_result(result)

    def result(self) -> Result:
        self.take_over()
        return self.future.result()


def ordered(
    function: Callable[[Item], Result], items: Iterable[Item], meanwhile: Callable[[], object] = object
) -> Iterator[Result]:
    """`map`, with a bounded number of items under way. `meanwhile` is called once all have been handed out."""
    jobs: deque[Job[Result]] = deque()
    ahead = 6 * ((_threads.get() or 1) - 1)

    def oldest() -> Result:
        for job in jobs:
            if jobs[0].future.done():
                break
            job.take_over()
        return jobs.popleft().result()

    for item in items:
        jobs.append(Job(function, item))
        while jobs and (len(jobs) > ahead or jobs[0].future.done()):
            yield oldest()
    meanwhile()
    while jobs:
        yield oldest()
