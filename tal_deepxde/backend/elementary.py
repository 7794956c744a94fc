"""The elementary operations of an expression graph, each with its NumPy function and its partial derivatives.

Truth values are the numbers 0 and 1. `a.then("less", b)` is the formula for a < b, and `test.then("where", a, b)` is a
where the test holds and b elsewhere.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .types import ArrayFunction

if TYPE_CHECKING:
    from .formulas import Formula

# A function that builds a formula from formulas. The first is a `Formula`, and the others may be numbers.
Rule: TypeAlias = Callable[..., "Formula"]


class Operation(NamedTuple):
    """An elementary operation y = f(a, b, ...) that acts on each entry."""

    evaluate: ArrayFunction  # (a, b, ...) -> y, in NumPy
    partials: Callable[..., Sequence["Formula | float"]]  # (y, a, b, ...) -> [∂y/∂a, ∂y/∂b, ...], on formulas


def _sigmoid(a: np.ndarray) -> np.ndarray:
    result: np.ndarray = 1 / (1 + np.exp(-a))
    return result


def _softplus(a: np.ndarray) -> np.ndarray:
    """log(1 + eᵃ), in a form that does not overflow."""
    result: np.ndarray = np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a)))
    return result


def _less(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """One where a < b and zero elsewhere, in the float type of what is compared."""
    holds: np.ndarray = np.less(a, b)
    return holds.astype(np.result_type(a, b))


def _equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """One where a = b and zero elsewhere, in the float type of what is compared."""
    holds: np.ndarray = np.equal(a, b)
    return holds.astype(np.result_type(a, b))


def _power_partials(y: "Formula", a: "Formula", b: "Formula") -> list["Formula"]:
    """The partial derivatives of y = aᵇ. That by b is taken as zero where a is negative and so has no logarithm."""
    by_base = b * a ** (b - 1)
    safe_base = a.then("less", 0).then("where", 1, a)
    by_exponent = y * safe_base.then("log")
    return [by_base, by_exponent]


def _zero_partials(y: "Formula", *operands: "Formula") -> list[float]:
    """The partial derivatives of an operation that is piecewise constant, or is to be treated as a constant."""
    return [0.0] * len(operands)


OPERATIONS: dict[str, Operation] = {
    "add": Operation(np.add, lambda y, a, b: [1, 1]),
    "subtract": Operation(np.subtract, lambda y, a, b: [1, -1]),
    "multiply": Operation(np.multiply, lambda y, a, b: [b, a]),
    "divide": Operation(np.divide, lambda y, a, b: [1 / b, -y / b]),
    "power": Operation(np.power, _power_partials),
    "mod": Operation(np.mod, lambda y, a, b: [1, -(a / b).then("floor")]),
    "exp": Operation(np.exp, lambda y, a: [y]),
    "expm1": Operation(np.expm1, lambda y, a: [y + 1]),
    "log": Operation(np.log, lambda y, a: [1 / a]),
    "log1p": Operation(np.log1p, lambda y, a: [1 / (1 + a)]),
    "sqrt": Operation(np.sqrt, lambda y, a: [0.5 / y]),
    "sin": Operation(np.sin, lambda y, a: [a.then("cos")]),
    "cos": Operation(np.cos, lambda y, a: [-a.then("sin")]),
    "tan": Operation(np.tan, lambda y, a: [1 + y * y]),
    "atan": Operation(np.arctan, lambda y, a: [1 / (1 + a * a)]),
    "sinh": Operation(np.sinh, lambda y, a: [a.then("cosh")]),
    "cosh": Operation(np.cosh, lambda y, a: [a.then("sinh")]),
    "tanh": Operation(np.tanh, lambda y, a: [1 - y * y]),
    "erf": Operation(special.erf, lambda y, a: [2 / math.sqrt(math.pi) * (-a * a).then("exp")]),
    "sigmoid": Operation(_sigmoid, lambda y, a: [y * (1 - y)]),
    "softplus": Operation(_softplus, lambda y, a: [a.then("sigmoid")]),
    "abs": Operation(np.abs, lambda y, a: [a.then("sign")]),
    # In a tie, the derivative of a maximum or a minimum goes to the first operand.
    "maximum": Operation(np.maximum, lambda y, a, b: [1 - a.then("less", b), a.then("less", b)]),
    "minimum": Operation(np.minimum, lambda y, a, b: [1 - b.then("less", a), b.then("less", a)]),
    "where": Operation(np.where, lambda y, test, a, b: [0, test, 1 - test]),
    "sign": Operation(np.sign, _zero_partials),
    "floor": Operation(np.floor, _zero_partials),
    "less": Operation(_less, _zero_partials),
    "equal": Operation(_equal, _zero_partials),
    "freeze": Operation(np.positive, _zero_partials),  # the identity, through which no derivative passes
}

# The operations whose result can jump.
SWITCHES = {"where", "sign", "floor", "mod", "less", "equal"}

# Operations that both frameworks have, as rules that build them from the elementary ones.
COMPOSED: dict[str, Rule] = {
    "neg": lambda a: -a,
    "reciprocal": lambda a: 1 / a,
    "rsqrt": lambda a: 1 / a.then("sqrt"),
    "relu": lambda a: a.graph.apply("maximum", 0, a),  # A tie goes to the first, so the slope at zero is zero.
    "gt": lambda a, b: b.then("less", a),
    "le": lambda a, b: a.then("less", b) + a.then("equal", b),
    "ge": lambda a, b: b.then("less", a) + b.then("equal", a),
    "ne": lambda a, b: 1 - a.then("equal", b),
}


def rule_for(operation: str) -> Rule:
    """The rule that applies one elementary operation."""

    def rule(first: "Formula", *others: "Formula | float") -> "Formula":
        return first.then(operation, *others)

    return rule


def apply_to_entries(rule: Rule, *operands: object) -> np.ndarray:
    """Apply a rule to each entry of arrays of formulas, which are broadcast against each other."""
    on_entries: ArrayFunction = np.frompyfunc(rule, len(operands), 1)
    return np.asarray(on_entries(*operands), object)


def as_truth_values(formulas: object) -> np.ndarray:
    """Formulas that are one where these are not zero, and zero elsewhere, as after a conversion to booleans."""
    return apply_to_entries(COMPOSED["ne"], formulas, 0)


def _multiply_where_zero_wins(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((a == 0) | (b == 0), 0, a * b)


def _divide_where_zero_wins(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(a == 0, 0, np.divide(a, b))


# Evaluations in which 0·∞ and 0/0 are zero. Where a guard such as max(h, 0) is active, the chain rule multiplies the
# guard's zero slope by an infinite one, and the true derivative is zero.
ZERO_WINS: dict[str, ArrayFunction] = {
    "multiply": _multiply_where_zero_wins,
    "divide": _divide_where_zero_wins,
}
