"""Many runs, on local processes or on a Dask cluster. The caller does not load TensorFlow."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context, parent_process
from pathlib import Path

from ..errors import require_count
from ..files import write_text
from ..parallel import cores
from . import machine, registry
from .benchmark import Run
from .cluster import on_cluster
from .tracking import results
from .tracking.results import Result

Finished = Iterator[tuple[Run, BaseException | None]]


def _in_folder(run: Run, folder: Path, threads: int | None) -> None:
    machine.configure(threads)
    from .runner import execute

    try:
        execute(run, folder, resume=True)
    except Exception as error:
        # Only the text travels back: an error may hold a whole model.
        raise RuntimeError(f"{type(error).__name__}: {error}") from None


def _end_with_the_sweep() -> None:
    """If it is killed, a run that went on would write into the folder of the next sweep's."""

    def watch() -> None:
        if (parent := parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _locally(runs: Sequence[Run], out: Path, workers: int, threads: int) -> Finished:
    """Each thread has a process of its own, so one that dies fails only its own run."""
    own, pools = threading.local(), []

    def make(run: Run) -> None:
        if getattr(own, "pool", None) is None:
            pools.append(pool := ProcessPoolExecutor(1, get_context("spawn"), _end_with_the_sweep))
            own.pool = pool
        try:
            own.pool.submit(_in_folder, run, out / run.name, threads).result()
        except BrokenProcessPool:
            own.pool = None
            raise

    feeders = ThreadPoolExecutor(workers)
    try:
        futures = {feeders.submit(make, run): run for run in runs}
        yield from ((futures[future], future.exception()) for future in as_completed(futures))
    finally:
        feeders.shutdown(cancel_futures=True)
        for pool in pools:
            pool.shutdown()


def sweep(
    runs: Sequence[Run],
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    say: Callable[[str], object] = print,
) -> list[Result]:
    """Make each run in `out`/its name, unless it is finished. A failure is recorded, and the rest go on."""
    runs = [registry.check(run) for run in dict.fromkeys(runs)]
    workers = cores() if workers is None else workers
    require_count("workers", workers, most=1024)
    pending = [run for run in runs if not results.finished(run, out / run.name)]
    for run in pending:
        results.claim(out / run.name, resume=True)
    say(f"{len(pending)} runs to make, {len(runs) - len(pending)} finished already.")
    if pending:
        threads = max(1, cores() // min(workers, len(pending)))
        made = on_cluster(pending, out, scheduler) if scheduler else _locally(pending, out, workers, threads)
        for index, (run, error) in enumerate(made, 1):
            if error is not None:
                write_text(out / run.name / results.FILE, results.dumps(results.failure(run, str(error))))
            say(f"[{index}/{len(pending)}] {run.name}: {'done' if error is None else f'FAILED: {error}'}")
    return [results.read(out / run.name / results.FILE) for run in runs]
