"""Options, the time estimate, and the closing table, verdict and report. See docs/benchmarks.md."""

from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any

import pytest

from tal_deepxde.errors import SetupError, StorageError, require_choice
from tal_deepxde.suite import machine, registry
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.tracking import baseline, results, tables
from tal_deepxde.suite.tracking.gate import compare

_CHECKS = {"gate": 90, "references": 600, "scaling": 90, "speed": 880}  # and about how many seconds they take
_OTHER_KINDS = "hemker", "peclet", "column"  # a steady problem, a family and a fit
_SCORING = 5  # seconds for a run's references and plots
_CLOSING = pytest.StashKey[list[str]]()


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> list[int]:
    return [int(name) for name in _names(text)]


def pytest_addoption(parser: Any) -> None:
    add = parser.getgroup("tal-deepxde", "tal-deepxde (lists take commas)").addoption
    add("--problems", type=_names, help=f"default: the paper's five, and by tal alone {', '.join(_OTHER_KINDS)}")
    add("--methods", type=_names, help="default: tal,vanilla")
    add("--presets", type=_names, default=["fast"], help="default: fast")
    add("--seeds", type=_numbers, default=[0], help="default: 0")
    add("--iterations", type=int, help="scale every budget to this many steps")
    add("--tolerance", type=float, help="the error to reach (default: each problem's own)")
    add("--studies", type=_names, default=[], help=f"all, or of {','.join(registry.STUDIES)}")
    add("--cases", type=_names, default=[], help="all, or of those in benchmarks/cases.py")
    add("--checks", type=_names, default=[], help=f"all, or of {','.join(_CHECKS)}")
    add("--out", type=Path, help="default: a new folder in results/")
    add("--baseline", default=str(Path(__file__).parents[1] / "references/baseline.csv"), help="a CSV, or 'paper'")
    add("--no-runtime", action="store_true", help="judge accuracy only")


def _chosen(kind: str, names: list[str], known: Any) -> list[str]:
    for name in names:
        require_choice(kind, name, ["all", *known])
    return list(known) if "all" in names else names


def pytest_configure(config: Any) -> None:
    machine.configure(None)
    option = config.option
    # Asking for a study, a case or a check alone does not also start the default runs.
    wanted = option.problems or option.methods or not (option.studies or option.cases or option.checks)
    grid = option.problems or registry.PAPER_PROBLEMS, option.methods or ["tal", "vanilla"]
    try:
        chosen = list(product(*grid, option.presets, option.seeds))
        if not option.problems and not option.methods:
            chosen += product(_OTHER_KINDS, ["tal"], [own for own in option.presets if own != "paper"], option.seeds)
        runs = [Run(*names, option.iterations, option.tolerance) for names in chosen]
        option.runs = [registry.check(run) for run in dict.fromkeys(runs)] if wanted else []
        option.studies = _chosen("study", option.studies, registry.STUDIES)
        option.checks = _chosen("check", option.checks, _CHECKS)
        if option.cases:
            from .cases import CASES

            option.cases = _chosen("case", option.cases, CASES)
        option.recorded = baseline.read(option.baseline)
    except (SetupError, StorageError) as error:
        raise pytest.UsageError(str(error)) from error
    option.out = option.out or Path("results") / datetime.now().strftime("benchmarks-%Y%m%d-%H%M%S")


def pytest_report_header(config: Any) -> str:
    option, recorded = config.option, config.option.recorded
    units = recorded[recorded["metric"] == "runtime"].set_index(tables.KEY)["mean"]
    known = [units.get((run.problem, run.method, run.preset, run.iterations or 0)) for run in option.runs]
    seconds = machine.calibrate() * sum(filter(None, known)) + _SCORING * len(known)
    seconds += 40 * len(option.cases) * len(option.seeds) + sum(_CHECKS[name] for name in option.checks)
    unknown = known.count(None) + len(option.studies)
    more = f", and more for {unknown} runs and studies with no recorded time" if unknown else ""
    return f"This will take about {max(1, round(seconds / 60))} minutes{more}. Results go to {option.out}"


def pytest_generate_tests(metafunc: Any) -> None:
    option = metafunc.config.option
    lists = {"run": option.runs, "study": option.studies, "case": option.cases}
    for name, values in (lists | {"seed": option.seeds, "preset": option.presets}).items():
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, values, ids=lambda value: getattr(value, "name", str(value)))


def pytest_collection_modifyitems(config: Any, items: list[Any]) -> None:
    """Leave out what was not asked for, instead of listing it as skipped."""
    unasked = {f"test_{name}" for name in _CHECKS if name not in config.option.checks}
    items[:] = [item for item in items if item.path.stem not in unasked and not item.get_closest_marker("skip")]


@pytest.fixture
def option(request: Any) -> Any:
    return request.config.option


def pytest_sessionfinish(session: Any) -> None:
    option = session.config.option
    paths = [option.out / run.name / results.FILE for run in option.runs]
    if not (made := [results.read(path) for path in paths if path.exists()]):
        return
    from tal_deepxde.suite.reporting.report import write_report

    verdict = compare(made, option.recorded, runtime=not option.no_runtime)
    closing = [tables.as_text(tables.timings(made)), tables.as_text(tables.summary(made)), str(verdict)]
    session.config.stash[_CLOSING] = [*closing, f"Report: {write_report(made, option.out).resolve()}"]
    if verdict.faults:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_unconfigure(config: Any) -> None:
    """After pytest's own summary, so that these are the last lines."""
    for text in config.stash.get(_CLOSING, []):
        print(f"\n{text}")
