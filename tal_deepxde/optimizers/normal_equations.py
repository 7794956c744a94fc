"""The normal equations JᵀJ·δ = −Jᵀr of a least-squares problem, summed over the blocks of its Jacobian J."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import parallel
from .block_matrix import BlockCholesky, BlockMatrix, Blocks
from .blocks import DenseRows, Rows
from .residuals import LeastSquares, sum_of_squares
from .sparse_rows import LongRows, SparseRows

# A Jacobian above this size is computed again when it is needed, instead of being kept.
_KEPT_BYTES = 2**28
# The share of the mean of diag(JᵀJ) that is added to each entry of the scaling D.
_MEAN_SHARE = 0.1
# A group's mean of diag(JᵀJ) is raised by this share of the median group's, as a subdomain may hold no points.
_MEDIAN_SHARE = 1e-3
# The dampings with which an adjoint is tried. Rounding may leave the matrix indefinite at the first.
_ADJOINT_DAMPINGS = np.geomspace(1e-8, 1, 9)

# float32 is twice as fast as float64, and is enough while the damping is above these two limits. Below them its
# rounding has steps refused, so that the damping would never fall far enough for float64 to take over.
# This one is for the JᵀJ of each block.
_FLOAT32_PRODUCTS_ABOVE = 6e-6
# This one is for their sum and its Cholesky factor.
_FLOAT32_FACTORS_ABOVE = 2e-5
# While a block's mean of diag(JᵀJ) is below this multiple of its loss, rounding to float32 is under 1% of that loss.
_FLOAT32_RATIO = 2e4


class NormalEquations(NamedTuple):
    """A least-squares problem, linearized at one θ."""

    matrix: BlockMatrix  # JᵀJ, without the long rows
    long_rows: np.ndarray | None  # those, transposed, if there are any
    gradient: np.ndarray  # Jᵀr, which is half the gradient of the loss
    residuals: np.ndarray  # r
    loss: float  # rᵀr
    blocks: list[Rows]  # all of J, or nothing if it is too large to keep


def normal_equations(
    blocks: Iterable[Rows], widths: list[int], least_damping: float, meanwhile: Callable[[], object] = lambda: None
) -> NormalEquations:
    """Sum them, in the cheapest float type that is accurate enough for a damping.

    Args:
        widths: The number of parameters in each group.
        meanwhile: Other cores compute the products of each block, and this is called once all have been handed out.
    """
    dtype = np.float32 if least_damping > _FLOAT32_FACTORS_ABOVE else np.float64
    matrix = BlockMatrix.zeros(widths, dtype)
    gradient = np.zeros(sum(widths))
    jacobian_bytes = 0
    kept: list[Rows] = []
    long_rows = []
    all_residuals = []
    products = partial(_products, damping=least_damping)
    for block_matrix, block_gradient, block in parallel.ordered(products, blocks, meanwhile):
        matrix.add(block_matrix)
        del block_matrix  # It is as large as the sum, so it is freed before the next one is made.
        gradient += block_gradient
        jacobian, residuals = block
        all_residuals.append(residuals)
        if isinstance(jacobian, LongRows):
            long_rows.append(jacobian.transposed(dtype))
        jacobian_bytes += jacobian.nbytes
        if jacobian_bytes <= _KEPT_BYTES:
            kept.append(block)
        else:
            kept.clear()
    loss = sum(map(sum_of_squares, all_residuals))
    joined_rows = np.hstack(long_rows) if long_rows else None
    return NormalEquations(matrix, joined_rows, gradient, np.concatenate(all_residuals), loss, kept)


def _products(block: Rows, damping: float) -> tuple[Blocks, np.ndarray, Rows]:
    """Return JᵀJ and Jᵀr of one block, in the cheapest float type that is accurate enough, and the block."""
    jacobian, residuals = block
    float32_suffices = damping > _FLOAT32_PRODUCTS_ABOVE
    if isinstance(jacobian, SparseRows):
        return jacobian.gram_matrix(np.float32 if float32_suffices else np.float64), residuals @ jacobian, block
    float32_suffices = float32_suffices or _has_large_residuals((jacobian, residuals))
    jacobian = jacobian.astype(np.float32 if float32_suffices else np.float64, copy=False)
    return {(0, 0): jacobian.T @ jacobian}, residuals @ jacobian, block


def _has_large_residuals(block: DenseRows) -> bool:
    """Tell whether a block's residuals are so large that float32's rounding of its JᵀJ is harmless at any damping."""
    jacobian, residuals = block
    entries = jacobian.ravel("K")
    trace = entries @ entries
    return bool(trace < _FLOAT32_RATIO * jacobian.shape[1] * (residuals @ residuals))


def scaling_of(matrix: BlockMatrix, isotropic: bool, unknowns: int) -> np.ndarray:
    """Return the diagonal of the positive matrix D that the damping multiplies. See `GaussNewton.step`.

    Each group has its own mean of diag(JᵀJ), as that of a small subdomain may be larger by orders of magnitude.
    """
    diagonal = matrix.diagonal()
    weights = slice(len(diagonal) - unknowns)
    means = np.array([part.mean() for part in matrix.split(diagonal[weights]) if len(part)])
    mean = np.full_like(diagonal, np.median(means))
    if len(means) > 1:
        mean[weights] = np.repeat(means, matrix.widths[: len(means)]) + _MEDIAN_SHARE * mean[weights]
    scaling = diagonal + _MEAN_SHARE * mean
    if isotropic:
        scaling[weights] = mean[weights]
    positive: np.ndarray = scaling + np.finfo(diagonal.dtype).tiny
    return positive


def adjoints(
    problem: LeastSquares, theta: np.ndarray, widths: list[int], gradients: Sequence[np.ndarray]
) -> np.ndarray:
    """Return z = J·(JᵀJ)⁻¹·g for each gradient g of a number that the parameters determine, as (gradients, rows).

    If the residuals were changed by δr, a Gauss-Newton step would change that number by −z·δr.
    """
    with parallel.shared_cores():
        equations = normal_equations(problem.blocks(theta), widths, _ADJOINT_DAMPINGS[0])
        matrix = equations.matrix
        diagonal = matrix.diagonal()
        scaling = scaling_of(matrix, isotropic=True, unknowns=0)
        directions = [np.zeros(len(theta))] * len(gradients)
        for damping in _ADJOINT_DAMPINGS:
            matrix.set_diagonal(diagonal + damping * scaling)
            with suppress(np.linalg.LinAlgError):
                cholesky = BlockCholesky(matrix, equations.long_rows)
                directions = [cholesky.solve(gradient) for gradient in gradients]
                break
        blocks = equations.blocks or problem.blocks(theta)
        return np.hstack([[jacobian @ direction for direction in directions] for jacobian, _ in blocks])
