"""The factor of JᵀJ + λD from a QR factorisation of J, front by front (George and Heath, 1980; Matstoms, 1994).

Forming JᵀJ squares the condition number, and so loses what is below 1e-7 of J. This keeps it, at a higher cost.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .block_matrix import BlockCholesky, FactorColumn, elimination
from .sparse_rows import SparseRows

_PANEL = 64  # the columns that LAPACK reflects at once


class _Rows(NamedTuple):
    """Dense rows that meet only some groups. Their columns are those of the `groups` in turn."""

    groups: list[int]
    entries: np.ndarray


def _by_first_group(jacobian: SparseRows, turns: np.ndarray) -> dict[int, _Rows]:
    """The rows of a block, sorted by the group that is eliminated first among those that they meet."""
    first = np.full(len(jacobian), -1)
    for part in sorted(jacobian.parts, key=lambda part: -turns[part.group]):
        first[part.rows] = part.group
    found = {}
    for group in np.unique(first[first >= 0]).tolist():
        places = np.cumsum(first == group) - 1
        met = [part for part in jacobian.parts if np.any(first[part.rows] == group)]
        columns = []
        for part in met:
            is_taken = first[part.rows] == group
            columns.append(np.zeros((places[-1] + 1, len(part.transposed))))
            columns[-1][places[part.rows[is_taken]]] = part.transposed[:, is_taken].T
        found[group] = _Rows([part.group for part in met], np.hstack(columns))
    return found


def _triangle_of(pending: Sequence[_Rows], groups: list[int], widths: Sequence[int]) -> np.ndarray:
    """The R of all these rows together, with the columns of the `groups` in turn."""
    ends = np.cumsum([widths[group] for group in groups])
    columns = {group: np.arange(end - widths[group], end) for group, end in zip(groups, ends, strict=True)}
    front = np.zeros((sum(len(rows.entries) for rows in pending), ends[-1]), order="F")
    start = 0
    for own_groups, entries in pending:
        front[start : start + len(entries), np.concatenate([columns[group] for group in own_groups])] = entries
        start += len(entries)
    reflected, _, _ = lapack.dgeqrt(min(_PANEL, *front.shape), front, overwrite_a=True)
    return np.asarray(np.triu(reflected[: ends[-1]]))


class BlockQR(BlockCholesky):
    """It solves as a `BlockCholesky` does, with L = Rᵀ.

    Args:
        blocks: All rows of J.
        damping: λ. The scaling D is the mean of diag(JᵀJ) in each group.
    """

    def __init__(self, blocks: Sequence[SparseRows], damping: float) -> None:
        self.dtype = np.dtype(float)
        self.columns = []
        self._woodbury = None
        widths = blocks[0].widths
        indices = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        pairs = {(group, group) for group in range(len(widths))}
        squares = np.zeros(len(widths))
        for block in blocks:
            pairs.update(block.groups_that_meet())
            for part in block.parts:
                squares[part.group] += np.vdot(part.transposed, part.transposed) / widths[part.group]
        steps = elimination(frozenset(pairs))
        turns = np.argsort([pivot for pivot, _ in steps])

        pending: dict[int, list[_Rows]] = defaultdict(list)
        for block in blocks:
            for group, rows in _by_first_group(block, turns).items():
                pending[group].append(rows)
        for pivot, coupled in steps:
            width = widths[pivot]
            ridge = np.sqrt(damping * (squares[pivot] or squares.max())) * np.eye(width)
            triangle = _triangle_of([*pending.pop(pivot, []), _Rows([pivot], ridge)], [pivot, *coupled], widths)
            later = np.concatenate([indices[pivot][:0], *(indices[group] for group in coupled)])
            own, below = np.split(triangle[:width].T, [width])
            self.columns.append(FactorColumn(indices[pivot], np.asfortranarray(own), later, below.copy()))
            if coupled:
                pending[min(coupled, key=lambda group: turns[group])].append(_Rows(coupled, triangle[width:, width:]))
