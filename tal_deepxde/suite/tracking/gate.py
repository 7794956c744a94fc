"""The regression gate, which fails if results are worse or dearer than those of a baseline."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from . import markup, metrics
from .baseline import from_results
from .baseline_file import PUBLISHED, Row, folded, folded_key
from .grouping import Key, groups, outdated, succeeded
from .results import run_of
from .schema import Result

_UNMEASURED_SCATTER = 0.15  # for a baseline in which nothing has two seeds
_PAPER_FACTOR = 1.5  # how many times the paper's error ours may be
_IF_INTENDED = "If that is intended, record it with --update."
Rows = dict[tuple[int | None, str], Row]  # a group's, by seed and folded metric


@dataclass(frozen=True)
class Check:
    """A new figure against a recorded one. It passes if their ratio is within the limit."""

    new: Row
    old: Row
    ratio: float
    limit: float


@dataclass
class Comparison:
    """The gate's findings.

    Attributes:
        checks: Each figure that was held against the baseline's.
        faults: Each fails the gate.
        notes: What was not compared, or not like with like.
        compared: The number of runs whose errors were held against the baseline.
        not_compared: The number of the other successful runs.
        failed: The number of runs that failed, or are missing.
        not_run: The number of the baseline's runs that are not among these.
    """

    checks: list[Check] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    compared: int = 0
    not_compared: int = 0
    failed: int = 0
    not_run: int = 0

    @property
    def passed(self) -> bool:
        """Whether something was compared, and no fault was found."""
        return self.compared > 0 and not self.faults

    def _table(self) -> str:
        """A table with the check that came nearest to its limit, for each group and metric."""
        # The first pass fixes the order of the rows, and the second their content.
        nearest = {(check.new.key, check.new.metric): check for check in self.checks}
        for check in sorted(self.checks, key=lambda check: check.ratio / check.limit):
            nearest[check.new.key, check.new.metric] = check
        rows = []
        for check in nearest.values():
            new = check.new
            rows.append((new.key.label, new.name, new.mean, check.old.mean, f"{check.ratio:.2f}", f"{check.limit:.2f}"))
        return markup.as_text(pd.DataFrame(rows, columns=["run", "metric", "ours", "baseline", "ratio", "limit"]))

    def __str__(self) -> str:
        lines = [self._table()] if self.checks else []
        lines += [*dict.fromkeys(self.notes), *dict.fromkeys(self.faults)]
        if self.passed:
            verdict = "no regression."
        elif self.faults:
            verdict = "FAILED."
        else:
            verdict = "FAILED, as nothing was compared. Use the baseline's problems, methods, presets and budgets."
        counts = f"Runs: {self.compared} compared, {self.not_compared} not compared, {self.failed} failed or missing"
        return "\n".join([*lines, f"Verdict: {verdict} {counts}, {self.not_run} recorded but not run."])


class _Gate:
    """Holds one group of runs after another against a baseline, and gathers the findings.

    Attributes:
        skipped: The metrics that are not gated.
        published: Whether the baseline is the paper's table.
        recorded: The baseline's rows by group.
        pooled: For each kind of cost, the root mean square of the scatters that the baseline has measured.
        seeds_run: The seeds that have been checked, by the baseline's group.
        findings: What the checks have shown so far.
    """

    def __init__(self, baseline: Sequence[Row], skipped: set[str]) -> None:
        self.skipped = skipped
        self.published = any(row.settings == PUBLISHED for row in baseline)
        self.recorded: dict[Key, Rows] = defaultdict(dict)
        scatters = defaultdict(list)
        for row in baseline:
            self.recorded[folded_key(row.key)][row.seed, folded(row.metric)] = row
            if row.seeds > 1 and folded(row.metric) != metrics.TRUSTED:
                scatters[metrics.kind_of(row.metric)].append(row.scatter)
        self.pooled = {kind: math.hypot(*values) / math.sqrt(len(values)) for kind, values in scatters.items()}
        self.seeds_run: dict[Key, set[int]] = defaultdict(set)
        self.findings = Comparison()

    def _recorded_key(self, key: Key) -> Key:
        """The baseline's group to compare with. TAL is to match the paper under any preset, others only under its."""
        if self.published and key.method == "tal" and (key.preset, key.iterations) != ("paper", 0):
            paper = folded_key(key._replace(preset="paper", iterations=0))
            if paper in self.recorded:
                self.findings.notes.append(
                    f"{key.label} is held against the paper's figure, which is for other settings."
                )
                return paper
        return folded_key(key)

    def _limit(self, new: Row, old: Row) -> float:
        """How many times the recorded figure the new one may be."""
        kind = metrics.kind_of(new.metric)
        if old.settings == PUBLISHED:
            return _PAPER_FACTOR
        if old.seed is not None:
            return kind.same_seed
        borrowed = min(self.pooled.get(kind, _UNMEASURED_SCATTER), kind.most_borrowed)
        scatter = old.scatter if old.seeds > 1 else borrowed
        by_chance = metrics.chance_factor(scatter, old.seeds, new.seeds)
        always_allowed = kind.of_mean if new.seed is None else kind.same_seed
        return max(by_chance, always_allowed)

    def _are_alike(self, new: Row, old: Row) -> bool:
        """Whether two rows are of the same problem and settings. If they are not, that is a fault."""
        label = new.key.label
        if old.settings == PUBLISHED:
            return True
        if not old.has_problem_of(new):
            self.findings.faults.append(
                f"PROBLEM DIFFERS: {label} has another viscosity, tolerance, test grid or reference than the "
                f"baseline ({new.definition}, not {old.definition}). {_IF_INTENDED}"
            )
            return False
        if old.settings != new.settings:
            self.findings.faults.append(
                f"SETTINGS DIFFER: {label} has settings {new.settings}, and the baseline {old.settings}. {_IF_INTENDED}"
            )
            return False
        if new.definition and not old.definition:
            self.findings.notes.append(
                f"The baseline cannot tell whether {new.key.problem} changed until it is updated."
            )
        return True

    def _check_trust(self, new: Row, old: Row) -> None:
        """A seed keeps its verdict. One that is not recorded must have that of the others, if they agree."""
        if new.seed is not None and old.mean in (0, 1) and new.mean != old.mean:
            change = "is no longer trusted" if old.mean else "is now trusted, and was not"
            self.findings.faults.append(f"VERDICT CHANGED: {new.key.label}, seed {new.seed}, {change}. {_IF_INTENDED}")

    def _check_cost(self, new: Row, old: Row) -> None:
        """A cost may grow by no more than its limit."""
        ratio = metrics.kind_of(new.metric).ratio(new.mean, old.mean)
        check = Check(new, old, ratio, self._limit(new, old))
        self.findings.checks.append(check)
        if not check.ratio <= check.limit:  # NaN fails too.
            self.findings.faults.append(
                f"REGRESSION: {new.key.label}, {new.name}: {new.mean:.3g} is {check.ratio:.2f} times "
                f"the baseline's {old.mean:.3g}; the limit is {check.limit:.2f}."
            )

    def _check_row(self, new: Row, recorded: Rows) -> bool:
        """Hold a row against its equal, or a seed that is not recorded against the mean. False if there is neither."""
        metric = folded(new.metric)
        old = recorded.get((new.seed, metric)) or recorded.get((None, metric))
        if old is None:
            if new.seed is not None and not self.published:
                self.findings.notes.append(f"Not in the baseline, so not compared: {new.metric} of {new.key.label}.")
            return False
        if not self._are_alike(new, old):
            return False
        if metric == metrics.TRUSTED:
            self._check_trust(new, old)
        elif new.seed is None or old.settings != PUBLISHED:  # The paper has only means.
            self._check_cost(new, old)
        return True

    def _require_recorded_metrics(self, rows: Sequence[Row], recorded: Rows) -> None:
        """A seed that has run must have every metric that the baseline has for it."""
        measured = {(row.seed, folded(row.metric)) for row in rows}
        seeds = {row.seed for row in rows}
        for (seed, metric), old in recorded.items():
            if seed in seeds and metric not in self.skipped and (seed, metric) not in measured:
                self.findings.faults.append(
                    f"NOT MEASURED: the baseline has {old.metric} of {old.key.label}, and a run lacks it. "
                    + _IF_INTENDED
                )

    def check_group(self, key: Key, runs: Sequence[Result]) -> None:
        """Hold the runs of one group against the baseline. A run counts as compared if one of its errors was."""
        recorded_key = self._recorded_key(key)
        recorded = self.recorded.get(recorded_key, {})
        self.seeds_run[recorded_key] |= {run["run"]["seed"] for run in runs}
        rows = [row for row in from_results(runs) if row.metric not in self.skipped]
        compared = set()
        if recorded:
            for row in rows:
                was_compared = self._check_row(row, recorded)
                if was_compared and row.seed is not None and row.metric.startswith("error "):
                    compared.add(row.seed)
        else:
            self.findings.notes.append(f"Not in the baseline, so not compared: {key.label}.")
        self._require_recorded_metrics(rows, recorded)
        self.findings.compared += len(compared)
        self.findings.not_compared += len(succeeded(runs)) - len(compared)

    def not_run(self) -> dict[Key, int]:
        """For each recorded group, how many of its runs were not made. Any seed stands for one that is not listed."""
        counts = {}
        for key, recorded in self.recorded.items():
            listed = {seed for seed, _ in recorded if seed is not None}
            unlisted = max(row.seeds for row in recorded.values()) - len(listed)
            seeds_run = self.seeds_run[key]
            count = len(listed - seeds_run) + max(unlisted - len(seeds_run - listed), 0)
            if count:
                as_written = next(iter(recorded.values())).key
                counts[as_written] = count
        return counts


