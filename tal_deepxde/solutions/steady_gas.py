"""Steady supersonic flows of a gas past a wall: over a ramp, with a reflected shock, and round a cylinder.

Each is solved by the finite volumes of `body_fitted`, on a grid whose rows crowd about its shock.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import NearestNDInterpolator
from scipy.ndimage import map_coordinates, zoom
from scipy.optimize import brentq

from ..geometry.points import grid
from .body_fitted import FreeStream, SlipWall, State, relax
from .cache import cached
from .types import Solution

# A grid with more cells along the wall than this starts from the solution on half as many.
_COARSEST_CELLS = 48
# The coarsest grid starts from a uniform state, and takes this many times the steps for each cell.
_COLD_START_FACTOR = 4
# The steps of Newton's method that invert a grid's mapping, from the nearest cell.
_NEWTON_STEPS = 3
# The step of the forward differences for the mapping's Jacobian.
_DIFFERENCE_STEP = 1e-7


@dataclass(frozen=True)
class Flow:
    """A steady flow past a wall: its grid, its boundary data, and how long it takes to converge.

    Attributes:
        mapping: Takes the grid coordinates (ξ, η) in the unit square to (x, y). ξ runs along the wall to an open end,
            and η away from the wall.
        cells: The numbers of cells along ξ and along η.
        upstream: The state (ρ, u, v, p) at ξ = 0, or None if that is a plane of symmetry.
        outer: The state at η = 1.
        sweeps: The steps in pseudo-time, for each cell along the wall.
    """

    mapping: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    cells: tuple[int, int]
    upstream: State | None
    outer: State
    sweeps: float


def _to_physical(flow: Flow, coordinates: np.ndarray) -> np.ndarray:
    """The points (x, y) with the given grid coordinates (ξ, η), both as (..., 2)."""
    return np.stack(flow.mapping(coordinates[..., 0], coordinates[..., 1]), axis=-1)


def _to_grid(flow: Flow, points: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The grid coordinates of points (..., 2), by Newton's method. A point beyond the grid ends just outside [0, 1]."""
    coordinates = guess
    for _ in range(_NEWTON_STEPS):
        mapped = _to_physical(flow, coordinates)
        differences = [_to_physical(flow, coordinates + shift) - mapped for shift in _DIFFERENCE_STEP * np.eye(2)]
        jacobian = np.stack(differences, axis=-1) / _DIFFERENCE_STEP
        step = np.linalg.solve(jacobian, (points - mapped)[..., None])[..., 0]
        coordinates = (coordinates + step).clip(-0.01, 1.01)
    return coordinates


