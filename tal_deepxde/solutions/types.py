"""Types of the functions that the reference solutions take and return."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np

Result = TypeVar("Result")

# A function from one array to another.
ArrayFunction: TypeAlias = Callable[[np.ndarray], np.ndarray]

# A solution of a PDE: it takes points (..., columns) to the values there, (..., outputs).
Solution: TypeAlias = Callable[[np.ndarray], np.ndarray]

# A number, or an array of numbers that broadcasts against the other operands.
NumberOrArray: TypeAlias = float | np.ndarray

# A function with one array argument for each field of a system, such as `lambda rho, u, p: ...`.
# The largest system here, a gas in three dimensions, has five fields.
FieldFunction: TypeAlias = (
    Callable[[np.ndarray], Result]
    | Callable[[np.ndarray, np.ndarray], Result]
    | Callable[[np.ndarray, np.ndarray, np.ndarray], Result]
    | Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Result]
    | Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray], Result]
)


def unchanged(*fields: np.ndarray) -> tuple[np.ndarray, ...]:
    """The change of variables of a system whose fields are themselves the conserved quantities."""
    return fields
