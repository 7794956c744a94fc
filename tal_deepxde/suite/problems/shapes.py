"""Problems in time round an obstacle or in three dimensions, as their users would write them."""

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor, UserFunction
from ...jets import total
from ...solutions import shapes
from ...solutions.cache import cached
from ..benchmark import GivenViscosity
from .interval import FLAT, ZERO, Derivatives, IntervalSystem, jump
from .laws import (
    GAS_VARIABLES,
    PLANE_WATER_VARIABLES,
    SOD_LEFT,
    SOD_RIGHT,
    gas_conserved,
    gas_laws,
    gas_primitive,
    plane_residuals,
    plane_water_laws,
    solid_gas_laws,
)
from .parts import (
    UNIT,
    Conditions,
    Fields,
    box,
    constant,
    everywhere,
    exp,
    initial_conditions,
    jacobian,
    space_time,
    split_outputs,
    time_pde,
    zero_slopes,
)
from .steady import at, laplacian, slipping
from .viscous import Solution, ViscousProblem, times_of

EXPLOSION_RADIUS = 0.4  # of the ball of dense gas

_CUBE = (UNIT, UNIT, UNIT)


def _pillar() -> ViscousProblem:
    """A dam that breaks in a tank, whose bore runs round a pillar.

    Equation: shallow water with unit gravity, for (h, hu, hv), with ν = 5e-3.
    Domain: [0, 4] × [0, 2] without the disk of radius 0.3 about (2, 1), up to t = 1.5.
    Conditions: at rest, with h = 2 for x < 1 and h = 1 beyond. The whole boundary is a slip wall.
    Reference: central differences on the upper half, with 240 cells to a unit of length.
    """
    spans = [(0, 4), (0, 2)]
    end = 1.5
    viscosity = 5e-3
    radius = 0.3

    def initial_depth(x: np.ndarray) -> np.ndarray:
        return np.where(x[..., :1] < 1, 2.0, 1.0)

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            return plane_residuals(plane_water_laws(y[:, :1], y[:, 1:2], y[:, 2:]), x, nu)

        geometry = space_time(box(spans) - dde.geometry.Disk([2, 1], radius), end)
        starts = initial_conditions(geometry, [initial_depth, constant(0), constant(0)])
        return time_pde(geometry, pde, starts + slipping(geometry, everywhere, scalars=[0]))

    def by_differences(cells: int) -> Solution:
        @cache
        def table(times: tuple[float, ...]) -> np.ndarray:
            return cached([times, [viscosity, cells, radius]], lambda: [shapes.pillar(viscosity, times, cells)])[0]

        def solution(points: np.ndarray) -> np.ndarray:
            # The flow is symmetric about y = 1, where hv changes its sign.
            height = points[..., 1] - 1
            indices = np.stack([points[..., 0], np.abs(height)], axis=1) * cells - 0.5
            rows = []
            for state, index in zip(table(times_of(points)), indices, strict=True):
                rows.append([map_coordinates(field, index, order=1, mode="nearest") for field in state])
            values = np.array(rows)  # (times, outputs, n)
            values[:, 2] *= np.sign(height)

            # Interpolation would smear the jump in the initial depth.
            values[:, 0] = np.where(points[..., 2] == 0, initial_depth(points)[..., 0], values[:, 0])
            return values.swapaxes(1, 2)

        return solution

    return ViscousProblem(
        data=data,
        viscosity=viscosity,
        spans=spans,
        end=end,
        exact=by_differences(240),
        coarser=by_differences(120),
        variables=PLANE_WATER_VARIABLES,
        positive=(0,),
    )


def _front_3d() -> ViscousProblem:
    """A plane shock that crosses a cube along its diagonal.

    Equation: Burgers', uₜ + u(uₓ + u_y + u_z) = νΔu, with ν = 1e-3.
    Domain: [0, 1]³, up to t = 1.
    Conditions: the reference's values at the start and on the faces.
    Reference: the travelling wave u = (1 − tanh((x + y + z − 0.8 − 1.5t)/4ν))/2.
    """
    end = 1

    def exact(points: np.ndarray) -> np.ndarray:
        ahead = points[..., :3].sum(axis=-1, keepdims=True) - 0.8 - 1.5 * points[..., 3:]
        values: np.ndarray = 0.5 - 0.5 * np.tanh(ahead / 4e-3)
        return values

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            u_t = jacobian(u, x, j=3)
            advection = u * total(jacobian(u, x, j=axis) for axis in range(3))
            return u_t + advection - nu * laplacian(u, x, 3)

        geometry = space_time(box(_CUBE), end)
        start = dde.icbc.IC(geometry, exact, everywhere)
        faces = dde.icbc.DirichletBC(geometry, exact, everywhere)
        return time_pde(geometry, pde, [start, faces])

    return ViscousProblem(data=data, viscosity=1e-3, spans=_CUBE, end=end, exact=exact, tolerance=1e-3)


