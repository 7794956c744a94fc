"""The regression gate itself, on real runs: it passes unchanged code and trips on broken code."""

from time import perf_counter, sleep

import pytest

from tal_deepxde.optimizers.gauss_newton import GaussNewton
from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.runner import execute
from tal_deepxde.suite.tracking.gate import compare


@pytest.fixture
def gate(option, tmp_path, capsys):
    def verdict(problems=("burgers-moving",)):
        outcome = compare([execute(Run(name), tmp_path / name) for name in problems], option.recorded)
        with capsys.disabled():
            print(f"\n{outcome}")
        return outcome

    return verdict


@pytest.mark.parametrize("attempt", [1, 2])
def test_unchanged_code_passes(gate, attempt):
    assert gate().passed


def test_trips_without_lifting(gate, monkeypatch):
    """The moving shock alone can miss it: most of its error is the viscous floor, and some seeds do without lifting."""
    monkeypatch.setattr("tal_deepxde.training.continuation.refit_coordinate", lambda *_: {})
    faults = gate(["burgers-stationary", "burgers-moving"]).faults
    assert any("REGRESSION" in fault and "error u" in fault for fault in faults)


def test_trips_on_a_slow_step(gate, monkeypatch):
    step = GaussNewton.step

    def slow(*arguments):
        start = perf_counter()
        result = step(*arguments)
        sleep(2 * (perf_counter() - start))
        return result

    monkeypatch.setattr(GaussNewton, "step", slow)
    (fault,) = gate().faults
    assert "REGRESSION" in fault and "runtime" in fault
