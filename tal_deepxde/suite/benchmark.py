"""What a problem and a method of the suite are. Other packages can add their own."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ..geometry.points import grid


@dataclass(frozen=True, eq=False)
class Inverse:
    """The readings of a problem. A run's seed draws their noise.

    Attributes:
        truth: Each unknown's true value. One named "nu" is the viscosity, and `Problem.viscosity` is its guess.
        data: Makes the `TimePDE` from a viscosity and a seed, and gives the other unknowns' variables by name.
        classical: From a seed, finite volumes inside a least-squares fit: the solution on the test grid, and each
            unknown's value and standard error.
        determined: The nodes of the test grid that the readings determine, if those are not all.
    """

    truth: dict[str, float]
    data: Callable[[Any, int], tuple[Any, dict[str, Any]]]
    classical: Callable[[int], tuple[np.ndarray, dict[str, tuple[float, float]]]]
    determined: Callable[[], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A `PDE` or a `TimePDE`, and its reference.

    Attributes:
        data: Makes it from a `tal.Viscosity` or a number.
        viscosity: The final viscosity. With 0, the problem is solved as it is written.
        fast_viscosity: A lower one, for the `fast` preset's continuations.
        axes: The test grid: each space axis, then any time.
        exact: The reference at points (..., columns), as (..., outputs). It is NaN outside the shape.
        variables: The outputs' names.
        positive: The outputs that are positive.
        conserved: Turns outputs into conserved quantities, on the last axis.
        viscous: The exact viscous solution on the test grid, given the viscosity.
        finite_volume: A classical scheme's solution on the test grid.
        tolerance: If given, `exact` is the viscous solution, the headline is the error that a tolerance speaks
            of, and this is the default one.
        resolved: Otherwise, for that error: points (times, n, columns) and the solution there, given the viscosity.
        inverse: What is to be found from readings, if anything.
        steady: It has no time. A run sees that from the geometry, and appends a single zero to `axes`, which
            `points` leave out. So `points` are (*space, 1, columns).
        floating: The outputs that are fixed only up to a constant, and are compared without their mean.
    """

    data: Callable[[Any], Any]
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

    @property
    def points(self) -> np.ndarray:
        return grid(*self.axes)[..., : -1 if self.steady else None]


@dataclass(frozen=True)
class Run:
    """One run of the suite, by name. `iterations` and `seconds` are budgets."""

    problem: str
    method: str = "tal"
    preset: str = "fast"
    seed: int = 0
    iterations: int | None = None
    tolerance: float | None = None
    seconds: float | None = None

    @property
    def name(self) -> str:
        """A name for its folder."""
        budget = f"_n{self.iterations}" if self.iterations else ""
        budget += f"_tol{self.tolerance:g}" if self.tolerance else ""
        budget += f"_{self.seconds:g}s" if self.seconds else ""
        return re.sub(r"[^\w.-]", "-", f"{self.problem}_{self.method}_{self.preset}{budget}_seed{self.seed}")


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
        """The time inside is not counted. Yields the clock's reading."""
        reading = self.seconds
        try:
            yield reading
        finally:
            self._start = perf_counter() - reading

    def record(self, step: int, prediction: np.ndarray) -> None:
        """Add a point to the run's curve of errors. A task that is made outside a run has no curve."""


@dataclass(frozen=True)
class Task:
    """What a method is given.

    Attributes:
        callbacks: For a DeepXDE model's `train`. They record its errors, and stop it when the budget is spent.
        checkpoint: A folder for the method's own files. A run that is continued finds them there again.
        progress: Does the same for any other method, which asks for `seconds_left` and calls `record`.
    """

    run: Run
    problem: Problem
    callbacks: Sequence[Any] = ()
    checkpoint: Path | None = None
    verbose: bool = False
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True)
class Outcome:
    """What a method returns.

    Attributes:
        prediction: The solution on the test grid, (*grid, outputs).
        seconds: Time by section, under any names. Their sum is the run's time, unless "total" is larger.
            Without any, the run's time is that of the whole call.
        settings: Numbers, text, arrays, and lists and dicts of those. Runs are only compared if theirs are equal.
        viscosity: The final viscosity, if there is one.
        model: The DeepXDE model, if there is one.
        unknowns: Each one's value, and its standard error if there is one.
        work: A count of the cost that does not depend on the machine. By default the model's, or `iterations`.
    """

    prediction: np.ndarray
    seconds: dict[str, float] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    iterations: int = 0
    viscosity: float | None = None
    model: Any = None
    unknowns: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    work: float | None = None


Method = Callable[[Task], Outcome]
