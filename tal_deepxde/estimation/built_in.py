"""The conditions that an output transform builds in, found from how much the network can change its result."""

import numpy as np

from ..backend.autodiff import TRACING_FAULTS, slope_at
from .evaluator import Evaluator

_DEPTHS = 0.0, 0.01, 0.02  # at which the transform is tried, as shares of the given direction


def vanishing_orders(evaluator: Evaluator, x: np.ndarray, outwards: np.ndarray) -> np.ndarray:
    """How many of each output's derivatives across the boundary the transform fixes, from its value on: 0, 1 or 2.

    The transform's gain is its derivative by the network's output. It fixes a value where the gain vanishes, and also
    the slope where the gain grows like a square from there.

    Args:
        x: Points on the boundary or at the start, (n, columns).
        outwards: For each, a vector that points out of the domain, and is about as long as that is wide.

    Returns:
        An array (n, outputs).
    """
    domain = evaluator.domain
    outputs = evaluator.problem.outputs
    transform = evaluator.output_transform
    none = np.zeros((len(x), outputs), int)
    if transform is None:
        return none
    lines = [x - depth * outwards for depth in _DEPTHS]
    points = np.vstack([*lines, domain.from_unit(domain.even_points(256))]).astype(evaluator.problem.dtype)
    try:
        gains = np.nan_to_num(np.abs(slope_at(transform, points, np.ones((len(points), outputs), points.dtype))))
    except TRACING_FAULTS:  # It takes derivatives, or another number of columns.
        return none
    there, near, further = gains[: len(_DEPTHS) * len(x)].reshape(len(_DEPTHS), len(x), outputs)
    fixes_the_value = (there <= 1e-5 * gains.max(axis=0)) & (there <= 1e-2 * near)
    orders: np.ndarray = fixes_the_value * (1 + (further > 3.5 * near))
    return orders
