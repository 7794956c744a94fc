"""Steady problems with layers, shocks and corners, as their users would write them."""

from collections.abc import Callable, Sequence

import numpy as np

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor, UserFunction
from ...jets import total
from ...solutions import steady_flows, steady_gas
from ..benchmark import GivenViscosity
from .laws import GAMMA, PLANE_GAS_VARIABLES, plane_gas_laws
from .parts import (
    UNIT,
    Conditions,
    Filter,
    Span,
    box,
    constant,
    elsewhere,
    everywhere,
    hessian,
    jacobian,
    split_outputs,
    zero_slopes,
)
from .viscous import ViscousProblem

FLOW_VARIABLES = ("u", "v", "p")
RAMP_SPANS = ((0, 1.5), UNIT)

_TRAINING_POINTS = {1: (256, 2), 2: (2560, 400), 3: (7680, 1440)}  # inside and on the boundary, by dimension
_ON_PLACE = 1e-5  # how near to a side a point must be to count as on it


def steady_pde(shape: dde.geometry.Geometry, pde: UserFunction, conditions: Conditions) -> dde.data.PDE:
    """A `PDE` whose numbers of training points grow with the dimension of its geometry."""
    num_domain, num_boundary = _TRAINING_POINTS[shape.dim]
    return dde.data.PDE(shape, pde, conditions, num_domain, num_boundary)


def at(axis: int, *places: float) -> Filter:
    """The filter that selects the boundary where one coordinate has any of these values."""
    return lambda x, on: on and any(abs(x[axis] - place) < _ON_PLACE for place in places)


def holding(shape: dde.geometry.Geometry, state: Sequence[float], where: Filter) -> Conditions:
    """The Dirichlet conditions that hold the first outputs at the values of `state`."""
    return [dde.icbc.DirichletBC(shape, constant(value), where, output) for output, value in enumerate(state)]


def slipping(geometry: dde.geometry.Geometry, wall: Filter, scalars: Sequence[int]) -> Conditions:
    """The conditions of a slip wall, for a flow whose outputs 1 and 2 are a velocity or a discharge.

    The normal velocity is zero. The tangential velocity and the outputs in `scalars` have no slope across the wall.
    """

    def normal(points: np.ndarray) -> list[Tensor]:
        normals = geometry.boundary_normal(points).astype(points.dtype)
        return [dde.backend.as_tensor(normals[:, [axis]]) for axis in (0, 1)]

    def normal_velocity(x: Tensor, y: Tensor, points: np.ndarray) -> Tensor:
        nx, ny = normal(points)
        return y[:, 1:2] * nx + y[:, 2:3] * ny

    def shear(x: Tensor, y: Tensor, points: np.ndarray) -> Tensor:
        nx, ny = normal(points)
        du_dn = jacobian(y, x, i=1, j=0) * nx + jacobian(y, x, i=1, j=1) * ny
        dv_dn = jacobian(y, x, i=2, j=0) * nx + jacobian(y, x, i=2, j=1) * ny
        return dv_dn * nx - du_dn * ny

    return [
        dde.icbc.OperatorBC(geometry, normal_velocity, wall),
        dde.icbc.OperatorBC(geometry, shear, wall),
        *zero_slopes(geometry, scalars, wall),
    ]


def laplacian(u: Tensor, x: Tensor, dim: int = 2) -> Tensor:
    """Δu, over the first `dim` columns of the points x."""
    return total(hessian(u, x, i=axis, j=axis) for axis in range(dim))


def navier_stokes(nu: ArrayOrTensor) -> UserFunction:
    """The `pde` of steady incompressible flow on a plane, (u·∇)u + ∇p = νΔu and ∇·u = 0, for (u, v, p)."""

    def pde(x: Tensor, y: Tensor) -> list[Tensor]:
        u, v, p = split_outputs(y, 3)
        residuals = []
        for axis, component in enumerate([u, v]):
            advection = u * jacobian(component, x, j=0) + v * jacobian(component, x, j=1)
            residuals.append(advection + jacobian(p, x, j=axis) - nu * laplacian(component, x))
        divergence = jacobian(u, x, j=0) + jacobian(v, x, j=1)
        return [*residuals, divergence]

    return pde


def steady_euler(nu: ArrayOrTensor) -> UserFunction:
    """The `pde` of a steady gas on a plane, fₓ + g_y = νΔq for each of Euler's laws, for (ρ, u, v, p)."""

    def pde(x: Tensor, y: Tensor) -> list[Tensor]:
        laws = plane_gas_laws(*split_outputs(y, 4))
        return [jacobian(f, x, j=0) + jacobian(g, x, j=1) - nu * laplacian(q, x) for q, f, g in laws]

    return pde


