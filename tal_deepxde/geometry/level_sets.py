"""Surfaces that are level sets of one smooth function of space, such as parallel planes or concentric circles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..backend import ops
from ..backend.formulas import ExpressionGraph, Formula, Program, evaluated, gradient, needed
from ..backend.types import ArrayOrTensor
from ..jets import VALUE, Derivative, Jet, JetLayout, layout_for, total

# A formula as plain values, which a file can hold. Each entry is ("x", column), ("number", value), or an elementary
# operation and the indices of its operands, which come earlier. The last entry is the result.
Listing = tuple[tuple[str | float, ...], ...]

_NEWTON_STEPS = 30


def listing_of(formula: Formula) -> Listing:
    """That of a formula which reads nothing but the points."""
    parts = needed([formula])
    entries: list[tuple[str | float, ...]] = []
    for part in parts:
        if part.number is not None:
            entries.append(("number", part.number))
        elif part.operands:
            entries.append((part.operation, *(parts.index(operand) for operand in part.operands)))
        else:
            entries.append(("x", part.label[2]))
    return tuple(entries)


def formula_of(listing: Listing, graph: ExpressionGraph) -> Formula:
    """The inverse of `listing_of`."""
    parts: list[Formula] = []
    for operation, *operands in listing:
        if operation == "number":
            parts.append(graph.number(float(operands[0])))
        elif operation == "x":
            parts.append(graph.symbol(("x", 0, int(operands[0]))))
        else:
            parts.append(graph.apply(str(operation), *(parts[int(index)] for index in operands)))
    return parts[-1]


@cache
def jets_of(listing: Listing, layout: JetLayout) -> Callable[[ArrayOrTensor], Jet]:
    """The function from points, as an array or a tensor, to a formula's jet there. Each entry is (1, points)."""

    def derivative_of(formula: Formula, derivative: Derivative) -> Formula:
        for axis in derivative:
            formula = gradient(formula).get(("x", 0, axis), formula.graph.zero)
        return formula

    formula = formula_of(listing, ExpressionGraph(1))
    entries = [total(derivative_of(formula, derivative) for derivative in diff_op) for diff_op in layout]
    program = Program(entries)

    def jet(x: ArrayOrTensor) -> Jet:
        if isinstance(x, np.ndarray):
            values = program(lambda label: x[:, label[2]])
            if any(np.isnan(own).any() for own in values):  # That may be in a branch which is not taken.
                values = program(lambda label: x[:, label[2]], zero_wins=True)
            return [np.broadcast_to(np.asarray(own, x.dtype), (1, len(x))) for own in values]
        zeros = ops.library(x).zeros_like(x[:, 0])
        return [(zeros + own)[None] for own in evaluated(entries, lambda label: x[:, label[2]], ops.operate)]

    return jet


@dataclass(frozen=True)
class LevelSet:
    """The surface on which a function of space has one value. Points are (n, columns), in the user's coordinates."""

    function: Listing
    level: float

    def excess(self, x: np.ndarray) -> np.ndarray:
        """The function less the level. Its sign tells the side."""
        excess: np.ndarray = jets_of(self.function, VALUE)(x.astype(float))[0][0] - self.level
        return excess

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """The function's, (n, columns)."""
        _, *slopes = jets_of(self.function, layout_for((axis,) for axis in range(x.shape[1])))(x.astype(float))
        return np.vstack(slopes).T

    def normals(self, x: np.ndarray) -> np.ndarray:
        """The unit normals towards the positive side, (n, columns)."""
        gradients = self.gradients(x)
        normals: np.ndarray = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
        return normals


def projected(surfaces: Sequence[LevelSet], x: np.ndarray, precision: float) -> np.ndarray:
    """Points moved by Newton's method to where all these surfaces meet. NaN if the last step exceeds `precision`."""
    x = x.astype(float)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            excesses = np.column_stack([surface.excess(x) for surface in surfaces])
            gradients = np.stack([surface.gradients(x) for surface in surfaces], axis=1)
            lengths = np.linalg.norm(gradients, axis=2)
            normals = np.nan_to_num(gradients / lengths[..., None])
            distances = excesses / lengths
            x -= np.einsum("pcs,ps->pc", np.linalg.pinv(normals, rcond=1e-3), distances)
            has_arrived = np.abs(distances).max(axis=1) <= precision
            if np.all(has_arrived | np.isnan(distances).any(axis=1)):
                break
    return np.where(has_arrived[:, None], x, np.nan)


def sides_of(surfaces: Sequence[LevelSet], x: np.ndarray) -> np.ndarray:
    """For each point one integer, whose bit k is set on the positive side of surface k."""
    sides = np.zeros(len(x), int)
    for bit, surface in enumerate(surfaces):
        sides += (surface.excess(x) > 0) << bit
    return sides
