"""Where a steady solution can be far steeper than elsewhere, as far as the shape and the conditions tell."""

import numpy as np
from scipy.spatial import KDTree

from ..domain.domain import Domain
from ..domain.outline import Piece
from .conditions import Value
from .statement import Statement
from .steady_scales import SteadyScales

Numbers = tuple[float, ...]
_MOST = 6  # walls, and corners
_INFLOW = -0.05  # All waves enter a wall at least this quickly, so it has no layer.
_WIDE = 100 / 360  # A solution is smooth enough in a corner that is narrower than this.
_JUMP = 0.05  # of the range of the values


def _conic(unit: np.ndarray, straight: bool) -> np.ndarray | None:
    """The coefficients of 1, x, y, x², y² and xy in a function that vanishes at the points, if one does."""
    x, y = unit.T
    monomials = np.column_stack([x**0, x, y, x * x, y * y, x * y])[:, : 3 if straight else 6]
    _, values, vectors = np.linalg.svd(monomials, full_matrices=False)
    return np.r_[vectors[-1], 0, 0, 0][:6] if values[-1] < 1e-4 * values[-2] else None


def _wall(domain: Domain, piece: Piece) -> Numbers | None:
    """See `Architecture.walls`."""
    unit, scale = domain.to_unit(piece.points), domain.size / domain.size.max()
    if domain.dim == 1:
        inward = -piece.normals[0, 0]
        return -inward * unit[0, 0], inward, 0, 0, 0, 0, 0, 0, 0, 1, 0
    if (f := _conic(unit, piece.straight)) is None:
        return None
    slopes = f[1:3] + 2 * f[3:5] * unit + f[5] * unit[:, ::-1]
    f = f / -np.mean(np.sum(slopes / scale * piece.normals, axis=1))
    length, along = piece.arc[-1] / domain.size.max(), np.zeros(3)
    if piece.straight:  # Its line may run on into the domain, where there is no wall.
        tangent = (piece.points[-1] - piece.points[0]) / piece.arc[-1]
        beyond = piece.points[[0, -1]] + 4 * domain.outline.spacing * (
            np.outer([-1, 1], tangent) - piece.normals[0] / 20
        )
        start, end = unit[[0, -1]] @ (tangent * scale) + np.where(domain.inside(beyond), 0, [-0.05, 0.05])
        along = np.r_[-(start + end) / 2, tangent * scale]
        return *f, *along, (end - start) / 2, length
    return *f, *along, 1, length


def _given(problem: Statement) -> list[tuple[Value, np.ndarray]]:
    """Each condition on a value, with its points of the outline."""
    values = (c for c in problem.conditions if isinstance(c, Value))
    return [(c, r.pool) for c in values for r in c.regions if r.on_outline and r.pool is not None]


def _rounded(rows: list[Numbers]) -> tuple[Numbers, ...]:
    """So that another processor gives the same settings."""
    return tuple(tuple(round(float(value), 7) + 0.0 for value in row) for row in rows[:_MOST])


def walls(scales: SteadyScales) -> tuple[Numbers, ...]:
    """A layer forms where a value is given that the flow does not bring along. The longest walls come first."""
    domain, outline = scales.problem.domain, scales.problem.domain.outline
    held = {k for _, pool in _given(scales.problem) for k in outline.owners[outline.nearest(pool)]}
    pieces = sorted((outline.pieces[k] for k in sorted(held)), key=lambda piece: -round(piece.arc[-1], 6))
    found = (_wall(domain, p) for p in pieces if scales.leaving(p.normals[:: len(p.normals) // 8 + 1]) > _INFLOW)
    return _rounded([wall for wall in found if wall is not None])


def _jumps(problem: Statement) -> list[np.ndarray]:
    """Where the values that are given for an output jump."""
    found = []
    for output in range(problem.outputs):
        if own := [(c, pool) for c, pool in _given(problem) if c.component == output]:
            x, values = np.vstack([pool for _, pool in own]), np.concatenate([c.targets(pool) for c, pool in own])
            pairs = KDTree(x).query_pairs(2.5 * problem.domain.outline.spacing, output_type="ndarray")
            jumping = np.ptp(values[pairs], axis=1) > _JUMP * np.ptp(values) + 1e-5 * max(np.abs(values).max(), 1)
            found += list(x[pairs[jumping]].mean(axis=1))
    return found


def corners(problem: Statement) -> tuple[Numbers, ...]:
    """In the unit box: jumps in the data, and then the shape's wide corners, the widest first."""
    domain, outline = problem.domain, problem.domain.outline
    if domain.dim == 1:
        return ()
    turn, near = np.linspace(0, 2 * np.pi, 360, endpoint=False) + 1e-3, 8 * outline.spacing
    circle = near * np.column_stack([np.cos(turn), np.sin(turn)])
    angles = np.array([domain.inside(corner + circle).mean() for corner in outline.corners])
    wide = [outline.corners[k] for k in np.argsort(-angles, kind="stable") if angles[k] > _WIDE]
    found: list[np.ndarray] = []
    for place in [*_jumps(problem), *wide]:
        place = next((corner for corner in outline.corners if np.linalg.norm(corner - place) < near), place)
        if all(np.linalg.norm(place - other) > near for other in found):
            found.append(place)
    return _rounded([tuple(domain.to_unit(place)) for place in found])
