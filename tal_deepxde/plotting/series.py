"""The files of an export in time: numbered frames, and the .pvd file that lists them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

from ..errors import StorageError
from ..files import replacing


class Series:
    """The series that belongs to run.vtu: its `index` run.pvd, and the frames run_000.vtu, run_001.vtu and so on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.index = path.with_suffix(".pvd")

    def _frame(self, number: int) -> Path:
        return self.path.with_stem(f"{self.path.stem}_{number:03}")

    def _earlier_files(self) -> set[Path]:
        """The index and the frames of an earlier export. There are none if another program wrote the index."""
        try:
            root = ElementTree.parse(self.index).getroot()
        except (OSError, ElementTree.ParseError):
            return set()
        listed = [entry.get("file") for entry in root.iter("DataSet")]
        frames = [self._frame(number) for number in range(len(listed))]
        ours = root.attrib == {"type": "Collection"} and listed == [frame.name for frame in frames]
        return {self.index, *frames} if ours else set()

    def remove(self) -> None:
        """Delete an earlier export's files, if there are any."""
        for file in sorted(self._earlier_files(), reverse=True):
            file.unlink(missing_ok=True)

    def write(self, times: Sequence[float], write_frame: Callable[[float, Path], None]) -> None:
        """Write a frame for each time, and the index. No file is replaced until all are written."""
        frames = [self._frame(number) for number in range(len(times))]
        earlier = self._earlier_files()
        for file in [self.index, *frames]:
            if file.exists() and file not in earlier:
                raise StorageError(
                    f"{file} exists, and is no part of an earlier export. Move it, or choose another name."
                )
        root = ElementTree.Element("VTKFile", type="Collection")
        collection = ElementTree.SubElement(root, "Collection")
        with ExitStack() as pending:
            for time, frame in zip(times, frames, strict=True):
                write_frame(time, pending.enter_context(replacing(frame)))
                ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=frame.name)
            ElementTree.indent(root)
            ElementTree.ElementTree(root).write(pending.enter_context(replacing(self.index)), encoding="utf-8")
        for stale in earlier - {self.index, *frames}:
            stale.unlink(missing_ok=True)
