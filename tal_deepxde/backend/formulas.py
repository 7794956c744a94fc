"""Scalar formulas that simplify as they are built, are differentiated exactly, and run in NumPy.

`dde.grad` turns a `pde` into thousands of graph operations, nearly all of which move columns about or multiply by
zero. What remains is a few dozen, which NumPy does faster than a framework can be called.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

SWITCHES = {"where", "sign", "floor", "mod", "less", "equal"}  # the operations whose result can jump


class Untranslatable(Exception):
    """The function has to be run by its framework."""


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """Truth values are the numbers 0 and 1, in the float type of what is compared."""
    return lambda *operands: test(*operands).astype(np.result_type(*operands))


def _flat(*operands: Any) -> list[float]:
    return [0.0] * (len(operands) - 1)


# For each operation, its NumPy function, and its partial derivatives given the result y and the operands.
OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Sequence[Any]]]] = {
    "add": (np.add, lambda y, a, b: [1, 1]),
    "subtract": (np.subtract, lambda y, a, b: [1, -1]),
    "multiply": (np.multiply, lambda y, a, b: [b, a]),
    "divide": (np.divide, lambda y, a, b: [1 / b, -y / b]),
    "power": (np.power, lambda y, a, b: [b * a ** (b - 1), y * a.then("less", 0).then("where", 1, a).then("log")]),
    "mod": (np.mod, lambda y, a, b: [1, -(a / b).then("floor")]),
    "exp": (np.exp, lambda y, a: [y]),
    "expm1": (np.expm1, lambda y, a: [y + 1]),
    "log": (np.log, lambda y, a: [1 / a]),
    "log1p": (np.log1p, lambda y, a: [1 / (1 + a)]),
    "sqrt": (np.sqrt, lambda y, a: [0.5 / y]),
    "sin": (np.sin, lambda y, a: [a.then("cos")]),
    "cos": (np.cos, lambda y, a: [-a.then("sin")]),
    "tan": (np.tan, lambda y, a: [1 + y * y]),
    "atan": (np.arctan, lambda y, a: [1 / (1 + a * a)]),
    "sinh": (np.sinh, lambda y, a: [a.then("cosh")]),
    "cosh": (np.cosh, lambda y, a: [a.then("sinh")]),
    "tanh": (np.tanh, lambda y, a: [1 - y * y]),
    "erf": (special.erf, lambda y, a: [2 / math.sqrt(math.pi) * (-a * a).then("exp")]),
    "sigmoid": (lambda a: 1 / (1 + np.exp(-a)), lambda y, a: [y * (1 - y)]),
    "softplus": (lambda a: np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a))), lambda y, a: [a.then("sigmoid")]),
    "abs": (np.abs, lambda y, a: [a.then("sign")]),
    "maximum": (np.maximum, lambda y, a, b: [1 - a.then("less", b), a.then("less", b)]),
    "minimum": (np.minimum, lambda y, a, b: [1 - b.then("less", a), b.then("less", a)]),
    "where": (np.where, lambda y, test, a, b: [0, test, 1 - test]),
    "sign": (np.sign, _flat),
    "floor": (np.floor, _flat),
    "less": (_truth(np.less), _flat),
    "equal": (_truth(np.equal), _flat),
    "freeze": (np.positive, _flat),
}


def named(operation: str) -> Callable[..., Any]:
    return lambda a, *others: a.then(operation, *others)


# Operations of both frameworks that are made of ours.
COMPOSED: dict[str, Callable[..., Any]] = {
    "neg": lambda a: -a,
    "reciprocal": lambda a: 1 / a,
    "rsqrt": lambda a: 1 / a.then("sqrt"),
    "relu": lambda a: a.graph.apply("maximum", 0, a),  # A tie goes to the first, so the slope at zero is zero.
    "gt": lambda a, b: b.then("less", a),
    "le": lambda a, b: a.then("less", b) + a.then("equal", b),
    "ge": lambda a, b: b.then("less", a) + b.then("equal", a),
    "ne": lambda a, b: 1 - a.then("equal", b),
}
# Where a guard such as max(h, 0) is active, the chain rule multiplies its zero by an infinite slope. That is zero.
_ZERO_WINS: dict[str, Callable[..., Any]] = {
    "multiply": lambda a, b: np.where((a == 0) | (b == 0), 0, a * b),
    "divide": lambda a, b: np.where(a == 0, 0, np.divide(a, b)),
}


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], "Formula"]:
    return lambda self, other: self.graph.apply(name, *((other, self) if reflected else (self, other)))


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """An operation on earlier formulas, or a "number" or a "symbol" with its `label`."""

    graph: "ExpressionGraph"
    index: int  # its place in the book. Operands come earlier.
    operation: str
    operands: tuple["Formula", ...]
    label: Any
    points: frozenset[int]  # those whose symbols it reads
    pattern: int  # equal for formulas that differ only in the rows that their symbols belong to

    @property
    def number(self) -> float | None:
        return self.label if self.operation == "number" else None

    def then(self, operation: str, *others: Any) -> "Formula":
        return self.graph.apply(operation, self, *others)

    def __neg__(self) -> "Formula":
        return self.then("multiply", -1)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__ = _operator("power")


class ExpressionGraph:
    """The formulas of one function with so many `rows` of errors, each written down once. The first is zero."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.formulas: list[Formula] = []
        self._known: dict[Hashable, Formula] = {}
        self.zero = self.number(0)

    def _enter(
        self, operation: str, operands: tuple[Formula, ...], label: Any = None, row: int | None = None
    ) -> Formula:
        key = operation, operands, label, row
        if key not in self._known:
            points = frozenset([] if row is None else [row]).union(*(a.points for a in operands))
            pattern = hash((operation, repr(label), *(a.pattern for a in operands)))
            self._known[key] = Formula(self, len(self.formulas), operation, operands, label, points, pattern)
            self.formulas.append(self._known[key])
        return self._known[key]

    def number(self, value: Any) -> Formula:
        return value if isinstance(value, Formula) else self._enter("number", (), float(value))

    def symbol(self, label: Hashable, row: int | None = None) -> Formula:
        """An input. Without a row it is the same at every point."""
        return self._enter("symbol", (), label, row)

    def point_symbols(self, source: Hashable, shape: Sequence[int]) -> np.ndarray:
        """For an input (points, columns). Each row of errors has one point in each `rows` of them."""
        symbols = [self.symbol((source, i // self.rows, j), i % self.rows) for i, j in np.ndindex(*shape)]
        return np.array(symbols, object).reshape(shape)

    def variable_symbols(self, place: int, shape: Sequence[int]) -> np.ndarray:
        return np.array([self.symbol(("variable", place, k)) for k in range(math.prod(shape))], object).reshape(shape)

    def apply(self, operation: str, *given: Any) -> Formula:
        operands = tuple(map(self.number, given))
        numbers = [a.number for a in operands]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation][0](*np.array(numbers)))
        simpler = _simplified(operation, operands)
        return self._enter(operation, operands) if simpler is None else self.number(simpler)


def _simplified(operation: str, operands: tuple[Formula, ...]) -> Any:
    a, b = operands[0], operands[-1]
    match operation, a.number, b.number:
        case ("multiply", 0, _) | ("multiply", _, 0) | ("divide", 0, _):
            return 0
        case ("add" | "subtract", _, 0) | ("multiply" | "divide" | "power", _, 1):
            return a
        case ("add", 0, _) | ("multiply", 1, _):
            return b
        case ("power", _, 0):
            return 1
        case ("power", _, 2):
            return a * a
        case ("where", float(test), _):
            return operands[1] if test else b
        case ("where", _, _) if operands[1] is b:
            return b
    return None


def needed(results: Iterable[Formula]) -> list[Formula]:
    """The results and all that they are made of, operands first."""
    found, pending = set(), list(results)
    while pending:
        if (formula := pending.pop()) not in found:
            found.add(formula)
            pending += formula.operands
    return sorted(found, key=lambda formula: formula.index)


def can_jump(results: Iterable[Formula]) -> bool:
    return any(formula.operation in SWITCHES for formula in needed(results))


def gradient(result: Formula) -> dict[Any, Formula]:
    """The derivative by each symbol that the result reads, by its label. This is reverse mode."""
    zero = result.graph.zero
    adjoint, found = {result: zero + 1}, {}
    for formula in reversed(needed([result])):
        outer = adjoint.get(formula, zero)
        if formula.operation == "symbol":
            found[formula.label] = outer
        elif formula.operands:
            partials = OPERATIONS[formula.operation][1](formula, *formula.operands)
            for operand, partial in zip(formula.operands, partials, strict=True):
                adjoint[operand] = adjoint.get(operand, zero) + outer * partial
    return found


def agree(ours: Sequence[Formula], theirs: Sequence[Formula], precision: float = 1e-9) -> bool:
    """Whether formulas from two books give the same at random values. Their sums may be in another order."""
    rng = np.random.default_rng(0)
    values = cache(lambda label: rng.uniform(0.2, 1.2, 32))
    results = (Program(formulas)(values) for formulas in (ours, theirs))
    pairs = zip(*results, strict=True)
    return len(ours) == len(theirs) and all(np.allclose(a, b, precision, precision / 1e3, True) for a, b in pairs)


def evaluated(results: Sequence[Formula], look_up: Callable[[Any], Any], operate: Callable[..., Any]) -> list[Any]:
    """As `Program`, with another library's `operate(operation, *operands)`."""
    values: dict[Formula, Any] = {}
    for formula in needed(results):
        if formula.operands:
            values[formula] = operate(formula.operation, *(values[operand] for operand in formula.operands))
        else:
            values[formula] = look_up(formula.label) if formula.number is None else formula.number
    return [values[result] for result in results]


class Program:
    """Evaluates formulas, given a function that looks up a symbol's values by its label."""

    def __init__(self, results: Sequence[Formula]) -> None:
        parts = needed(results)
        slot = {formula: i for i, formula in enumerate(parts)}
        self._numbers = [formula.number for formula in parts]
        self._symbols = [(slot[f], f.label) for f in parts if f.operation == "symbol"]
        self._results = [slot[formula] for formula in results]
        last_use = {slot[a]: formula for formula in parts for a in formula.operands} | dict.fromkeys(self._results)
        self._steps = []
        for formula in parts:
            if operands := [slot[a] for a in formula.operands]:
                spent = [i for i in operands if last_use[i] is formula]
                self._steps.append((slot[formula], formula.operation, operands, spent))

    def __call__(self, look_up: Callable[[Any], Any], zero_wins: bool = False) -> list[Any]:
        """With `zero_wins`, zero times anything is zero. That is slower."""
        values: list[Any] = list(self._numbers)
        special = _ZERO_WINS if zero_wins else {}
        for i, label in self._symbols:
            values[i] = look_up(label)
        with np.errstate(all="ignore"):
            for i, operation, operands, spent in self._steps:
                function = special.get(operation) or OPERATIONS[operation][0]
                values[i] = function(*[values[k] for k in operands])
                for k in spent:  # Memory that is used again stays in the cache.
                    values[k] = None
        return [values[i] for i in self._results]
