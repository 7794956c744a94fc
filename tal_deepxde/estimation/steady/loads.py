"""The residual's integrals under the hat functions, and the point masses that they would miss."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ... import parallel
from ...errors import NoEstimate
from ...geometry.cells import Cells
from ...geometry.points import unit_points
from ..linearized_pde import LinearizedPDE

_CHANGE = 0.03  # of the range, at most, over a part of a cell
_MOST_PARTS, _MOST_POINTS, _BLOCK = 32, 2**19, 2**14  # along a side; in all; at once
_LINES, _ALONG, _ZOOMS = 24, 257, 4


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
    if dim == 1:
        places = (np.arange(parts)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).reshape(-1, 1) / parts
    else:
        corners, inner = np.argwhere(np.ones((parts, parts))), np.array([[1, 1], [4, 1], [1, 4]]) / 6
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
    """(nodes, rows). `jet` is that at the nodes."""
    parts, domain, found = _parts(field, cells, jet), field.domain, np.zeros((len(cells.nodes), field.width))

    def integrate(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rule = _rule(field.dim, parts[own[0]])
        unit = (rule @ cells.nodes[cells.simplices[own]]).reshape(-1, field.dim)
        residual = field.residual(unit, field.jet(unit))
        residual[~domain.inside(domain.from_unit(unit))] = 0  # A cell may cut into a hole.
        return own, rule.T @ residual.reshape(len(own), len(rule), -1) * cells.volumes[own, None, None] / len(rule)

    groups = [(np.flatnonzero(parts == count), len(_rule(field.dim, count))) for count in np.unique(parts)]
    blocks = [block for own, size in groups for block in np.array_split(own, len(own) * size // _BLOCK + 1)]
    for own, integrals in parallel.ordered(integrate, blocks):
        np.add.at(found, cells.simplices[own], integrals)
    return found


def _jumps(field: LinearizedPDE, quantities: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Along some lines, the least even step is looked at ever more closely. Only a jump stays as large."""
    domain, through = field.domain, field.domain.even_points(_LINES)
    axes = np.eye(field.dim)[np.arange(_LINES) % field.dim]
    first, last, count, ranges = (
        through * (1 - axes) + 1e-4 * axes,
        through * (1 - axes) + (1 - 1e-4) * axes,
        _ALONG,
        None,
    )
    for _ in range(_ZOOMS + 1):
        unit = np.linspace(first, last, count, axis=1)
        inside = domain.inside(domain.from_unit(unit.reshape(-1, field.dim))).reshape(_LINES, count)
        values = np.nan_to_num(quantities(unit), posinf=0, neginf=0)
        ranges = np.abs(values[inside]).max(axis=0) + 1e-3 if ranges is None else ranges
        steps = np.diff(values, axis=1) / ranges
        uneven = np.abs(steps - np.median(steps, axis=1, keepdims=True)).max(axis=-1)
        uneven = np.where(inside[:, 1:] & inside[:, :-1], uneven, 0)
        worst, lines, count = uneven.argmax(axis=1), np.arange(_LINES), 9
        first, last = unit[lines, worst], unit[lines, worst + 1]
    return bool(np.any(uneven.max(axis=1) > 2e-3 + 10 * np.median(np.abs(steps).max(axis=-1), axis=1)))


def check_no_kinks(field: LinearizedPDE) -> None:
    """Where a slope or a coefficient jumps, the residual has a point mass that no sample meets."""

    def slopes(unit: np.ndarray) -> np.ndarray:
        jet = field.jet(unit)[: field.dim + 1]
        return np.moveaxis(jet.reshape(-1, *unit.shape[:-1]), 0, -1)

    def coefficients(unit: np.ndarray) -> np.ndarray:
        effects = [matrices for derivative, matrices in field.effects(unit, field.jet(unit)).items() if derivative]
        return np.concatenate(effects, axis=-1).reshape(*unit.shape[:-1], -1)

    def auxiliary(unit: np.ndarray) -> np.ndarray:
        variables = field.problem.auxiliary
        x = field.domain.from_unit(unit.reshape(-1, field.dim))
        return variables.columns(x, "float64")[:, list(variables.differentiated)].reshape(*unit.shape[:-1], -1)

    if field.problem.auxiliary.differentiated and _jumps(field, auxiliary):
        raise NoEstimate("pde differentiates an auxiliary variable that jumps. Make it smooth, as with a tanh step")
    if not field.evaluator.smooth and _jumps(field, slopes):
        raise NoEstimate("the network or a transform has a kink, as from abs, relu or clip. Make it smooth")
    if field.switches and _jumps(field, coefficients):
        raise NoEstimate("the coefficient of a derivative jumps. Make it smooth, as with a tanh step")
