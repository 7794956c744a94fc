"""Integrals of a residual whose layers may be a thousand times thinner than a cell.

Inside a layer the residual is large and nearly cancels, so random points would measure mostly noise. Gauss points
on lines across the layer, in cells that follow the solution, do not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.points import grid
from ...mesh.equidistribution import equidistribute, grade
from ...mesh.monitors import smooth
from ...problem.conditions import DirichletTerm
from ..grid import Grid
from ..maps import centres
from .linearized_pde import LinearizedPDE

Function = Callable[[np.ndarray], np.ndarray]  # of points (..., columns), to (..., components)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_GRADING, _ALONG_A_LINE = 20.0, 48
_INSTANTS = np.linspace(0, 1, 4097)


def _forcing(field: LinearizedPDE, space: np.ndarray) -> np.ndarray:
    """How much the sources and the values on the sides have changed up to each of `_INSTANTS`."""
    points = on_lines(space, field.time, _INSTANTS)
    state = np.broadcast_to(field.values(space).mean(axis=0), (*points.shape[:-1], field.outputs))
    histories = [field.residual(points, field.at_rest(state))]
    for condition in field.problem.conditions:
        for region in (region for region in condition.regions if region.on_the_boundary):
            if isinstance(condition, DirichletTerm):
                side = points[: 1 if field.dim == 1 else None].copy()
                if region.on_traced_boundary and region.pool is not None:
                    side = on_lines(
                        field.domain.to_unit(region.pool[:: len(region.pool) // 16 + 1]), field.time, _INSTANTS
                    )
                else:
                    side[..., region.axis] = region.side
                targets = condition.targets(field.domain.from_unit(side).reshape(-1, field.domain.columns))
                histories.append(targets.reshape(len(side), -1, 1) / field.size[condition.component])
            if region.pool is not None:  # It may hold for a while only.
                times = field.domain.times(field.domain.to_unit(region.pool))
                if np.ptp(times) < 0.9:
                    on_slab = (times.min() <= _INSTANTS) & (times.max() >= _INSTANTS)
                    histories.append(np.where(on_slab, 1.0, 0.0)[None, :, None])
    changes = [np.nan_to_num(np.abs(np.diff(h, axis=1)), posinf=0).max(axis=(0, 2)) for h in histories]
    return np.r_[0, np.cumsum(np.max(changes, axis=0))]


def time_levels(field: LinearizedPDE, steps: int) -> np.ndarray:
    """Closer together at first, and wherever the solution or what drives it changes quickly.

    A network may leap between two times, or miss a short pulse altogether.
    """
    space = field.domain.even_points(128 * field.dim)
    times, forcing = np.linspace(0, 1, steps + 1) ** 2, _forcing(field, space[:16])
    for _ in range(3):
        own = np.abs(np.diff(field.values(on_lines(space, field.time, times)), axis=1)).mean(axis=0).max(axis=-1)
        monitor = 1 + 0.25 / np.sqrt(centres(times))
        for change in (own, np.diff(np.interp(times, _INSTANTS, forcing))):
            monitor += change / np.diff(times) / max(change.sum(), 0.1)
        monitor = grade(times[:, None], monitor[:, None], steps / 10, periodic=False)
        times = equidistribute(times[:, None], monitor, steps + 1)[:, 0]
    return times


def on_lines(lines: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
    """Points (lines, n, columns): each of `lines` (lines, columns), moved to `positions` along an axis."""
    points = np.repeat(lines[:, None], positions.shape[-1], axis=1)
    points[..., axis] = positions
    return points


def resolving_edges(values: Function, lines: np.ndarray, axis: int, cells: int, periodic: bool) -> np.ndarray:
    """(lines, cells + 1): cells that share out the arc length of `values` along each line."""
    edges = np.tile(np.linspace(0, 1, cells + 1), (len(lines), 1))
    wrapped = [0] if periodic else []
    for _ in range(3):
        change = np.linalg.norm(np.diff(values(on_lines(lines, axis, edges)), axis=1), axis=-1)
        monitor = grade(edges.T, np.hypot(1, change / np.diff(edges)).T, _GRADING * cells / 256, periodic)
        edges = equidistribute(edges.T, np.exp(smooth(np.log(monitor), 2, [0], wrapped)), cells + 1).T
    return edges


def gauss_points(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions and weights, each (lines, 3·cells). Every third one from the second is a cell's centre."""
    half = np.diff(edges)[..., None] / 2
    return (centres(edges)[..., None] + half * _NODES).reshape(len(edges), -1), (half * _WEIGHTS).reshape(
        len(edges), -1
    )


@dataclass(frozen=True)
class Cells:
    """The cells of some time levels, and a function's integral over each."""

    edges: list[np.ndarray]  # for each space axis, (levels, cells + 1)
    points: np.ndarray  # the cells' centres, (levels, *cells, columns)
    jet: np.ndarray  # the solution's, there
    integrals: np.ndarray  # (levels, *cells, components)
    lines: Sequence[
        tuple[np.ndarray, ...]
    ] = ()  # On a grid, for each axis: Gauss points, their weights and their shares.


Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of points and the solution's jet


