"""What a study is asked for, and the runs that it may build on."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..benchmark import Run
from ..runner import execute
from ..tracking import folders
from ..tracking.results import Result

Findings = tuple[pd.DataFrame, Figure | None]


@dataclass(frozen=True)
class Request:
    preset: str = "fast"
    seeds: tuple[int, ...] = (0,)
    iterations: int | None = None
    out: Path = Path("results")

    def runs(self, problem: str, method: str) -> list[Run]:
        return [Run(problem, method, self.preset, seed, self.iterations) for seed in self.seeds]

    def results(self, problem: str, method: str) -> list[Result]:
        """One result for each seed. Those in `out` that today's code has made are not made again."""
        runs = self.runs(problem, method)
        folders.supersede_outdated(runs, self.out, print)
        return [execute(run, self.out / run.name, resume=True, verbose=True) for run in runs]
