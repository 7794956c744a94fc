"""The types through which the suite meets a benchmark problem and a method. Other packages can add their own.

A `Problem` is a PDE with a reference solution on a test grid. A method is a function that takes a `Task`, which holds
such a problem, and returns an `Outcome`, which holds its prediction on that grid.

Importing this module loads neither DeepXDE nor a framework.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..geometry.points import grid

if TYPE_CHECKING:
    from ..backend import dde
    from ..backend.types import Variable
    from ..problem.live import Live

# What a problem's `data` is called with. A problem that has no viscosity ignores it, and may be given None.
GivenViscosity: TypeAlias = "Live | float | None"


@dataclass(frozen=True, eq=False)
class Inverse:
    """The part of an inverse problem that a forward one lacks: unknown coefficients, and observations to find them.

    A run's seed draws the noise of the observations.

    Attributes:
        truth: Each unknown's true value, by name. One named "nu" is the viscosity, and `Problem.viscosity` is then
            its first guess.
        data: Takes a viscosity and a seed. Returns the `TimePDE` with its observations, and the other unknowns'
            variables by name.
        classical: Takes a seed, and solves the problem by a classical scheme inside a least-squares fit. Returns the
            solution on the test grid, and each unknown's value and standard error.
        determined: Returns a mask of the nodes of the test grid that the observations determine. None means all.
    """

    truth: dict[str, float]
    data: Callable[[GivenViscosity, int], tuple["dde.data.TimePDE", dict[str, "Variable"]]]
    classical: Callable[[int], tuple[np.ndarray, dict[str, tuple[float, float]]]]
    determined: Callable[[], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A benchmark: a DeepXDE `PDE` or `TimePDE`, a test grid, and the reference solution on that grid.

    Args:
        data: Makes the `PDE` or `TimePDE` from a `tal.Viscosity` or a number.
        viscosity: The final viscosity. With 0, the problem is solved as it is written.
        axes: The test grid: the nodes along each space axis, then any times.
        exact: Takes points (..., columns) to the reference solution (..., outputs). It is NaN outside the geometry.
        fast_viscosity: A lower final viscosity, for the continuations of the `fast` preset.
        variables: The outputs' names.
        positive: The indices of the outputs that are positive.
        conserved: Turns outputs into conserved quantities, on the last axis.
        viscous: Takes a viscosity to the exact viscous solution on the test grid.
        finite_volume: Returns a classical scheme's solution on the test grid.
        tolerance: The default tolerance. If there is one, `exact` is the viscous solution, and the headline error is
            the one that a tolerance bounds: the largest over time of the mean error over space, relative to the
            solution's range. Otherwise the headline is the relative L2 error.
        resolved: Measures the error that a tolerance bounds in a problem without `tolerance`. It takes a viscosity,
            and returns points (times, n, columns) and the viscous solution there.
        inverse: What is to be found from observations, if anything.
        steady: Whether the problem has no time. A run sees that from the geometry, and appends a single zero to
            `axes`, which `points` leave out. So `points` are (*space, 1, columns).
        floating: The indices of the outputs that are fixed only up to a constant. They are compared without their
            mean.
        published_reference: Returns, on the test grid, the numerical solution against which published errors were
            measured, if they were not against `exact`. The error against it is recorded beside the headline.

    Example:
        The wave u = sin(x − t), on 65 nodes at 11 times:

        >>> from tal_deepxde.suite.benchmark import Problem
        >>> def wave(points):
        ...     return np.sin(points[..., :1] - points[..., 1:])
        >>> def transport(x, u):
        ...     return dde.grad.jacobian(u, x, j=1) + dde.grad.jacobian(u, x, j=0)
        >>> def make_data(nu):
        ...     geometry = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
        ...     start = dde.icbc.IC(geometry, wave, lambda x, on: on)
        ...     sides = dde.icbc.DirichletBC(geometry, wave, lambda x, on: on)
        ...     return dde.data.TimePDE(geometry, transport, [start, sides], 256, 32, 32)
        >>> axes = np.linspace(0, 1, 65), np.linspace(0, 1, 11)
        >>> problem = Problem(make_data, viscosity=0, axes=axes, exact=wave)
        >>> problem.exact(problem.points).shape
        (65, 11, 1)
    """

    data: Callable[[GivenViscosity], "dde.data.PDE"]
    viscosity: float
    axes: Sequence[np.ndarray]
    exact: Callable[[np.ndarray], np.ndarray]
    fast_viscosity: float | None = None
    variables: Sequence[str] = ("u",)
    positive: Sequence[int] = ()
    conserved: Callable[[np.ndarray], np.ndarray] = np.asarray
    viscous: Callable[[float], np.ndarray] | None = None
    finite_volume: Callable[[], np.ndarray] | None = None
    tolerance: float | None = None
    resolved: Callable[[float], tuple[np.ndarray, np.ndarray]] | None = None
    inverse: Inverse | None = None
    steady: bool = False
    floating: Sequence[int] = ()
    published_reference: Callable[[], np.ndarray] | None = None

    @property
    def points(self) -> np.ndarray:
        """The nodes of the test grid, as (*grid, columns)."""
        nodes = grid(*self.axes)
        if self.steady:
            return nodes[..., :-1]
        return nodes


