"""Weights that are worked out from a batch's points, as arrays or as tensors."""

import math
from typing import Any

import numpy as np

from ..backend import ops
from ..geometry.domain import Domain
from .settings import Sampling

_DETERMINANT_FLOOR = {1: 1e-8, 2: 1e-6}  # by the mesh's dimension, as in the code of the paper's authors
_VOLUMES = {1: 8, 2: 3, 3: 3}  # along each axis
_ALONG_A_PARAMETER = {1: 4, 2: 3, 3: 2, 4: 2}  # by their number


def coordinate_measure(determinant: Any, dim: int, sampling: Sampling) -> Any:
    """ŵ = 1/|det ∇ₓξ| to the sampling's power."""
    return ops.library(determinant).maximum(abs(determinant), _DETERMINANT_FLOOR[dim]) ** -sampling.power


def control_volumes(x: Any, volume: Any, domain: Domain, sampling: Sampling) -> Any:
    """(volumes, points): takes residuals to their weighted integrals. `volume` is each point's share of the domain.

    For a conservation law that integral is the mass that is lost, whatever the flux, and a
    wrong shock speed loses mass. Time slices alone would let another wave make up for it.
    """

    def hats(axis: int, count: int) -> Any:
        """Functions along an axis that sum to one, (count, points)."""
        lower, upper = domain.lower[axis], domain.upper[axis]
        unit = (x[:, axis] - lower) / (upper - lower)
        if axis in domain.logarithmic:
            unit = ops.log(x[:, axis] / lower) / math.log(upper / lower)
        distance = abs(unit[None] * (count - 1) - ops.constant(unit, np.arange(count)[:, None]))
        return (1 - distance + abs(1 - distance)) / 2

    windows = 1 if domain.time is None else hats(domain.time, sampling.windows)
    slices = windows * volume[None] * (sampling.conservation * sampling.windows) ** 0.5
    counts = dict.fromkeys(domain.space, sampling.volumes or _VOLUMES[domain.dim])
    counts |= {axis: _ALONG_A_PARAMETER[len(domain.parameters)] for axis in domain.parameters}
    for axis, count in counts.items():
        across = hats(axis, count)
        slices = ops.join([slices * across[k] for k in range(across.shape[0])])
    return slices
