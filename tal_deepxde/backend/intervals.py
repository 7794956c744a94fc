"""Interval arithmetic on formulas: bounds on their values over whole boxes, which no narrow peak can escape.

The bounds may be too wide, by an amount that shrinks with the box (Moore, Interval Analysis, 1966).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .elementary import OPERATIONS
from .formulas import Formula, Label, needed

_INCREASING = {"exp", "expm1", "atan", "sinh", "tanh", "erf", "sigmoid", "softplus", "sign", "floor", "freeze"}
_LEAST_ARGUMENT = {"log": 0.0, "log1p": -1.0, "sqrt": 0.0}  # of further increasing functions


class Bounds(NamedTuple):
    """The least and the largest value that something may take in each of some boxes."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def exactly(cls, value: float | np.ndarray) -> "Bounds":
        return cls(np.asarray(value, float), np.asarray(value, float))

    @property
    def holds_zero(self) -> np.ndarray:
        return (self.lower <= 0) & (self.upper >= 0)


def _hull(*values: np.ndarray) -> Bounds:
    """The bounds of some values. A NaN comes from 0·∞, and is left out."""
    stacked = np.stack(np.broadcast_arrays(*values))
    return Bounds(np.fmin.reduce(stacked), np.fmax.reduce(stacked))


def _unbounded_where(where: np.ndarray, bounds: Bounds) -> Bounds:
    return Bounds(np.where(where, -np.inf, bounds.lower), np.where(where, np.inf, bounds.upper))


def _multiply(a: Bounds, b: Bounds) -> Bounds:
    if a is b:
        return _power(a, Bounds.exactly(2))
    return _hull(a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper)


def _divide(a: Bounds, b: Bounds) -> Bounds:
    return _multiply(a, _unbounded_where(b.holds_zero, Bounds(1 / b.upper, 1 / b.lower)))


def _absolute(a: Bounds) -> Bounds:
    ends = _hull(np.abs(a.lower), np.abs(a.upper))
    return Bounds(np.where(a.holds_zero, 0, ends.lower), ends.upper)


def _power(a: Bounds, b: Bounds) -> Bounds:
    """A power is monotone in its exponent, and in its base on either side of zero."""
    bases = a.lower, a.upper, np.clip(0, a.lower, a.upper)
    has_a_pole = (a.lower < 0) & (a.upper >= 0) & (b.lower < 0)
    return _unbounded_where(has_a_pole, _hull(*(base**exponent for base in bases for exponent in b)))


def _cosine(a: Bounds) -> Bounds:
    ends = _hull(np.cos(a.lower), np.cos(a.upper))
    turns = Bounds(a.lower / (2 * np.pi), a.upper / (2 * np.pi))
    has_crest = np.floor(turns.upper) >= turns.lower
    has_trough = np.floor(turns.upper - 0.5) >= turns.lower - 0.5
    return Bounds(np.where(has_trough, -1, ends.lower), np.where(has_crest, 1, ends.upper))


def _tangent(a: Bounds) -> Bounds:
    return _unbounded_where(_cosine(a).holds_zero, Bounds(np.tan(a.lower), np.tan(a.upper)))


def _remainder(a: Bounds, b: Bounds) -> Bounds:
    quotient = _divide(a, b)
    wraps = np.floor(quotient.lower) != np.floor(quotient.upper)
    within = _hull(np.mod(a.lower, b.upper), np.mod(a.upper, b.lower))
    anywhere = _hull(np.zeros(()), *b)
    return Bounds(np.where(wraps, anywhere.lower, within.lower), np.where(wraps, anywhere.upper, within.upper))


def _where(test: Bounds, a: Bounds, b: Bounds) -> Bounds:
    may_hold = (test.lower != 0) | (test.upper != 0)
    candidates = [np.where(may_hold, end, np.nan) for end in a]
    candidates += [np.where(test.holds_zero, end, np.nan) for end in b]
    return _hull(*candidates)


def _equal(a: Bounds, b: Bounds) -> Bounds:
    """Equality on a set of no volume does not count."""
    return Bounds.exactly((a.lower == b.upper) & (a.upper == b.lower))


_RULES: dict[str, Callable[..., Bounds]] = {
    "add": lambda a, b: Bounds(a.lower + b.lower, a.upper + b.upper),
    "subtract": lambda a, b: Bounds(a.lower - b.upper, a.upper - b.lower),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "mod": _remainder,
    "sin": lambda a: _cosine(Bounds(a.lower - np.pi / 2, a.upper - np.pi / 2)),
    "cos": _cosine,
    "tan": _tangent,
    "cosh": lambda a: Bounds(*np.cosh(_absolute(a))),
    "abs": _absolute,
    "maximum": lambda a, b: Bounds(np.maximum(a.lower, b.lower), np.maximum(a.upper, b.upper)),
    "minimum": lambda a, b: Bounds(np.minimum(a.lower, b.lower), np.minimum(a.upper, b.upper)),
    "where": _where,
    "less": lambda a, b: Bounds(1.0 * (a.upper < b.lower), 1.0 * (a.lower < b.upper)),
    "equal": _equal,
}


def bound_operation(operation: str, *operands: Bounds) -> Bounds:
    """Bounds on the result of one elementary operation."""
    with np.errstate(all="ignore"):
        if operation in _RULES:
            return _RULES[operation](*operands)
        assert operation in _INCREASING or operation in _LEAST_ARGUMENT
        least = _LEAST_ARGUMENT.get(operation, -np.inf)
        return Bounds(*(OPERATIONS[operation].evaluate(np.maximum(end, least)) for end in operands[0]))


def enclosures(results: Sequence[Formula], look_up: Callable[[Label], Bounds]) -> list[Bounds]:
    """Bounds on each formula, given bounds on the symbols."""
    bounds: dict[Formula, Bounds] = {}
    for formula in needed(results):
        if formula.number is not None:
            bounds[formula] = Bounds.exactly(formula.number)
        elif formula.operation == "symbol":
            bounds[formula] = look_up(formula.label)
        else:
            bounds[formula] = bound_operation(formula.operation, *(bounds[operand] for operand in formula.operands))
    return [bounds[result] for result in results]
