"""A cache on disk for the reference solutions that take minutes to compute.

A file's name is a digest of the solution's inputs and of the code that computes it, so a change to either makes a new
file. The file holds the SHA-256 checksum of a NumPy archive, and then that archive.
"""

import hashlib
import inspect
import io
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy
from platformdirs import user_cache_path

from ..errors import StorageError
from ..files import replacing

# The length of the checksum with which a file begins.
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _cache_folder() -> Path:
    """The folder that TAL_DEEPXDE_CACHE names, or else one in the user's cache."""
    chosen = os.environ.get("TAL_DEEPXDE_CACHE")
    if chosen:
        return Path(chosen)
    return user_cache_path("tal-deepxde", appauthor=False)


def _source_digest(folder: Path) -> str:
    """A digest of the Python files that lie directly in `folder`."""
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()


# The digest of this package's schemes. It is taken on import, so that it is of the code that runs.
_SCHEMES_DIGEST = _source_digest(Path(__file__).parent)


def _cache_file(numbers: Iterable[object], compute: Callable[[], Sequence[np.ndarray]]) -> Path:
    """The file for one result, named for all that the result depends on.

    That is the schemes, the code in the folder where `compute` states the problem, the versions of NumPy and SciPy, and
    the `numbers` to ten digits.
    """
    problem_digest = _source_digest(Path(inspect.getfile(compute)).parent)
    code = [_SCHEMES_DIGEST, problem_digest, np.__version__, scipy.__version__]
    inputs = []
    for part in numbers:
        inputs.append([f"{value:.9e}" for value in np.asarray(part).ravel()])
    name = hashlib.sha256(repr([code, inputs]).encode()).hexdigest()[:32]
    return _cache_folder() / f"{name}.reference"


def _read(path: Path) -> list[np.ndarray] | None:
    """The arrays in a file, or None if it is missing or damaged.

    The file has a checksum of its own because those in the archive do not cover its list of entries.
    """
    try:
        with path.open("rb") as file:  # It is read twice, so that a large one is not held beside its arrays.
            checksum = file.read(_CHECKSUM_BYTES)
            if hashlib.file_digest(file, "sha256").digest() != checksum:
                return None
            file.seek(_CHECKSUM_BYTES)
            with np.load(file, allow_pickle=False) as stored:
                return list(stored.values())
    except OSError:
        return None


def _write(path: Path, arrays: Sequence[np.ndarray]) -> None:
    """Write the arrays and their checksum, atomically."""
    buffer = io.BytesIO()
    np.savez(buffer, *arrays)
    archive = buffer.getvalue()
    checksum = hashlib.sha256(archive).digest()
    with replacing(path) as scratch:
        scratch.write_bytes(checksum + archive)


def cached(numbers: Iterable[object], compute: Callable[[], Sequence[np.ndarray]]) -> list[np.ndarray]:
    """The arrays that `compute` returns, read from the cache if it has them, and otherwise computed and stored.

    A damaged file is computed again. If the cache cannot be written, the result is returned all the same.

    Args:
        numbers: Numbers, arrays or sequences of them, that tell this computation's input from any other's.
        compute: The computation.
    """
    path = _cache_file(numbers, compute)
    arrays = _read(path)
    if arrays is None:
        arrays = list(compute())
        with suppress(StorageError):
            _write(path, arrays)
    return arrays
