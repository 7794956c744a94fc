"""What watches a method while it trains: its curve of errors, its budget, and the speed of the machine."""

from typing import Any

import numpy as np

from ..backend import dde
from . import machine
from .benchmark import Problem, Progress
from .problems.scoring import reference

_CALIBRATION_PERIOD = 2.5  # seconds
_FIRST_POINTS = 4  # of a curve, which are scored whatever that costs
_SCORING_SHARE = 0.1  # of the training time, which the later points may cost
_GROWTH = 1.5  # of the step from one point of a curve to the next


class ErrorCurve(Progress):
    """A run's errors over its steps and seconds.

    It also times a fixed workload now and then, as the machine's speed can change during a run.
    """

    def __init__(self, problem: Problem, budget: float | None) -> None:
        self.reference = reference(problem)
        self.rows: list[dict[str, Any]] = []
        self.calibrations = [machine.calibrate(1)]
        self._calibrated = 0.0
        super().__init__(budget)

    def calibrate_if_due(self) -> None:
        if self.seconds - self._calibrated > _CALIBRATION_PERIOD:
            with self.paused() as self._calibrated:
                self.calibrations.append(machine.calibrate(1))

    def add(self, step: int, seconds: float, errors: dict[str, float], **more: Any) -> None:
        """A point takes the place of an earlier one at its step."""
        row = {"step": int(step), "seconds": seconds, "viscosity": None, "loss": None} | more
        row |= {"errors": errors, "memory_mb": machine.peak_memory()}
        self.rows = [*(earlier for earlier in self.rows if earlier["step"] != step), row]

    def record(self, step: int, prediction: np.ndarray) -> None:
        with self.paused() as seconds:
            self.add(step, seconds, self.reference.headline(prediction))
        self.calibrate_if_due()

    def end(self, step: int, seconds: float, errors: dict[str, float], **more: Any) -> None:
        """Add the run's own result as the last point, and bring the others to the time that the method reports."""
        scale = seconds / max([self.seconds, *(row["seconds"] for row in self.rows)])
        self.rows = [row | {"seconds": scale * row["seconds"]} for row in self.rows]
        self.add(step, seconds, errors, **more)

    def continue_from(self, rows: list[dict[str, Any]], seconds: float) -> None:
        """Go on where a stopped run was."""
        self.rows = rows
        self._start -= seconds


def training_state(model: Any) -> dict[str, float | None]:
    """A DeepXDE model's viscosity and loss, for a point of the curve."""
    viscosity = getattr(getattr(model, "data", None), "viscosity", None)
    losses = getattr(getattr(model, "train_state", None), "loss_train", None)
    return {
        "viscosity": None if viscosity is None else float(viscosity),
        "loss": None if losses is None else float(np.sum(losses)),
    }


class Watcher(dde.callbacks.Callback):
    """Scores a DeepXDE model now and then, and stops it when the budget is spent. Nothing else reaches the training.

    The steps between two points grow geometrically, so a run of any length has a curve.
    """

    def __init__(self, curve: ErrorCurve) -> None:
        super().__init__()
        self.curve = curve
        self._scoring_seconds = 0.0

    def _covers_the_grid(self) -> bool:
        """Ours does not while it trains one of several windows of time."""
        domain = getattr(self.model.net, "domain", None)
        if domain is None or domain.steady:
            return True
        times = self.curve.reference.times
        slack = 1e-6 * domain.duration
        return bool(domain.span[0] - slack <= times.min() and times.max() <= domain.span[1] + slack)

    def _is_due(self, step: int) -> bool:
        rows = self.curve.rows
        stage_ends = [stage["step"] for stage in getattr(self.model.data, "stages", [])]
        if step in stage_ends and not self.curve.reference.problem.tolerance:  # The ablation study reads these.
            return True
        affordable = len(rows) < _FIRST_POINTS or self._scoring_seconds < _SCORING_SHARE * self.curve.seconds
        return affordable and (not rows or step >= _GROWTH * rows[-1]["step"])

    def _predict(self, points: np.ndarray) -> np.ndarray:
        values = self.model.predict(points.reshape(-1, points.shape[-1]))
        return values.reshape(*points.shape[:-1], -1)

    def _has_the_problems_columns(self) -> bool:
        """A method may train on other inputs or outputs than the problem's, and then calls `record` itself."""
        if hasattr(self.model, "clock"):  # It is one of ours.
            return True
        exact = self.curve.reference
        inputs = getattr(self.model.train_state.X_train, "shape", ())[-1:]
        outputs = getattr(self.model.train_state.y_pred_train, "shape", ())[-1:]
        return inputs == (exact.columns,) and outputs == (len(exact.problem.variables),)

    def _score(self, step: int) -> None:
        stopwatch = Progress()
        with self.curve.paused() as seconds:
            errors = self.curve.reference.at_some_times(self._predict)
            self.curve.add(step, seconds, errors, **training_state(self.model))
        self._scoring_seconds += stopwatch.seconds

    def _watch(self) -> None:
        step = self.model.train_state.step
        if self._is_due(step) and self._covers_the_grid() and self._has_the_problems_columns():
            self._score(step)
        self.curve.calibrate_if_due()

    def on_epoch_end(self) -> None:
        if hasattr(self.model, "clock"):
            with self.model.clock("scoring"):
                self._watch()
        else:
            self._watch()
        if self.curve.seconds_left <= 0:
            self.model.stop_training = True

    def get_state(self) -> dict[str, Any]:
        return {"rows": self.curve.rows, "seconds": self.curve.seconds}

    def set_state(self, state: Any) -> None:
        """Checkpoints of result format 2 hold only the rows."""
        if isinstance(state, list):
            state = {"rows": state, "seconds": state[-1]["seconds"] if state else 0.0}
        self.curve.continue_from(state["rows"], state["seconds"])
