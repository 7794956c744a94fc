"""A timer for pytest-benchmark that counts training, and not the scoring around it."""

from collections.abc import Callable, Iterator
from itertools import chain, count
from pathlib import Path
from typing import Any

import pytest

_spent = [0.0]


def training_seconds() -> float:
    return sum(_spent)


def training_time(group: str) -> Any:
    return pytest.mark.benchmark(group=group, timer=training_seconds)


def once(benchmark: Any, train: Callable[[], Any], seconds: Callable[[Any], dict[str, float]]) -> Any:
    """Train once, and record the seconds that the result reports. --benchmark-cprofile trains again."""
    made = []

    def timed() -> None:
        made.append(train())
        _spent.append(seconds(made[-1])["total"])

    benchmark.pedantic(timed, rounds=1)
    benchmark.extra_info["seconds"] = seconds(made[0])
    return made[0]


def scratch_after(first: Path, scratch: Path) -> Iterator[Path]:
    """A folder for each call of a benchmark. Only the first is kept."""
    return chain([first], (scratch / str(k) for k in count()))
