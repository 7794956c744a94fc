"""CI's regression gate itself, on real runs: it passes unchanged code and trips on broken code."""

from dataclasses import replace
from pathlib import Path
from time import perf_counter, sleep

import pytest

from tal_deepxde.optimizers.gauss_newton import GaussNewton
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.methods import ablations
from tal_deepxde.suite.problems.scoring import reference
from tal_deepxde.suite.runner import execute
from tal_deepxde.suite.tracking import baseline
from tal_deepxde.suite.tracking.gate import compare
from tal_deepxde.training.convergence import Convergence
from tal_deepxde.training.coordinate_fit import FitQuality

RECORDED = baseline.read(Path(__file__).parents[1] / "references/ci.csv")
PROBLEMS = list(dict.fromkeys(row.key.problem for row in RECORDED))


@pytest.fixture
def gate(tmp_path, capsys):
    def verdict(problem):
        outcome = compare([execute(Run(problem), tmp_path)], RECORDED, runtime=False)
        with capsys.disabled():
            print(f"\n{outcome}")
        return outcome

    return verdict


def regressed(outcome, metric):
    return any("REGRESSION" in fault and f"seed 0 {metric}" in fault for fault in outcome.faults)


@pytest.mark.parametrize("attempt", range(10))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_unchanged_code_passes(gate, problem, attempt):
    assert gate(problem).passed


@pytest.mark.parametrize("problem", PROBLEMS)
def test_trips_on_a_doubled_error_and_on_doubled_work(gate, problem, monkeypatch):
    solve = ablations.tal

    def twice_as_bad(task):
        outcome = solve(task)
        prediction = 2 * outcome.prediction - reference(task.problem).values
        return replace(outcome, prediction=prediction, work=2 * outcome.model.work)

    monkeypatch.setattr(ablations, "tal", twice_as_bad)
    outcome = gate(problem)
    assert regressed(outcome, "error") and regressed(outcome, "work")


def test_trips_when_stages_no_longer_end_on_converging(gate, monkeypatch):
    monkeypatch.setattr(Convergence, "length", lambda *_: 100)
    assert regressed(gate("hemker"), "work")


def test_trips_without_lifting(gate, monkeypatch):
    """Most of the moving shock's headline error is its viscous floor, so it takes the true error to see this."""
    monkeypatch.setattr("tal_deepxde.training.continuation.refit_coordinate", lambda *_: FitQuality(0.0, 0.0))
    assert regressed(gate("burgers-moving"), "true error")


def test_trips_on_a_slow_step(monkeypatch, tmp_path):
    """Against a run that is made just before, as the time depends on the machine."""
    step = GaussNewton.step

    def slow(*arguments):
        start = perf_counter()
        result = step(*arguments)
        sleep(2 * (perf_counter() - start))
        return result

    before = execute(Run("burgers-moving"), tmp_path / "before")
    monkeypatch.setattr(GaussNewton, "step", slow)
    faults = compare([execute(Run("burgers-moving"), tmp_path / "after")], baseline.from_results([before])).faults
    assert faults and all("REGRESSION" in fault and "runtime" in fault for fault in faults)
