"""Finite volumes as a method of the suite, for comparison with the networks."""

from time import perf_counter

from ...errors import SetupError
from ..benchmark import Outcome, Task


def finite_volume(task: Task) -> Outcome:
    """Run the benchmark's own finite-volume scheme. For an inverse problem it runs inside a least-squares fit."""
    benchmark = task.problem
    if benchmark.inverse is not None:
        # The observations come from the reference, whose computation is no part of the fit's time.
        benchmark.exact(benchmark.points)
        start = perf_counter()
        prediction, unknowns = benchmark.inverse.classical(task.run.seed)
        return Outcome(prediction, {"pde": perf_counter() - start}, unknowns=dict(unknowns))

    if benchmark.finite_volume is None:
        raise SetupError(
            f"{task.run.problem!r} has no finite-volume scheme. Give its Problem one, or pick another method."
        )
    start = perf_counter()
    prediction = benchmark.finite_volume()
    return Outcome(prediction, {"pde": perf_counter() - start})
