"""Expression graphs: scalar formulas that simplify as they are built, are differentiated exactly, and run in NumPy.

`dde.grad` turns a `pde` into thousands of the framework's operations, nearly all of which move columns about or
multiply by zero. What remains is a few dozen, which NumPy does faster than a framework can be called.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from ..jets import Derivative
from .elementary import OPERATIONS, SWITCHES, ZERO_WINS, apply_to_entries
from .types import ArrayOrTensor, Tensor, TensorFunction

# Where a symbol's values come from: "x", "point_data", "variable", or a derivative of the field y.
Source: TypeAlias = str | Derivative
# Which input a symbol stands for, as (source, place, column). The place says which of the points of a row of errors
# is meant: 0, or 1 for the second of a pair. For a variable they are its index, and that of its flattened entry.
Label: TypeAlias = tuple[Source, int, int]

_COMPARISON_POINTS = 32  # the number of random values of each symbol at which `agree` compares formulas


class Untranslatable(Exception):
    """A function cannot be written as formulas, so its framework has to run it."""


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A node of an expression graph: a number, a symbol, or an elementary operation on earlier nodes.

    Arithmetic on formulas adds nodes to their graph. A graph holds each expression once, so `is` compares them.
    """

    graph: "ExpressionGraph"
    index: int  # its position in the graph. Operands come earlier.
    operation: str  # "number", "symbol" or a key of `OPERATIONS`
    operands: tuple["Formula", ...]
    number: float | None  # its value, if it is a number
    _label: Label | None
    rows_read: frozenset[int]  # the rows of errors to which the points of its symbols belong
    pattern: int  # a hash that is equal for formulas that differ only in those rows

    @property
    def label(self) -> Label:
        """The input that a symbol stands for. No other formula has a label."""
        assert self._label is not None
        return self._label

    def then(self, operation: str, *others: "Formula | float") -> "Formula":
        """Apply an elementary operation, with this formula as its first operand."""
        return self.graph.apply(operation, self, *others)

    def __neg__(self) -> "Formula":
        return self.graph.apply("multiply", self, -1)

    def __add__(self, other: "Formula | float") -> "Formula":
        return self.graph.apply("add", self, other)

    def __radd__(self, other: float) -> "Formula":
        return self.graph.apply("add", other, self)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return self.graph.apply("subtract", self, other)

    def __rsub__(self, other: float) -> "Formula":
        return self.graph.apply("subtract", other, self)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return self.graph.apply("multiply", self, other)

    def __rmul__(self, other: float) -> "Formula":
        return self.graph.apply("multiply", other, self)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return self.graph.apply("divide", self, other)

    def __rtruediv__(self, other: float) -> "Formula":
        return self.graph.apply("divide", other, self)

    def __pow__(self, other: "Formula | float") -> "Formula":
        return self.graph.apply("power", self, other)


