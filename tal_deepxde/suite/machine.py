"""The machine that a run was made on, and how fast it was at the time."""

import os
import platform
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .. import __version__
from ..parallel import cores

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS")


def configure(threads: int | None) -> None:
    """Set this process up for a run. It must come before TensorFlow is imported."""
    if "DDEBACKEND" not in os.environ:
        os.environ.setdefault("DDE_BACKEND", "tensorflow")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    if threads:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
        threadpool_limits(threads)  # NumPy has read the variables already.


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    threads = os.environ.get(THREAD_VARIABLES[0], "")
    return {
        "processor": names[0].partition(":")[2].strip() if names else platform.processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": int(threads) if threads.isdigit() else cores(),
        "onednn": os.environ.get("TF_ENABLE_ONEDNN_OPTS", "default"),
    }


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "tal-deepxde": __version__}
    for package in (
        "deepxde",
        *(["tensorflow", "keras"] if "tensorflow" in sys.modules else ["torch"]),
        "numpy",
        "scipy",
    ):
        try:
            found[package] = version(package)
        except PackageNotFoundError:  # TensorFlow has several distribution names.
            found[package] = getattr(sys.modules.get(package), "__version__", "unknown")
    return found


def peak_memory() -> float | None:
    """This process's largest resident size so far, in MB. Windows does not tell."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@threadpool_limits.wrap(1)
def calibrate(repeats: int = 7) -> float:
    """Seconds for a fixed mix of what training does: a large product, small layers and Python.

    It calls nothing of this package, so a slowdown here cannot cancel one there. It uses
    one thread, so more cores can only make a run look faster.
    """
    rng, times = np.random.default_rng(0), []
    jacobian, kernel = rng.random((1024, 1024), np.float32), rng.normal(0, 0.2, (24, 24)).astype(np.float32)
    for _ in range(repeats):
        start, h = perf_counter(), jacobian[:24]
        jacobian.T @ jacobian
        for _ in range(200):
            h = np.tanh(kernel @ h + 0.5) * 2 - h * 0.1
        sum(i * i for i in range(100_000))
        times.append(perf_counter() - start)
    return float(np.median(times))
