"""Twelve problems of PINNacle (Hao et al., NeurIPS 2024), restated, with references that our own schemes compute.

Where PINNacle leaves a problem open, a docstring gives the condition that we add in brackets.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ...backend import dde, ops
from ...backend.types import ArrayOrTensor, Tensor
from ...geometry.points import grid
from ...jets import total
from ...solutions import patterns
from ...solutions.burgers import sines
from ...solutions.immersed import solve_insulated
from ...solutions.perforated import Hole, PerforatedRectangle, solve_heat, solve_laplace
from ...solutions.projection import Channel
from ..benchmark import GivenViscosity
from .laws import cole_hopf
from .parts import (
    UNIT,
    Conditions,
    Filter,
    Span,
    box,
    constant,
    cos,
    elsewhere,
    everywhere,
    exp,
    hessian,
    initial_conditions,
    jacobian,
    sin,
    space_time,
    split_outputs,
    time_pde,
)
from .steady import FLOW_VARIABLES, at, holding, laplacian, navier_stokes, steady_pde
from .viscous import Solution, ViscousProblem

TIMES = 41  # the evenly spaced times at which the references are kept, the start included
_TOLERANCE = 1e-3
_SQUARE = [UNIT, UNIT]


def _times(end: float) -> np.ndarray:
    return np.linspace(0, end, TIMES)


def _on_demand(scheme: Callable[[int], Solution], fineness: int) -> Solution:
    """The scheme's solution at this fineness, which is computed when it is first asked for."""
    solved = cache(scheme)
    return lambda points: solved(fineness)(points)


def _union(shapes: Sequence[dde.geometry.Geometry]) -> dde.geometry.Geometry:
    """It is a balanced tree, as DeepXDE's time to draw points doubles with each level."""
    half = len(shapes) // 2
    return _union(shapes[:half]) | _union(shapes[half:]) if half else shapes[0]


def _perforated(spans: Sequence[Span], holes: Sequence[Hole]) -> dde.geometry.Geometry:
    return box(spans) - _union([dde.geometry.Disk(hole.centre, hole.radius) for hole in holes])


def _on_holes(holes: Sequence[Hole]) -> Filter:
    """The filter that selects their circles."""
    centres = np.array([hole.centre for hole in holes])
    radii = np.array([hole.radius for hole in holes])
    return lambda x, on: on and bool(np.any(np.hypot(*(x[:2] - centres).T) < 1.01 * radii))


def _burgers() -> ViscousProblem:
    """Burgers1d: a shock that forms and stands still.

    Equation: uₜ + uuₓ = νuₓₓ, with ν = 0.01/π.
    Domain: x in [−1, 1], up to t = 1.
    Conditions: u₀ = −sin πx, and u = 0 at both ends.
    Reference: Cole and Hopf's solution.
    """
    nu = 0.01 / np.pi
    spans = [(-1.0, 1.0)]

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return jacobian(u, x, j=1) + u * jacobian(u, x, j=0) - nu * hessian(u, x)

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(spans), 1)
        start = initial_conditions(geometry, [lambda x: -np.sin(np.pi * x[:, :1])])
        return time_pde(geometry, pde, [*start, *holding(geometry, [0], everywhere)])

    exact = cole_hopf(sines((-1, np.pi)), nu)
    return ViscousProblem(data=data, viscosity=0.0, spans=spans, end=1, exact=exact, tolerance=_TOLERANCE)


def plate_with_holes(fineness: float) -> PerforatedRectangle:
    """The mesh of Poisson2d-C. At a fineness of one it has 100 cells along a side."""
    holes = [Hole((x, y), 0.1, 0) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]
    return PerforatedRectangle([(-0.5, 0.5)] * 2, holes, 0.01 / fineness, round(128 * fineness))


def _poisson_2d() -> ViscousProblem:
    """Poisson2d-C: a plate with four cold holes.

    Equation: Δu = 0.
    Domain: [−0.5, 0.5]² without four disks of radius 0.1 about (±0.3, ±0.3).
    Conditions: u = 1 on the square, and 0 on the circles.
    Reference: quadratic finite elements.
    """
    spans = plate_with_holes(1).spans
    holes = plate_with_holes(1).holes

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = _perforated(spans, holes)
        conditions = [*holding(shape, [1], elsewhere(_on_holes(holes))), *holding(shape, [0], _on_holes(holes))]
        return steady_pde(shape, lambda x, u: laplacian(u, x), conditions)

    def scheme(fineness: int) -> Solution:
        return solve_laplace(plate_with_holes(fineness), outer_value=1)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        tolerance=_TOLERANCE,
    )


