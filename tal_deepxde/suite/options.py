"""The options that `tal-deepxde sweep` and the pytest plugin share, and what follows from them."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ..errors import SetupError, require_count
from . import registry
from .benchmark import Run
from .tracking.results import Result

Add = Callable[..., object]  # argparse's `add_argument`, or pytest's `addoption`


def listing(kind: Callable[[str], Any] = str) -> dict[str, Any]:
    """The arguments for an option that takes a list, whose items are separated by spaces or by commas."""

    class Listing(argparse.Action):
        def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
            words = " ".join(values).replace(",", " ").split()
            try:
                items = [kind(word) for word in words]
            except ValueError:
                items = []
            if not items:
                raise argparse.ArgumentError(self, f"{' '.join(values)!r} is no list of {kind.__name__}.")
            setattr(namespace, self.dest, items)

    return {"action": Listing, "nargs": "+"}


def add_budgets(add: Add) -> None:
    add("--iterations", type=int, metavar="N", help="scale every budget to N solution steps")
    add("--seconds", type=float, metavar="S", help="stop each run after S seconds")


def add_selection(add: Add) -> None:
    """The options that select runs, and say where they are made."""
    problems = f"{', '.join(registry.targets('problem'))}, or module:attribute (default: the first five)"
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
    add("--no-runtime", action="store_true", help="do not gate on the time")
    add("--complete", action="store_true", help="also fail unless the runs are just those of the baseline")
    add("--update", action="store_true", help="record the results in the baseline CSV instead")


def runs_of(option: argparse.Namespace, problems: Sequence[str], methods: Sequence[str]) -> list[Run]:
    """Every combination of these with the presets, tolerances and seeds of the options."""
    combinations = product(problems, methods, option.presets, option.tolerance, option.seeds)
    runs = [
        Run(problem, method, preset, seed, option.iterations, tolerance, option.seconds)
        for problem, method, preset, tolerance, seed in combinations
    ]
    return [registry.check(run) for run in dict.fromkeys(runs)]


def selected_runs(option: argparse.Namespace) -> list[Run]:
    return runs_of(option, option.problems or registry.PAPER_PROBLEMS, option.methods or ["tal"])


def check_placement(option: argparse.Namespace) -> None:
    if option.workers is not None and option.scheduler:
        raise SetupError("--workers is for local processes, and --scheduler for a cluster. Give one of them.")
    for name in ("workers", "threads"):
        if getattr(option, name) is not None:
            require_count(f"--{name}", getattr(option, name), most=4096)


@dataclass(frozen=True)
class Verdict:
    passed: bool
    text: str


class Gating:
    """What the options ask to be done with the results. A faulty baseline is refused here, before any training."""

    def __init__(self, option: argparse.Namespace) -> None:
        from .tracking import baseline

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
        from .tracking import baseline
        from .tracking.gate import compare

        option = self.option
        if option.update:
            return Verdict(True, f"Wrote {baseline.update(Path(option.baseline), results)} rows to {option.baseline}")
        comparison = compare(results, self.recorded, runtime=not option.no_runtime, complete=option.complete)
        if option.baseline is None:
            lines = [*comparison.faults, "No --baseline was given, so nothing was compared."]
            return Verdict(not comparison.faults, "\n".join(lines))
        return Verdict(comparison.passed, str(comparison))
