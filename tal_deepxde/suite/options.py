"""The options that `tal-deepxde sweep` and the pytest plugin share, and what follows from them."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Protocol, TypedDict, cast

from ..errors import SetupError, require_count
from . import registry
from .benchmark import Run
from .tracking.schema import Result


class Add(Protocol):
    """A function that adds an option: argparse's `add_argument`, or pytest's `addoption`."""

    def __call__(
        self,
        *names: str,
        action: str | type[argparse.Action] = ...,
        nargs: str = ...,
        type: Callable[[str], object] = ...,
        default: object = ...,
        metavar: str = ...,
        help: str = ...,
    ) -> object: ...


class ListArguments(TypedDict):
    """The arguments of `Add` that make an option take a list."""

    action: type[argparse.Action]
    nargs: str


def listing(kind: Callable[[str], object] = str) -> ListArguments:
    """The arguments for an option that takes a list of this kind, whose items are separated by spaces or commas."""

    class Listing(argparse.Action):
        def __call__(
            self,
            parser: argparse.ArgumentParser,
            namespace: argparse.Namespace,
            values: object,
            option_string: str | None = None,
        ) -> None:
            text = " ".join(cast(list[str], values))
            words = text.replace(",", " ").split()
            try:
                items = [kind(word) for word in words]
            except ValueError:
                items = []
            if not items:
                raise argparse.ArgumentError(self, f"{text!r} is no list of {kind.__name__}.")
            setattr(namespace, self.dest, items)

    return {"action": Listing, "nargs": "+"}


def add_budgets(add: Add) -> None:
    """Add the options that limit a run's steps or its time."""
    add("--iterations", type=int, metavar="N", help="scale every budget to N solution steps")
    add("--seconds", type=float, metavar="S", help="stop each run after S seconds")


def problem_names() -> str:
    """What may name problems, for a help text."""
    return f"{', '.join(registry.targets('problem'))}, the group {', '.join(registry.GROUPS)}, or module:attribute"


def add_selection(add: Add) -> None:
    """Add the options that select runs, and say where they are made."""
    problems = f"{problem_names()} (default: the first five)"
    add("--problems", **listing(), metavar="NAME", help=problems)
    add("--methods", **listing(), metavar="NAME", help=f"{', '.join(registry.targets('method'))}, or module:attribute")
    add("--presets", "--preset", **listing(), default=["fast"], help=f"{', '.join(registry.PRESETS)} (default: fast)")
    add("--seeds", **listing(int), default=[0], help="default: 0")
    reach = "the errors to reach (default: each problem's own, or 5e-3)"
    add("--tolerance", **listing(float), default=[None], metavar="E", help=reach)
    add_budgets(add)
    add("--out", type=Path, metavar="DIR", help="the folder for the results")
    add("--workers", type=int, metavar="N", help="make the runs in N local processes")
    add("--scheduler", metavar="ADDRESS", help="make the runs on this Dask cluster")
    add("--threads", type=int, metavar="N", help="for each run (default: its share of the cores)")
    add("--baseline", metavar="FILE", help="gate against a baseline CSV, a folder of results, or the word 'paper'")


def add_gating(add: Add) -> None:
    """Add the options that say how results are held against a baseline."""
    add("--no-runtime", action="store_true", help="do not gate on the time")
    add("--complete", action="store_true", help="also fail unless the runs are just those of the baseline")
    add("--update", action="store_true", help="record the results in the baseline CSV instead")


def runs_of(option: argparse.Namespace, problems: Sequence[str], methods: Sequence[str]) -> list[Run]:
    """A run for every combination of these problems and methods with the options' presets, tolerances and seeds."""
    combinations = product(registry.problems_in(problems), methods, option.presets, option.tolerance, option.seeds)
    runs = [
        Run(problem, method, preset, seed, option.iterations, tolerance, option.seconds)
        for problem, method, preset, tolerance, seed in combinations
    ]
    return [registry.check(run) for run in dict.fromkeys(runs)]


def selected_runs(option: argparse.Namespace) -> list[Run]:
    """The runs that the options select. By default they are those of TAL on the paper's problems."""
    return runs_of(option, option.problems or registry.PAPER_PROBLEMS, option.methods or ["tal"])


def check_placement(option: argparse.Namespace) -> None:
    """Refuse faulty options on where the runs are made: --workers, --scheduler and --threads."""
    if option.workers is not None and option.scheduler:
        raise SetupError("--workers is for local processes, and --scheduler for a cluster. Give one of them.")
    for name in ("workers", "threads"):
        if getattr(option, name) is not None:
            require_count(f"--{name}", getattr(option, name), most=4096)


@dataclass(frozen=True)
class Verdict:
    """Whether results have passed, and the text that says why."""

    passed: bool
    text: str


class Gating:
    """What the options ask to be done with the results. A faulty baseline is refused here, before any training."""

    def __init__(self, option: argparse.Namespace) -> None:
        from .tracking import baseline  # It loads pandas, which --help should not wait for.

        self.option = option
        self.recorded = []
        if option.baseline is None:
            if option.update or option.complete:
                raise SetupError("--update and --complete need a baseline. Name it with --baseline.")
        elif option.update:
            self.recorded = list(baseline.open_for_update(Path(option.baseline)).rows.values())
        else:
            self.recorded = baseline.read(option.baseline)

    def conclude(self, results: Sequence[Result]) -> Verdict:
        """Record the results in the baseline, or hold them against it. Without one, they must only have succeeded."""
        from .tracking import baseline
        from .tracking.gate import compare

        option = self.option
        if option.update:
            written = baseline.update(Path(option.baseline), results)
            return Verdict(True, f"Wrote {written} rows to {option.baseline}")
        comparison = compare(results, self.recorded, runtime=not option.no_runtime, complete=option.complete)
        if option.baseline is None:
            lines = [*comparison.faults, "No --baseline was given, so nothing was compared."]
            return Verdict(not comparison.faults, "\n".join(lines))
        return Verdict(comparison.passed, str(comparison))