def _poisson_3d() -> ViscousProblem:
    """Poisson3d-CG: two media with four cavities.

    Equation: −Δu + k²u = 20 exp(s₁ + s₂ + s₃)(r² − 1)/(r² + 1) + 100 s₁s₂s₃, where s = (sin πx, sin 10πy, sin 5πz), r
        is the distance from the origin, and k is 8 below z = 0.5 and 10 above.
    Domain: the unit cube without four balls.
    Conditions: ∂u/∂n = 0.
    Reference: quadratic B-splines, integrated over the shape.
    """
    balls = [((0.4, 0.3, 0.6), 0.2), ((0.6, 0.7, 0.6), 0.2), ((0.2, 0.8, 0.7), 0.1), ((0.6, 0.2, 0.3), 0.1)]
    spans = [UNIT] * 3

    def source(x: ArrayOrTensor) -> ArrayOrTensor:
        s1, s2, s3 = (sin(waves * np.pi * x[..., axis : axis + 1]) for axis, waves in enumerate([1, 10, 5]))
        r2 = x[..., :1] ** 2 + x[..., 1:2] ** 2 + x[..., 2:] ** 2
        return 20 * exp(s1 + s2 + s3) * (r2 - 1) / (r2 + 1) + 100 * s1 * s2 * s3

    def reaction(x: ArrayOrTensor) -> ArrayOrTensor:
        one = 0 * x[..., 2:] + 1
        return ops.library(x).where(x[..., 2:] < 0.5, 8**2 * one, 10**2 * one)

    def distance(x: np.ndarray) -> np.ndarray:
        return np.asarray(np.min([np.linalg.norm(x - centre, axis=-1) - radius for centre, radius in balls], axis=0))

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return -laplacian(u, x, dim=3) + reaction(x) * u - source(x)

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = box(spans) - _union([dde.geometry.Sphere(*ball) for ball in balls])
        return steady_pde(shape, pde, [dde.icbc.NeumannBC(shape, constant(0), everywhere)])

    def scheme(fineness: int) -> Solution:
        return solve_insulated(distance, lambda x: reaction(x)[..., 0], lambda x: source(x)[..., 0], 36 * fineness)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        tolerance=_TOLERANCE,
    )


def _heat_with_two_scales() -> ViscousProblem:
    """Heat2d-MS: ripples that decay across a plate, and hardly along it.

    Equation: uₜ = uₓₓ/(500π)² + u_yy/π².
    Domain: the unit square, up to t = 5.
    Conditions: u₀ = sin 20πx sin πy, and u = 0 on the sides.
    Reference: u = u₀ exp(−(1 + 1/625) t).
    """
    end = 5

    def exact(x: np.ndarray) -> np.ndarray:
        decay = np.exp(-(1 + 1 / 625) * x[..., 2:])
        values: np.ndarray = np.sin(20 * np.pi * x[..., :1]) * np.sin(np.pi * x[..., 1:2]) * decay
        return values

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return jacobian(u, x, j=2) - hessian(u, x) / (500 * np.pi) ** 2 - hessian(u, x, i=1, j=1) / np.pi**2

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(_SQUARE), end)
        return time_pde(geometry, pde, [*initial_conditions(geometry, [exact]), *holding(geometry, [0], everywhere)])

    return ViscousProblem(data=data, viscosity=0.0, spans=_SQUARE, end=end, exact=exact, tolerance=_TOLERANCE)


def _heat_exchanger() -> ViscousProblem:
    """Heat2d-CG: a plate that 17 pipes warm.

    Equation: uₜ = Δu.
    Domain: [−8, 8] × [−12, 12] without 11 disks of radius 1 and 6 of radius 0.4, up to t = 3.
    Conditions: u₀ = 0, and ∂u/∂n = c − u, where c is 5 on the large circles, 1 on the small ones and 0.1 outside.
    Reference: quadratic finite elements.
    """
    spans = [(-8.0, 8.0), (-12.0, 12.0)]
    end = 3
    large = [Hole((x, y), 1, 5) for x in (-4, 4) for y in (-9, -3, 3, 9)] + [Hole((0, y), 1, 5) for y in (-6, 0, 6)]
    small = [Hole((x, y), 0.4, 1) for x in (-3.2, 3.2) for y in (-6, 0, 6)]

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return jacobian(u, x, j=2) - laplacian(u, x)

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(_perforated(spans, large + small), end)
        conditions = [
            *initial_conditions(geometry, [constant(0)]),
            dde.icbc.RobinBC(geometry, lambda _, u: 5 - u, _on_holes(large)),
            dde.icbc.RobinBC(geometry, lambda _, u: 1 - u, _on_holes(small)),
            dde.icbc.RobinBC(geometry, lambda _, u: 0.1 - u, elsewhere(_on_holes(large + small))),
        ]
        return time_pde(geometry, pde, conditions)

    def scheme(fineness: int) -> Solution:
        shape = PerforatedRectangle(spans, large + small, 0.2 / fineness, 64 * fineness)
        return solve_heat(shape, outer_value=0.1, times=_times(end), steps=4 * fineness)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        end=end,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        tolerance=_TOLERANCE,
    )


