"""The machine that a run was made on, and how fast it was at the time."""

import json
import os
import platform
import re
import sys
import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import TypedDict

import numpy as np
from threadpoolctl import threadpool_limits

from .. import __version__
from ..errors import SetupError
from ..parallel import cores

# The environment variables from which BLAS and the frameworks take their numbers of threads.
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "TF_NUM_INTRAOP_THREADS",
    "TF_NUM_INTEROP_THREADS",
)
# For each backend, the modules whose versions decide a result.
LIBRARIES = {
    "tensorflow": ("deepxde", "tensorflow", "keras", "numpy", "scipy"),
    "pytorch": ("deepxde", "torch", "numpy", "scipy"),
}
# The names under which a module may be installed, where it has several.
_DISTRIBUTIONS = {"tensorflow": ("tensorflow", "tensorflow-cpu", "tensorflow-macos", "tensorflow-rocm", "tf-nightly")}
_ON_ONE_THREAD = threadpool_limits.wrap(1)  # a context that may be entered many times


class Hardware(TypedDict):
    """What a result records of the machine."""

    processor: str
    system: str
    threads: int  # the most that BLAS or the framework may use
    onednn: str  # TF_ENABLE_ONEDNN_OPTS, which picks TensorFlow's kernels, or "default"


def _configured_backend() -> str:
    """The backend in DeepXDE's config.json, if it is one of ours. It writes tensorflow.compat.v1 there unasked."""
    path = Path.home() / ".deepxde" / "config.json"
    if not path.exists():
        return "tensorflow"
    try:
        name: str = json.loads(path.read_bytes())["backend"].lower()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise SetupError(f"{path} names no backend ({error}). Delete it, or set DDE_BACKEND.") from error
    if name not in LIBRARIES:
        warnings.warn(f"{path} selects {name!r}, which tal-deepxde cannot use. Using 'tensorflow'.", stacklevel=2)
        return "tensorflow"
    return name


def backend() -> str:
    """The backend that DeepXDE has loaded, or else the one that it is to load, chosen in its own order."""
    loaded = getattr(sys.modules.get("deepxde.backend"), "backend_name", None)
    return loaded or os.environ.get("DDE_BACKEND") or os.environ.get("DDEBACKEND") or _configured_backend()


def _threads_in(variable: str) -> int | None:
    """The number of threads that an environment variable gives, or None if it gives no positive one."""
    text = os.environ.get(variable, "")
    if not text.isdecimal():
        return None
    return int(text) or None


def threads_for_each(processes: int) -> int:
    """The threads for each of some processes: an equal share of the cores, and no more than OMP_NUM_THREADS."""
    share = max(cores() // processes, 1)
    return min(share, _threads_in("OMP_NUM_THREADS") or share)


def configure(threads: int | None) -> None:
    """Set this process up for a run. It must come before the framework is imported.

    TensorFlow heeds neither OMP_NUM_THREADS nor a container's quota, so without `threads` it is told of those.
    """
    os.environ["DDE_BACKEND"] = backend()
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    if threads:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
        threadpool_limits(threads)  # NumPy has read the variables already.
    elif threads_for_each(1) != os.cpu_count():
        for variable in THREAD_VARIABLES:
            os.environ.setdefault(variable, str(threads_for_each(1)))


def _processor() -> str:
    """The processor's model name. On Linux, `platform.processor` tells only its architecture."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    for line in lines:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()


def hardware() -> Hardware:
    """The processor and the system, and the most threads that BLAS or the framework may use."""
    framework = "TF_NUM_INTRAOP_THREADS" if backend() == "tensorflow" else "OMP_NUM_THREADS"
    return {
        "processor": _processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": max(_threads_in(variable) or cores() for variable in ("OMP_NUM_THREADS", framework)),
        "onednn": os.environ.get("TF_ENABLE_ONEDNN_OPTS", "default"),
    }


def version_of(module: str) -> str | None:
    """The installed version of a module, or None. The module is not imported."""
    for distribution in _DISTRIBUTIONS.get(module, [module]):
        with suppress(PackageNotFoundError):
            return version(distribution)
    return None


def versions() -> dict[str, str]:
    """The versions of Python, of this package, and of the libraries that decide a result."""
    libraries = {module: version_of(module) or "unknown" for module in LIBRARIES[backend()]}
    return {"python": platform.python_version(), "tal-deepxde": __version__, **libraries}


def peak_memory() -> float | None:
    """This process's largest resident size so far, in MB. Windows does not tell.

    On Linux `ru_maxrss` starts from the size of the parent process, so the kernel's VmHWM is read instead.
    """
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    if peak:
        return int(peak[1]) / 2**10
    if sys.platform == "win32":
        return None
    import resource

    units_per_mb = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, and the others kilobytes.
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_mb


def _time_the_workload(jacobian: np.ndarray, kernel: np.ndarray) -> float:
    """The seconds for a fixed mix of what training does: a large product, many small layers, and plain Python."""
    start = perf_counter()
    activations = jacobian[: len(kernel)]
    jacobian.T @ jacobian
    for _ in range(200):
        activations = np.tanh(kernel @ activations + 0.5) * 2 - activations * 0.1
    sum(i * i for i in range(100_000))
    return perf_counter() - start


def calibrate(repeats: int = 7) -> float:
    """The median seconds that this machine takes for a fixed workload: the unit in which run times are compared.

    It calls nothing of this package, so a slowdown here cannot cancel one there. It uses one thread, so more cores
    can only make a run look faster.
    """
    rng = np.random.default_rng(0)
    jacobian = rng.random((1024, 1024), np.float32)
    kernel = rng.normal(0, 0.2, (24, 24)).astype(np.float32)
    with _ON_ONE_THREAD:
        times = [_time_the_workload(jacobian, kernel) for _ in range(repeats)]
    return float(np.median(times))
