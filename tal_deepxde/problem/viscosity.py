"""A viscosity that reads like a number inside `pde`, and can change after `pde` was traced."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..backend import ops, variables
from ..errors import require_positive
from .live import Live


class Viscosity(Live):
    """The viscosity in `pde`. It is `target` except while a continuation works down to it.

    A Python float would not do: TensorFlow freezes it when it traces `pde`.

    Args:
        unknown: `target` is only a first guess. From the last stage on, a positive factor on it is fitted
            to the observations, and `float(nu)` includes that factor.
    """

    # Or else `solve` has made it: it is "added" to an inviscid law, it scales the equation's "own" diffusion in the
    # earlier stages, or it is "idle".
    origin = "given"

    def __init__(self, target: float, unknown: bool = False) -> None:
        require_positive("The viscosity", target)
        self.target = float(target)
        self.variable = variables.scalar(self.target, "viscosity")
        self.log_factor = variables.scalar(0.0, "log_viscosity_factor", trainable=True) if unknown else None
        self._held = variables.scalar(0.0, "held_log_factor") if unknown else None  # what the earlier stages use
        super().__init__(self._current)

    def _current(self) -> Any:
        level = ops.tensor(self.variable) * 1
        if self.log_factor is None:
            return level
        # A factor that was free earlier would undo the larger viscosity of those stages.
        free = ops.tensor(level <= self.target, level.dtype)
        return level * ops.library(level).exp(free * ops.tensor(self.log_factor) + (1 - free) * ops.tensor(self._held))

    def hold(self) -> None:
        """Let the earlier stages lead down to the value that has been fitted so far."""
        if self.log_factor is not None:
            variables.assign(self._held, variables.read(self.log_factor))

    @property
    def level(self) -> float:
        """What was last assigned, without any fitted factor."""
        return float(variables.read(self.variable))

    def assign(self, value: float) -> None:
        """Set the current value. `target` stays."""
        require_positive("The viscosity", value)
        variables.assign(self.variable, float(value))

    @contextmanager
    def at(self, level: float) -> Iterator[None]:
        before = self.level
        self.assign(level)
        try:
            yield
        finally:
            self.assign(before)

    def reset(self) -> None:
        """Back to `target`, without any fitted factor."""
        self.assign(self.target)
        if self.log_factor is not None:
            variables.assign(self.log_factor, 0.0)
        self.hold()

    def __repr__(self) -> str:
        return f"Viscosity({self.target!r}{'' if self.log_factor is None else ', unknown=True'})"


def supplied(target: float, origin: str) -> Viscosity:
    viscosity = Viscosity(target)
    viscosity.origin = origin
    return viscosity