def _long_heating() -> ViscousProblem:
    """Heat2d-LT: a reaction that is driven to and fro twelve times.

    Equation: uₜ = 0.001 Δu + 5 sin(u²)(1 + 2 sin(πt/4)) sin 4πx sin 2πy.
    Domain: the unit square, up to t = 100.
    Conditions: u₀ = sin 4πx sin 3πy, and u = 0 on the sides.
    Reference: a sine series.
    """
    diffusivity = 1e-3
    end = 100

    def source(u: ArrayOrTensor, x: ArrayOrTensor, y: ArrayOrTensor, t: ArrayOrTensor) -> ArrayOrTensor:
        return 5 * (1 + 2 * sin(np.pi * t / 4)) * sin(4 * np.pi * x) * sin(2 * np.pi * y) * sin(u**2)

    def initial(x: np.ndarray) -> np.ndarray:
        values: np.ndarray = np.sin(4 * np.pi * x[..., :1]) * np.sin(3 * np.pi * x[..., 1:2])
        return values

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return jacobian(u, x, j=2) - diffusivity * laplacian(u, x) - source(u, *split_outputs(x, 3))

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(_SQUARE), end)
        return time_pde(geometry, pde, [*initial_conditions(geometry, [initial]), *holding(geometry, [0], everywhere)])

    def scheme(fineness: int) -> Solution:
        return patterns.reacting_square(diffusivity, source, initial, _times(end), 128 * fineness, 0.04 / fineness)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=_SQUARE,
        end=end,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        tolerance=_TOLERANCE,
    )


def _pulsing_flow() -> ViscousProblem:
    """NS2d-LT: a flow that pulses to and fro in a channel.

    Equation: incompressible Navier-Stokes for (u, v, p), with ν = 0.01 and a force −sin πx sin πy sin πt along y.
    Domain: [0, 2] × [0, 1], up to t = 5.
    Conditions: at rest at first. At the inlet u = sin πy (sin πt + sin 3πt + sin 5πt) and v = 0. No slip on the walls.
        At the outlet p = 0 [and v = 0].
    Reference: Richardson's extrapolation from two staggered grids.
    """
    nu = 0.01
    spans = [(0.0, 2.0), UNIT]
    end = 5
    frequencies = np.pi * np.array([1, 3, 5])

    def force(x: ArrayOrTensor, y: ArrayOrTensor, t: ArrayOrTensor) -> ArrayOrTensor:
        return -sin(np.pi * t) * sin(np.pi * x) * sin(np.pi * y)

    def inflow(x: np.ndarray) -> np.ndarray:
        values: np.ndarray = np.sin(np.pi * x[:, 1:2]) * np.sin(frequencies * x[:, 2:]).sum(axis=1, keepdims=True)
        return values

    def inflow_rate(y: np.ndarray, t: float) -> np.ndarray:
        rates: np.ndarray = np.sin(np.pi * y) * (frequencies @ np.cos(frequencies * t))
        return rates

    def pde(x: Tensor, y: Tensor) -> list[Tensor]:
        along, across, divergence = navier_stokes(nu)(x, y)
        across = across - force(*split_outputs(x, 3))
        return [jacobian(y, x, i=0, j=2) + along, jacobian(y, x, i=1, j=2) + across, divergence]

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(spans), end)
        conditions = [
            *initial_conditions(geometry, [constant(0), constant(0)]),
            dde.icbc.DirichletBC(geometry, inflow, at(0, 0), 0),
            dde.icbc.DirichletBC(geometry, constant(0), at(1, 0, 1), 0),
            dde.icbc.DirichletBC(geometry, constant(0), everywhere, 1),
            dde.icbc.DirichletBC(geometry, constant(0), at(0, 2), 2),
        ]
        return time_pde(geometry, pde, conditions)

    def on_cells(cells: int) -> Solution:
        return Channel(2, nu, inflow_rate, lambda x, y, t: force(x, y, np.array([t])), cells).solve(_times(end))

    def scheme(fineness: int) -> Solution:
        coarse = on_cells(48 * fineness)
        fine = on_cells(96 * fineness)
        return lambda points: (4 * fine(points) - coarse(points)) / 3

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        end=end,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        variables=FLOW_VARIABLES,
        tolerance=_TOLERANCE,
    )


