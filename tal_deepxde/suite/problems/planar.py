"""The textbook problems on a square: a round dam break, a Riemann problem of four quadrants, and water in oil."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor, UserFunction
from ...geometry.points import grid
from ...solutions.cache import cached
from ...solutions.plane import central_differences_on_square
from ..benchmark import GivenViscosity
from .interval import FLAT, ZERO, Derivatives, IntervalSystem, PointwiseMap, jump
from .laws import (
    PLANE_GAS_VARIABLES,
    PLANE_WATER_VARIABLES,
    PlaneLaws,
    plane_gas_laws,
    plane_gas_primitive,
    plane_residuals,
    plane_water_laws,
)
from .parts import (
    UNIT,
    Fields,
    Span,
    box,
    constant,
    everywhere,
    initial_conditions,
    space_time,
    split_outputs,
    time_pde,
    zero_slopes,
)
from .viscous import Solution, ViscousProblem, times_of

# Configuration 4 of Lax and Liu (1998): (ρ, u, v, p) as [west or east][south or north].
_QUADRANTS = np.array(
    [
        [(1.1, 0.8939, 0.8939, 1.1), (0.5065, 0.8939, 0, 0.35)],
        [(0.5065, 0, 0.8939, 0.35), (1.1, 0, 0, 1.1)],
    ]
)


@dataclass(frozen=True, kw_only=True)
class _SchemeOnSquare:
    """`central_differences_on_square` on a square of any size. The problem is scaled to the unit square, in space and
        in time.

    Attributes:
        initial: Takes points (..., columns) to the outputs (..., outputs) at time 0.
        laws: Takes the outputs to each conserved quantity with its two fluxes.
        primitive: Takes the conserved quantities back to the outputs.
        viscosity: That of the unscaled problem.
        speed: A bound on the speed of waves.
        span: The square's extent along each axis.
    """

    initial: Callable[[np.ndarray], np.ndarray]
    laws: PointwiseMap
    primitive: PointwiseMap
    viscosity: float
    speed: float
    span: Span

    def solution(self, cells: int) -> Solution:
        """The solution on `cells` × `cells`, by cubic splines. It is computed when needed, and kept on disk."""
        low, high = self.span
        side = high - low

        def unit_initial(unit: np.ndarray) -> np.ndarray:
            return self.initial(low + side * unit)

        @cache
        def table(times: tuple[float, ...]) -> np.ndarray:
            unit_viscosity = self.viscosity / side
            unit_times = np.divide(times, side).tolist()

            def compute() -> list[np.ndarray]:
                numbers = unit_viscosity, self.speed, unit_times, cells
                return [central_differences_on_square(unit_initial, self.laws, self.primitive, *numbers)]

            # The start and the fluxes on a coarse grid tell one problem from another.
            coarse_axis = np.linspace(0, 1, 32)
            start = unit_initial(grid(coarse_axis, coarse_axis))
            fluxes = self.laws(*np.moveaxis(start + 0.3, -1, 0))
            return cached((start, fluxes, unit_viscosity, self.speed, unit_times, cells), compute)[0]

        def interpolated(points: np.ndarray) -> np.ndarray:
            times = times_of(points)
            values = self.initial(points)
            for row, state in enumerate(table(times)):
                if times[row] == 0:  # Interpolation would smear the jumps in the initial state.
                    continue
                index = (points[row].T[:2] - low) / side * cells - 0.5
                for output, field in enumerate(state):
                    values[row, :, output] = map_coordinates(field, index, mode="reflect")
            return values

        return interpolated


def _radial_water_terms(d: Derivatives, r: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
    """Viscous shallow water with radial symmetry, for the depth h and the outward discharge m."""
    h, m = fields
    fluxes = m, m**2 / h + h**2 / 2
    geometric_sources = m / r, m**2 / h / r + nu * m / r**2
    terms = []
    for q, flux, source in zip(fields, fluxes, geometric_sources, strict=True):
        terms.append(d.x(flux) + source - nu * (d.xx(q) + d.x(q) / r))
    return terms


def _revolved(radial: Solution) -> Solution:
    """(h, hu, hv) on the plane, from (h, m) as a function of the radius and the time."""

    def solution(points: np.ndarray) -> np.ndarray:
        radius = np.linalg.norm(points[..., :2], axis=-1, keepdims=True)
        fields = radial(np.concatenate([radius, points[..., 2:]], axis=-1))
        discharges = fields[..., 1:] * points[..., :2] / radius
        return np.concatenate([fields[..., :1], discharges], axis=-1)

    return solution


def round_dam() -> ViscousProblem:
    """A round column of water that collapses.

    Equation: shallow water with unit gravity, for (h, hu, hv), with ν = 5e-3.
    Domain: [−2.5, 2.5]², up to t = 1.
    Conditions: at rest, with h = 2 within a radius of 0.5 and h = 1 beyond. No output has a slope across the sides.
    Reference: central differences along a radius.
    """
    spans = [(-2.5, 2.5)] * 2
    end = 1
    viscosity = 5e-3

    def initial_depth(x: np.ndarray) -> np.ndarray:
        depth: np.ndarray = 1.0 + (np.hypot(x[:, :1], x[:, 1:2]) < 0.5)
        return depth

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            return plane_residuals(plane_water_laws(y[:, :1], y[:, 1:2], y[:, 2:]), x, nu)

        geometry = space_time(box(spans), end)
        starts = initial_conditions(geometry, [initial_depth, constant(0), constant(0)])
        return time_pde(geometry, pde, starts + zero_slopes(geometry, range(3)))

    radial = IntervalSystem(
        terms=_radial_water_terms,
        initial=jump((2, 0), (1, 0)),
        span=(0, 4),
        end=end,
        ends=[(FLAT, FLAT), (ZERO, FLAT)],
        viscosity=viscosity,
        variables=("h", "m"),
    )
    return ViscousProblem(
        data=data,
        viscosity=viscosity,
        spans=spans,
        end=end,
        exact=_revolved(radial.by_differences(cells=3200, dt=8e-5)),
        coarser=_revolved(radial.by_differences(cells=1600, dt=1.6e-4)),
        variables=PLANE_WATER_VARIABLES,
        positive=(0,),
        tolerance=2e-3,
    )


def _quadrant_states(x: np.ndarray) -> np.ndarray:
    east = (x[..., 0] > 0.5).astype(int)
    north = (x[..., 1] > 0.5).astype(int)
    states: np.ndarray = _QUADRANTS[east, north]
    return states


def riemann_2d() -> ViscousProblem:
    """Four shocks that meet in the middle of a square: configuration 4 of Lax and Liu (1998).

    Equation: Euler's for (ρ, u, v, p), with ν = 1e-3.
    Domain: [0, 1]², up to t = 0.25.
    Conditions: a constant state in each quadrant. No output has a slope across the sides.
    Reference: central differences of fourth order, on 640² cells.
    """
    spans = [UNIT, UNIT]
    end = 0.25

    def initial_values(output: int) -> UserFunction:
        return lambda x: _quadrant_states(x)[:, output : output + 1]

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            return plane_residuals(plane_gas_laws(*split_outputs(y, 4)), x, nu)

        geometry = space_time(box(spans), end)
        starts = initial_conditions(geometry, [initial_values(output) for output in range(4)])
        return time_pde(geometry, pde, starts + zero_slopes(geometry, range(4)))

    scheme = _SchemeOnSquare(
        initial=_quadrant_states,
        laws=plane_gas_laws,
        primitive=plane_gas_primitive,
        viscosity=1e-3,
        speed=2.2,
        span=UNIT,
    )
    return ViscousProblem(
        data=data,
        viscosity=scheme.viscosity,
        spans=spans,
        end=end,
        exact=scheme.solution(cells=640),
        coarser=scheme.solution(cells=320),
        variables=PLANE_GAS_VARIABLES,
        positive=(0, 3),
    )


def _two_phase_laws(s: ArrayOrTensor) -> PlaneLaws:
    """Buckley and Leverett's law for the saturation s, with gravity along y."""
    fractional_flow = s * s / (s * s + (1 - s) ** 2)
    return [(s, fractional_flow, fractional_flow * (1 - 5 * (1 - s) ** 2))]


