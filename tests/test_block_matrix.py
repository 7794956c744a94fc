"""Block-sparse matrices and their factors against NumPy's dense ones."""

from types import SimpleNamespace

import numpy as np
import pytest

from tal_deepxde.optimizers.block_matrix import BlockCholesky, BlockMatrix
from tal_deepxde.optimizers.damping import GroupDamping
from tal_deepxde.optimizers.normal_equations import adjoints, normal_equations
from tal_deepxde.optimizers.sparse_rows import Columns, LongRows, SparseRows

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


@pytest.mark.parametrize("seed", range(5))
def test_long_rows_fill_no_block_and_still_count(seed):
    rng = np.random.default_rng(seed)
    rows, dense = random_rows(rng)
    long = 30 * rng.normal(size=(4, dense.shape[1]))
    by_group = np.split(long.T, np.cumsum(rows.widths)[:-1])
    long_rows = LongRows(4, rows.widths, [Columns(k, np.arange(4), own) for k, own in enumerate(by_group)])
    equations = normal_equations([(rows, np.ones(len(dense))), (long_rows, np.ones(4))], rows.widths, 1e-9)
    matrix = equations.matrix
    matrix.set_diagonal(matrix.diagonal() + 0.01)
    whole = np.vstack([dense, long])
    expected = np.linalg.solve(whole.T @ whole + 0.01 * np.eye(whole.shape[1]), whole.sum(axis=0))

    assert matrix.blocks.keys() == {(0, 0), *rows.gram_matrix(float)}
    assert BlockCholesky(matrix, equations.long_rows).solve(equations.gradient) == pytest.approx(expected, rel=1e-5)
    assert rows @ expected == pytest.approx(dense @ expected)


def test_the_adjoint_tells_how_a_least_squares_solution_follows_its_data():
    rng = np.random.default_rng(0)
    jacobian = rng.normal(size=(30, 5))
    gradient = rng.normal(size=5)
    problem = SimpleNamespace(blocks=lambda _: iter([(jacobian, np.zeros(30))]))
    (adjoint,) = adjoints(problem, np.zeros(5), [5], [gradient])
    assert adjoint == pytest.approx(gradient @ np.linalg.pinv(jacobian), rel=1e-5)


def test_only_the_group_that_spoils_a_step_is_damped_more():
    search = GroupDamping(np.ones(3), np.array([0, 1, 2, -1]), np.ones(4), np.zeros(0))
    assert not search.accepts(np.array([0.1, 5, 0.1, 1]), np.zeros(0))
    assert search.damping[0] == search.damping[2] == 1 < search.damping[1]
    assert search.accepts(np.array([0.1, 1.2, 0.1, 1]), np.zeros(0))
    assert search.damping[0] == search.damping[2] < 1 < search.damping[1]
    assert not search.accepts(np.full(4, np.nan), np.zeros(0))
    assert np.isfinite(search.damping).all()


def test_an_indefinite_matrix_is_refused():
    matrix = BlockMatrix({(0, 0): np.eye(2), (1, 1): np.eye(2), (1, 0): 2 * np.eye(2)})
    with pytest.raises(np.linalg.LinAlgError):
        BlockCholesky(matrix)


def test_a_group_that_meets_all_others_causes_no_fill():
    """Eliminated first, it would couple each pair of the others."""
    blocks = {(k, k): 30 * np.eye(2) for k in range(10)} | {(k, 0): np.ones((2, 2)) for k in range(1, 10)}
    assert sum(column.below.size for column in BlockCholesky(BlockMatrix(blocks)).columns) == 9 * 4
