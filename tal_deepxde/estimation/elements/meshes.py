"""The cells and the time steps of the elements, and how they are refined."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...geometry.cells import Cells, triangulate
from ...geometry.cutting import conforming
from ...geometry.level_sets import LevelSet
from ...geometry.refinement import Focus
from ...jets import VALUE
from ...problem.interface_search import points_on
from ...problem.materials import NEAREST_TO_A_JUNCTION, Materials
from ..equation import ErrorEquation
from ..first_moments import growing_steps
from ..slabs import SignedError

_SNAPSHOTS = np.array([0.02, 0.1, 0.3, 0.5, 0.75, 1.0])  # the times at which the solution shapes the cells
_CELLS_ACROSS = {1: 8, 2: 5, 3: 2}  # a narrow feature, on the coarsest mesh
_MOST_FEATURES = 8  # that get cells of their own
_STEPS_ACROSS = 4  # a pulse in time
# The ends of further steps, in widths of the pulse from its edges. A network that follows it has a residual there.
_BESIDE_A_PULSE = np.array([0.4, 1.5, 6])
_FIRST_STEPS = np.array([1 / 16, 1 / 4])  # the ends of two steps into which the first is cut, for quick transients
_STEEP = 0.25  # A cell does not resolve a solution that changes by this share of its size across it.
_AT_A_WALL = 0.03  # in the unit box
_BENT = 0.2  # A step is cut in four, and not in two, if its indicator is this share of the largest.


def _snapshots(equation: ErrorEquation, unit: np.ndarray) -> np.ndarray:
    """Points in space (n, dim) at some times, as (times·n, columns)."""
    return np.concatenate(equation.at_times(unit, _SNAPSHOTS))


def _by_place(values: np.ndarray, count: int) -> np.ndarray:
    """Values (times·count, outputs) as (count, times·outputs)."""
    return np.hstack(np.split(values, len(values) // count))


def _foci(equation: ErrorEquation, level: int) -> list[Focus]:
    """The narrow features that are small in all directions of space. Others would take too many cells."""
    foci = []
    for feature in equation.features:
        widths = feature.widths[: equation.dim]
        if feature.is_pulse and not feature.is_oblique and np.all(widths < 1) and widths.any():
            side = widths.max() / _CELLS_ACROSS[equation.dim] / 1.5**level
            foci.append(Focus(feature.lower[: equation.dim], feature.upper[: equation.dim], side))
    return foci[:_MOST_FEATURES]


def _foci_of_materials(materials: Materials, level: int) -> list[Focus]:
    """Each junction; and the box round each interface, so that a small inclusion gets cells."""
    domain = materials.problem.domain
    places = [domain.to_unit(junction.place)[domain.space] for junction in materials.junctions]
    foci = [Focus(unit, unit, NEAREST_TO_A_JUNCTION / 2 ** (level + 3)) for unit in places]
    for surface in materials.surfaces if domain.dim > 1 else ():
        unit = domain.to_unit(points_on(surface, domain, 256))[:, domain.space]
        side = np.ptp(unit, axis=0).max() / _CELLS_ACROSS[domain.dim] / 2
        foci.append(Focus(unit.min(axis=0), unit.max(axis=0), side))
    return foci


def cells_for(equation: ErrorEquation, nodes: int, level: int, error: SignedError | None) -> Cells:
    """About so many nodes, close together where the solution or an earlier estimate of its error varies quickly."""
    domain = equation.domain

    def error_at(unit: np.ndarray) -> np.ndarray:
        assert error is not None
        return np.asarray(error.jet(domain.from_unit(unit), VALUE)[0].T / equation.size[: equation.outputs])

    error_size = 0.0 if error is None else float(np.ptp(error_at(domain.even_points(1024)), axis=0).max())

    def monitor(places: np.ndarray) -> np.ndarray:
        unit = _snapshots(equation, places)
        values = equation.values(unit)
        if error_size:
            values = np.hstack([values, error_at(unit) / (4 * error_size)])
        return _by_place(values, len(places))

    def excess(surface: LevelSet, places: np.ndarray) -> np.ndarray:
        return surface.excess(domain.spatial.from_unit(places))

    materials = equation.problem.materials
    if materials is None:
        return triangulate(domain.spatial, monitor, nodes, _foci(equation, level))
    cells = triangulate(domain.spatial, monitor, nodes, _foci(equation, level) + _foci_of_materials(materials, level))
    return conforming(cells, [partial(excess, surface) for surface in materials.surfaces])


def has_unresolved_fronts(equation: ErrorEquation, nodes: int) -> bool:
    """Whether, on a mesh of so many nodes, the solution leaps across as many cells as a whole front would meet.

    The times are others than those that shaped the cells, so a front that moves is seen. A layer at a wall does not
    count, as it cannot be out of place.
    """
    cells = cells_for(equation, nodes, 0, None)
    count = len(cells.nodes)
    values = equation.values(np.concatenate(equation.at_times(cells.nodes, 0.93 * _SNAPSHOTS[2:])))
    changes = np.ptp(values.reshape(-1, count, equation.outputs)[:, cells.simplices], axis=2).max(axis=2)
    spatial = equation.domain.spatial
    distances, _ = KDTree(spatial.to_unit(spatial.boundary.points)).query(cells.nodes)
    changes = changes[:, distances[cells.simplices].min(axis=1) > _AT_A_WALL]
    across_the_domain = len(cells.simplices) ** (1 - 1 / equation.dim)
    return bool(np.count_nonzero(changes > _STEEP, axis=1).max() > 0.3 * across_the_domain)


def first_steps(equation: ErrorEquation, count: int, tolerance: float) -> np.ndarray:
    """The ends of about so many even steps, in the unit box. Further ones resolve the start, and jumps in the data."""
    at_the_start = _FIRST_STEPS / count
    after_a_jump = growing_steps(equation.evaluator.scales, tolerance, at_the_start[0], growth=4)
    edges = [np.linspace(0, 1, count + 1), at_the_start, after_a_jump]
    time = equation.domain.require_time()
    for feature in equation.features:
        if time in feature.thin_axes:
            # A step's last stage is at its end. So a short one must take the edge at which a pulse ends.
            across = np.linspace(0, 0.98, _STEPS_ACROSS + 1)
            shares = [*-_BESIDE_A_PULSE, *across, 1, *1 + _BESIDE_A_PULSE] if feature.is_pulse else [0, 1]
            edges.append(feature.lower[time] + feature.widths[time] * np.array(shares))
    return np.unique(np.concatenate(edges).clip(0, 1).round(10))


def shorter_steps(edges: np.ndarray, indicators: np.ndarray) -> np.ndarray:
    """The ends of steps of half the length, or of a quarter for those few whose indicator stands out."""
    stands_out = (indicators > _BENT * indicators.max()) & (indicators > 4 * np.median(indicators))
    parts = np.where(stands_out, 4, 2)
    starts = [np.linspace(edges[k], edges[k + 1], count, endpoint=False) for k, count in enumerate(parts)]
    return np.concatenate([*starts, edges[-1:]])
