"""The files of an export in time: numbered frames, and the .pvd file that lists them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

from ..errors import StorageError
from ..files import replacing


class Series:
    """The files of a time series that is exported to a path such as run.vtu.

    Attributes:
        path: That path. The frames are beside it, as run_000.vtu, run_001.vtu and so on.
        index: The file run.pvd, which lists the frames with their times.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.index = path.with_suffix(".pvd")

    def _frames(self, count: int) -> list[Path]:
        return [self.path.with_stem(f"{self.path.stem}_{number:03}") for number in range(count)]

    def _earlier_files(self) -> set[Path]:
        """The index and the frames of an earlier export. There are none if another program wrote the index."""
        try:
            root = ElementTree.parse(self.index).getroot()
        except (OSError, ElementTree.ParseError):
            return set()
        listed_names = [entry.get("file") for entry in root.iter("DataSet")]
        frames = self._frames(len(listed_names))
        is_ours = root.attrib == {"type": "Collection"} and listed_names == [frame.name for frame in frames]
        return {self.index, *frames} if is_ours else set()

    def remove(self) -> None:
        """Delete an earlier export's files, if there are any."""
        for file in sorted(self._earlier_files(), reverse=True):  # The index goes last, as it marks the frames as ours.
            file.unlink(missing_ok=True)

    def write(self, times: Sequence[float], write_frame: Callable[[float, Path], None]) -> None:
        """Write a frame for each time, and the index. No file is replaced until all are written.

        Args:
            write_frame: Writes the frame of a time to a path.

        Raises:
            StorageError: If one of the files exists, and is no part of an earlier export.
        """
        frames = self._frames(len(times))
        new_files = [self.index, *frames]
        earlier_files = self._earlier_files()
        for file in new_files:
            if file.exists() and file not in earlier_files:
                raise StorageError(
                    f"{file} exists, and is no part of an earlier export. Move it, or choose another name."
                )

        root = ElementTree.Element("VTKFile", type="Collection")
        collection = ElementTree.SubElement(root, "Collection")
        with ExitStack() as pending:
            for time, frame in zip(times, frames, strict=True):
                scratch = pending.enter_context(replacing(frame))
                write_frame(time, scratch)
                ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=frame.name)
            ElementTree.indent(root)
            scratch = pending.enter_context(replacing(self.index))
            ElementTree.ElementTree(root).write(scratch, encoding="utf-8")

        for stale in earlier_files.difference(new_files):
            stale.unlink(missing_ok=True)