def compare(
    runs: Sequence[Result], baseline: Sequence[Row], runtime: bool = True, complete: bool = False
) -> Comparison:
    """Hold results against a baseline.

    Args:
        runs: The results, failed and missing ones included.
        baseline: Its rows.
        runtime: Whether the time is gated. The counted work always is.
        complete: Whether every run must be in the baseline, and every run of the baseline among these.
    """
    gate = _Gate(baseline, skipped=set() if runtime else {"runtime"})
    findings = gate.findings
    for run in runs:
        if run["status"] != "ok":
            findings.failed += 1
            findings.faults.append(f"FAILED RUN: {run_of(run).name}: {run['cause']}")
    for run, packages in outdated(runs):
        findings.faults.append(
            f"OUTDATED: {run_of(run).name} was made before {', '.join(packages)} changed, and other runs of its "
            "method after. Make it again, or keep runs from different code in different folders."
        )
    for key, group in groups(runs).items():
        gate.check_group(key, group)
    not_run = gate.not_run()
    findings.not_run = sum(not_run.values())
    if complete:
        findings.faults += [f"INCOMPLETE: {count} recorded of {key.label} not run." for key, count in not_run.items()]
        if findings.not_compared:
            findings.faults.append(f"INCOMPLETE: {findings.not_compared} of the runs could not be compared.")
    return findings
