"""One-dimensional meshes on [0, 1]. Arrays have one column for each time level."""

import numpy as np


def equidistribute(edges: np.ndarray, monitor: np.ndarray, nodes: int) -> np.ndarray:
    """The x(ξ) at uniform ξ, where ξ(x) = ∫₀ˣ M / ∫₀¹ M.

    `edges` is (cells + 1, levels), `monitor` (cells, levels), and the result (nodes, levels).
    """
    mass = np.cumsum(monitor * np.diff(edges, axis=0), axis=0)
    xi = np.vstack([np.zeros_like(mass[0]), mass / mass[-1]])
    uniform = np.linspace(0, 1, nodes)
    return np.column_stack([np.interp(uniform, a, b) for a, b in zip(xi.T, edges.T, strict=True)])


def grade(edges: np.ndarray, monitor: np.ndarray, slope: float, periodic: bool) -> np.ndarray:
    """The smallest monitor above this one whose spacing 1/M changes at most at this slope.

    Cells then grow geometrically away from a layer, instead of jumping to full size.
    """
    x, spacing = (edges[1:] + edges[:-1]) / 2, 1 / monitor
    if periodic:
        x, spacing = np.vstack([x - 1, x, x + 1]), np.tile(spacing, (3, 1))
    from_left = np.minimum.accumulate(spacing - slope * x) + slope * x
    from_right = np.minimum.accumulate((spacing + slope * x)[::-1])[::-1] - slope * x
    graded = 1 / np.minimum(from_left, from_right)
    return graded[len(monitor) : 2 * len(monitor)] if periodic else graded
