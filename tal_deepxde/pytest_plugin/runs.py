"""The test that makes one run. The plugin collects it, and the session's verdict gates on the results."""

from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ..suite.benchmark import Run
from ..suite.tracking import folders
from ..suite.tracking.schema import Result
from .session import SESSION, id_of
from .timer import once, scratch_after, training_time

if TYPE_CHECKING:  # pytest-benchmark is optional.
    from pytest_benchmark.fixture import BenchmarkFixture

# The keys of a result that are copied into pytest-benchmark's JSON.
_EXTRA_INFO = ("run", "errors", "true_error", "trusted", "work", "floor", "calibration", "memory_mb")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Make a test of each run. The parameter is its name, as pytest-benchmark writes the parameters into its JSON."""
    metafunc.parametrize("run", [id_of(run) for run in metafunc.config.stash[SESSION].runs])


def _swept(run: Run, out: Path) -> Result:
    """The result of a run that another process has made. If the run failed, so does the test."""
    result = folders.outcome(run, out)
    if result["status"] != "ok":
        pytest.fail(result["cause"], pytrace=False)
    return result


@training_time("runs")
def test_run(benchmark: "BenchmarkFixture", run: str, pytestconfig: pytest.Config, tmp_path: Path) -> None:
    """Make one run, and record its time and its figures."""
    session = pytestconfig.stash[SESSION]
    (chosen,) = [candidate for candidate in session.runs if id_of(candidate) == run]
    places = scratch_after(session.out / chosen.name, tmp_path)

    def make() -> Result:
        if session.is_swept:
            return _swept(chosen, session.out)
        from ..suite.runner import execute  # It loads the framework, which a swept session never needs.

        return execute(chosen, next(places))

    result = once(benchmark, make, lambda result: result["seconds"])
    figures = dict(result)
    benchmark.extra_info.update({key: figures[key] for key in _EXTRA_INFO})


# The names that pytest collects follow a project's own settings, unless a test says that it is one.
setattr(test_run, "__test__", True)  # noqa: B010 - A function's type has no such attribute.
