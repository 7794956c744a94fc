"""The walls and corners at which a solution can be far steeper than elsewhere, as the shape and the conditions tell.

Each becomes a feature map of the network. They are returned as rows of plain numbers, in the form that
`Architecture.walls` and `Architecture.corners` take, so that they can be stored with the settings.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from ..geometry.boundary import Piece
from ..geometry.domain import Domain
from ..geometry.member import typical_member
from ..geometry.points import MONOMIALS, NO_LAYER
from .conditions import DirichletTerm
from .problem import Problem
from .scales import Scales

Numbers: TypeAlias = tuple[float, ...]

_MOST_ROWS = 6  # the number of walls that are kept, and of corners
_INFLOW = -0.05  # A wall has no layer if all waves enter it at this share of the fastest speed, or more quickly.
_WIDE_ANGLE = 100 / 360  # A solution is smooth enough in a corner that is narrower than this share of a full turn.
_JUMP = 0.05  # Boundary values jump where neighbours differ by this share of their range.


@dataclass(frozen=True, eq=False)
class _Wall:
    """A piece of the boundary, described in the unit box. Lengths are in units of the domain's longest side.

    Attributes:
        distance: The coefficients of `MONOMIALS` in a function that is zero on the wall and grows like the distance.
        length: The wall's length, or `NO_LAYER`.
        position: The coefficients of 1, x and y in the position along a straight wall, measured from its middle.
        half_extent: The largest position that belongs to the wall.
    """

    distance: np.ndarray
    length: float
    position: Numbers = (0.0, 0.0, 0.0)
    half_extent: float = 1.0

    def without_a_layer(self) -> "_Wall":
        """The same wall with its distance in radii, and with no length for a layer to grow along."""
        radius = self.length / (2 * np.pi)
        return replace(self, distance=self.distance / radius, length=NO_LAYER)

    def as_numbers(self) -> Numbers:
        """One row of `Architecture.walls`."""
        return (*self.distance, *self.position, self.half_extent, self.length)


def walls(scales: Scales) -> tuple[Numbers, ...]:
    """The walls that get a feature map, as rows of `Architecture.walls`.

    A layer forms where a Dirichlet condition gives a value that the flow does not bring along. Those walls come first,
    the longest first. Then come the curved walls without such a condition. They have no layer, but the waves that they
    reflect have their shape.
    """
    problem = scales.problem
    boundary = problem.domain.boundary
    given_outputs: dict[int, set[int]] = defaultdict(set)  # by the index of the piece
    for condition, points in _dirichlet_points(problem):
        for index in np.unique(boundary.piece_indices[boundary.nearest(points[:, problem.domain.space])]):
            given_outputs[index].add(condition.component)

    with_layers = []
    reflecting = []
    longest_first = sorted(enumerate(boundary.pieces), key=lambda pair: -len(pair[1].points))
    for index, piece in longest_first:
        if index in given_outputs:
            if _can_have_a_layer(scales, piece, len(given_outputs[index])):
                with_layers.append(_wall(problem.domain.spatial, piece))
        elif scales.speed and not piece.straight:
            reflecting.append(_wall(problem.domain.spatial, piece))

    rows = [wall.as_numbers() for wall in with_layers if wall is not None]
    rows += [wall.without_a_layer().as_numbers() for wall in reflecting if wall is not None]
    return _as_settings(rows)


def _can_have_a_layer(scales: Scales, piece: Piece, given_count: int) -> bool:
    """Whether a piece of the boundary on which so many outputs have Dirichlet conditions is a wall with a layer.

    An inlet is not. Nor is a far field: a piece that holds the whole state of a system, although waves cross it both
    ways. No wave is meant to get there, and steep inputs would only let false spikes grow between the points.
    """
    normals = piece.normals[:: len(piece.normals) // 8 + 1]
    if scales.outflow_speed(normals) <= _INFLOW:
        return False
    holds_a_whole_state = 1 < given_count == scales.problem.outputs
    return not (holds_a_whole_state and scales.outflow_speed(-normals) > -_INFLOW)


def corners(problem: Problem) -> tuple[Numbers, ...]:
    """The points of a plane at which the solution may be singular, in the unit box, as `Architecture.corners`.

    First come the jumps in the boundary values of a steady problem, and then the shape's wide corners, the widest
    first. In other dimensions there are none.
    """
    domain = problem.domain.spatial
    boundary = problem.domain.boundary
    if domain.dim != 2:
        return ()
    radius = 8 * boundary.spacing  # Places that are nearer than this are one.

    # The share of a small circle round a corner that lies inside is the corner's interior angle.
    directions = np.linspace(0, 2 * np.pi, 360, endpoint=False) + 1e-3
    circle = radius * np.column_stack([np.cos(directions), np.sin(directions)])
    angles = np.array([domain.inside(corner + circle).mean() for corner in boundary.corners])
    widest_first = np.argsort(-angles, kind="stable")
    wide_corners = [boundary.corners[index] for index in widest_first if angles[index] > _WIDE_ANGLE]
    jumps = _jumps(problem) if problem.domain.steady else []

    places: list[np.ndarray] = []
    for candidate in [*jumps, *wide_corners]:
        nearby_corners = [corner for corner in boundary.corners if np.linalg.norm(corner - candidate) < radius]
        place = nearby_corners[0] if nearby_corners else candidate
        if all(np.linalg.norm(place - other) > radius for other in places):
            places.append(place)
    return _as_settings([tuple(domain.to_unit(place)) for place in places])


def _as_settings(rows: list[Numbers]) -> tuple[Numbers, ...]:
    """The first few rows, rounded so that another processor gives the same settings."""
    rounded_rows = []
    for row in rows[:_MOST_ROWS]:
        rounded_rows.append(tuple(round(float(value), 7) + 0.0 for value in row))  # The sum turns -0.0 into 0.0.
    return tuple(rounded_rows)


def _dirichlet_points(problem: Problem) -> list[tuple[DirichletTerm, np.ndarray]]:
    """For each region of the boundary that has a Dirichlet condition, that condition and some points of the region.

    They are the region's pool, or else the middle of its side. In a family, they are one typical member's.
    """
    domain = problem.domain
    rng = np.random.default_rng(0)
    pairs = []
    for condition in problem.conditions:
        if not isinstance(condition, DirichletTerm):
            continue
        for region in condition.regions:
            if not region.on_the_boundary:
                continue
            if region.pool is None:
                is_across = region.unit(rng, 1) % 1 == 0
                points = domain.from_unit(np.where(is_across, region.side, 0.5))
            else:
                points = region.pool
            pairs.append((condition, typical_member(domain).among(points)))
    return pairs


def _jumps(problem: Problem) -> list[np.ndarray]:
    """The places in space at which the Dirichlet values of some output jump along the boundary."""
    domain = problem.domain
    dirichlet_points = _dirichlet_points(problem)
    places: list[np.ndarray] = []
    for output in range(problem.outputs):
        of_output = [(condition, points) for condition, points in dirichlet_points if condition.component == output]
        if not of_output:
            continue
        x = np.vstack([points for _, points in of_output])
        values = np.concatenate([condition.targets(points) for condition, points in of_output])
        tree = KDTree(x)
        reach = 2.5 * domain.boundary.spacing
        neighbours = tree.query_pairs(reach, output_type="ndarray")
        least_jump = _JUMP * np.ptp(values) + 1e-5 * max(np.abs(values).max(), 1)
        for pair in neighbours[np.ptp(values[neighbours], axis=1) > least_jump]:
            midpoint = x[pair].mean(axis=0)
            around = values[tree.query_ball_point(midpoint, 2 * reach)]
            if np.ptp(values[pair]) > np.ptp(around) / 2:  # A short wave goes on changing as quickly.
                places.append(midpoint[domain.space])
    return places


def _wall(domain: Domain, piece: Piece) -> _Wall | None:
    """Describe a piece of the boundary of a domain in space. None if it is neither flat nor a quadric."""
    distance = _distance_from_plane(domain, piece) if piece.straight else _distance_from_quadric(domain, piece)
    if distance is None:
        return None
    longest_side = domain.size.max()
    if domain.dim < 3:
        length = piece.arc[-1] / longest_side
    else:  # A surface has no length, so the circumference of a sphere of its width stands in.
        length = np.pi * np.ptp(piece.points, axis=0).max() / longest_side
    if domain.dim != 2 or not piece.straight:
        return _Wall(distance, length)

    # The line of a straight wall may run on into the domain, where there is no wall. At such an end the wall's extent
    # stops exactly. At any other it reaches a little further.
    ends = piece.points[[0, -1]]
    tangent = (ends[1] - ends[0]) / piece.arc[-1]
    onward_and_inward = np.outer([-1, 1], tangent) - piece.normals[0] / 20
    runs_on_inside = domain.inside(ends + 4 * domain.boundary.spacing * onward_and_inward)
    direction = tangent * domain.size / longest_side
    start, end = domain.to_unit(ends) @ direction + np.where(runs_on_inside, 0, [-0.05, 0.05])
    return _Wall(distance, length, position=(-(start + end) / 2, *direction), half_extent=(end - start) / 2)


def _distance_from_plane(domain: Domain, piece: Piece) -> np.ndarray:
    """The coefficients of `MONOMIALS` in the distance from a flat piece, which is a linear function."""
    gradient = -piece.normals.mean(axis=0) * domain.size / domain.size.max()
    centre = domain.to_unit(piece.points).mean(axis=0)
    linear_part = np.r_[-centre @ gradient, gradient]
    return np.pad(linear_part, (0, len(MONOMIALS) - len(linear_part)))


def _distance_from_quadric(domain: Domain, piece: Piece) -> np.ndarray | None:
    """The coefficients of `MONOMIALS` in a quadratic that is zero on a curved piece, or None if there is none.

    They are the null vector of the monomials' values at the piece's points, from a singular value decomposition. It is
    scaled so that the mean slope along the inward normal is one.
    """
    on_piece = _monomials(domain.to_unit(piece.points))
    exists_in_dimension = [max(axes, default=0) < domain.dim for axes in MONOMIALS]
    _, singular_values, right_vectors = np.linalg.svd(on_piece[:, exists_in_dimension], full_matrices=False)
    if not singular_values[-1] < 1e-4 * singular_values[-2]:
        return None
    coefficients = np.zeros(len(MONOMIALS))
    coefficients[exists_in_dimension] = right_vectors[-1]

    step = 1e-6
    just_inside = _monomials(domain.to_unit(piece.points - step * domain.size.max() * piece.normals))
    increases = (just_inside - on_piece) @ coefficients
    scaled: np.ndarray = coefficients * step / increases.mean()
    return scaled


def _monomials(unit: np.ndarray) -> np.ndarray:
    """The values (points, monomials) of `MONOMIALS` at points of the unit box, in up to three dimensions."""
    in_three_dimensions = np.pad(unit, [(0, 0), (0, 3 - unit.shape[1])])
    return np.column_stack([in_three_dimensions[:, list(axes)].prod(axis=1) for axes in MONOMIALS])
