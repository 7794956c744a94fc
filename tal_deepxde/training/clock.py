"""Where the time goes."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

SECTIONS = ("compile", "pde", "mesh", "coordinate")


class Clock:
    """`with clock("mesh"):` counts towards that section, and not towards any around it."""

    def __init__(self) -> None:
        self.spent: dict[str, float] = defaultdict(float)
        self._section, self._since = "other", perf_counter()

    def _switch(self, section: str) -> str:
        now, before = perf_counter(), self._section
        self.spent[before] += now - self._since
        self._section, self._since = section, now
        return before

    @contextmanager
    def __call__(self, section: str) -> Iterator[None]:
        outer = self._switch(section)
        try:
            yield
        finally:
            self._switch(outer)

    def seconds(self) -> dict[str, float]:
        """The training sections and their total. Any other section, like scoring, is left out."""
        self._switch(self._section)
        seconds = {section: self.spent[section] for section in SECTIONS}
        return seconds | {"total": sum(seconds.values())}
