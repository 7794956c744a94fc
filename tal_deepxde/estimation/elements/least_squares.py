"""The discrete equation and its conditions, solved together by least squares.

So conditions need not be as many as some scheme expects, nor where it expects them. If they are too few, a function
that is made up is not found again from its own rows. If they are too many, something is left over.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm, splu

from ...errors import UnstableLinearization
from .unknowns import Unknowns

Solver = Callable[[np.ndarray], np.ndarray]

# Tikhonov's damping on the equilibrated unknowns: on the fields, and on σ. What nothing determines stays zero, and a
# side without a condition gets no layer. Each is as small as the factorization in that dimension allows.
_DAMPING = {1: (1e-13, 1e-9), 2: (1e-7, 1e-4), 3: (1e-7, 1e-4)}
_STABILIZATION = {1: 1e-7, 2: 5e-3, 3: 5e-3}  # the weight of the penalty on jumps of the slope
_AUGMENTED = 1e-8  # the multiple of the identity in the augmented system, near the least singular value


def _by_augmented_system(matrix: sparse.csr_array, damping: np.ndarray) -> Solver:
    """This keeps the condition number of the matrix, which an equation with a growing mode needs (Björck, 1967)."""
    rows, columns = matrix.shape
    blocks = [
        [_AUGMENTED * sparse.eye_array(rows), matrix],
        [matrix.conj().T, sparse.diags_array(-(damping**2) / _AUGMENTED)],
    ]
    factors = splu(sparse.block_array(blocks, format="csc"))
    return lambda right: factors.solve(np.pad(right, [(0, columns), (0, 0)]))[rows:]


def by_normal_equations(matrix: sparse.csr_array, damping: np.ndarray) -> Solver:
    """This squares the condition number, but needs no pivoting, and so has far less fill."""
    adjoint = matrix.conj().T.tocsr()
    normal = (adjoint @ matrix + sparse.diags_array(damping**2)).tocsc()
    factors = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda right: factors.solve(adjoint @ right)


def _inverse_or_zero(sizes: np.ndarray) -> np.ndarray:
    return np.asarray(np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0))


class LeastSquares:
    """A factorization for min ‖W·(A·x − b)‖² + ‖S·x‖², where S is the stabilization. A may be complex.

    Args:
        matrix: A.
        weights: W for rows that have norm one.

    Attributes:
        row_factors: The diagonal of W.

    Raises:
        FloatingPointError: If the matrix is not finite.
        UnstableLinearization: If it cannot be factorized.
    """

    def __init__(self, matrix: sparse.csr_array, weights: np.ndarray, unknowns: Unknowns) -> None:
        if not np.isfinite(matrix.data).all():
            raise FloatingPointError
        dim = unknowns.space.dim
        self.row_factors = weights * _inverse_or_zero(norm(matrix, axis=1))
        scaled = sparse.diags_array(self.row_factors) @ matrix
        column_norms = norm(scaled, axis=0)
        column_norms[column_norms < 1e-9] = 1
        self._column_factors = 1 / column_norms

        # A penalty counts as much as the equation does at the unknowns that it involves.
        jumps = unknowns.stabilization
        involvement = abs(jumps) @ column_norms / abs(jumps).sum(axis=1)
        self._penalty = sparse.diags_array(_STABILIZATION[dim] * involvement) @ jumps

        equilibrated = (sparse.vstack([scaled, self._penalty]) @ sparse.diags_array(self._column_factors)).tocsr()
        equilibrated.eliminate_zeros()
        on_fields, on_defects = _DAMPING[dim]
        damping = np.full(unknowns.size, on_fields)
        damping[unknowns.defects] = on_defects
        try:
            self._solve = (_by_augmented_system if dim == 1 else by_normal_equations)(equilibrated, damping)
        except RuntimeError as error:
            raise UnstableLinearization("the linearised equation is singular at the network's values") from error

    def solve(self, right: np.ndarray, penalized: np.ndarray) -> np.ndarray:
        """The x (unknowns, columns) for which A·x is closest to `right`, and S·x to S·`penalized`."""
        scaled = np.vstack([self.row_factors[:, None] * right, self._penalty @ penalized])
        return np.asarray(self._column_factors[:, None] * self._solve(scaled))
