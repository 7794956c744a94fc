"""Our own use of the pytest plugin: the default runs and baseline, and studies, cases and checks beside them."""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path

import pytest

from tal_deepxde.errors import SetupError, require_choice
from tal_deepxde.suite import machine, options, registry
from tal_deepxde.suite.benchmark import Run

pytest_plugins = ["tal_deepxde.pytest_plugin"]

BASELINE = Path(__file__).parents[1] / "references/baseline.csv"
# Beside the paper's five, a quick problem of each kind that docs/benchmarks.md lists.
ONE_OF_EACH_KIND = {
    "periodic, in time slabs": "square-wave",
    "textbook": "buckley-2d",
    "engineering": "water-flood",
    "awkward": "log-fisher",
    "inviscid": "inviscid-dam",
    "steady": "hemker",
    "smooth": "poisson",
    "in a solid": "weld",
    "family": "peclet",
    "fit": "column",
}
# The checks, each of which is a file test_NAME.py, and about how many seconds they take.
_CHECKS = {
    "dimensions": 400,
    "features": 900,
    "gate": 900,
    "posted": 1800,
    "references": 600,
    "scaling": 90,
    "speed": 300,
    "subdomains": 3000,
    "verdicts": 1200,
}
_CASE_SECONDS = 40  # about what one seed of a case takes


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("tal-deepxde").addoption
    add("--studies", **options.listing(), default=[], help=f"all, or of {', '.join(registry.STUDIES)}")
    add("--cases", **options.listing(), default=[], help="all, or of those in benchmarks/cases.py")
    add("--checks", **options.listing(), default=[], help=f"all, or of {', '.join(_CHECKS)}")


def _chosen(kind: str, names: list[str], known: Collection[str]) -> list[str]:
    """The names that an option lists, with "all" spelt out. One that is not known is refused."""
    for name in names:
        require_choice(kind, name, ["all", *known])
    return list(known) if "all" in names else names


def _wants_runs(option: argparse.Namespace) -> bool:
    """Whether runs are to be made. Asking for a study, a case or a check alone does not start the default ones."""
    asks_for_runs = option.problems or option.methods
    asks_for_others = option.studies or option.cases or option.checks
    return bool(asks_for_runs or not asks_for_others)


def pytest_configure(config: pytest.Config) -> None:
    """Check the options, and gate the runs on our own baseline unless another is named."""
    option = config.option
    try:
        options.check_placement(option)
        machine.configure(option.threads)
        option.studies = _chosen("study", option.studies, registry.STUDIES)
        option.checks = _chosen("check", option.checks, _CHECKS)
        if option.cases:
            from .cases import CASES

            option.cases = _chosen("case", option.cases, CASES)
    except SetupError as error:
        raise pytest.UsageError(str(error)) from error
    if option.baseline is None and _wants_runs(option):
        option.baseline = str(BASELINE)


def pytest_tal_runs(config: pytest.Config) -> list[Run]:
    """The runs to make. By default: TAL and a plain PINN on the paper's problems, and TAL on one of each kind."""
    option = config.option
    if not _wants_runs(option):
        return []
    runs = options.runs_of(option, option.problems or registry.PAPER_PROBLEMS, option.methods or ["tal", "vanilla"])
    if not option.problems and not option.methods:
        others = options.runs_of(option, list(ONE_OF_EACH_KIND.values()), ["tal"])
        runs += [run for run in others if run.preset != "paper"]
    return runs


def pytest_report_header(config: pytest.Config) -> list[str]:
    option = config.option
    seconds = _CASE_SECONDS * len(option.cases) * len(option.seeds) + sum(_CHECKS[name] for name in option.checks)
    if not seconds:
        return []
    minutes = max(1, round(seconds / 60))
    return [f"The cases and checks will take about {minutes} minutes."]


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Repeat a test for each study, case, seed and preset of the options that it takes as an argument."""
    option = metafunc.config.option
    lists = {"study": option.studies, "case": option.cases, "seed": option.seeds, "preset": option.presets}
    for name, values in lists.items():
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, values)


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Leave out what was not asked for, instead of listing it as skipped."""
    unasked = {f"test_{name}" for name in _CHECKS if name not in config.option.checks}
    items[:] = [item for item in items if item.path.stem not in unasked and not item.get_closest_marker("skip")]


@pytest.fixture
def option(pytestconfig: pytest.Config) -> argparse.Namespace:
    """The parsed options."""
    return pytestconfig.option


@pytest.fixture(scope="session")
def out(pytestconfig: pytest.Config) -> Path:
    """The folder for the session's results."""
    from tal_deepxde.pytest_plugin import SESSION

    return pytestconfig.stash[SESSION].out


@pytest.fixture
def report(capsys: pytest.CaptureFixture[str]) -> Callable[..., None]:
    """A function that prints a test's figures beside its name."""

    def printed(*parts: object) -> None:
        with capsys.disabled():
            print("", *parts, sep="; ", end=" ")

    return printed
