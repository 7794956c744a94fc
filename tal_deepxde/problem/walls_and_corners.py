"""Where a solution can be far steeper than elsewhere, as far as the shape and the conditions tell."""

import numpy as np
from scipy.spatial import KDTree

from ..geometry.boundary import Piece
from ..geometry.domain import Domain
from ..geometry.member import typical_of
from ..geometry.points import MONOMIALS, NO_LAYER
from .conditions import DirichletTerm
from .problem import Problem
from .scales import Scales

Numbers = tuple[float, ...]

_MOST = 6  # walls, and corners
_INFLOW = -0.05  # All waves enter a wall at least this quickly, so it has no layer.
_WIDE = 100 / 360  # A solution is smooth enough in a corner that is narrower than this.
_JUMP = 0.05  # of the range of the values


def _monomials(unit: np.ndarray) -> np.ndarray:
    padded = np.pad(unit, [(0, 0), (0, 3 - unit.shape[1])])
    return np.column_stack([padded[:, list(axes)].prod(axis=1) for axes in MONOMIALS])


def _distance(domain: Domain, piece: Piece) -> np.ndarray | None:
    """The factors on `MONOMIALS` of a function that is zero on a piece and grows like the distance, if there is one."""
    unit, longest = domain.to_unit(piece.points), domain.size.max()
    if piece.straight:
        slope = -piece.normals.mean(axis=0) * domain.size / longest
        return np.pad(np.r_[-unit.mean(axis=0) @ slope, slope], (0, len(MONOMIALS) - 1 - domain.dim))
    used, factors = [max(axes, default=0) < domain.dim for axes in MONOMIALS], np.zeros(len(MONOMIALS))
    _, values, vectors = np.linalg.svd(_monomials(unit)[:, used], full_matrices=False)
    factors[used] = vectors[-1]
    inward = (_monomials(domain.to_unit(piece.points - 1e-6 * longest * piece.normals)) - _monomials(unit)) @ factors
    return factors * 1e-6 / inward.mean() if values[-1] < 1e-4 * values[-2] else None


def _wall(domain: Domain, piece: Piece) -> Numbers | None:
    """See `Architecture.walls`."""
    if (distance := _distance(domain, piece)) is None:
        return None
    length = (piece.arc[-1] if domain.dim < 3 else np.pi * np.ptp(piece.points, axis=0).max()) / domain.size.max()
    if domain.dim != 2 or not piece.straight:
        return *distance, 0, 0, 0, 1, length
    # Its line may run on into the domain, where there is no wall.
    tangent = (piece.points[-1] - piece.points[0]) / piece.arc[-1]
    beyond = piece.points[[0, -1]] + 4 * domain.boundary.spacing * (np.outer([-1, 1], tangent) - piece.normals[0] / 20)
    along = tangent * domain.size / domain.size.max()
    start, end = domain.to_unit(piece.points[[0, -1]]) @ along + np.where(domain.inside(beyond), 0, [-0.05, 0.05])
    return *distance, -(start + end) / 2, *along, (end - start) / 2, length


def _without_a_layer(wall: Numbers | None) -> Numbers | None:
    """Its distance is in radii, and it has no length for a layer to grow along."""
    if wall is None:
        return None
    radius = wall[-1] / (2 * np.pi)
    return *np.divide(wall[: len(MONOMIALS)], radius), *wall[len(MONOMIALS) : -1], NO_LAYER


def _given(problem: Problem) -> list[tuple[DirichletTerm, np.ndarray]]:
    """Each condition on a value, with some of its points on the boundary. Of a family they are one member's."""
    domain, found, rng = problem.domain, [], np.random.default_rng(0)
    for condition in (c for c in problem.conditions if isinstance(c, DirichletTerm)):
        for region in (r for r in condition.regions if r.on_the_boundary):
            middle = domain.from_unit(np.where(region.unit(rng, 1) % 1 == 0, region.side, 0.5))
            found.append((condition, typical_of(domain).among(middle if region.pool is None else region.pool)))
    return found


def _rounded(rows: list[Numbers]) -> tuple[Numbers, ...]:
    """So that another processor gives the same settings."""
    return tuple(tuple(round(float(value), 7) + 0.0 for value in row) for row in rows[:_MOST])


def walls(scales: Scales) -> tuple[Numbers, ...]:
    """A layer forms where a value is given that the flow does not bring along. The longest walls come first.

    Then come the other curved walls. They have no layer, but the waves that they throw back have their shape.
    """
    domain, outline = scales.problem.domain.spatial, scales.problem.domain.boundary
    places = (pool[:, scales.problem.domain.space] for _, pool in _given(scales.problem))
    held = {k for own in places for k in outline.owners[outline.nearest(own)]}
    layered, curved = [], []
    for k, piece in sorted(enumerate(outline.pieces), key=lambda pair: -len(pair[1].points)):
        if k in held and scales.leaving(piece.normals[:: len(piece.normals) // 8 + 1]) > _INFLOW:
            layered.append(_wall(domain, piece))
        elif k not in held and scales.speed and not piece.straight:
            curved.append(_without_a_layer(_wall(domain, piece)))
    return _rounded([wall for wall in layered + curved if wall is not None])


def _jumps(problem: Problem) -> list[np.ndarray]:
    """Where the values that are given for an output jump."""
    found = []
    for output in range(problem.outputs):
        if own := [(c, pool) for c, pool in _given(problem) if c.component == output]:
            x, values = np.vstack([pool for _, pool in own]), np.concatenate([c.targets(pool) for c, pool in own])
            pairs = KDTree(x).query_pairs(2.5 * problem.domain.boundary.spacing, output_type="ndarray")
            jumping = np.ptp(values[pairs], axis=1) > _JUMP * np.ptp(values) + 1e-5 * max(np.abs(values).max(), 1)
            found += list(x[pairs[jumping]].mean(axis=1)[:, problem.domain.space])
    return found


def corners(problem: Problem) -> tuple[Numbers, ...]:
    """In the unit box of a plane: jumps in steady data, and then the shape's wide corners, the widest first."""
    domain, outline = problem.domain.spatial, problem.domain.boundary
    if domain.dim != 2:
        return ()
    turn, near = np.linspace(0, 2 * np.pi, 360, endpoint=False) + 1e-3, 8 * outline.spacing
    circle = near * np.column_stack([np.cos(turn), np.sin(turn)])
    angles = np.array([domain.inside(corner + circle).mean() for corner in outline.corners])
    wide = [outline.corners[k] for k in np.argsort(-angles, kind="stable") if angles[k] > _WIDE]
    found: list[np.ndarray] = []
    for place in [*(_jumps(problem) if problem.domain.steady else []), *wide]:
        place = next((corner for corner in outline.corners if np.linalg.norm(corner - place) < near), place)
        if all(np.linalg.norm(place - other) > near for other in found):
            found.append(place)
    return _rounded([tuple(domain.to_unit(place)) for place in found])
