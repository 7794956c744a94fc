"""Weights that are computed from a batch's points. Each function takes arrays or tensors."""

import math

import numpy as np

from ..backend import ops
from ..backend.types import ArrayOrTensor
from ..geometry.domain import Domain
from .settings import Sampling

_DETERMINANT_FLOOR = {1: 1e-8, 2: 1e-6}  # by the mesh's dimension, as in the code of the paper's authors
_VOLUMES_ALONG_SPACE = {1: 8, 2: 3, 3: 3}  # along each axis, by the dimension
_VOLUMES_ALONG_A_PARAMETER = {1: 4, 2: 3, 3: 2, 4: 2}  # by the number of parameters


def coordinate_measure(determinant: ArrayOrTensor, dim: int, sampling: Sampling) -> ArrayOrTensor:
    """The paper's weight 1/|det ∇ₓξ| for the coordinate network ξ (its section 3.3), to the sampling's power."""
    return ops.library(determinant).maximum(abs(determinant), _DETERMINANT_FLOOR[dim]) ** -sampling.power


def total_weight(weights: ArrayOrTensor, kind: str, sampling: Sampling) -> ArrayOrTensor:
    """What the weighted sum of squares of a term of this kind is divided by. A row of weight zero does not count."""
    if kind == "equation" and not sampling.self_normalized:
        return ops.sum_over(ops.library(weights).sign(weights))
    return ops.sum_over(weights)


def _hat_functions(x: ArrayOrTensor, domain: Domain, axis: int, count: int) -> ArrayOrTensor:
    """The piecewise linear basis on `count` uniform nodes along one axis, at the points x: (count, points)."""
    lower = domain.lower[axis]
    upper = domain.upper[axis]
    if axis in domain.logarithmic:
        unit = ops.log(x[:, axis] / lower) / math.log(upper / lower)
    else:
        unit = (x[:, axis] - lower) / (upper - lower)
    distance = abs(unit[None] * (count - 1) - ops.constant(unit, np.arange(count)[:, None]))
    return (1 - distance + abs(1 - distance)) / 2


def control_volumes(x: ArrayOrTensor, volume: ArrayOrTensor, domain: Domain, sampling: Sampling) -> ArrayOrTensor:
    """The matrix that takes residuals r at the points x to their weighted integrals ∫ φₖ·r, as (volumes, points).

    The test functions φₖ are products of hat functions along all columns. For a conservation law such an integral is
    the mass that is lost, whatever the flux, and a wrong shock speed loses mass. With hats along time alone, another
    wave could make up for it.

    Args:
        volume: Each point's share of the domain.
    """
    along_time = 1 if domain.time is None else _hat_functions(x, domain, domain.time, sampling.windows)
    matrix = along_time * volume[None] * (sampling.conservation * sampling.windows) ** 0.5
    counts = dict.fromkeys(domain.space, sampling.volumes or _VOLUMES_ALONG_SPACE[domain.dim])
    for axis in domain.parameters:
        counts[axis] = _VOLUMES_ALONG_A_PARAMETER[len(domain.parameters)]
    for axis, count in counts.items():
        hats = _hat_functions(x, domain, axis, count)
        matrix = ops.join([matrix * hats[k] for k in range(count)])
    return matrix