@dataclass(frozen=True)
class Run:
    """One run of the suite: which method solves which problem, and with what settings, seed and budget.

    Attributes:
        problem: A registered name, or `module:attribute`.
        method: A registered name, or `module:attribute`.
        preset: The name of a set of settings.
        seed: The seed of every random draw.
        iterations: A budget in optimizer steps.
        tolerance: The error to reach, in place of the problem's own.
        seconds: A budget in time.
    """

    problem: str
    method: str = "tal"
    preset: str = "fast"
    seed: int = 0
    iterations: int | None = None
    tolerance: float | None = None
    seconds: float | None = None

    @property
    def name(self) -> str:
        """A name for the run's folder, such as "sod_tal_fast_n100_seed0"."""
        parts = [f"{self.problem}_{self.method}_{self.preset}"]
        if self.iterations:
            parts.append(f"n{self.iterations}")
        if self.tolerance:
            parts.append(f"tol{self.tolerance:g}")
        if self.seconds:
            parts.append(f"{self.seconds:g}s")
        parts.append(f"seed{self.seed}")
        return re.sub(r"[^\w.-]", "-", "_".join(parts))


class Progress:
    """The clock of a run, against its budget in seconds. It stands still while the suite scores the method."""

    def __init__(self, budget: float | None = None) -> None:
        self.budget = budget or math.inf
        self._start = perf_counter()

    @property
    def seconds(self) -> float:
        """The time that the method has taken so far."""
        return perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        """What is left of the budget. It is infinite if there is none."""
        return self.budget - self.seconds

    @contextmanager
    def paused(self) -> Iterator[float]:
        """Stop the clock for the length of a `with` block, and yield the seconds taken so far."""
        elapsed = self.seconds
        try:
            yield elapsed
        finally:
            self._start = perf_counter() - elapsed

    def record(self, step: int, prediction: np.ndarray) -> None:
        """Add a point to the run's curve of errors. A task that is made outside a run has no curve."""


@dataclass(frozen=True)
class Task:
    """The argument of a method: the problem to solve, the run's choices, and the means to report progress.

    Args:
        run: The seed, the preset and any budget.
        problem: The benchmark to solve.
        callbacks: For a DeepXDE model's `train`. They record its errors, and stop it when the budget is spent.
        checkpoint: A folder for the method's own files. A run that is continued finds them there again.
        verbose: Whether the method should print its progress.
        progress: Does what `callbacks` do for any other method, which asks for `seconds_left` and calls `record`.

    Example:
        >>> from tal_deepxde.suite import registry
        >>> from tal_deepxde.suite.benchmark import Run, Task
        >>> task = Task(Run("heat", seed=3), registry.find("problem", "heat"))
        >>> task.run.seed, task.problem.variables, task.progress.seconds_left
        (3, ('u',), inf)
    """

    run: Run
    problem: Problem
    callbacks: Sequence["dde.callbacks.Callback"] = ()
    checkpoint: Path | None = None
    verbose: bool = False
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True)
class Outcome:
    """The result of a method: its prediction on the test grid, and what that cost.

    Args:
        prediction: The solution on the test grid, (*grid, outputs).
        seconds: Time by section, under any names. Their sum is the run's time, unless "total" is larger.
            Without any, the run's time is that of the whole call.
        settings: Numbers, text, arrays, and lists and dicts of those. Runs are only compared if theirs are equal.
        iterations: The number of optimizer steps taken.
        viscosity: The final viscosity, if there is one.
        model: The DeepXDE model, if there is one.
        unknowns: Each unknown's value, and its standard error if there is one.
        work: A count of the cost that does not depend on the machine. By default the model's, or `iterations`.

    Example:
        A method that predicts zero everywhere:

        >>> from tal_deepxde.suite import registry
        >>> from tal_deepxde.suite.benchmark import Outcome, Run, Task
        >>> def zero(task):
        ...     nodes = task.problem.points.shape[:-1]
        ...     return Outcome(np.zeros((*nodes, len(task.problem.variables))))
        >>> zero(Task(Run("sod"), registry.find("problem", "sod"))).prediction.shape
        (257, 129, 3)
    """

    prediction: np.ndarray
    seconds: dict[str, float] = field(default_factory=dict)
    settings: dict[str, object] = field(default_factory=dict)
    iterations: int = 0
    viscosity: float | None = None
    model: "dde.Model | None" = None
    unknowns: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    work: float | None = None


Method = Callable[[Task], Outcome]
