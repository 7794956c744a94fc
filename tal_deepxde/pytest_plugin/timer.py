"""A timer for pytest-benchmark that counts training, and not the scoring around it."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pytest

if TYPE_CHECKING:  # pytest-benchmark is optional.
    from pytest_benchmark.fixture import BenchmarkFixture

Trained = TypeVar("Trained")

_spent = [0.0]  # the seconds of each training in this process


def training_seconds() -> float:
    """The reading of a clock that advances only by the times that trainings report."""
    return sum(_spent)


def training_time(group: str) -> pytest.MarkDecorator:
    """The mark that has pytest-benchmark time a test by `training_seconds`, and list it in this group."""
    return pytest.mark.benchmark(group=group, timer=training_seconds)


def once(
    benchmark: "BenchmarkFixture", train: Callable[[], Trained], seconds: Callable[[Trained], dict[str, float]]
) -> Trained:
    """Train once under pytest-benchmark, and record the time that the training reports.

    Args:
        benchmark: The fixture of a test that is marked with `training_time`.
        train: Does the training. --benchmark-cprofile calls it again.
        seconds: Gives the seconds by section, with their "total", from what `train` returns.

    Returns:
        What the first call of `train` returned.
    """
    returned: list[Trained] = []

    def timed() -> None:
        trained = train()
        returned.append(trained)
        _spent.append(seconds(trained)["total"])

    benchmark.pedantic(timed, rounds=1)  # type: ignore[no-untyped-call]  # pytest-benchmark leaves it unannotated.
    benchmark.extra_info["seconds"] = seconds(returned[0])
    return returned[0]


def scratch_after(first: Path, scratch: Path) -> Iterator[Path]:
    """A folder for each call of a benchmark: `first`, which is kept, and then ever new ones in `scratch`."""
    yield first
    for number in count():
        yield scratch / str(number)
