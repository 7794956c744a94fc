"""Groups of runs that differ only in their seed."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import StorageError
from ..benchmark import Run
from ..registry import PAPER_PROBLEMS
from . import provenance
from .results import Result, run_of, settings_digest


class Key(NamedTuple):
    """What a group's runs share. The preset names any tolerance and budget in seconds; 0 iterations are its own."""

    problem: str
    method: str
    preset: str
    iterations: int

    @classmethod
    def of(cls, run: Run) -> "Key":
        preset = run.preset
        preset += f" to {run.tolerance:g}" if run.tolerance else ""
        preset += f" in {run.seconds:g} s" if run.seconds else ""
        return cls(run.problem, run.method, preset, run.iterations or 0)

    @property
    def variant(self) -> str:
        """The method and its settings in words."""
        steps = f", {self.iterations} steps" if self.iterations else ""
        return f"{self.method} ({self.preset}{steps})"

    @property
    def label(self) -> str:
        return f"{self.problem} {self.variant}"


def succeeded(runs: Sequence[Result]) -> list[Result]:
    return [run for run in runs if run["status"] == "ok"]


def _rank(key: Key) -> tuple[int, str, str, int, bool, str]:
    """The paper's problems come first, in its order, and so does our method."""
    place = PAPER_PROBLEMS.index(key.problem) if key.problem in PAPER_PROBLEMS else len(PAPER_PROBLEMS)
    return place, key.problem, key.preset, key.iterations, key.method != "tal", key.method


def by_key(results: Sequence[Result]) -> dict[Key, list[Result]]:
    """The results of each key, by rising seed."""
    found = defaultdict(list)
    for result in sorted(results, key=lambda result: result["run"]["seed"]):
        found[Key.of(run_of(result))].append(result)
    return {key: found[key] for key in sorted(found, key=_rank)}


def groups(results: Sequence[Result]) -> dict[Key, list[Result]]:
    """As `by_key`, but runs that cannot be averaged are refused."""
    found = by_key(results)
    for key, runs in found.items():
        seeds = {run["run"]["seed"] for run in runs}
        settings = {settings_digest(run) for run in succeeded(runs)}
        definitions = {run["definition"] for run in runs if "definition" in run}
        if len(seeds) < len(runs) or len(settings) > 1 or len(definitions) > 1:
            raise StorageError(
                f"The runs of {key.label} repeat a seed, or differ in their settings or their problem, so they "
                "cannot be averaged. Keep runs from different code in different folders, and the seed out of "
                "the settings."
            )
    return found


def outdated(results: Sequence[Result]) -> list[tuple[Result, list[str]]]:
    """The results whose method has a newer one from other code, each with the packages that differ."""
    newest: dict[str, provenance.Code] = defaultdict(dict)
    dated = sorted((run for run in succeeded(results) if "code" in run), key=lambda run: run["date"])
    for run in dated:
        newest[run["run"]["method"]] |= run["code"]
    changes = [(run, provenance.differences(run["code"], newest[run["run"]["method"]])) for run in dated]
    return [(run, packages) for run, packages in changes if packages]
