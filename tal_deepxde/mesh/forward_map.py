"""The forward map (ξ, t) → (x, t) of a mesh on the unit box."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..geometry.points import grid


def corner_jacobians(nodes: np.ndarray) -> np.ndarray:
    """det ∇_ξ x at each corner of each cell. All are positive exactly if no cell is folded.

    `nodes` has the space axes first and the components last.
    """
    along = np.diff(nodes, axis=0) * (nodes.shape[0] - 1)
    if nodes.shape[-1] == 1:
        return along[None, ..., 0]
    across = np.diff(nodes, axis=1) * (nodes.shape[1] - 1)
    pairs = product((along[:, :-1], along[:, 1:]), (across[:-1], across[1:]))
    return np.stack([a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0] for a, b in pairs])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Node positions at uniform ξ and t: (nodes, levels, 1) or (nodes, nodes, levels, 2)."""

    nodes: np.ndarray

    @classmethod
    def uniform(cls, dim: int, nodes: int = 2, levels: int = 2) -> "Mesh":
        return cls(grid(*[np.linspace(0, 1, nodes)] * dim, np.linspace(0, 1, levels))[..., :-1])

    @property
    def dim(self) -> int:
        return self.nodes.shape[-1]

    @property
    def is_uniform(self) -> bool:
        """Whether it is one cell."""
        return max(self.nodes.shape[:-1]) == 2

    @property
    def smallest_jacobian(self) -> float:
        return 1.0 if self.is_uniform else float(corner_jacobians(self.nodes).min())

    def computational(self) -> np.ndarray:
        """(ξ, t) at every node."""
        return grid(*(np.linspace(0, 1, n) for n in self.nodes.shape[:-1]))

    def __call__(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The multilinear image (x, t) of points (ξ, t), and det ∇_ξ x there.

        By hand, because SciPy's interpolators give no exact derivative and this runs every step.
        """
        shape = self.nodes.shape[:-1]
        if self.is_uniform:
            return unit, np.ones(len(unit))
        cells = np.array(shape)[:, None] - 1
        position = np.ascontiguousarray(unit.T) * cells
        cell = np.minimum(position.astype(np.intp), cells - 1)
        fraction = position - cell
        corners = np.ravel_multi_index(np.indices((2,) * len(shape)), shape)
        index = np.expand_dims(corners, -1) + np.ravel_multi_index(cell, shape)
        value = np.stack([self.nodes[..., j].ravel().take(index) for j in range(self.dim)], axis=-2)
        slopes: list[np.ndarray] = []
        for axis in reversed(range(len(shape))):
            value, *slopes = (np.moveaxis(a, axis, 0) for a in [value, *slopes])
            slopes = [s[0] + fraction[axis] * (s[1] - s[0]) for s in slopes]
            step = value[1] - value[0]
            value = value[0] + fraction[axis] * step
            if axis < self.dim:
                slopes.insert(0, step * cells[axis])
        jacobian = slopes[0][0] if self.dim == 1 else slopes[0][0] * slopes[1][1] - slopes[0][1] * slopes[1][0]
        return np.column_stack([*value, unit[:, -1]]), jacobian
