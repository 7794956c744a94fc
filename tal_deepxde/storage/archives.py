"""The versioned archive that holds models and checkpoints."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import StorageError
from ..files import PathLike, replacing


def check_format(header: Any, path: PathLike, kind: str, version: int) -> None:
    """Refuse a header that is not ours, or that a later release wrote."""
    ours = isinstance(header, dict) and header.get("format") == f"tal-deepxde {kind}"
    if not ours or not isinstance(header.get("format_version"), int):
        raise StorageError(f"{path} is not a tal-deepxde {kind} file. Check the path.")
    if header["format_version"] > version:
        raise StorageError(
            f"{path} has {kind} format {header['format_version']}, newer than the {version} "
            "that this release reads. Upgrade tal-deepxde."
        )


def write_archive(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Store nested JSON values and arrays as one .npz file, without pickles."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"Cannot store {value!r}.")
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}

    header = {"format": f"tal-deepxde {kind}", "format_version": version, **content}
    text = json.dumps(header, default=set_aside)
    with replacing(path) as scratch, open(scratch, "wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    if not Path(path).is_file():
        raise StorageError(f"There is no {kind} at {path}. Check the path.")
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            content = json.loads(
                archive["header"].tobytes() if "header" in archive else "null",
                object_hook=lambda item: archive[item["array"]] if set(item) == {"array"} else item,
            )
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError) as error:
        raise StorageError(
            f"{path} is truncated, damaged or not a tal-deepxde {kind} file ({error}). "
            "Restore it from a copy, or train again."
        ) from error
    check_format(content, path, kind, version)
    return content
