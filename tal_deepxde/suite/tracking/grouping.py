"""Groups of runs that differ only in their seed."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import StorageError
from ..benchmark import Run
from ..registry import PAPER_PROBLEMS
from . import provenance
from .results import run_of, settings_digest
from .schema import Code, Result


class Key(NamedTuple):
    """What the runs of a group share.

    Attributes:
        preset: With any tolerance and budget in seconds, as in "fast to 0.001 in 60 s".
        iterations: The budget in steps, or 0 for the preset's own.
    """

    problem: str
    method: str
    preset: str
    iterations: int

    @classmethod
    def of(cls, run: Run) -> "Key":
        """The key of the group that a run belongs to."""
        preset = run.preset
        if run.tolerance:
            preset += f" to {run.tolerance:g}"
        if run.seconds:
            preset += f" in {run.seconds:g} s"
        return cls(run.problem, run.method, preset, run.iterations or 0)

    @property
    def variant(self) -> str:
        """The method and its settings in words."""
        steps = f", {self.iterations} steps" if self.iterations else ""
        return f"{self.method} ({self.preset}{steps})"

    @property
    def label(self) -> str:
        """The whole key in words."""
        return f"{self.problem} {self.variant}"


def succeeded(runs: Sequence[Result]) -> list[Result]:
    """The results of the runs that did not fail."""
    return [run for run in runs if run["status"] == "ok"]


def _rank(key: Key) -> tuple[int, str, str, int, bool, str]:
    """The order of groups in a table. The paper's problems come first, in its order, and so does our method."""
    place = PAPER_PROBLEMS.index(key.problem) if key.problem in PAPER_PROBLEMS else len(PAPER_PROBLEMS)
    return place, key.problem, key.preset, key.iterations, key.method != "tal", key.method


def by_key(results: Sequence[Result]) -> dict[Key, list[Result]]:
    """The results of each key, by rising seed."""
    grouped = defaultdict(list)
    for result in sorted(results, key=lambda result: result["run"]["seed"]):
        grouped[Key.of(run_of(result))].append(result)
    return {key: grouped[key] for key in sorted(grouped, key=_rank)}


def groups(results: Sequence[Result]) -> dict[Key, list[Result]]:
    """The results of each key, by rising seed, checked to be fit for averaging.

    Raises:
        StorageError: If a group repeats a seed, or its runs differ in their settings or their problem.
    """
    grouped = by_key(results)
    for key, runs in grouped.items():
        seeds = {run["run"]["seed"] for run in runs}
        settings = {settings_digest(run) for run in succeeded(runs)}
        definitions = {run["definition"] for run in runs if "definition" in run}
        if len(seeds) < len(runs) or len(settings) > 1 or len(definitions) > 1:
            raise StorageError(
                f"The runs of {key.label} repeat a seed, or differ in their settings or their problem, so they "
                "cannot be averaged. Keep runs from different code in different folders, and the seed out of "
                "the settings."
            )
    return grouped


def outdated(results: Sequence[Result]) -> list[tuple[Result, list[str]]]:
    """The results whose method has a newer one from other code, each with the packages that differ."""
    with_code = [run for run in succeeded(results) if "code" in run]
    oldest_first = sorted(with_code, key=lambda run: run["date"])
    newest_code: dict[str, Code] = defaultdict(dict)  # by method
    for run in oldest_first:
        newest_code[run["run"]["method"]] |= run["code"]

    stale = []
    for run in oldest_first:
        packages = provenance.differences(run["code"], newest_code[run["run"]["method"]])
        if packages:
            stale.append((run, packages))
    return stale
