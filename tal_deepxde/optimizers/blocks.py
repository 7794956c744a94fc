"""Operations on a Jacobian that arrives in blocks of consecutive rows, as the whole of it may not fit in memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from .sparse_rows import SparseRows

# A block: some rows of the Jacobian J, (rows, parameters), and the same rows of the residuals r, (rows,).
DenseRows = tuple[np.ndarray, np.ndarray]
Rows = DenseRows | tuple[SparseRows, np.ndarray]

# Blocks with fewer rows are joined, as each block costs a whole matrix JᵀJ.
_MIN_ROWS = 512


def join_small_blocks(blocks: Iterable[DenseRows]) -> Iterator[DenseRows]:
    """Yield the same rows in the same order, with each run of small blocks joined into fewer, larger ones."""
    pending: list[DenseRows] = []
    for block in blocks:
        if _row_count(block) >= _MIN_ROWS:
            if pending:
                yield _joined(pending)
                pending = []
            yield block
        else:
            pending.append(block)
            if sum(map(_row_count, pending)) >= 2 * _MIN_ROWS:
                yield _joined(pending)
                pending = []
    if pending:
        yield _joined(pending)


def transposed_product(blocks: Iterable[Rows], vector: np.ndarray) -> np.ndarray:
    """Return Jᵀ·vector, summed over the blocks in float64. The vector has an entry for each row of J."""
    product: np.ndarray | float = 0.0
    start = 0
    for jacobian, _ in blocks:
        end = start + len(jacobian)
        product = product + (vector[start:end] @ jacobian).astype(float)
        start = end
    return np.asarray(product)


def _row_count(block: Rows) -> int:
    _, residuals = block
    return len(residuals)


def _joined(blocks: list[DenseRows]) -> DenseRows:
    """Stack blocks into one. Their Jacobians are joined as transposes, side by side."""
    transposes = [jacobian.T for jacobian, _ in blocks]
    residuals = [residuals for _, residuals in blocks]
    return np.hstack(transposes).T, np.concatenate(residuals)
