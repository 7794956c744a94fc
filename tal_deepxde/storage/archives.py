"""The versioned archive that holds a model or a checkpoint: JSON, with its arrays beside it in one .npz file."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import StorageError
from ..files import PathLike, replacing


def check_format(header: object, path: PathLike, kind: str, version: int) -> None:
    """Refuse a header that is not of this kind of file, or that a later release wrote."""
    if not isinstance(header, dict):
        header = {}
    if header.get("format") != f"tal-deepxde {kind}" or not isinstance(header.get("format_version"), int):
        raise StorageError(f"{path} is not a tal-deepxde {kind} file. Check the path.")
    if header["format_version"] > version:
        raise StorageError(
            f"{path} has {kind} format {header['format_version']}, newer than the {version} "
            "that this release reads. Upgrade tal-deepxde."
        )


def write_archive(path: PathLike, kind: str, version: int, content: Mapping[str, object]) -> None:
    """Store nested JSON values and arrays, atomically and without pickles."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"Cannot store {value!r}.")
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}

    text = json.dumps({"format": f"tal-deepxde {kind}", "format_version": version, **content}, default=set_aside)
    entries = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as scratch, open(scratch, "wb") as file:
        np.savez(file, **entries)  # type: ignore[arg-type]  # The stub takes them for `allow_pickle`.


def read_archive(path: PathLike, kind: str, version: int) -> dict[str, object]:
    """The inverse of `write_archive`, for files up to this version."""
    if not Path(path).is_file():
        raise StorageError(f"There is no {kind} at {path}. Check the path.")
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:

            def with_arrays(item: dict[str, object]) -> object:
                name = item.get("array")
                return archive[name] if len(item) == 1 and isinstance(name, str) else item

            text = archive["header"].tobytes() if "header" in archive else "null"
            content: dict[str, object] = json.loads(text, object_hook=with_arrays)
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError) as error:
        raise StorageError(
            f"{path} is truncated, damaged or not a tal-deepxde {kind} file ({error}). "
            "Restore it from a copy, or train again."
        ) from error
    check_format(content, path, kind, version)
    return content
