"""The benchmark harness as a pytest plugin. It is opt-in: `pytest -p tal_deepxde.pytest_plugin --problems ...`.

It adds one test for each run that the options select, and ends the session with the tables, the verdict and the
report. Under pytest-xdist the workers make the runs, and the controller does all the rest.
"""

from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Protocol

import pytest

from ..errors import SetupError, StorageError
from ..suite import options
from ..suite.benchmark import Run
from .session import SESSION, BenchmarkSession

__all__ = ["SESSION", "BenchmarkSession"]


class Hooks:
    """What a project's conftest.py may define."""

    @pytest.hookspec(firstresult=True)
    def pytest_tal_runs(self, config: pytest.Config) -> list[Run] | None:
        """The runs to make, or None to leave that to --problems and --methods. See `suite.options.runs_of`."""


class _WorkerNode(Protocol):
    """What pytest-xdist's controller has for each worker. `workerinput` is sent to the worker when it starts."""

    config: pytest.Config
    workerinput: dict[str, object]


def _only_observes(config: pytest.Config) -> bool:
    """Whether this process leaves the folder and the verdict alone: it is an xdist worker, or only collects."""
    return hasattr(config, "workerinput") or bool(config.option.collectonly)


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(Hooks)


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("tal-deepxde", "tal-deepxde benchmarks (lists take commas or spaces)").addoption
    options.add_selection(add)
    options.add_gating(add)


@pytest.hookimpl(trylast=True)
def pytest_configure(config: pytest.Config) -> None:
    """Start the session, after any conftest.py has had its say on the options."""
    if config.option.help:
        return
    try:
        config.stash[SESSION] = BenchmarkSession(config)
    except (SetupError, StorageError) as error:
        raise pytest.UsageError(str(error)) from error


def pytest_report_header(config: pytest.Config) -> list[str]:
    session = config.stash[SESSION]
    return [session.forecast()] if session.runs else []


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: _WorkerNode) -> None:
    """Tell a worker of pytest-xdist the folder for the results. It would otherwise name one of its own."""
    node.workerinput["tal_out"] = str(node.config.stash[SESSION].out)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(session: pytest.Session, items: list[pytest.Item]) -> Generator[None, None, None]:
    """Add the runs before any other plugin sees the items, so that -k selects among them too."""
    if session.config.stash[SESSION].runs:
        module = pytest.Module.from_parent(session, path=Path(__file__).with_name("runs.py"), nodeid="tal-deepxde")
        items[:0] = session.genitems(module)
    return (yield)


def pytest_collection_finish(session: pytest.Session) -> None:
    """Ask for the runs that were collected."""
    if not _only_observes(session.config):
        session.config.stash[SESSION].begin([item.nodeid for item in session.items])


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished(node: _WorkerNode, ids: Sequence[str]) -> None:
    """Ask for the runs that a worker of pytest-xdist has collected, as its controller collects nothing itself."""
    node.config.stash[SESSION].begin(ids)


def pytest_sessionfinish(session: pytest.Session) -> None:
    """Write the report, and let a failed verdict fail the session."""
    if _only_observes(session.config):
        return
    passed = session.config.stash[SESSION].conclude()
    if not passed and session.exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_unconfigure(config: pytest.Config) -> None:
    """Print the tables and the verdict. This hook follows pytest's own summary, so they are the last lines."""
    if SESSION in config.stash:
        for text in config.stash[SESSION].closing:
            print(f"\n{text}")
