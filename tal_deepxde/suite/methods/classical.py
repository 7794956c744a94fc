"""A classical scheme, for comparison."""

from time import perf_counter

from ...errors import SetupError
from ..benchmark import Outcome, Task


def finite_volume(task: Task) -> Outcome:
    if task.problem.inverse is not None:
        task.problem.exact(task.problem.points)  # The readings come from it, and are no part of the fit's time.
        start = perf_counter()
        prediction, unknowns = task.problem.inverse.classical(task.run.seed)
        return Outcome(prediction, {"pde": perf_counter() - start}, unknowns=dict(unknowns))
    if task.problem.finite_volume is None:
        raise SetupError(
            f"{task.run.problem!r} has no finite-volume scheme. Give its Problem one, or pick another method."
        )
    start = perf_counter()
    prediction = task.problem.finite_volume()
    return Outcome(prediction, {"pde": perf_counter() - start})