def _steady_state(flow: Flow, cells: tuple[int, int], nu: float, gamma: float) -> np.ndarray:
    """(ρ, u, v, p) in the cells, as (4, *cells). The iteration starts from the solution on half the cells."""
    along_wall, from_wall = cells
    if along_wall > _COARSEST_CELLS:
        coarse = _steady_state(flow, (along_wall // 2, from_wall // 2), nu, gamma)
        factors = np.divide((4, *cells), coarse.shape)
        guess = zoom(coarse, factors, order=1, mode="nearest", grid_mode=True)
        steps = round(flow.sweeps * along_wall)
    else:
        guess = np.multiply.outer(flow.upstream or flow.outer, np.ones(cells))
        steps = round(_COLD_START_FACTOR * flow.sweeps * along_wall)

    corners = grid(np.linspace(0, 1, along_wall + 1), np.linspace(0, 1, from_wall + 1))
    nodes = np.moveaxis(_to_physical(flow, corners), -1, 0)
    upstream = SlipWall() if flow.upstream is None else FreeStream(flow.upstream)
    return relax(nodes, upstream, FreeStream(flow.outer), guess, steps, nu, gamma)


def _centres_and_sides(count: int) -> np.ndarray:
    """The centres of `count` cells on [0, 1], with one more point just beyond each end."""
    coordinates: np.ndarray = np.r_[-1e-4, (np.arange(count) + 0.5) / count, 1 + 1e-4]
    return coordinates


def solution(flow: Flow, nu: float, gamma: float, fineness: float = 1.0) -> Solution:
    """Solve for a flow, or read it from the cache on disk.

    Args:
        flow: The problem.
        nu: The viscosity on the conserved variables.
        gamma: The ratio of specific heats.
        fineness: A factor on the flow's numbers of cells.

    Returns:
        A function from points (..., 2) to (ρ, u, v, p) there, by bilinear interpolation in the grid coordinates.
        Upstream of the grid and beyond its outer side, it gives the outer state.
    """
    cells = (round(fineness * flow.cells[0]), round(fineness * flow.cells[1]))
    sample_coordinates = grid(_centres_and_sides(cells[0]), _centres_and_sides(cells[1]))
    sample_points = _to_physical(flow, sample_coordinates)
    nearest_sample = NearestNDInterpolator(sample_points.reshape(-1, 2), sample_coordinates.reshape(-1, 2))

    # A few of the grid's points tell one mapping from another.
    inputs = (sample_points[::8, ::8], cells, flow.upstream or 0, flow.outer, [nu, gamma, flow.sweeps])
    (fields,) = cached(inputs, lambda: [_steady_state(flow, cells, nu, gamma)])

    def evaluate(points: np.ndarray) -> np.ndarray:
        coordinates = _to_grid(flow, points, nearest_sample(points))
        indices = np.moveaxis(coordinates * cells - 0.5, -1, 0)
        values = [map_coordinates(field.astype(float), indices, order=1, mode="nearest") for field in fields]
        beyond_grid = (coordinates[..., :1] < -1e-3) | (coordinates[..., 1:] > 1.001)
        return np.where(beyond_grid, flow.outer, np.stack(values, axis=-1))

    return evaluate


def _sinh_stretching(uniform: np.ndarray, centre: np.ndarray, width: float) -> np.ndarray:
    """A map of [0, 1] onto itself that puts most of the `uniform` nodes within a few widths of the centre."""
    low = np.arcsinh(-centre / width)
    high = np.arcsinh((1 - centre) / width)
    stretched: np.ndarray = centre + width * np.sinh(low + (high - low) * uniform)
    return stretched


def shock_angle(mach: float, turn: float, gamma: float) -> float:
    """The angle β of the weak oblique shock that turns a flow by the angle θ = `turn`, both in radians.

    The densities before and behind the shock are in the ratio tan(β − θ)/tan β. β is where that agrees with the
    Rankine-Hugoniot conditions at the normal Mach number M·sin β. It is sought between the Mach angle and 62°.
    """

    def mismatch(angle: float) -> float:
        normal_mach_squared = (mach * np.sin(angle)) ** 2
        from_geometry: float = np.tan(angle - turn) / np.tan(angle)
        from_jump_conditions: float = ((gamma - 1) * normal_mach_squared + 2) / ((gamma + 1) * normal_mach_squared)
        return from_geometry - from_jump_conditions

    return float(brentq(mismatch, np.arcsin(1 / mach), np.radians(62)))


def _free_stream(mach: float, gamma: float) -> State:
    """A flow along x, in units in which its density and its speed of sound are one."""
    return (1, mach, 0, 1 / gamma)


def ramp(mach: float, gamma: float) -> Flow:
    """The flow over a wall that turns up by 10° at x = 0.5, where an oblique shock starts.

    The grid begins so far ahead of the corner that no disturbance reaches its upstream side.
    """
    turn = np.radians(10)

    def mapping(xi: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The corner, at s = 0, is a node of every grid, and the columns crowd about it.
        s = 1.25 * xi - 0.25
        from_corner = 0.15 * s + 0.85 * s * np.abs(s)
        behind_corner = from_corner.clip(min=0)
        wall_y = np.tan(turn) * behind_corner
        shock_y = np.tan(shock_angle(mach, turn, gamma)) * behind_corner
        height = 1.2 * shock_y + 0.06 - wall_y
        y = wall_y + height * _sinh_stretching(eta, (shock_y - wall_y) / height, 0.05)
        return 0.5 + from_corner, y

    free_stream = _free_stream(mach, gamma)
    return Flow(mapping, cells=(160, 160), upstream=free_stream, outer=free_stream, sweeps=20)


def reflection(left: State, top: State) -> Flow:
    """The flow in [0, 4.1] × [0, 1] in which a shock from the upper left corner is reflected by the wall y = 0.

    The grid is made for a shock that comes in at 29° and leaves the wall at 23.3°. `left` and `top` are the states
    ahead of the incoming shock and behind it.
    """
    reflection_x = 1 / np.tan(np.radians(29))

    def mapping(xi: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = 4.1 * xi * (1 + 2 * xi) / 3
        incident_y = 1 - x / reflection_x
        reflected_y = np.tan(np.radians(23.28)) * (x - reflection_x)
        return x, _sinh_stretching(eta, np.maximum(incident_y, reflected_y), 0.02)

    return Flow(mapping, cells=(416, 208), upstream=left, outer=top, sweeps=10)


def bow(mach: float, gamma: float) -> Flow:
    """The flow round the front of a cylinder of radius 0.5 at the origin, above its plane of symmetry.

    The grid's rows crowd about a conic, near which the bow shock stands at Mach 3.
    """

    def mapping(xi: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = np.pi / 2 * xi
        standoff = 1.72 / (1 + 1.02 * np.cos(angle)) - 0.5
        # The conic lies at 0.85 of the way from the cylinder to the grid's outer side.
        radius = 0.5 + standoff / 0.85 * _sinh_stretching(eta, np.full_like(eta, 0.85), 0.08)
        return -radius * np.cos(angle), radius * np.sin(angle)

    return Flow(mapping, cells=(112, 224), upstream=None, outer=_free_stream(mach, gamma), sweeps=120)
