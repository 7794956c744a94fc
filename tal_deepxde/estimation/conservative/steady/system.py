"""The equation's and the conditions' rows, solved together by least squares.

So conditions need not be as many as some scheme expects, or where it expects them. If they are too few, a function
that is made up is not found again from its own rows. If they are too many, something is left over.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm

from ...elements.least_squares import by_normal_equations
from .conditions import Rows
from .elements import Elements

# Two weak sets of rows pick among solutions that differ from cell to cell only: one against bends in a field that does
# not diffuse, such as a pressure, and one against a layer at a boundary that has no condition.
_AGAINST_BENDS, _AGAINST_LAYERS = 3e-2, 1e-3
_REFINEMENTS = 3
_DAMPING = 1e-13**0.5  # so that what nothing determines stays zero


class System:
    """`diffuses` tells for each field whether the equation has its second derivatives."""

    def __init__(self, elements: Elements, equation: Rows, conditions: list[Rows], diffuses: np.ndarray) -> None:
        self.elements, self._equations = elements, len(equation.misfit)
        matrix = sparse.vstack([rows.matrix for rows in [equation, *conditions]], "csr")
        if not np.isfinite(matrix.data).all():
            raise FloatingPointError
        self._sizes = norm(matrix, axis=1)
        self._sizes[self._sizes == 0] = np.inf
        self._own = sparse.diags_array(1 / self._sizes) @ matrix
        self._right = np.concatenate([rows.misfit for rows in [equation, *conditions]]) / self._sizes
        reach = sparse.diags_array(np.where(np.tile(diffuses, elements.places), 0, norm(self._own, axis=0)).clip(max=1))
        bends = elements.each_field(elements.bends)
        weights = abs(bends) @ reach.diagonal() / abs(bends).sum(axis=1)
        layers = sparse.diags_array(elements.cells.sizes[elements.owners]) @ elements.slope_defect
        weak = [
            (sparse.diags_array(_AGAINST_BENDS * weights) @ bends)[weights > 0],
            _AGAINST_LAYERS * elements.each_field(layers),
        ]
        self._matrix = sparse.vstack([self._own, *weak], "csr")
        self._matrix.eliminate_zeros()
        self._once = by_normal_equations(self._matrix, np.full(self._matrix.shape[1], _DAMPING))

    def _solve(self, right: np.ndarray) -> np.ndarray:
        right = np.vstack([right, np.zeros((self._matrix.shape[0] - len(right), right.shape[1]))])
        found = self._once(right)
        for _ in range(_REFINEMENTS):
            found += self._once(right - self._matrix @ found)
        return found

    def _at_nodes(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns.reshape(self.elements.places, self.elements.width, -1)[: len(self.elements.cells.nodes)]

    def errors(self, viscous: np.ndarray) -> tuple[np.ndarray, float]:
        """(nodes, fields, 3): the error, its part from the conditions, and that from the equation's `viscous` loads.

        Then the net residual that is left.
        """
        of_viscosity = np.pad(viscous, (0, len(self._right) - len(viscous))) / self._sizes
        of_conditions = np.where(np.arange(len(self._right)) < self._equations, 0, self._right)
        found = self._solve(np.column_stack([self._right, of_conditions, of_viscosity]))
        left = (self._own @ found[:, 0] - self._right) * np.nan_to_num(self._sizes, posinf=0)
        net = left[: self._equations].reshape(-1, self.elements.width).sum(axis=0)
        return self._at_nodes(found), float(np.abs(net).max() / self.elements.cells.volumes.sum())

    def ambiguity(self, degenerate: np.ndarray) -> np.ndarray:
        """(nodes, fields, trials): by how much smooth functions of size one are missed.

        At `degenerate` ports they meet the weak rows, which there stand for a solution being bounded.
        """
        elements, cells, rng = self.elements, self.elements.cells, np.random.default_rng(0)
        shape, sizes = (elements.dim, 3 * elements.width), cells.sizes[elements.owners, None]
        waves, phases = rng.uniform(2, 4, shape) * rng.choice([-1, 1], shape), rng.uniform(0, 6, shape[1])
        ports = np.einsum("pc,pca->pa", elements.at_port, cells.nodes[cells.simplices[elements.owners]])
        slopes = sizes * (elements.normals @ waves) * np.cos(ports @ waves + phases)
        made_up = np.vstack([np.sin(cells.nodes @ waves + phases), slopes])
        made_up[len(cells.nodes) :] -= np.where(degenerate[:, None], sizes * (elements.slope_defect @ made_up), 0)
        made_up = made_up.reshape(-1, 3)
        return self._at_nodes(self._solve(self._own @ made_up) - made_up)
