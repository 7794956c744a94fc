"""What a study is asked for and what it returns, with the runs of the suite that it may build on."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd
from matplotlib.figure import Figure

from ..benchmark import Run
from ..runner import execute
from ..tracking import folders
from ..tracking.schema import Result

Findings = tuple[pd.DataFrame, Figure | None]  # a study's table, and its figure if it has one


@dataclass(frozen=True)
class Request:
    """The options with which a study is made.

    Attributes:
        preset: That of every run.
        seeds: Each run is made once with each of these.
        iterations: The number of steps to which every run is scaled, or None for the preset's own.
        out: The folder for the runs, and for the study's own files.
        tolerance: That of every run, or None for each problem's own.
    """

    preset: str = "fast"
    seeds: tuple[int, ...] = (0,)
    iterations: int | None = None
    out: Path = Path("results")
    tolerance: float | None = None

    def without_paper_preset(self) -> Self:
        """The request with `fast` in place of `paper`, for a study of something that the paper's settings lack."""
        return replace(self, preset="fast") if self.preset == "paper" else self

    def runs(self, problem: str, method: str) -> list[Run]:
        """The run of this method on this problem for each seed."""
        return [Run(problem, method, self.preset, seed, self.iterations, self.tolerance) for seed in self.seeds]

    def results(self, problem: str, method: str) -> list[Result]:
        """The result of each of `runs`. One in `out` that today's code has made is not made again."""
        runs = self.runs(problem, method)
        folders.supersede_outdated(runs, self.out, print)
        return [execute(run, self.out / run.name, resume=True, verbose=True) for run in runs]
