"""Block-sparse matrices and their factors against NumPy's dense ones."""

import numpy as np
import pytest

from tal_deepxde.optimizers.block_matrix import BlockCholesky, BlockMatrix
from tal_deepxde.optimizers.sparse_rows import Columns, SparseRows

pytestmark = pytest.mark.one_backend_is_enough


def random_rows(rng):
    """The same Jacobian as `SparseRows` and as an array. One group meets no row."""
    widths = rng.integers(1, 6, 12).tolist()
    starts = np.cumsum([0, *widths])
    dense = np.zeros((90, starts[-1]))
    parts = []
    for group in range(1, len(widths)):
        rows = np.sort(rng.choice(len(dense), 6, replace=False))
        parts.append(Columns(group, rows, rng.normal(size=(widths[group], len(rows)))))
        dense[rows, starts[group] : starts[group + 1]] = parts[-1].transposed.T
    return SparseRows(len(dense), widths, parts), dense


@pytest.mark.parametrize("seed", range(10))
def test_the_damped_normal_equations_are_solved_as_if_they_were_dense(seed):
    rng = np.random.default_rng(seed)
    rows, dense = random_rows(rng)
    residuals = rng.normal(size=len(dense))
    matrix = BlockMatrix.zeros(rows.widths, float)
    matrix.add(rows.gram_matrix(float))
    matrix.set_diagonal(matrix.diagonal() + 0.01)
    expected = dense.T @ dense + 0.01 * np.eye(dense.shape[1])
    gradient = residuals @ rows

    assert len(matrix.blocks) < 12 * 13 / 2
    assert gradient == pytest.approx(residuals @ dense)
    assert BlockCholesky(matrix).solve(gradient) == pytest.approx(np.linalg.solve(expected, gradient))
    assert matrix @ gradient == pytest.approx(expected @ gradient)  # Factoring has not changed it.


def test_an_indefinite_matrix_is_refused():
    matrix = BlockMatrix({(0, 0): np.eye(2), (1, 1): np.eye(2), (1, 0): 2 * np.eye(2)})
    with pytest.raises(np.linalg.LinAlgError):
        BlockCholesky(matrix)


def test_a_group_that_meets_all_others_causes_no_fill():
    """Eliminated first, it would couple each pair of the others."""
    blocks = {(k, k): 30 * np.eye(2) for k in range(10)} | {(k, 0): np.ones((2, 2)) for k in range(1, 10)}
    assert sum(column.below.size for column in BlockCholesky(BlockMatrix(blocks)).columns) == 9 * 4
