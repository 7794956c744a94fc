"""A symmetric matrix whose unknowns come in groups, with dense blocks where two groups are coupled, and its factor.

A dense matrix is the case of one group. SciPy's sparse factorisations are for general matrices, and work column by
column. Here each block goes to LAPACK whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from .. import parallel

Pair = tuple[int, int]  # of groups
Blocks = dict[Pair, np.ndarray]


@dataclass(eq=False)
class BlockMatrix:
    """A symmetric matrix, by its blocks (k, j) with k ≥ j. Those that are zero are left out, except on the diagonal."""

    blocks: Blocks

    @classmethod
    def zeros(cls, widths: list[int], dtype: DTypeLike) -> "BlockMatrix":
        return cls({(k, k): np.zeros((width, width), dtype) for k, width in enumerate(widths)})

    @property
    def dtype(self) -> np.dtype:
        return self.blocks[0, 0].dtype

    @property
    def widths(self) -> list[int]:
        """The number of unknowns in each group."""
        return [len(self.blocks[k, k]) for k in range(max(self.blocks)[0] + 1)]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """A vector's part for each group, as views."""
        return np.split(vector, np.cumsum(self.widths)[:-1])

    def diagonal(self) -> np.ndarray:
        return np.concatenate([self.blocks[k, k].diagonal() for k in range(len(self.widths))])

    def set_diagonal(self, diagonal: np.ndarray) -> None:
        for k, part in enumerate(self.split(diagonal)):
            np.fill_diagonal(self.blocks[k, k], part)

    def add(self, blocks: Mapping[Pair, np.ndarray]) -> None:
        """Add some blocks to it, in place."""
        for pair, block in blocks.items():
            if pair in self.blocks:
                self.blocks[pair] += block
            else:
                self.blocks[pair] = block.astype(self.dtype)

    def scaled(self, factor: float, dtype: DTypeLike) -> "BlockMatrix":
        """A multiple of it, as a new matrix of this float type."""
        return BlockMatrix({pair: (factor * block).astype(dtype, copy=False) for pair, block in self.blocks.items()})

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        product = np.zeros_like(vector)
        parts = self.split(vector)
        results = self.split(product)
        for (k, j), block in sorted(self.blocks.items()):
            results[k] += block @ parts[j]
            if k != j:
                results[j] += parts[k] @ block
        return product


@lru_cache(maxsize=8)
def elimination(pairs: frozenset[Pair]) -> list[tuple[int, list[int]]]:
    """The groups in the order of least fill, each with the later ones to which it is coupled once its turn comes."""
    count = max(pairs)[0] + 1
    is_coupled = np.eye(count, dtype=np.float32)  # Products of it count paths.
    for k, j in pairs:
        is_coupled[k, j] = is_coupled[j, k] = 1

    steps = []
    remaining = np.arange(count)
    while len(remaining):
        # Among a group's neighbours, the pairs that are not yet coupled are those that eliminating it would add.
        fill = is_coupled.sum(axis=1) ** 2 - np.sum(is_coupled @ is_coupled * is_coupled, axis=1)
        pivot = int(fill.argmin())
        neighbours = np.flatnonzero(is_coupled[pivot])
        is_coupled[np.ix_(neighbours, neighbours)] = 1
        steps.append((int(remaining[pivot]), remaining[neighbours[neighbours != pivot]].tolist()))
        is_coupled = np.delete(np.delete(is_coupled, pivot, 0), pivot, 1)
        remaining = np.delete(remaining, pivot)
    return steps


class FactorColumn(NamedTuple):
    """One group's columns of the Cholesky factor L.

    Attributes:
        own: The indices of the group's unknowns.
        triangle: The block on the diagonal, in the lower half of this array.
        coupled: The indices of the later unknowns in whose rows it is not zero.
        below: Those rows.
    """

    own: np.ndarray
    triangle: np.ndarray
    coupled: np.ndarray
    below: np.ndarray


