"""Reference solutions that take minutes are kept on disk, under a digest of all that they depend on."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import StorageError
from ..files import replacing

_SCHEMES = 1  # Raise this when a scheme changes.


def _folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tal-deepxde"
    return Path(os.environ.get("TAL_DEEPXDE_CACHE") or usual)


def kept(numbers: Iterable[Any], compute: Callable[[], Sequence[np.ndarray]]) -> list[np.ndarray]:
    """`compute`'s arrays. A damaged file is made again, and a folder that cannot be written is done without."""
    text = repr([_SCHEMES, *([f"{value:.9e}" for value in np.ravel(part)] for part in numbers)])
    path = _folder() / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path, allow_pickle=False) as stored:
        return list(stored.values())
    arrays = list(compute())
    with suppress(StorageError), replacing(path) as scratch:
        np.savez(scratch, *arrays)
    return arrays
