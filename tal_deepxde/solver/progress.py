"""A progress bar with the window, the stage and the estimated error.

It has a total only if the number of steps is fixed beforehand. Otherwise the error decides how many there will be.
"""

import sys

from tqdm import tqdm

from ..backend import dde
from ..estimation.slabs import ranges_of
from .course import Course

_WITH_A_TOTAL = "{desc} |{bar}| {n}/{total} steps, {elapsed} so far, {remaining} left"
_OPEN_ENDED = "{desc} | {n} steps, {elapsed} so far"


class Progress(dde.callbacks.Callback):
    def __init__(self, course: Course, shown: bool) -> None:
        super().__init__()
        self.course = course
        self._error: tuple[tuple[int, int], str] = (0, 0), ""
        step = course.model.train_state.step
        fixed = not (course.request.converging or course.request.max_work)
        self.bar = tqdm(
            total=step + course.continuation.remaining if fixed else None,
            initial=step,
            disable=not shown,
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else 15,  # a log file gets few lines
            bar_format=_WITH_A_TOTAL if fixed else _OPEN_ENDED,
            desc=self._description(),
        )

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
        self.bar.set_description_str(self._description(), refresh=False)
        self.bar.update(self.model.train_state.step - self.bar.n)