def _spherical_gas_terms(d: Derivatives, r: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
    """Viscous Euler with spherical symmetry, for ρ, the outward speed u, and p."""
    rho, u, p = fields
    laws = gas_laws(rho, u, p)
    momentum, _, energy_flux = [flux for _, flux in laws]
    geometric_sources = momentum, momentum * u + nu * momentum / r, energy_flux
    terms = []
    for (q, flux), source in zip(laws, geometric_sources, strict=True):
        terms.append(d.x(flux) + 2 * source / r - nu * (d.xx(q) + 2 * d.x(q) / r))
    return terms


def _revolved(radial: Solution) -> Solution:
    """(ρ, u, v, w, p) in space, from (ρ, u, p) as a function of the radius and the time."""

    def solution(points: np.ndarray) -> np.ndarray:
        radius = np.linalg.norm(points[..., :3], axis=-1, keepdims=True) + 1e-12
        fields = radial(np.concatenate([radius, points[..., 3:]], axis=-1))
        rho, speed, p = np.split(fields, 3, axis=-1)
        return np.concatenate([rho, speed * points[..., :3] / radius, p], axis=-1)

    return solution


def _planes_of_symmetry(geometry: dde.geometry.GeometryXTime) -> Conditions:
    """On each plane xᵢ = 0, the velocity across it is zero, and no other output of (ρ, u, v, w, p) has a slope."""
    conditions = []
    for axis in range(3):
        for output in range(5):
            kind = dde.icbc.DirichletBC if output == axis + 1 else dde.icbc.NeumannBC
            conditions.append(kind(geometry, constant(0), at(axis, 0), output))
    return conditions


def _explosion() -> ViscousProblem:
    """One octant of Toro's spherical explosion.

    Equation: Euler's for (ρ, u, v, w, p), with ν = 3e-3.
    Domain: [0, 1]³, up to t = 0.25.
    Conditions: at rest, with Sod's left state within a radius of 0.4 and his right state beyond. The faces through
        the origin are planes of symmetry. No wave reaches the others, which have no condition.
    Reference: central differences along a radius.
    """
    radial = IntervalSystem(
        terms=_spherical_gas_terms,
        initial=jump(SOD_LEFT, SOD_RIGHT, at=EXPLOSION_RADIUS),
        span=(0, 2),
        end=0.25,
        ends=[(FLAT, FLAT), (ZERO, FLAT), (FLAT, FLAT)],
        viscosity=3e-3,
        variables=GAS_VARIABLES,
        conserved=gas_conserved,
        primitive=gas_primitive,
    )

    def initial_values(radial_output: int) -> UserFunction:
        return lambda x: radial.initial(np.linalg.norm(x[:, :3], axis=1, keepdims=True))[radial_output]

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            residuals = []
            for q, *fluxes in solid_gas_laws(*split_outputs(y, 5)):
                q_t = jacobian(q, x, j=3)
                divergence = total(jacobian(flux, x, j=axis) for axis, flux in enumerate(fluxes))
                residuals.append(q_t + divergence - nu * laplacian(q, x, 3))
            return residuals

        geometry = space_time(box(_CUBE), radial.end)
        at_rest = [constant(0)] * 3
        starts = initial_conditions(geometry, [initial_values(0), *at_rest, initial_values(2)])
        return time_pde(geometry, pde, starts + _planes_of_symmetry(geometry))

    return ViscousProblem(
        data=data,
        viscosity=radial.viscosity,
        spans=_CUBE,
        end=radial.end,
        exact=_revolved(radial.by_differences(cells=4000, dt=1e-5)),
        coarser=_revolved(radial.by_differences(cells=2000, dt=2e-5)),
        variables=("rho", "u", "v", "w", "p"),
        positive=(0, 4),
        tolerance=1e-2,
    )


def _weld() -> ViscousProblem:
    """A source of heat that moves over the top of a plate.

    Equation: C·Tₜ = kΔT + P·exp(−3Σ((xᵢ − cᵢ)/wᵢ)²), with the centre c = (10 + 10t, 0, 5).
    Domain: [0, 40] × [−10, 10] × [0, 5], up to t = 2.
    Conditions: T₀ = 273.15, and every face is insulated.
    Reference: the heat kernel with mirror images, integrated over time by quadrature.
    """
    spans = [(0, 40), (-10, 10), (0, 5)]
    end = 2
    capacity = 4.005e-3  # C
    conductivity = 0.05  # k
    power = 940  # P
    widths = (1, 1.67, 1.67)  # w
    ambient = 273.15

    def pde(x: Tensor, temperature: Tensor) -> Tensor:
        offsets = x[:, :1] - 10 - 10 * x[:, 3:], x[:, 1:2], x[:, 2:3] - 5
        squared_distance = total((offset / width) ** 2 for offset, width in zip(offsets, widths, strict=True))
        source = power * exp(-3 * squared_distance)
        return capacity * jacobian(temperature, x, j=3) - conductivity * laplacian(temperature, x, 3) - source

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box(spans), end)
        start = initial_conditions(geometry, [constant(ambient)])
        return time_pde(geometry, pde, start + zero_slopes(geometry, [0]))

    def by_quadrature(nodes: int) -> Solution:
        def solution(points: np.ndarray) -> np.ndarray:
            rise = shapes.moving_source(points, conductivity / capacity, widths, nodes)
            temperature: np.ndarray = ambient + power / capacity * rise
            return temperature

        return solution

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        end=end,
        exact=by_quadrature(48),
        coarser=by_quadrature(24),
        variables=("T",),
        tolerance=1e-3,
    )


SHAPES = {
    "pillar": _pillar(),
    "front-3d": _front_3d(),
    "explosion": _explosion(),
    "weld": _weld(),
}
