"""What watches a method while it trains: its curve of errors, its budget, and the speed of the machine."""

from typing import TypedDict

import numpy as np

from ..backend import dde
from . import machine
from .benchmark import Problem as Benchmark
from .benchmark import Progress
from .problems.scoring import reference
from .tracking.schema import HistoryRow

_CALIBRATION_PERIOD = 2.5  # the seconds between two timings of the machine
_FIRST_POINTS = 4  # the points of a curve that are scored whatever that costs
_SCORING_SHARE = 0.1  # the share of the training time that the later points may cost
_GROWTH = 1.5  # the factor by which the step grows from one point of a curve to the next


class WatcherState(TypedDict):
    """What a checkpoint keeps of a `Watcher`: the curve so far, and the reading of its clock."""

    rows: list[HistoryRow]
    seconds: float


def _viscosity_of(model: dde.Model | None) -> float | None:
    """The viscosity at which one of our models is training. Any other has none."""
    data = getattr(model, "data", None)
    viscosity = getattr(data, "viscosity", None)
    return None if viscosity is None else float(viscosity)


def _loss_of(model: dde.Model | None) -> float | None:
    """The last training loss of a DeepXDE model. Any other has none."""
    state = getattr(model, "train_state", None)
    losses = getattr(state, "loss_train", None)
    return None if losses is None else float(np.sum(losses))


class ErrorCurve(Progress):
    """The clock of a run, which also keeps the run's errors over its steps and seconds.

    It times a fixed workload now and then too, as the machine's speed can change during a run.

    Attributes:
        reference: The exact solution that the errors are measured against.
        rows: The points of the curve.
        calibrations: The seconds that the workload took each time.
    """

    def __init__(self, benchmark: Benchmark, budget: float | None) -> None:
        self.reference = reference(benchmark)
        self.rows: list[HistoryRow] = []
        self.calibrations = [machine.calibrate(1)]
        self._last_calibration = 0.0
        super().__init__(budget)  # It starts the clock, so it comes last.

    def calibrate_if_due(self) -> None:
        """Time the workload again if it is long since the last time, with the clock standing still."""
        if self.seconds - self._last_calibration > _CALIBRATION_PERIOD:
            with self.paused() as seconds:
                self._last_calibration = seconds
                self.calibrations.append(machine.calibrate(1))

    def add(self, step: int, seconds: float, errors: dict[str, float], model: dde.Model | None = None) -> None:
        """Add a point, with the viscosity and the loss of any model. It replaces an earlier point at its step."""
        row: HistoryRow = {
            "step": int(step),
            "seconds": seconds,
            "viscosity": _viscosity_of(model),
            "loss": _loss_of(model),
            "errors": errors,
            "memory_mb": machine.peak_memory(),
        }
        others = [earlier for earlier in self.rows if earlier["step"] != step]
        self.rows = [*others, row]

    def record(self, step: int, prediction: np.ndarray) -> None:
        """Score a prediction on the test grid, with the clock standing still, and add it to the curve."""
        with self.paused() as seconds:
            self.add(step, seconds, self.reference.headline(prediction))
        self.calibrate_if_due()

    def end(self, step: int, seconds: float, errors: dict[str, float], model: dde.Model | None = None) -> None:
        """Add the run's own result as the last point, and scale the others to the time that the method reports."""
        measured = max([self.seconds, *(row["seconds"] for row in self.rows)])
        scale = seconds / measured
        self.rows = [row.copy() for row in self.rows]
        for row in self.rows:
            row["seconds"] = scale * row["seconds"]
        self.add(step, seconds, errors, model)

    def continue_from(self, rows: list[HistoryRow], seconds: float) -> None:
        """Go on where a stopped run was."""
        self.rows = rows
        self._start -= seconds


class Watcher(dde.callbacks.Callback):
    """A callback that scores a DeepXDE model now and then, and stops it when the budget is spent.

    Nothing else reaches the training. The steps between two points grow geometrically, so a run of any length has a
    curve.
    """

    def __init__(self, curve: ErrorCurve) -> None:
        super().__init__()
        self.curve = curve
        self._scoring_seconds = 0.0

    def _covers_the_grid(self) -> bool:
        """Whether the network is defined on the whole test grid. Ours is not while it trains one of several slabs."""
        domain = getattr(self.model.net, "domain", None)
        if domain is None or domain.steady:
            return True
        times = self.curve.reference.times
        slack = 1e-6 * domain.duration
        start, end = domain.span
        return bool(start - slack <= times.min() and times.max() <= end + slack)

    def _is_due(self, step: int) -> bool:
        """Whether the curve is to have a point at this step."""
        rows = self.curve.rows
        stage_ends = [stage["step"] for stage in getattr(self.model.data, "stages", [])]
        if step in stage_ends and not self.curve.reference.problem.tolerance:  # The ablation study reads these.
            return True
        affordable = len(rows) < _FIRST_POINTS or self._scoring_seconds < _SCORING_SHARE * self.curve.seconds
        return affordable and (not rows or step >= _GROWTH * rows[-1]["step"])

    def _predict(self, points: np.ndarray) -> np.ndarray:
        values: np.ndarray = self.model.predict(points.reshape(-1, points.shape[-1]))
        return values.reshape(*points.shape[:-1], -1)

    def _has_the_problems_columns(self) -> bool:
        """Whether the model has the problem's inputs and outputs. A method with others calls `record` itself."""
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
            self.curve.add(step, seconds, errors, self.model)
        self._scoring_seconds += stopwatch.seconds

    def _watch(self) -> None:
        step = self.model.train_state.step
        if self._is_due(step) and self._covers_the_grid() and self._has_the_problems_columns():
            self._score(step)
        self.curve.calibrate_if_due()

    def on_epoch_end(self) -> None:
        if hasattr(self.model, "clock"):  # One of ours has its own clock, which must not count this as training.
            with self.model.clock("scoring"):
                self._watch()
        else:
            self._watch()
        if self.curve.seconds_left <= 0:
            self.model.stop_training = True

    def get_state(self) -> WatcherState:
        """What a checkpoint is to keep."""
        return {"rows": self.curve.rows, "seconds": self.curve.seconds}

    def set_state(self, state: WatcherState | list[HistoryRow]) -> None:
        """Go on from a checkpoint. One of result format 2 holds only the rows."""
        if isinstance(state, list):
            seconds = state[-1]["seconds"] if state else 0.0
            self.curve.continue_from(state, seconds)
        else:
            self.curve.continue_from(state["rows"], state["seconds"])
