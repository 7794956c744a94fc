"""Atomic writes: a file is replaced whole or not at all, so a kill or a full disk cannot leave half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import StorageError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to, which replaces `path` only once it is completely written.

    Missing folders are made. If the body raises, the scratch file is removed and `path` stays as it was.

    Raises:
        StorageError: If the operating system refuses any step, those of the body included.
    """
    path = Path(path)
    unique_prefix = uuid.uuid4().hex[:8]
    # The name keeps its ending, from which Keras and Matplotlib choose a format.
    scratch = path.with_name(f".{unique_prefix}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        # The content must be on the disk before the new name is, or a power cut could leave an empty file.
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error}. Any earlier file of that name is unchanged. "
            "Free some space or choose another folder."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write a text file atomically, in UTF-8 and with the same line endings on every system."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
