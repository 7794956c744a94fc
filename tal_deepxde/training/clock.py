"""A clock that says where the time of a run goes."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

SECTIONS = ("compile", "pde", "mesh", "coordinate")  # those that count as training


class Clock:
    """Wall-clock time by section. Time inside `with clock("mesh"):` counts for that section, and for none around it."""

    def __init__(self) -> None:
        self.spent: dict[str, float] = defaultdict(float)
        self._section = "other"
        self._since = perf_counter()

    def _switch_to(self, section: str) -> str:
        """Book the time since the last switch. Returns the section that has ended."""
        now = perf_counter()
        ended = self._section
        self.spent[ended] += now - self._since
        self._section = section
        self._since = now
        return ended

    @contextmanager
    def __call__(self, section: str) -> Iterator[None]:
        outer = self._switch_to(section)
        try:
            yield
        finally:
            self._switch_to(outer)

    def seconds(self) -> dict[str, float]:
        """The seconds of each training section, and their "total". Any other section, such as scoring, is left out."""
        self._switch_to(self._section)
        seconds = {section: self.spent[section] for section in SECTIONS}
        return seconds | {"total": sum(seconds.values())}
