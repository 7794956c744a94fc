"""Probing a shape through the methods that every DeepXDE geometry has, whatever its class."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..backend import dde

# Bisection shortens a segment by the factor 2⁻³⁶, or about 10⁻¹¹.
_BISECTIONS = 36


def is_inside(shape: dde.geometry.Geometry, x: np.ndarray) -> np.ndarray:
    """Evaluate the shape's `inside` at points (..., dim), as Booleans (...)."""
    rows = x.reshape(-1, x.shape[-1])
    return np.reshape(shape.inside(rows), x.shape[:-1]).astype(bool)


def crossings(shape: dde.geometry.Geometry, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Find by bisection where the segments from `starts` to `ends`, both (n, dim), cross the shape's boundary.

    Returns:
        Points (n, dim), each just inside the shape. A segment with both ends on one side gives its midpoint.
    """
    first_midpoints = (starts + ends) / 2
    starts_inside = is_inside(shape, starts)
    crosses = starts_inside != is_inside(shape, ends)
    for _ in range(_BISECTIONS):
        midpoints = (starts + ends) / 2
        in_second_half = is_inside(shape, midpoints) == starts_inside
        starts = np.where(in_second_half[:, None], midpoints, starts)
        ends = np.where(in_second_half[:, None], ends, midpoints)
    inner_ends = np.where(starts_inside[:, None], starts, ends)
    return np.where(crosses[:, None], inner_ends, first_midpoints)


def sample_boundary(shape: dde.geometry.Geometry, count: int) -> np.ndarray:
    """Return the shape's `random_boundary_points`, the same at every call."""
    with _fixed_global_seed():
        return np.asarray(shape.random_boundary_points(count), float)


@contextmanager
def _fixed_global_seed() -> Iterator[None]:
    """Seed NumPy's global generator, from which DeepXDE's geometries draw, and afterwards leave it as it was."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
