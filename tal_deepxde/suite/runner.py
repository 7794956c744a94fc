"""One run: train, score, and write the folder."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ..analysis.uncertainty import has_spread, uncertainty
from ..backend import dde
from ..errors import SetupError
from ..files import write_text
from ..nn.windowed import OurNetwork
from ..settings import describe
from ..storage import checkpoints
from ..storage.models import save
from ..training.clock import SECTIONS
from . import machine, registry
from .benchmark import Outcome, Problem, Run, Task
from .problems.scoring import reference
from .problems.viscous import worst_mean_error
from .reporting.one_run import sketch, write_plots
from .tracking import results

_CALIBRATION_PERIOD = 2.5  # seconds


class ErrorHistory(dde.callbacks.Callback):
    """Scores the model now and then. It only watches: nothing flows back into training.

    It also times the machine, whose speed can change during a run.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem, self.spent = problem, 0.0
        self.rows: list[dict[str, Any]] = []
        self.calibrations = [machine.calibrate(1)]
        self._calibrated = perf_counter()
        self._started: float | None = None

    def on_train_begin(self) -> None:
        self._started = self._started or perf_counter()

    def _is_due(self) -> bool:
        settings, step = getattr(self.model, "settings", None), self.model.train_state.step
        if self.problem.tolerance and settings:  # Windows of time cover the test grid only at the end.
            return False
        ends = [stage["step"] for stage in getattr(self.model.data, "stages", [])]
        return step % (max(settings.iterations // 6, 20) if settings else 1000) == 0 or step in ends

    def on_epoch_end(self) -> None:
        start, clock = perf_counter(), getattr(self.model, "clock", None)
        with clock("scoring") if clock else nullcontext():
            if self._is_due():
                self.rows.append(self._row(start, reference(self.problem).at_some_times(self._predict)))
            if start - self._calibrated > _CALIBRATION_PERIOD:
                self.calibrations.append(machine.calibrate(1))
                self._calibrated = perf_counter()
        self.spent += perf_counter() - start

    def _predict(self, points: np.ndarray) -> np.ndarray:
        return self.model.predict(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)

    def _row(self, now: float, errors: dict[str, float]) -> dict[str, Any]:
        model, clock = self.model, getattr(self.model, "clock", None)
        viscosity = getattr(model.data, "viscosity", None)
        return {
            "step": int(model.train_state.step),
            "seconds": clock.seconds()["total"] if clock else now - (self._started or now) - self.spent,
            "viscosity": None if viscosity is None else float(viscosity),
            "loss": float(np.sum(model.train_state.loss_train)),
            "errors": errors,
            "memory_mb": machine.peak_memory(),
        }

    def close(self, model: Any, errors: dict[str, float]) -> None:
        """The last row has the errors on the whole test grid."""
        self.set_model(model)
        last = self._row(perf_counter(), errors)
        self.rows = [*(row for row in self.rows if row["step"] != last["step"]), last]

    def get_state(self) -> list[dict[str, Any]]:
        return self.rows

    def set_state(self, rows: list[dict[str, Any]]) -> None:
        self.rows = rows


@cache
def viscous_floor(problem: Problem, viscosity: float | None) -> dict[str, float] | None:
    """What perfect training would score."""
    if viscosity is None or problem.viscous is None:
        return None
    return reference(problem).headline(problem.viscous(viscosity))


def _true_error(problem: Problem, outcome: Outcome) -> dict[str, float] | None:
    """The error that a tolerance speaks of."""
    if problem.tolerance:
        return reference(problem).headline(outcome.prediction)
    if problem.resolved is None or outcome.viscosity is None or outcome.model is None:
        return None
    points, exact = problem.resolved(outcome.viscosity)
    values = outcome.model.predict(points.reshape(-1, points.shape[-1])).reshape(exact.shape)
    return dict(zip(problem.variables, worst_mean_error(values, exact).tolist(), strict=True))


def _unknowns(problem: Problem, outcome: Outcome) -> dict[str, dict[str, Any]]:
    truth = problem.inverse.truth if problem.inverse else {}
    return {
        name: {"value": value, "standard_error": error, "truth": truth[name], "error": abs(value / truth[name] - 1)}
        for name, (value, error) in outcome.unknowns.items()
    }


def _band_holds(problem: Problem, outcome: Outcome) -> dict[str, float] | None:
    """The share of the test grid at which the 95% band holds the exact solution."""
    if problem.inverse is None or not has_spread(outcome.model):
        return None
    miss = np.abs(outcome.prediction - reference(problem).values).reshape(-1, len(problem.variables))
    band = uncertainty(outcome.model).band(problem.points.reshape(len(miss), -1))
    return dict(zip(problem.variables, np.mean(miss <= 1.96 * band, axis=0).tolist(), strict=True))


def execute(
    run: Run, folder: Path, *, resume: bool = False, verbose: bool = False, say: Callable[[str], Any] = str
) -> dict[str, Any]:
    """Make a run in `folder`, and return what its result.json holds."""
    if resume and (done := results.finished(run, folder)):
        return done
    results.claim(folder, resume)
    problem, method = registry.find("problem", run.problem), registry.find("method", run.method)
    if not isinstance(problem, Problem) or not callable(method):
        raise SetupError(f"{run.problem!r} must be a suite Problem, and {run.method!r} a function of a Task.")
    history = ErrorHistory(problem)
    outcome = method(Task(run, problem, [history], folder, verbose))
    calibration = float(np.median([*history.calibrations, machine.calibrate(1)]))
    say("Scoring against the exact solution and drawing the plots ...")
    errors = (exact := reference(problem)).headline(outcome.prediction)
    if outcome.model is not None:
        history.close(outcome.model, errors)
    seconds = {section: float(outcome.seconds.get(section, 0)) for section in SECTIONS}
    result: results.Result = results.header(run) | {
        "status": "ok",
        "errors": errors,
        "metrics": exact.metrics(outcome.prediction),
        "true_error": _true_error(problem, outcome),
        "unknowns": _unknowns(problem, outcome),
        "band_holds": _band_holds(problem, outcome),
        "windows": len(getattr(getattr(outcome.model, "net", None), "windows", [None])),
        "work": getattr(outcome.model, "work", None),
        "floor": viscous_floor(problem, outcome.viscosity),
        "viscosity": outcome.viscosity,
        "iterations": int(outcome.iterations),
        "seconds": seconds | {"total": sum(seconds.values())},
        "diagnosis_seconds": outcome.model.clock.spent["diagnosis"] if hasattr(outcome.model, "clock") else None,
        "calibration": calibration,
        "memory_mb": machine.peak_memory(),
        "settings": outcome.settings,
        "versions": machine.versions(),
        "hardware": machine.hardware(),
        "stages": getattr(getattr(outcome.model, "data", None), "stages", []),
        "diagnosis": describe(getattr(outcome.model, "diagnosis", None)),
        "history": history.rows,
        "sketch": sketch(problem, outcome),
    }
    if not np.isfinite(list(result["errors"].values())).all():
        raise FloatingPointError(f"The prediction of {run.name} is not finite.")
    if isinstance(getattr(outcome.model, "net", None), OurNetwork):
        save(outcome.model, folder, overwrite=True)
    write_plots(problem, outcome, result, folder)
    # Written last: its presence means that the run is complete.
    write_text(folder / results.FILE, results.dumps(result))
    (folder / checkpoints.FILE).unlink(missing_ok=True)
    return result
