"""A progress bar with the window, the stage, the estimated error and the time left."""

import sys

from tqdm import tqdm

from ..backend import dde
from ..estimate.legs import ranges_of
from .course import Course


class Progress(dde.callbacks.Callback):
    def __init__(self, course: Course, shown: bool) -> None:
        super().__init__()
        self.course = course
        self._error: tuple[tuple[int, int], str] = (0, 0), ""
        self.bar = tqdm(
            total=self._expected_steps(),
            initial=course.model.train_state.step,
            disable=not shown,
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else 15,  # a log file gets few lines
            bar_format="{desc} |{bar}| {n}/{total} steps, {elapsed} so far, {remaining} left",
            desc=self._description(),
        )

    def _expected_steps(self) -> int:
        """If the later windows are as long as this one, and take as many steps as those so far."""
        course = self.course
        steps = course.model.train_state.step + course.continuation.remaining
        later = (course.first.end - course.trainer.current.end) / (course.trainer.current.end - course.start)
        return int(steps + later * steps / (len(course.windows) + 1))

    def _latest_error(self) -> str:
        course = self.course
        if (key := (len(course.windows), len(course.outcomes))) != self._error[0]:
            legs = [judged.leg for judged in [*course.windows, course.best] if judged and judged.leg]
            error = (legs[-1].over_time / ranges_of(legs)).max() if legs else None
            self._error = key, "" if error is None else f", error {error:.0e}"
        return self._error[1]

    def _description(self) -> str:
        course, window = self.course, ""
        stages, index = course.continuation.stages, course.continuation.stage
        if course.trainer.current.problem is not course.whole:
            window = f"window {len(course.windows) + 1} to t = {course.trainer.current.end:.3g}, "
        level = "" if course.request.viscosity.origin == "idle" else f", viscosity {stages[index].viscosity:.1e}"
        return f"{window}stage {index + 1}/{len(stages)}{level}{self._latest_error()}"

    def on_epoch_end(self) -> None:
        self.bar.total = self._expected_steps()
        self.bar.set_description_str(self._description(), refresh=False)
        self.bar.update(self.model.train_state.step - self.bar.n)