class ExpressionGraph:
    """All formulas of one traced function, each held once, in the order in which they were made.

    Attributes:
        rows: The number of rows of errors in the trace.
        formulas: The nodes, by their index.
        zero: The number zero. Its index is zero too, so padding an array of indices with zeros pads it with this.
    """

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.formulas: list[Formula] = []
        self._by_content: dict[Hashable, Formula] = {}
        self.zero = self.number(0)

    def _node(
        self,
        operation: str,
        operands: tuple[Formula, ...] = (),
        number: float | None = None,
        label: Label | None = None,
        row: int | None = None,
    ) -> Formula:
        """The node with this content, which is added if the graph does not have it yet."""
        content = (operation, operands, number, label, row)
        if content in self._by_content:
            return self._by_content[content]
        rows_read = set() if row is None else {row}
        for operand in operands:
            rows_read.update(operand.rows_read)
        # Numbers are hashed by their text, because hash(-1.0) equals hash(-2.0).
        pattern = hash((operation, repr(number), repr(label), *(operand.pattern for operand in operands)))
        formula = Formula(self, len(self.formulas), operation, operands, number, label, frozenset(rows_read), pattern)
        self._by_content[content] = formula
        self.formulas.append(formula)
        return formula

    def number(self, value: Formula | float) -> Formula:
        """The formula for a number. What is a formula already is returned as it is."""
        if isinstance(value, Formula):
            return value
        return self._node("number", number=float(value))

    def symbol(self, label: Label, row: int | None = None) -> Formula:
        """The formula for an input in one row of errors. Without a row, it is the same at every point."""
        return self._node("symbol", label=label, row=row)

    def apply(self, operation: str, *given: Formula | float) -> Formula:
        """The formula for an elementary operation on these operands, with constants folded and identities used."""
        operands = tuple(self.number(operand) for operand in given)
        numbers = [operand.number for operand in operands]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation].evaluate(*np.array(numbers)))
        simpler = _simplified(operation, operands)
        if simpler is not None:
            return self.number(simpler)
        return self._node(operation, operands)

    def point_symbols(self, source: Source, shape: Sequence[int]) -> np.ndarray:
        """An array of symbols for an input (points, columns). Point i belongs to the row of errors i mod `rows`."""
        symbols = np.empty(tuple(shape), object)
        for point, column in np.ndindex(*shape):
            place, row = divmod(point, self.rows)
            symbols[point, column] = self.symbol((source, place, column), row)
        return symbols

    def variable_symbols(self, place: int, shape: Sequence[int]) -> np.ndarray:
        """An array of symbols for the entries of the variable with this index."""
        symbols = [self.symbol(("variable", place, entry)) for entry in range(math.prod(shape))]
        return np.array(symbols, object).reshape(shape)

    def as_formulas(self, values: np.ndarray) -> np.ndarray:
        """An array of formulas, from an array of numbers or formulas."""
        return apply_to_entries(self.number, values)

    def indices_of(self, values: np.ndarray) -> np.ndarray:
        """The index in this graph of each entry of an array of numbers or formulas."""
        formulas = self.as_formulas(values)
        indices = [formula.index for formula in formulas.flat]
        return np.array(indices, np.int64).reshape(formulas.shape)

    def formulas_at(self, indices: np.ndarray) -> np.ndarray:
        """An array of formulas, from an array of their indices."""
        return apply_to_entries(self.formulas.__getitem__, indices)


def _simplified(operation: str, operands: tuple[Formula, ...]) -> Formula | float | None:
    """What an identity such as 0·a = 0 or a + 0 = a makes of an operation, or None if none applies."""
    first = operands[0]
    last = operands[-1]
    match operation, first.number, last.number:
        case ("multiply", 0, _) | ("multiply", _, 0) | ("divide", 0, _):
            return 0
        case ("add" | "subtract", _, 0) | ("multiply" | "divide" | "power", _, 1):
            return first
        case ("add", 0, _) | ("multiply", 1, _):
            return last
        case ("power", _, 0):
            return 1
        case ("power", _, 2):
            return first * first
        case ("where", float(test), _):
            return operands[1] if test else last
        case ("where", _, _) if operands[1] is last:
            return last
    return None


def needed(results: Iterable[Formula]) -> list[Formula]:
    """These formulas and all that they are made of, with each operand before the formulas that use it."""
    reached = set()
    pending = list(results)
    while pending:
        formula = pending.pop()
        if formula not in reached:
            reached.add(formula)
            pending.extend(formula.operands)
    return sorted(reached, key=lambda formula: formula.index)


def substituted(formulas: Sequence[Formula], replacements: Mapping[Formula, Formula | float]) -> list[Formula]:
    """The formulas, rebuilt with some of their parts replaced."""
    rebuilt: dict[Formula, Formula] = {}
    for formula in needed(formulas):
        if formula in replacements:
            rebuilt[formula] = formula.graph.number(replacements[formula])
        elif formula.operands:
            operands = [rebuilt[operand] for operand in formula.operands]
            rebuilt[formula] = formula.graph.apply(formula.operation, *operands)
        else:
            rebuilt[formula] = formula
    return [rebuilt[formula] for formula in formulas]


def can_jump(results: Iterable[Formula]) -> bool:
    """Whether any of these formulas holds a switch: an operation, such as a comparison, whose result can jump."""
    return any(formula.operation in SWITCHES for formula in needed(results))


