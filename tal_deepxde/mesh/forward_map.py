"""A moving mesh on the unit box, as the map (ξ, t) → (x, t) from computational to physical coordinates."""

from dataclasses import dataclass

import numpy as np

from ..geometry.points import grid


def corner_jacobians(nodes: np.ndarray) -> np.ndarray:
    """Compute det ∇_ξ x at each corner of each cell. All are positive exactly if no cell is folded.

    Args:
        nodes: Positions x at uniform ξ, (n, ..., 1) in 1D or (n, n, ..., 2) in 2D.

    Returns:
        (1, n − 1, ...) in 1D, where both corners agree, or (4, n − 1, n − 1, ...) in 2D.
    """
    dx_dxi: np.ndarray = np.diff(nodes, axis=0) * (nodes.shape[0] - 1)
    if nodes.shape[-1] == 1:
        return dx_dxi[None, ..., 0]
    dx_deta = np.diff(nodes, axis=1) * (nodes.shape[1] - 1)
    # At each corner, one of a cell's two edges along ξ meets one of its two edges along η.
    determinants = []
    for xi_edge in (dx_dxi[:, :-1], dx_dxi[:, 1:]):
        for eta_edge in (dx_deta[:-1], dx_deta[1:]):
            determinants.append(xi_edge[..., 0] * eta_edge[..., 1] - xi_edge[..., 1] * eta_edge[..., 0])
    return np.stack(determinants)


@dataclass(frozen=True, eq=False)
class Mesh:
    """A moving mesh in one or two dimensions: the map x(ξ, t) that interpolates its nodes multilinearly.

    Attributes:
        nodes: The positions x at uniform ξ and t, (nodes, levels, 1) or (nodes, nodes, levels, 2).
    """

    nodes: np.ndarray

    @classmethod
    def uniform(cls, dim: int, nodes: int = 2, levels: int = 2) -> "Mesh":
        """Make the identity map x = ξ, with this many nodes along each axis and this many time levels."""
        space_axes = [np.linspace(0, 1, nodes)] * dim
        points = grid(*space_axes, np.linspace(0, 1, levels))
        return cls(points[..., :-1])

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return int(self.nodes.shape[-1])

    @property
    def is_uniform(self) -> bool:
        """Whether it is a single cell, and so the identity map."""
        return bool(max(self.nodes.shape[:-1]) == 2)

    @property
    def smallest_jacobian(self) -> float:
        """The least det ∇_ξ x at any time level, which tells how far the mesh compresses."""
        if self.is_uniform:
            return 1.0
        return float(corner_jacobians(self.nodes).min())

    def computational(self) -> np.ndarray:
        """Return (ξ, t) at every node, (nodes, ..., levels, dim + 1)."""
        axes = [np.linspace(0, 1, count) for count in self.nodes.shape[:-1]]
        return grid(*axes)

    def inverse_on_the_grid(self) -> np.ndarray:
        """On an interval, return ξ at as many uniform x as there are nodes, (nodes, levels, 1)."""
        uniform = np.linspace(0, 1, len(self.nodes))
        levels = [np.interp(uniform, x, uniform) for x in self.nodes[..., 0].T]
        return np.column_stack(levels)[..., None]

    def __call__(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map points from computational to physical coordinates.

        The interpolation is written out because SciPy's interpolators give no exact derivative, and this runs at every
        training step. The points are kept on the last axis of every array, along which NumPy is fastest.

        Args:
            unit: Points (ξ, t), (n, dim + 1).

        Returns:
            Their images (x, t), (n, dim + 1), and det ∇_ξ x there, (n,).
        """
        if self.is_uniform:
            return unit, np.ones(len(unit))
        cell_counts = np.array(self.nodes.shape[:-1])[:, None] - 1
        position = np.ascontiguousarray(unit.T) * cell_counts
        cell = np.minimum(position.astype(np.intp), cell_counts - 1)
        fraction = position - cell

        # Interpolate along one axis after another, time first. Along an axis of space, the difference between the two
        # ends also gives a derivative, which is then interpolated along the remaining axes as x is.
        x = self._at_corners(cell)
        derivatives: list[np.ndarray] = []
        for axis in reversed(range(self.dim + 1)):
            derivatives = [_interpolate(derivative, axis, fraction[axis])[0] for derivative in derivatives]
            x, difference = _interpolate(x, axis, fraction[axis])
            if axis < self.dim:
                derivatives.insert(0, difference * cell_counts[axis])
        return np.column_stack([*x, unit[:, -1]]), _determinant(derivatives)

    def _at_corners(self, cell: np.ndarray) -> np.ndarray:
        """Gather x at the corners of cells (dim + 1, n), as an array (2, ..., 2, dim, n) with a 2 for each axis."""
        shape = self.nodes.shape[:-1]
        corner_offsets = np.ravel_multi_index(tuple(np.indices((2,) * len(shape))), shape)
        indices = np.expand_dims(corner_offsets, -1) + np.ravel_multi_index(tuple(cell), shape)
        components = [self.nodes[..., component].ravel().take(indices) for component in range(self.dim)]
        return np.stack(components, axis=-2)


def _interpolate(values: np.ndarray, axis: int, fraction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate linearly along an axis of length 2, and return the result and the difference between the ends."""
    lower, upper = np.moveaxis(values, axis, 0)
    difference = upper - lower
    return lower + fraction * difference, difference


def _determinant(columns: list[np.ndarray]) -> np.ndarray:
    """Return the determinants (n,) of 1×1 or 2×2 matrices, which are given by their columns (dim, n)."""
    if len(columns) == 1:
        only_entry: np.ndarray = columns[0][0]
        return only_entry
    first, second = columns
    determinant: np.ndarray = first[0] * second[1] - first[1] * second[0]
    return determinant