def _pipe() -> ViscousProblem:
    """Hot water in a pipe, with a boundary layer at the cold outlet.

    Equation: 10Tₓ = νTₓₓ, with ν = 0.01.
    Domain: x in [0, 1].
    Conditions: T = 100 at x = 0, and T = 20 at x = 1.
    Reference: T = 100 − 80 exp(1000(x − 1)).
    """

    def data(nu: GivenViscosity) -> dde.data.PDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            return 10 * jacobian(u, x, j=0) - nu * hessian(u, x)

        shape = box([UNIT])
        inlet = holding(shape, [100], at(0, 0))
        outlet = holding(shape, [20], at(0, 1))
        return steady_pde(shape, pde, inlet + outlet)

    def exact(x: np.ndarray) -> np.ndarray:
        values: np.ndarray = 100 - 80 * np.exp(1000 * (x - 1))
        return values

    return ViscousProblem(data=data, viscosity=0.01, spans=[UNIT], exact=exact, variables=("T",), tolerance=1e-4)


def _hemker() -> ViscousProblem:
    """A hot cylinder in a stream, with a boundary layer in front and two interior layers behind (Hemker, 1996).

    Equation: uₓ = νΔu, with ν = 1e-3.
    Domain: [−3, 9] × [−3, 3] without the unit disk.
    Conditions: u = 1 on the disk, u = 0 at the inlet x = −3, and no slope across the other sides.
    Reference: finite elements on a graded mesh.
    """
    spans = [(-3, 9), (-3, 3)]
    viscosity = 1e-3

    def on_disk(x: np.ndarray, on: bool) -> bool:
        return on and x[0] ** 2 + x[1] ** 2 < 1.1

    def data(nu: GivenViscosity) -> dde.data.PDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            return jacobian(u, x, j=0) - nu * laplacian(u, x)

        shape = box(spans) - dde.geometry.Disk([0, 0], 1)
        inlet = at(0, -3)
        conditions = [
            *holding(shape, [1], on_disk),
            *holding(shape, [0], inlet),
            *zero_slopes(shape, [0], elsewhere(on_disk, inlet)),
        ]
        return steady_pde(shape, pde, conditions)

    return ViscousProblem(
        data=data,
        viscosity=viscosity,
        spans=spans,
        exact=steady_flows.deferred(steady_flows.hemker, viscosity, 160),
        coarser=steady_flows.deferred(steady_flows.hemker, viscosity, 80),
        tolerance=2e-3,
    )


def _corner() -> ViscousProblem:
    """Poisson's equation on an L, whose solution has an infinite gradient at the re-entrant corner.

    Equation: −Δu = 1.
    Domain: [−1, 1]² without its upper right quarter.
    Conditions: u = 0 on the whole boundary.
    Reference: finite elements on a graded mesh.
    """

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return -laplacian(u, x) - 1

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = dde.geometry.Polygon([[0, 0], [1, 0], [1, -1], [-1, -1], [-1, 1], [0, 1]])
        return steady_pde(shape, pde, holding(shape, [0], everywhere))

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=[(-1, 1)] * 2,
        exact=steady_flows.deferred(steady_flows.corner, 160),
        coarser=steady_flows.deferred(steady_flows.corner, 80),
        tolerance=1e-3,
    )


def _cavity() -> ViscousProblem:
    """The lid-driven cavity, at a Reynolds number of 1000.

    Equation: incompressible Navier-Stokes for (u, v, p), with ν = 1e-3.
    Domain: [0, 1]².
    Conditions: (u, v) = (1, 0) on the lid y = 1 and (0, 0) on the walls, and p = 0 at the origin.
    Reference: Newton's method for the stream function, on 384² cells. The pressure is compared without its mean.
    """
    spans = [UNIT, UNIT]
    viscosity = 1e-3

    def data(nu: GivenViscosity) -> dde.data.PDE:
        shape = box(spans)
        lid = at(1, 1)
        conditions = [
            *holding(shape, [1, 0], lid),
            *holding(shape, [0, 0], elsewhere(lid)),
            dde.icbc.PointSetBC(np.zeros((1, 2)), np.zeros((1, 1)), component=2),
        ]
        return steady_pde(shape, navier_stokes(nu), conditions)

    return ViscousProblem(
        data=data,
        viscosity=viscosity,
        spans=spans,
        exact=steady_flows.deferred(steady_flows.cavity, viscosity, 384),
        coarser=steady_flows.deferred(steady_flows.cavity, viscosity, 192),
        variables=FLOW_VARIABLES,
        tolerance=2e-3,
        floating=(2,),
    )