def gradient(result: Formula) -> dict[Label, Formula]:
    """The derivative of a formula by each symbol that it reads, under that symbol's label.

    This is reverse mode. The adjoint of a node is the derivative of the result by that node. From the result
    backwards, each node y adds adjoint(y)·∂y/∂a to the adjoint of each of its operands a.
    """
    zero = result.graph.zero
    adjoints = {result: result.graph.number(1)}
    derivatives = {}
    for formula in reversed(needed([result])):
        adjoint = adjoints.get(formula, zero)
        if formula.operation == "symbol":
            derivatives[formula.label] = adjoint
        elif formula.operands:
            partials = OPERATIONS[formula.operation].partials(formula, *formula.operands)
            for operand, partial in zip(formula.operands, partials, strict=True):
                adjoints[operand] = adjoints.get(operand, zero) + adjoint * partial
    return derivatives


def agree(ours: Sequence[Formula], theirs: Sequence[Formula], precision: float = 1e-9) -> bool:
    """Whether two lists of formulas give the same, to a relative `precision`, at random values of their symbols.

    They may come from different graphs, and their sums may be in another order.
    """
    if len(ours) != len(theirs):
        return False
    rng = np.random.default_rng(0)

    @cache
    def random_values(label: Label) -> np.ndarray:
        return rng.uniform(0.2, 1.2, _COMPARISON_POINTS)

    our_results = Program(ours)(random_values)
    their_results = Program(theirs)(random_values)
    return all(
        np.allclose(a, b, rtol=precision, atol=precision / 1e3, equal_nan=True)
        for a, b in zip(our_results, their_results, strict=True)
    )


def evaluated(results: Sequence[Formula], look_up: Callable[[Label], Tensor], operate: TensorFunction) -> list[Tensor]:
    """Evaluate formulas with another library than NumPy.

    Args:
        results: The formulas. One that is a number gives a Python float.
        look_up: It gives a symbol's values, from its label.
        operate: `operate(operation, *operands)` applies an elementary operation, as `ops.operate` does.
    """
    values: dict[Formula, Tensor] = {}
    for formula in needed(results):
        if formula.operation == "number":
            values[formula] = formula.number
        elif formula.operation == "symbol":
            values[formula] = look_up(formula.label)
        else:
            operands = [values[operand] for operand in formula.operands]
            values[formula] = operate(formula.operation, *operands)
    return [values[result] for result in results]


class _Instruction(NamedTuple):
    """One operation of a `Program`, whose values are kept in numbered slots."""

    operation: str
    operand_slots: list[int]
    result_slot: int
    freed_slots: list[int]  # those that nothing needs afterwards


class Program:
    """Formulas as a list of NumPy operations, which evaluates them at many points at once."""

    def __init__(self, results: Sequence[Formula]) -> None:
        formulas = needed(results)
        slot_of = {formula: slot for slot, formula in enumerate(formulas)}
        self._numbers = [formula.number for formula in formulas]
        self._symbols = {slot_of[formula]: formula.label for formula in formulas if formula.operation == "symbol"}
        self._result_slots = [slot_of[result] for result in results]

        last_user: dict[Formula, Formula | None] = {}
        for formula in formulas:
            for operand in formula.operands:
                last_user[operand] = formula
        for result in results:
            last_user[result] = None  # It is kept to the end.

        self._instructions = []
        for formula in formulas:
            if formula.operands:
                operand_slots = [slot_of[operand] for operand in formula.operands]
                freed_slots = [slot_of[operand] for operand in formula.operands if last_user[operand] is formula]
                self._instructions.append(_Instruction(formula.operation, operand_slots, slot_of[formula], freed_slots))

    def __call__(self, look_up: Callable[[Label], ArrayOrTensor], zero_wins: bool = False) -> list[ArrayOrTensor]:
        """The values of each formula: an array, or a number if it reads no array.

        Args:
            look_up: It gives a symbol's values, as an array or a number, from its label.
            zero_wins: Whether zero times anything is zero, infinity and NaN included. That is slower.
        """
        slots: list[ArrayOrTensor] = list(self._numbers)
        for slot, label in self._symbols.items():
            slots[slot] = look_up(label)
        replacements = ZERO_WINS if zero_wins else {}
        with np.errstate(all="ignore"):
            for operation, operand_slots, result_slot, freed_slots in self._instructions:
                evaluate = replacements.get(operation, OPERATIONS[operation].evaluate)
                slots[result_slot] = evaluate(*[slots[slot] for slot in operand_slots])
                # Memory that is freed at once is used again while it is still in the processor's cache.
                for slot in freed_slots:
                    slots[slot] = None
        return [slots[slot] for slot in self._result_slots]
