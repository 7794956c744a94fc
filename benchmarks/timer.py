"""A timer for pytest-benchmark that counts training, and not the scoring around it."""

from collections.abc import Callable
from typing import Any

import pytest

_spent = [0.0]


def training_seconds() -> float:
    return sum(_spent)


def training_time(group: str) -> Any:
    return pytest.mark.benchmark(group=group, timer=training_seconds)


def once(benchmark: Any, train: Callable[[], Any], seconds: Callable[[Any], dict[str, float]]) -> Any:
    """Train once, and record the seconds that the result reports."""

    def timed() -> Any:
        result = train()
        benchmark.extra_info["seconds"] = seconds(result)
        _spent.append(benchmark.extra_info["seconds"]["total"])
        return result

    return benchmark.pedantic(timed, rounds=1)