def _supersonic(
    data: Callable[[GivenViscosity], dde.data.PDE], viscosity: float, spans: Sequence[Span], flow: steady_gas.Flow
) -> ViscousProblem:
    """A steady flow of gas whose reference is a scheme's solution on the fitted grid of `flow`."""
    return ViscousProblem(
        data=data,
        viscosity=viscosity,
        spans=spans,
        exact=steady_flows.deferred(steady_gas.solution, flow, viscosity, GAMMA, 1.0),
        coarser=steady_flows.deferred(steady_gas.solution, flow, viscosity, GAMMA, 0.5),
        variables=PLANE_GAS_VARIABLES,
        positive=(0, 3),
    )


def _gas_past(shape: dde.geometry.Geometry, nu: GivenViscosity, inflow: Conditions, wall: Filter) -> dde.data.PDE:
    """Steady Euler flow along a slip wall. The rest of the boundary is a supersonic outlet, with no condition."""
    return steady_pde(shape, steady_euler(nu), inflow + slipping(shape, wall, scalars=(0, 3)))


def _free_stream(mach: float) -> list[float]:
    """(ρ, u, v, p) of a stream along x, in which the speed of sound is 1."""
    return [1, mach, 0, 1 / GAMMA]


def ramp_shape() -> dde.geometry.Polygon:
    """The box [0, 1.5] × [0, 1], whose floor turns up by 10° at x = 0.5."""
    return dde.geometry.Polygon([[0, 0], [0.5, 0], [1.5, np.tan(np.radians(10))], [1.5, 1], [0, 1]])


RAMP_WALL = elsewhere(at(0, 0, 1.5), at(1, 1))  # the floor
RAMP_INFLOW = elsewhere(RAMP_WALL, at(0, 1.5))  # the left side and the top


def _ramp() -> ViscousProblem:
    """A stream of Mach 2 that meets a ramp, and turns through an oblique shock.

    Equation: steady Euler for (ρ, u, v, p), with ν = 5e-4.
    Domain: `ramp_shape`.
    Conditions: the free stream on the left and at the top, and a slip wall along the floor.
    Reference: a scheme that resolves the shock.
    """
    mach = 2

    def data(nu: GivenViscosity) -> dde.data.PDE:
        shape = ramp_shape()
        return _gas_past(shape, nu, holding(shape, _free_stream(mach), RAMP_INFLOW), RAMP_WALL)

    return _supersonic(data, 5e-4, RAMP_SPANS, steady_gas.ramp(mach, GAMMA))


def _reflection() -> ViscousProblem:
    """An oblique shock in a stream of Mach 2.9, which reflects from a wall.

    Equation: steady Euler for (ρ, u, v, p), with ν = 1e-3.
    Domain: [0, 4.1] × [0, 1].
    Conditions: the states ahead of the shock on the left and behind it at the top, and a slip wall at y = 0.
    Reference: a scheme that resolves the shocks.
    """
    spans = [(0, 4.1), UNIT]
    ahead = 1, 2.9, 0, 1 / GAMMA
    behind = 1.69997, 2.61934, -0.50632, 1.52819

    def data(nu: GivenViscosity) -> dde.data.PDE:
        shape = box(spans)
        inflow = holding(shape, ahead, at(0, 0)) + holding(shape, behind, at(1, 1))
        return _gas_past(shape, nu, inflow, wall=at(1, 0))

    return _supersonic(data, 1e-3, spans, steady_gas.reflection(ahead, behind))


def _bow() -> ViscousProblem:
    """The bow shock in front of a cylinder, in a stream of Mach 3.

    Equation: steady Euler for (ρ, u, v, p), with ν = 3e-3.
    Domain: [−1.3, 0] × [0, 2] without the disk of radius 0.5 about the origin.
    Conditions: the free stream on the left and at the top, and a slip wall on the cylinder and the plane of symmetry.
    Reference: a scheme that resolves the shock.
    """
    spans = [(-1.3, 0), (0, 2)]
    mach = 3

    def data(nu: GivenViscosity) -> dde.data.PDE:
        shape = box(spans) - dde.geometry.Disk([0, 0], 0.5)
        wall = elsewhere(at(0, -1.3, 0), at(1, 2))
        inflow = holding(shape, _free_stream(mach), elsewhere(wall, at(0, 0)))
        return _gas_past(shape, nu, inflow, wall)

    return _supersonic(data, 3e-3, spans, steady_gas.bow(mach, GAMMA))


STEADY = {
    "pipe": _pipe(),
    "hemker": _hemker(),
    "corner": _corner(),
    "cavity": _cavity(),
    "ramp": _ramp(),
    "reflection": _reflection(),
    "bow": _bow(),
}
