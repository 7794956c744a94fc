"""A viscosity that reads like a number inside `pde`, and can change after `pde` was traced."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..backend import ops, variables
from ..backend.types import Tensor, Variable
from ..errors import require_positive
from .live import Live


class Viscosity(Live):
    """The viscosity in `pde`: a number that the solver can lower in stages, from a large value down to `target`.

    Use it in arithmetic as you would a float. A Python float would not do, since TensorFlow freezes it when it traces
    `pde`. What is computed from it with constants, such as `2 * nu`, follows it too.

    Args:
        target: The viscosity of the problem that is to be solved. It must be positive.
        unknown: Whether `target` is only a first guess. From the last stage on, a positive factor on it is then fitted
            to the observations, and `float(nu)` includes that factor.

    Returns:
        An object to use in `pde`, and to pass to `solve` as its `viscosity`.

    Attributes:
        variable: The framework's variable that holds the current `level`.
        log_factor: The trainable logarithm of the fitted factor, or None if the viscosity is known.
        origin: "given" if the user made it. One that `solve` has made is "added" to an inviscid law, or scales the
            equation's "own" diffusion in the earlier stages, or is "idle".

    Example:
        >>> nu = tal.Viscosity(0.01)
        >>> def pde(x, u):
        ...     u_t = dde.grad.jacobian(u, x, j=1)
        ...     u_x = dde.grad.jacobian(u, x, j=0)
        ...     return u_t + u * u_x - nu * dde.grad.hessian(u, x)
        >>> twice = 2 * nu
        >>> with nu.at(0.1):
        ...     print(float(nu), float(twice))
        0.1 0.2
        >>> float(twice)
        0.02
    """

    origin = "given"

    def __init__(self, target: float, unknown: bool = False) -> None:
        require_positive("The viscosity", target)
        self.target = float(target)
        self.variable: Variable = variables.scalar(self.target, "viscosity")
        self.log_factor: Variable | None = None
        self._held_log_factor: Variable | None = None  # what the earlier stages use in its place
        if unknown:
            self.log_factor = variables.scalar(0.0, "log_viscosity_factor", trainable=True)
            self._held_log_factor = variables.scalar(0.0, "held_log_factor")
        super().__init__(self._current_value)

    def _current_value(self) -> Tensor:
        """The level times any fitted factor, as a float64 tensor."""
        level = ops.tensor(self.variable) * 1
        if self.log_factor is None:
            return level
        # The factor is free only in the last stage. Earlier it would undo the larger viscosity of those stages.
        is_free = ops.tensor(level <= self.target, level.dtype)
        log_factor = is_free * ops.tensor(self.log_factor) + (1 - is_free) * ops.tensor(self._held_log_factor)
        return level * ops.library(level).exp(log_factor)

    @property
    def level(self) -> float:
        """The value that was last assigned, without any fitted factor."""
        return float(variables.read(self.variable))

    def assign(self, value: float) -> None:
        """Set the current level, which must be positive. `target` stays."""
        require_positive("The viscosity", value)
        variables.assign(self.variable, float(value))

    @contextmanager
    def at(self, level: float) -> Iterator[None]:
        """A context inside which the viscosity has this level."""
        previous_level = self.level
        self.assign(level)
        try:
            yield
        finally:
            self.assign(previous_level)

    def hold(self) -> None:
        """Let the earlier stages use the factor that has been fitted so far, so that they lead down to that value."""
        if self.log_factor is not None:
            variables.assign(self._held_log_factor, variables.read(self.log_factor))

    def reset(self) -> None:
        """Go back to `target`, without any fitted factor."""
        self.assign(self.target)
        if self.log_factor is not None:
            variables.assign(self.log_factor, 0.0)
        self.hold()

    def __repr__(self) -> str:
        if self.log_factor is None:
            return f"Viscosity({self.target!r})"
        return f"Viscosity({self.target!r}, unknown=True)"


def supplied(target: float, origin: str) -> Viscosity:
    """A viscosity that the package makes itself, with one of the values of `Viscosity.origin`."""
    viscosity = Viscosity(target)
    viscosity.origin = origin
    return viscosity
