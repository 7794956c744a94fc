"""What a problem and a method of the suite are. Other packages can add their own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..problem.box import grid


@dataclass(frozen=True, eq=False)
class Problem:
    """A `TimePDE` and its reference.

    Attributes:
        data: Makes the `TimePDE` from a `tal.Viscosity` or a number.
        viscosity: The final viscosity.
        fast_viscosity: A lower one, for the `fast` preset's continuations.
        axes: The test grid: each space axis, then time.
        exact: The reference at points (..., columns), as (..., outputs).
        variables: The outputs' names.
        positive: The outputs that are positive.
        conserved: Turns outputs into conserved quantities, on the last axis.
        viscous: The exact viscous solution on the test grid, given the viscosity.
        finite_volume: A classical scheme's solution on the test grid.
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

    @property
    def points(self) -> np.ndarray:
        return grid(*self.axes)


@dataclass(frozen=True)
class Run:
    """One run of the suite, by name."""

    problem: str
    method: str = "tal"
    preset: str = "fast"
    seed: int = 0
    iterations: int | None = None

    @property
    def name(self) -> str:
        """A name for its folder."""
        budget = f"_n{self.iterations}" if self.iterations else ""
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
    """

    prediction: np.ndarray
    seconds: dict[str, float]
    settings: dict[str, Any] = field(default_factory=dict)
    iterations: int = 0
    viscosity: float | None = None
    model: Any = None


Method = Callable[[Task], Outcome]