def _wave() -> ViscousProblem:
    """Wave1d: a string with two modes. Time is the second column of a rectangle, so the problem counts as steady.

    Equation: uₜₜ = 4uₓₓ.
    Domain: the unit square of (x, t).
    Conditions: the reference's values at both ends and at first, and uₜ = 0 at first.
    Reference: u = sin πx cos 2πt + 0.5 sin 4πx cos 8πt.
    """

    def exact(points: np.ndarray) -> np.ndarray:
        x = np.pi * points[..., :1]
        t = np.pi * points[..., 1:]
        values: np.ndarray = np.sin(x) * np.cos(2 * t) + 0.5 * np.sin(4 * x) * np.cos(8 * t)
        return values

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return hessian(u, x, i=1, j=1) - 4 * hessian(u, x)

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = box(_SQUARE)
        conditions = [
            dde.icbc.NeumannBC(shape, constant(0), at(1, 0)),
            dde.icbc.DirichletBC(shape, exact, at(1, 0)),
            dde.icbc.DirichletBC(shape, exact, at(0, 0, 1)),
        ]
        return steady_pde(shape, pde, conditions)

    return ViscousProblem(data=data, viscosity=0.0, spans=_SQUARE, exact=exact, tolerance=_TOLERANCE)


def _periodic(geometry: dde.geometry.GeometryXTime, spans: Sequence[Span], outputs: int, orders: int) -> Conditions:
    """The conditions that make each output periodic along each axis, with its derivatives below this order."""
    conditions: Conditions = []
    for axis, span in enumerate(spans):
        for output in range(outputs):
            for order in range(orders):
                conditions.append(dde.icbc.PeriodicBC(geometry, axis, at(axis, *span), order, output))
    return conditions


def _gray_scott() -> ViscousProblem:
    """Gray-Scott: a spot of one species that spreads into a pattern.

    Equation: uₜ = 1e-5 Δu + 0.04 (1 − u) − uv², and vₜ = 5e-6 Δv − 0.1 v + uv².
    Domain: [−1, 1]², up to t = 200.
    Conditions: u₀ = 1 − exp(−80 |x + (0.05, 0.02)|²) and v₀ = exp(−80 |x − (0.05, 0.02)|²) [and periodic].
    Reference: a Fourier series.
    """
    spans = [(-1.0, 1.0)] * 2
    end = 200
    diffusivities = 1e-5, 5e-6
    feed = 0.04
    removal = 0.1

    def spot(x: np.ndarray, side: int) -> np.ndarray:
        values: np.ndarray = np.exp(-80 * ((x[..., :1] - 0.05 * side) ** 2 + (x[..., 1:2] - 0.02 * side) ** 2))
        return values

    def initial(x: np.ndarray) -> np.ndarray:
        return np.concatenate([1 - spot(x, -1), spot(x, 1)], axis=-1)

    def pde(x: Tensor, y: Tensor) -> list[Tensor]:
        u, v = split_outputs(y, 2)
        return [
            jacobian(u, x, j=2) - diffusivities[0] * laplacian(u, x) - feed * (1 - u) + u * v**2,
            jacobian(v, x, j=2) - diffusivities[1] * laplacian(v, x) + removal * v - u * v**2,
        ]

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(spans), end)
        start = initial_conditions(geometry, [lambda x: 1 - spot(x, -1), lambda x: spot(x, 1)])
        return time_pde(geometry, pde, [*start, *_periodic(geometry, spans, outputs=2, orders=2)])

    def scheme(fineness: int) -> Solution:
        return patterns.gray_scott(diffusivities, feed, removal, initial, _times(end), 256 * fineness, 1 / fineness)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        end=end,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        variables=("u", "v"),
        tolerance=_TOLERANCE,
    )


