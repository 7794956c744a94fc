"""Meshes on [0, 1] that equidistribute a monitor function. Every array has one column for each time level."""

import numpy as np


def equidistribute(edges: np.ndarray, monitor: np.ndarray, nodes: int) -> np.ndarray:
    """Place nodes so that the monitor M has the same integral over every cell between them.

    The nodes are x(ξ) at uniform ξ, where ξ(x) = ∫₀ˣ M / ∫₀¹ M. This is one step of de Boor's algorithm (Huang and
    Russell, Adaptive Moving Mesh Methods, 2011, chapter 2).

    Args:
        edges: The ends of the cells on which M is constant, (cells + 1, levels).
        monitor: M in each of those cells, (cells, levels).
        nodes: The number of nodes to place.

    Returns:
        The nodes, (nodes, levels).
    """
    integral = np.cumsum(monitor * np.diff(edges, axis=0), axis=0)
    xi_at_edges = np.vstack([np.zeros_like(integral[0]), integral / integral[-1]])
    uniform_xi = np.linspace(0, 1, nodes)
    levels = [np.interp(uniform_xi, xi, x) for xi, x in zip(xi_at_edges.T, edges.T, strict=True)]
    return np.column_stack(levels)


def grade(edges: np.ndarray, monitor: np.ndarray, slope: float, periodic: bool) -> np.ndarray:
    """Raise a monitor M just enough that the spacing h = 1/M changes with at most this slope.

    The new spacing is h(x) = min over y of h(y) + slope·|x − y|. Cells then grow geometrically away from a layer,
    instead of jumping to full size.

    Args:
        edges: The ends of the cells, (cells + 1, levels).
        monitor: M in each cell, (cells, levels).
        slope: The bound on |dh/dx|.
        periodic: Whether distances are also measured across the ends of the interval.

    Returns:
        The graded monitor, (cells, levels).
    """
    centres = (edges[1:] + edges[:-1]) / 2
    spacing = 1 / monitor
    if periodic:
        cells = len(monitor)
        three_periods = np.vstack([centres - 1, centres, centres + 1])
        limited = _limit_slope(three_periods, np.tile(spacing, (3, 1)), slope)[cells : 2 * cells]
    else:
        limited = _limit_slope(centres, spacing, slope)
    graded: np.ndarray = 1 / limited
    return graded


def _limit_slope(x: np.ndarray, spacing: np.ndarray, slope: float) -> np.ndarray:
    """Return min over y of spacing(y) + slope·|x − y|, by a running minimum from each end."""
    ramp = slope * x
    from_left = np.minimum.accumulate(spacing - ramp) + ramp
    from_right = np.minimum.accumulate((spacing + ramp)[::-1])[::-1] - ramp
    limited: np.ndarray = np.minimum(from_left, from_right)
    return limited