def buckley_2d() -> ViscousProblem:
    """A round patch of water in oil, under gravity. Neither flux is convex.

    Equation: sₜ + fₓ + g_y = νΔs with f = s²/(s² + (1 − s)²), g = f·(1 − 5(1 − s)²) and ν = 1e-2.
    Domain: [−1.5, 1.5]², up to t = 0.5.
    Conditions: s = 1 where x² + y² < 0.5 and 0 elsewhere, and s = 0 on the sides.
    Reference: central differences of fourth order, on 800² cells.
    """
    span = (-1.5, 1.5)
    end = 0.5

    def initial(x: np.ndarray) -> np.ndarray:
        squared_radius = np.sum(x[..., :2] ** 2, axis=-1, keepdims=True)
        return np.where(squared_radius < 0.5, 1.0, 0.0)

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, s: Tensor) -> Tensor:
            (residual,) = plane_residuals(_two_phase_laws(s), x, nu)
            return residual

        geometry = space_time(box([span, span]), end)
        start = dde.icbc.IC(geometry, initial, everywhere)
        sides = dde.icbc.DirichletBC(geometry, constant(0), everywhere)
        return time_pde(geometry, pde, [start, sides])

    scheme = _SchemeOnSquare(
        initial=initial,
        laws=_two_phase_laws,
        primitive=lambda s: [s],
        viscosity=1e-2,
        speed=3.4,
        span=span,
    )
    return ViscousProblem(
        data=data,
        viscosity=scheme.viscosity,
        spans=[span, span],
        end=end,
        exact=scheme.solution(cells=800),
        coarser=scheme.solution(cells=400),
        variables=("s",),
    )
