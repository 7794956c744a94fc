"""The runs of one pytest session: which they are, where they go, and the verdict on them."""

import uuid
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import pytest

from ..errors import SetupError, StorageError
from ..suite import machine, options, registry
from ..suite.benchmark import Run
from ..suite.sweep import sweep
from ..suite.tracking import folders, markup, tables
from ..suite.tracking.grouping import Key
from ..suite.tracking.schema import Result

_SCORING = 8  # seconds for a run's references, estimate and plots


def _new_folder() -> Path:
    """A folder for results that no other session has, not even one that starts in the same second."""
    return Path("results") / f"benchmarks-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}"


def id_of(run: Run) -> str:
    """A run's name in the id of its test. It is ASCII, as pytest would escape anything else."""
    return quote(run.name)


class BenchmarkSession:
    """What the plugin keeps in `config.stash[SESSION]`.

    Attributes:
        option: pytest's parsed options.
        gating: What is to be done with the results.
        runs: Those that the options select.
        out: The folder for the results.
        asked: The runs that pytest has collected, and not deselected. None until it has.
        closing: The paragraphs that end the output.
    """

    def __init__(self, config: pytest.Config) -> None:
        option = config.option
        self.option = option
        runs = config.hook.pytest_tal_runs(config=config)
        if runs is None:
            runs = options.selected_runs(option) if option.problems or option.methods else []
        self.runs: list[Run] = runs
        options.check_placement(option)
        self.gating = options.Gating(option)
        worker = getattr(config, "workerinput", {})  # Only a worker of pytest-xdist has one.
        self.out = Path(worker.get("tal_out") or option.out or _new_folder()).absolute()
        self.asked: list[Run] | None = None
        self.closing: list[str] = []
        if runs and not config.pluginmanager.has_plugin("benchmark"):
            raise SetupError("The runs need pytest-benchmark. Install tal-deepxde with its `benchmarks` extra.")
        if runs and worker:
            machine.configure(option.threads or machine.threads_for_each(worker["workercount"]))
        elif runs:
            machine.configure(option.threads)

    @property
    def is_swept(self) -> bool:
        """Whether other processes make the runs, before the first test."""
        return bool(self.option.workers or self.option.scheduler)

    def forecast(self) -> str:
        """How long the runs will take, from the baseline's times."""
        runtimes = {row.key: row.mean for row in self.gating.recorded if row.name == "runtime"}
        known = [runtimes[Key.of(run)] for run in self.runs if Key.of(run) in runtimes]
        seconds = machine.calibrate() * sum(known) + _SCORING * len(self.runs)
        minutes = max(1, round(seconds / 60))
        unknown = len(self.runs) - len(known)
        more = f", and more for the {unknown} with no recorded time" if unknown else ""
        return f"The {len(self.runs)} runs will take about {minutes} minutes{more}. Results go to {self.out}"

    def begin(self, collected: Sequence[str]) -> None:
        """Ask for the collected runs. Each is made anew, so what their folders hold is moved aside."""
        if self.asked is not None:  # Each worker of pytest-xdist reports the same tests.
            return
        self.asked = []
        asked = []
        for run in self.runs:
            ending = f"::test_run[{id_of(run)}]"
            if any(test.endswith(ending) for test in collected):
                asked.append(run)
        try:
            if not self.option.scheduler:
                registry.require_modules(asked)
            for run in asked:
                folders.supersede(run, self.out)
            folders.request(asked, self.out)
            self.asked = asked
            if self.is_swept:
                option = self.option
                sweep(asked, self.out, workers=option.workers, scheduler=option.scheduler, threads=option.threads)
        except (SetupError, StorageError) as error:
            pytest.exit(str(error), pytest.ExitCode.USAGE_ERROR)

    def _describe(self, made: list[Result]) -> None:
        """Write the report, and add its path and the tables to the closing paragraphs."""
        from ..suite.reporting.report import write_report

        self.closing += [markup.as_text(tables.timings(made)), markup.as_text(tables.summary(made))]
        page = write_report(made, self.out, folders.read_superseded(self.out))
        self.closing.append(f"Report: {page}")

    def conclude(self) -> bool:
        """Write the report, and give the verdict. Returns whether it is a pass."""
        if not self.runs and self.option.baseline is None:
            return True
        try:
            made = [folders.outcome(run, self.out) for run in self.asked or []]
            if made:
                self._describe(made)
            verdict = self.gating.conclude(made)
        except StorageError as error:
            verdict = options.Verdict(False, f"Verdict: FAILED. {error}")
        self.closing.append(verdict.text)
        return verdict.passed


SESSION = pytest.StashKey[BenchmarkSession]()