def _solve_lower(triangle: np.ndarray, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
    """The inverse of a lower triangular matrix, or of its transpose, times a vector or some columns."""
    solved: np.ndarray = solve_triangular(triangle, columns, trans=int(transposed), lower=True, check_finite=False)
    return solved


def _take_block(remaining: Blocks, row: int, column: int) -> np.ndarray:
    """Remove the block that couples two groups, and return it with the rows of the first."""
    return remaining.pop((row, column)) if row > column else remaining.pop((column, row)).T


def _update_row(remaining: Blocks, coupled: list[int], below: np.ndarray, ends: np.ndarray, index: int) -> Blocks:
    """One group's row of blocks in the Schur complement, up to the diagonal, after a pivot has been eliminated.

    Args:
        coupled: The groups that the pivot is coupled to, of which this is the one with the given `index`.
        below: The pivot's columns of the factor, whose rows for each of those groups lie between two of the `ends`.
    """
    products = below[ends[index] : ends[index + 1]] @ below[: ends[index + 1]].T
    updated = {}
    for k, group in enumerate(coupled[: index + 1]):
        pair = (coupled[index], group)
        updated[pair] = remaining.get(pair, 0) - products[:, ends[k] : ends[k + 1]]
    return updated


class BlockCholesky:
    """The factorisation L·Lᵀ of a `BlockMatrix`, in an order that keeps L sparse. The matrix is left as it is.

    Args:
        update: If given, the few columns U of a term U·Uᵀ that counts as added to the matrix. With W = L⁻¹U, the sum is
            L·(I + W·Wᵀ)·Lᵀ, whose middle factor is inverted by Woodbury's identity.

    Raises:
        LinAlgError: If it is not positive definite.
    """

    def __init__(self, matrix: BlockMatrix, update: np.ndarray | None = None) -> None:
        self.dtype = matrix.dtype
        self.columns: list[FactorColumn] = []
        widths = matrix.widths
        indices = matrix.split(np.arange(sum(widths)))
        remaining = dict(matrix.blocks)
        for pivot, coupled in elimination(frozenset(remaining)):
            # The block is symmetric, and its transpose has the memory layout that LAPACK wants.
            triangle, _ = cho_factor(remaining.pop((pivot, pivot)).T, lower=True, check_finite=False)
            below = np.zeros((0, widths[pivot]), self.dtype)
            if coupled:
                beside = np.vstack([_take_block(remaining, group, pivot) for group in coupled])
                below = _solve_lower(triangle, beside.T).T
            ends = np.cumsum([0, *(widths[group] for group in coupled)])
            updated_row = partial(_update_row, remaining, coupled, below, ends)
            for row in parallel.ordered(updated_row, range(len(coupled))):
                remaining.update(row)
            later = np.concatenate([indices[pivot][:0], *(indices[group] for group in coupled)])
            self.columns.append(FactorColumn(indices[pivot], triangle, later, below))

        self._woodbury = None
        if update is not None:
            w = self._forward_substitution(update).astype(float)
            self._woodbury = w, cho_factor(np.eye(w.shape[1]) + w.T @ w, check_finite=False)

    def _forward_substitution(self, columns: np.ndarray) -> np.ndarray:
        """L⁻¹ times a vector, or times the columns of a matrix."""
        x = columns.astype(self.dtype)
        for own, triangle, coupled, below in self.columns:
            x[own] = _solve_lower(triangle, x[own])
            x[coupled] -= below @ x[own]
        return x

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of the matrix times a vector, in the float type of the factor."""
        x = self._forward_substitution(vector)
        if self._woodbury is not None:
            w, capacitance = self._woodbury
            x -= w @ cho_solve(capacitance, x @ w, check_finite=False)
        for own, triangle, coupled, below in reversed(self.columns):
            x[own] -= x[coupled] @ below
            x[own] = _solve_lower(triangle, x[own], transposed=True)
        return x
