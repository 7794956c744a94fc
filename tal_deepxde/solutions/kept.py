"""The cache of reference solutions that take minutes.

A file's name is a digest of the solution's inputs and of the code that computes it. The file holds the SHA-256 of a
NumPy archive, and then that archive.
"""

import hashlib
import inspect
import io
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from platformdirs import user_cache_path

from ..errors import StorageError
from ..files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _folder() -> Path:
    return Path(os.environ.get("TAL_DEEPXDE_CACHE") or user_cache_path("tal-deepxde", appauthor=False))


def _source_digest(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()


_SCHEMES = _source_digest(Path(__file__).parent)  # Taken on import, so that it is of the code that runs.


def _path(numbers: Iterable[Any], compute: Callable[[], Sequence[np.ndarray]]) -> Path:
    """The code is that of the schemes, and that of the folder in which `compute` states the problem."""
    code = [_SCHEMES, _source_digest(Path(inspect.getfile(compute)).parent), np.__version__, scipy.__version__]
    inputs = [[f"{value:.9e}" for value in np.ravel(part)] for part in numbers]
    name = hashlib.sha256(repr([code, inputs]).encode()).hexdigest()[:32]
    return _folder() / f"{name}.reference"


def _read(path: Path) -> list[np.ndarray] | None:
    """None if the file is missing or damaged. The archive's own checksums do not cover its list of entries."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    archive = content[_CHECKSUM_BYTES:]
    if hashlib.sha256(archive).digest() != content[:_CHECKSUM_BYTES]:
        return None
    with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
        return list(stored.values())


def _write(path: Path, arrays: Sequence[np.ndarray]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, *arrays)
    archive = buffer.getvalue()
    with replacing(path) as scratch:
        scratch.write_bytes(hashlib.sha256(archive).digest() + archive)


def kept(numbers: Iterable[Any], compute: Callable[[], Sequence[np.ndarray]]) -> list[np.ndarray]:
    """The arrays that `compute` returns, from the cache if it has them. `numbers` tell one input from another.

    A damaged file is made again, and a folder that cannot be written is done without.
    """
    path = _path(numbers, compute)
    arrays = _read(path)
    if arrays is None:
        arrays = list(compute())
        with suppress(StorageError):
            _write(path, arrays)
    return arrays