def _kuramoto_sivashinsky() -> ViscousProblem:
    """KS: a smooth wave that breaks up into chaos.

    Equation: uₜ + (100/16) uuₓ + (100/16²) uₓₓ + (100/16⁴) uₓₓₓₓ = 0.
    Domain: x in [0, 2π], up to t = 1.
    Conditions: u₀ = cos x (1 + sin x) [and periodic].
    Reference: a Fourier series.
    """
    spans = [(0.0, 2 * np.pi)]
    alpha, beta, gamma = coefficients = 100 / 16, 100 / 16**2, 100 / 16**4

    def initial(x: ArrayOrTensor) -> ArrayOrTensor:
        return cos(x[:, :1]) * (1 + sin(x[:, :1]))

    def pde(x: Tensor, u: Tensor) -> Tensor:
        u_xx = hessian(u, x)
        return jacobian(u, x, j=1) + alpha * u * jacobian(u, x, j=0) + beta * u_xx + gamma * hessian(u_xx, x)

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(spans), 1)
        ends = _periodic(geometry, spans, outputs=1, orders=2)
        return time_pde(geometry, pde, [*initial_conditions(geometry, [initial]), *ends])

    def scheme(fineness: int) -> Solution:
        return patterns.kuramoto_sivashinsky(coefficients, initial, _times(1), 512 * fineness, 4e-5 / fineness)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        end=1,
        exact=_on_demand(scheme, 2),
        coarser=_on_demand(scheme, 1),
        tolerance=_TOLERANCE,
    )


def _poisson_5d() -> ViscousProblem:
    """PoissonNd: Poisson's equation in five dimensions.

    Equation: −Δu = (π²/4) Σ sin(πxᵢ/2).
    Domain: the unit cube.
    Conditions: the reference's values on the boundary.
    Reference: u = Σ sin(πxᵢ/2).
    """
    dim = 5

    def exact(x: ArrayOrTensor) -> ArrayOrTensor:
        return total(sin(np.pi / 2 * x[..., axis : axis + 1]) for axis in range(dim))

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return laplacian(u, x, dim) + np.pi**2 / 4 * exact(x)

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = dde.geometry.Hypercube([0] * dim, [1] * dim)
        return dde.data.PDE(shape, pde, [dde.icbc.DirichletBC(shape, exact, everywhere)], 8192, 2048)

    return ViscousProblem(data=data, viscosity=0.0, spans=[UNIT] * dim, exact=exact, tolerance=1e-5)


def _inverse_poisson() -> ViscousProblem:
    """PoissonInv: a conductivity a that is to be found from noisy readings of the temperature u.

    Equation: −∇·(a∇u) = f, with the f that the reference gives.
    Domain: the unit square.
    Conditions: a on the boundary, and u on a grid of 50 × 50 nodes, with a normal noise of 0.1 that is drawn once.
    Reference: u = sin πx sin πy and a = 1/(1 + x² + y² + (x − 1)² + (y − 1)²).
    """

    def fields(x: ArrayOrTensor, y: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        return sin(np.pi * x) * sin(np.pi * y), 1 / (1 + x**2 + y**2 + (x - 1) ** 2 + (y - 1) ** 2)

    def exact(points: np.ndarray) -> np.ndarray:
        return np.stack(fields(points[..., 0], points[..., 1]), axis=-1)

    def source(x: Tensor, y: Tensor) -> Tensor:
        u, a = fields(x, y)
        slopes = (2 * x - 1) * cos(np.pi * x) * sin(np.pi * y) + (2 * y - 1) * sin(np.pi * x) * cos(np.pi * y)
        return 2 * np.pi**2 * a * u + 2 * np.pi * a**2 * slopes

    def pde(x: Tensor, outputs: Tensor) -> Tensor:
        u, a = split_outputs(outputs, 2)
        along_x, along_y = (jacobian(a * jacobian(u, x, j=axis), x, j=axis) for axis in (0, 1))
        return along_x + along_y + source(*split_outputs(x, 2))

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = box(_SQUARE)
        nodes = grid(*[np.linspace(0, 1, 50)] * 2).reshape(-1, 2)
        readings = np.random.default_rng(0).normal(exact(nodes)[:, :1], 0.1)
        on_the_sides = dde.icbc.DirichletBC(shape, lambda x: exact(x)[:, 1:], everywhere, 1)
        return steady_pde(shape, pde, [dde.icbc.PointSetBC(nodes, readings, 0), on_the_sides])

    return ViscousProblem(
        data=data, viscosity=0.0, spans=_SQUARE, exact=exact, variables=("u", "a"), tolerance=_TOLERANCE
    )


PINNACLE = {
    "burgers1d": _burgers(),
    "poisson2d-c": _poisson_2d(),
    "poisson3d-cg": _poisson_3d(),
    "heat2d-ms": _heat_with_two_scales(),
    "heat2d-cg": _heat_exchanger(),
    "heat2d-lt": _long_heating(),
    "ns2d-lt": _pulsing_flow(),
    "wave1d": _wave(),
    "gray-scott": _gray_scott(),
    "ks": _kuramoto_sivashinsky(),
    "poisson-nd": _poisson_5d(),
    "poisson-inv": _inverse_poisson(),
}
