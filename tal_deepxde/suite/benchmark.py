"""What a problem and a method of the suite are. Other packages can add their own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..domain.points import grid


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
        axes: The test grid: each space axis, then time.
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
        steady: It has no time. The last of `axes` is then a single zero, which `points` leave out.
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
    """One run of the suite, by name."""

    problem: str
    method: str = "tal"
    preset: str = "fast"
    seed: int = 0
    iterations: int | None = None
    tolerance: float | None = None

    @property
    def name(self) -> str:
        """A name for its folder."""
        budget = f"_n{self.iterations}" if self.iterations else ""
        budget += f"_tol{self.tolerance:g}" if self.tolerance else ""
        return re.sub(r"[^\w.-]", "-", f"{self.problem}_{self.method}_{self.preset}{budget}_seed{self.seed}")


@dataclass(frozen=True)
class Task:
    """What a method is given. `callbacks` record the error history of a DeepXDE model."""

    run: Run
    problem: Problem
    callbacks: Sequence[Any] = ()
    checkpoint: Path | None = None
    verbose: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a method returns.

    Attributes:
        prediction: The solution on the test grid, (*grid, outputs).
        seconds: Time by section: "compile", "pde", "mesh", "coordinate". Missing ones are zero.
        settings: JSON values. Runs are only compared if theirs are equal.
        viscosity: The final viscosity, if there is one.
        model: The DeepXDE model, if there is one.
        unknowns: Each one's value, and its standard error if there is one.
    """

    prediction: np.ndarray
    seconds: dict[str, float]
    settings: dict[str, Any] = field(default_factory=dict)
    iterations: int = 0
    viscosity: float | None = None
    model: Any = None
    unknowns: dict[str, tuple[float, float | None]] = field(default_factory=dict)


Method = Callable[[Task], Outcome]
