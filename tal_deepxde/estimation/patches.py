"""Parts of a box's side, too small for any probe, that a condition's filter selects or leaves out.

A filter takes one point at a time, so a dense scan would take seconds. Instead it is called with a whole interval in
place of a coordinate. It then either answers for all of that, or meets a comparison that the interval leaves open.
"""

from collections.abc import Callable, Iterator
from functools import partialmethod
from itertools import pairwise

import numpy as np

from ..backend import dde
from ..backend.intervals import Bounds, bound_operation
from ..problem.conditions import Condition

_HALVINGS = 17  # of a side, down to below 1e-5 of it
_MOST_CALLS = 2000  # for one side
_NARROWEST_PROBED = 4e-3  # of a side. Probes find a part that is wider.
_MARGIN = 1e-4  # of a side at each end, which DeepXDE's `isclose` may take for the next side

_UFUNCS = {"absolute": "abs", "fabs": "abs", "true_divide": "divide"}  # our names for NumPy's, where they differ


class _Undecided(Exception):
    """A comparison holds on a part of an interval only."""


class _Interval:
    """A number that is known only to lie between bounds, with the arithmetic and the comparisons that filters use."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds

    @classmethod
    def _result(cls, operation: str, *operands: "_Interval | float") -> "_Interval":
        bounds = [own.bounds if isinstance(own, _Interval) else Bounds.exactly(float(own)) for own in operands]
        return cls(bound_operation(operation, *bounds))

    def _apply(self, operation: str, *others: "_Interval | float") -> "_Interval":
        return self._result(operation, self, *others)

    def _reflected(self, operation: str, other: float) -> "_Interval":
        return self._result(operation, other, self)

    __add__ = __radd__ = partialmethod(_apply, "add")
    __mul__ = __rmul__ = partialmethod(_apply, "multiply")
    __sub__ = partialmethod(_apply, "subtract")
    __rsub__ = partialmethod(_reflected, "subtract")
    __truediv__ = partialmethod(_apply, "divide")
    __pow__ = partialmethod(_apply, "power")
    __neg__ = partialmethod(_apply, "multiply", -1.0)
    __abs__ = partialmethod(_apply, "abs")
    __lt__ = __le__ = partialmethod(_apply, "less")
    __gt__ = __ge__ = partialmethod(_reflected, "less")

    def __bool__(self) -> bool:
        if self.bounds.lower != self.bounds.upper:
            raise _Undecided
        return bool(self.bounds.lower)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: "_Interval | float") -> "_Interval":
        if ufunc in (np.greater, np.greater_equal):
            return self._result("less", *reversed(operands))
        return self._result(_UFUNCS.get(ufunc.__name__, ufunc.__name__.removesuffix("_equal")), *operands)

    def __array_function__(
        self, function: Callable[..., object], types: object, args: tuple[float, ...], kwargs: dict[str, float]
    ) -> bool:
        if function is not np.isclose:
            raise TypeError(function.__name__)
        first, second = args
        return bool(abs(first - second) < kwargs.get("atol", 1e-8) + kwargs.get("rtol", 1e-5) * abs(second))


def _switches(answer: Callable[[float, float], bool]) -> list[float]:
    """Where along a side, from 0 to 1, the answer changes. `answer` is for an interval, or raises `_Undecided`."""
    pending = [(_MARGIN, 1 - _MARGIN)]
    decided = []
    for _ in range(_MOST_CALLS):
        if not pending:
            break
        start, end = pending.pop()
        try:
            decided.append((start, answer(start, end)))
        except _Undecided:
            if end - start > 2.0**-_HALVINGS:
                middle = (start + end) / 2
                pending += [(middle, end), (start, middle)]
    return [start for (_, before), (start, after) in pairwise(decided) if before != after]


def hidden_patches(condition: Condition) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The corners, in the unit box, of each such part of a side that is a line.

    None are found where the filter does more than arithmetic and comparisons on single coordinates.
    """
    domain = condition.domain
    source = condition.source
    if not domain.is_box or domain.columns != 2 or not isinstance(source, dde.icbc.BC):
        return
    for axis, side in np.ndindex(domain.dim, 2):
        along = 1 - axis

        def corners(start: float, end: float, axis: int = axis, side: int = side) -> np.ndarray:
            return np.insert([[start], [end]], axis, side, axis=1)

        def answer(start: float, end: float, along: int = along) -> bool:
            lower, upper = domain.from_unit(corners(start, end))
            point: list[float | _Interval] = lower.tolist()
            point[along] = _Interval(Bounds(lower[along], upper[along]))
            return bool(source.on_boundary([point], np.array([True]))[0])

        try:
            switches = _switches(answer)
        except Exception:  # The filter needs a real array.
            return
        for start, end in pairwise(switches):
            if end - start < _NARROWEST_PROBED:
                lower, upper = corners(start - 2.0**-_HALVINGS, end)
                yield lower, upper
