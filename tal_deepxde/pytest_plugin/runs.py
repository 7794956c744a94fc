"""The test that makes one run. The plugin collects it, and the session's verdict gates on the results."""

from pathlib import Path
from typing import Any

import pytest

from ..suite.benchmark import Run
from ..suite.tracking import folders
from ..suite.tracking.results import Result
from .session import SESSION, id_of
from .timer import once, scratch_after, training_time

_EXTRA_INFO = ("run", "errors", "true_error", "trusted", "work", "floor", "calibration", "memory_mb")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """By name, as pytest-benchmark writes the parameters into its JSON."""
    metafunc.parametrize("run", [id_of(run) for run in metafunc.config.stash[SESSION].runs])


def _swept(run: Run, out: Path) -> Result:
    result = folders.outcome(run, out)
    if result["status"] != "ok":
        pytest.fail(result["cause"], pytrace=False)
    return result


@training_time("runs")
def test_run(benchmark: Any, run: str, pytestconfig: pytest.Config, tmp_path: Path) -> None:
    session = pytestconfig.stash[SESSION]
    (chosen,) = [own for own in session.runs if id_of(own) == run]
    places = scratch_after(session.out / chosen.name, tmp_path)

    def make() -> Result:
        if session.is_swept:
            return _swept(chosen, session.out)
        from ..suite.runner import execute

        return execute(chosen, next(places))

    result = once(benchmark, make, lambda result: result["seconds"])
    benchmark.extra_info.update({key: result[key] for key in _EXTRA_INFO})


# The names that pytest collects follow a project's own settings, unless a test says that it is one.
test_run.__test__ = True
