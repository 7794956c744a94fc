"""The residual's integrals under the hat functions."""

from functools import cache

import numpy as np

from .... import parallel
from ....geometry.cells import Cells
from ....geometry.points import unit_points
from ..linearized_pde import LinearizedPDE

_CHANGE = 0.03  # of the range, at most, over a part of a cell
_MOST_PARTS, _MOST_POINTS, _BLOCK = 32, 2**19, 2**14  # along a side; in all; at once


@cache
def _rule(dim: int, parts: int) -> np.ndarray:
    """Points of equal weight, by their hat functions' values. It is of the second order in each of equal parts.

    A tetrahedron is not cut. It takes the orderings of evenly spread points.
    """
    if dim == 3 and parts == 1:
        return (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5
    if dim == 3:
        gaps = np.diff(np.sort(unit_points(np.random.default_rng(0), int(parts) ** 3, 3)), prepend=0, append=1)
        return np.vstack([np.roll(gaps, k, axis=1) for k in range(4)])
    corners = np.argwhere(np.ones((parts, parts)))
    inner = np.array([[1, 1], [4, 1], [1, 4]]) / 6
    upright, inverted = (corners[corners.sum(axis=1) < parts - k, None] for k in (0, 1))
    places = np.concatenate([upright + inner, inverted + 1 - inner]).reshape(-1, 2) / parts
    return np.column_stack([1 - places.sum(axis=1), places])


def _parts(field: LinearizedPDE, cells: Cells, jet: np.ndarray) -> np.ndarray:
    """Into how many each cell's side is cut, so that a layer in it or beside it is resolved."""
    slopes = np.abs(jet[[field.diff_op(axis) for axis in range(field.dim)]]).max(axis=(0, 1))
    across = np.ptp(field.values_in(jet)[cells.simplices], axis=1).max(axis=1)
    change = np.maximum(across, np.minimum(slopes[cells.simplices].max(axis=1) * cells.sizes, 1))
    near = np.zeros(len(cells.nodes))
    np.maximum.at(near, cells.simplices, change[:, None])
    wanted = np.maximum(change, near[cells.simplices].max(axis=1) / 2) / _CHANGE
    while True:
        parts = np.ceil(np.clip(wanted, 1, _MOST_PARTS)).astype(int)
        if (field.dim + 1) * np.sum(parts**field.dim - 1) <= _MOST_POINTS:
            return parts
        wanted = wanted * 0.8


def loads(field: LinearizedPDE, cells: Cells, jet: np.ndarray) -> np.ndarray:
    """(nodes, 2·rows): the residual's, and then those from any added viscosity. `jet` is that at the nodes."""
    parts = _parts(field, cells, jet)
    domain = field.domain
    found = np.zeros((len(cells.nodes), 2 * field.width))

    def integrate(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rule = _rule(field.dim, parts[own[0]])
        unit = (rule @ cells.nodes[cells.simplices[own]]).reshape(-1, field.dim)
        residual = field.loads(unit, field.jet(unit))
        residual[~domain.inside(domain.from_unit(unit))] = 0  # A cell may cut into a hole.
        return own, rule.T @ residual.reshape(len(own), len(rule), -1) * cells.volumes[own, None, None] / len(rule)

    groups = [(np.flatnonzero(parts == count), len(_rule(field.dim, count))) for count in np.unique(parts)]
    blocks = [block for own, size in groups for block in np.array_split(own, len(own) * size // _BLOCK + 1)]
    for own, integrals in parallel.ordered(integrate, blocks):
        np.add.at(found[:, : integrals.shape[-1]], cells.simplices[own], integrals)
    return found
