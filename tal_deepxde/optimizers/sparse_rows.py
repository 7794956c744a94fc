"""Rows of a Jacobian whose columns come in groups, of which each row meets only a few."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .block_matrix import Blocks, Pair


class Columns(NamedTuple):
    """One group's columns, in the rows where they are not zero.

    Attributes:
        rows: The indices of those rows, in rising order.
        transposed: The entries, as (columns, rows).
    """

    group: int
    rows: np.ndarray
    transposed: np.ndarray


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Some consecutive rows of a Jacobian J. As for an array, `rows @ vector` is J·vector, and the reverse Jᵀ·vector.

    Attributes:
        count: The number of rows.
        widths: The number of columns in each group.
        parts: At most one for each group, in the order of the groups.
    """

    count: int
    widths: list[int]
    parts: list[Columns]

    __array_ufunc__ = None  # NumPy then leaves `@` to this class.

    def __len__(self) -> int:
        return self.count

    @property
    def nbytes(self) -> int:
        return sum(part.transposed.nbytes for part in self.parts)

    def __rmatmul__(self, vector: np.ndarray) -> np.ndarray:
        starts = np.cumsum([0, *self.widths])
        product = np.zeros(starts[-1])
        for group, rows, transposed in self.parts:
            product[starts[group] : starts[group + 1]] = transposed @ vector[rows]
        return product

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        starts = np.cumsum([0, *self.widths])
        product = np.zeros(self.count)
        for group, rows, transposed in self.parts:
            product[rows] += vector[starts[group] : starts[group + 1]] @ transposed
        return product

    def _pairs_that_meet(self) -> list[tuple[int, int]]:
        """The pairs of indices k > j of parts that share a row."""
        rows = np.concatenate([np.zeros(0, int), *(part.rows for part in self.parts)])
        ends = np.cumsum([0, *(len(part.rows) for part in self.parts)])
        incidence = sparse.csr_array((np.ones(len(rows)), rows, ends), (len(self.parts), self.count))
        shared = sparse.tril(incidence @ incidence.T, -1)
        return sorted(zip(shared.row.tolist(), shared.col.tolist(), strict=True))

    def groups_that_meet(self) -> list[Pair]:
        """The pairs of groups k > j that share a row."""
        return [(self.parts[k].group, self.parts[j].group) for k, j in self._pairs_that_meet()]

    def gram_matrix(self, dtype: DTypeLike) -> Blocks:
        """The blocks of JᵀJ, on and below the diagonal, that are not zero."""
        entries = [part.transposed.astype(dtype, copy=False) for part in self.parts]
        blocks = {(part.group, part.group): own @ own.T for part, own in zip(self.parts, entries, strict=True)}
        for k, j in self._pairs_that_meet():
            first = self.parts[k]
            second = self.parts[j]
            _, in_first, in_second = np.intersect1d(first.rows, second.rows, assume_unique=True, return_indices=True)
            blocks[first.group, second.group] = entries[k][:, in_first] @ entries[j][:, in_second].T
        return blocks


class LongRows(SparseRows):
    """A few rows that each meet many groups, as integrals do. They would fill JᵀJ, so they are kept out of it."""

    def gram_matrix(self, dtype: DTypeLike) -> Blocks:
        return {}

    def transposed(self, dtype: DTypeLike) -> np.ndarray:
        """Their entries, as a dense array (columns, rows)."""
        starts = np.cumsum([0, *self.widths])
        entries = np.zeros((starts[-1], self.count), dtype)
        for group, rows, own in self.parts:
            entries[starts[group] : starts[group + 1], rows] = own
        return entries