def integrate(field: LinearizedPDE, integrand: Integrand, times: np.ndarray, cells: Grid, follow: Function) -> Cells:
    """On an interval the cells themselves resolve `follow`. Elsewhere they stay put."""
    if field.dim == 1:
        return _on_interval(field, integrand, times, cells.counts[0], follow)
    return _on_grid(field, integrand, times, cells, follow)


def _on_interval(field: LinearizedPDE, integrand: Integrand, times: np.ndarray, cells: int, follow: Function) -> Cells:
    lines = grid([0.0], times)[0]
    edges = resolving_edges(follow, lines, 0, cells, 0 in field.periodic)
    positions, weights = gauss_points(edges)
    points = on_lines(lines, 0, positions)
    jet = field.jet(points)
    shares = integrand(points, jet) * weights[..., None]
    integrals = shares.reshape(len(times), cells, 3, -1).sum(axis=2)
    return Cells([edges], points[:, 1::3], jet[..., 1::3], integrals)


def at_times(places: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(times, ..., columns), from places (..., space axes)."""
    return np.stack([np.concatenate([places, np.full_like(places[..., :1], time)], axis=-1) for time in times])


def within(cells: Grid, function: Function, points: np.ndarray) -> np.ndarray:
    """Zero outside the shape, where the function is not asked."""
    found = function(points[inside := cells.holds(points)])
    values = np.zeros((*points.shape[:-1], found.shape[-1]))
    values[inside] = found
    return values


def resolving_lines(
    field: LinearizedPDE, cells: Grid, times: np.ndarray, axis: int, follow: Function
) -> tuple[np.ndarray, np.ndarray]:
    """A point on each line of cells along an axis, and the edges of other cells on it that resolve `follow`."""
    lines = at_times(cells.as_lines(cells.centres, axis)[:, 0], times).reshape(-1, field.domain.columns)
    level = follow(field.domain.even_points(64)).mean(axis=0) - 0.3  # The step to the outside draws cells to the walls.
    count = max(cells.counts[axis], min(2 * cells.counts[axis], _ALONG_A_LINE))
    edges = resolving_edges(
        lambda x: within(cells, lambda own: follow(own) - level, x), lines, axis, count, axis in field.periodic
    )
    return lines, edges


def _on_grid(field: LinearizedPDE, integrand: Integrand, times: np.ndarray, cells: Grid, follow: Function) -> Cells:
    """Lines run through the cells' centres along each axis. Each family takes the fronts that it crosses squarely."""
    integrals: Any = 0.0
    kept = []
    for axis in field.domain.space:

        def share(points: np.ndarray, axis: int = axis) -> np.ndarray:
            jet = field.jet(points)
            steepness = [1 + np.sum(jet[field.diff_op(a), : field.outputs] ** 2, axis=0) ** 2 for a in range(field.dim)]
            return integrand(points, jet) * (steepness[axis] / sum(steepness))[:, None]

        lines, edges = resolving_lines(field, cells, times, axis, follow)
        positions, weights = gauss_points(edges)
        shares = within(cells, share, on_lines(lines, axis, positions)) * weights[..., None]
        along = shared_out(positions, shares, cells.counts[axis], axis in field.periodic)
        integrals = integrals + on_cells(along, cells, axis)
        kept.append((positions, weights, shares))
    middle = at_times(cells.centres[cells.nearest], times)
    return Cells([np.tile(edges, (len(times), 1)) for edges in cells.edges], middle, field.jet(middle), integrals, kept)


def on_cells(along: np.ndarray, cells: Grid, axis: int) -> np.ndarray:
    """Integrals over the cells of some levels, from those along `resolving_lines`."""
    lines = cells.inside.size // cells.counts[axis]
    return (
        cells.gathered(cells.from_lines(along.reshape(-1, lines, cells.counts[axis], along.shape[-1]), axis, 1)) / lines
    )


def shared_out(positions: np.ndarray, shares: np.ndarray, cells: int, periodic: bool) -> np.ndarray:
    """Each share goes to its two nearest cells, so the halves of a layer cancel even if a face runs between them."""
    left, fraction = np.divmod(positions * cells - 0.5, 1)
    result = np.zeros((len(positions) * cells, shares.shape[-1]))
    for cell, weight in ((left, 1 - fraction), (left + 1, fraction)):
        cell = cell % cells if periodic else np.clip(cell, 0, cells - 1)
        index = (cell.astype(int) + cells * np.arange(len(positions))[:, None]).ravel()
        for j in range(shares.shape[-1]):
            result[:, j] += np.bincount(index, (weight * shares[..., j]).ravel(), len(result))
    return result
