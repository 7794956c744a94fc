"""Set-ups of the kinds that users post: the front enters through a side, and the units are those of their field."""

from dataclasses import replace

import numpy as np

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor
from ...solutions import soil
from ...solutions.differences import RobinCondition
from ..benchmark import GivenViscosity
from .interval import FLAT, Derivatives, IntervalSystem, from_table, held
from .laws import GRAVITY, VISCOSITY_RATIO, water_flux
from .parts import (
    UNIT,
    Fields,
    box,
    constant,
    elsewhere,
    everywhere,
    hessian,
    initial_conditions,
    jacobian,
    on_side,
    space_time,
    time_pde,
    zero_slopes,
)
from .viscous import Solution, ViscousProblem


def _channel() -> ViscousProblem:
    """A solute that enters a long, thin channel. Diffusion dominates.

    Equation: cₜ + 0.2cₓ = νΔc, with ν = 0.01.
    Domain: [0, 0.02] × [0, 0.002], up to t = 0.1.
    Conditions: c₀ = 0, c = 1 at the inlet x = 0, and no slope across the other sides.
    Reference: central differences along x, since the solution does not depend on y.
    """
    length = (0, 0.02)
    width = (0, 0.002)
    end = 0.1
    speed = 0.2

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, c: Tensor) -> Tensor:
            transport = jacobian(c, x, j=2) + speed * jacobian(c, x, j=0)
            return transport - nu * (hessian(c, x) + hessian(c, x, i=1, j=1))

        geometry = space_time(box([length, width]), end)
        inlet = on_side(0, 0)
        conditions = [
            dde.icbc.IC(geometry, constant(0), everywhere),
            dde.icbc.DirichletBC(geometry, constant(1), inlet),
            dde.icbc.NeumannBC(geometry, constant(0), elsewhere(inlet)),
        ]
        return time_pde(geometry, pde, conditions)

    def terms_along_x(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (c,) = fields
        return [speed * d.x(c) - nu * d.xx(c)]

    along_x = IntervalSystem(
        terms=terms_along_x,
        initial=lambda x: [0 * x],
        span=length,
        end=end,
        ends=[(held(1), FLAT)],
        viscosity=0.01,
        variables=("c",),
    )
    return replace(along_x.with_differences(cells=40, dt=6e-6), data=data, spans=[length, width])


def _flood_wave() -> ViscousProblem:
    """Supercritical flow in a channel one metre wide. Half-way through, the depth at the inlet doubles.

    Equation: shallow water for the speed u and the depth h, with ν = 0.028 and Manning's friction g·h·n²u²/R^(4/3).
        The roughness is n = 0.015, and the hydraulic radius R = h/(1 + 2h).
    Domain: x in [0, 20], up to t = 32.
    Conditions: u = 10 and h = 0.75 at the start and at the inlet, where h = 1.5 after t = 16. The outlet has none.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        u, h = fields
        friction = GRAVITY * h * (0.015 * u) ** 2 / (h / (1 + 2 * h)) ** (4 / 3)
        momentum = d.x(h * u**2 + GRAVITY * h**2 / 2) + friction - nu * d.xx(h * u)
        mass = d.x(h * u) - nu * d.xx(h)
        return [momentum, mass]

    def conserved(u: ArrayOrTensor, h: ArrayOrTensor) -> Fields:
        return [h * u, h]

    def primitive(discharge: np.ndarray, h: np.ndarray) -> Fields:
        return [discharge / h, h]

    inlet_depth = RobinCondition(1, 0, lambda t: np.where(t > 16, 1.5, 0.75))
    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [10 + 0 * x, 0.75 + 0 * x],
        span=(0, 20),
        end=32,
        ends=[(held(10), None), (inlet_depth, None)],
        viscosity=0.028,
        variables=("u", "h"),
        positive=(1,),
        conserved=conserved,
        primitive=primitive,
    )
    return system.with_differences(cells=4000, dt=4e-4)


def water_flood(viscosity: float, grid: tuple[int, float]) -> ViscousProblem:
    """Water that drives oil out of rock: Buckley and Leverett's equation, whose flux is not convex.

    Equation: Sₜ + f(S)ₓ = νSₓₓ with f = S²/(2(S² + m(1 − S)²)) and m = 0.89/4.62. The script multiplies it by the
        porosity 0.2, and expands f(S)ₓ into f′(S)Sₓ.
    Domain: x in [0, 1], up to t = 1.
    Conditions: S₀ = 0, and S = 1 at x = 0. The outlet has none.
    Reference: central differences of the conservation form.

    Args:
        viscosity: The value of ν.
        grid: The reference's number of cells, and its time step.
    """
    porosity = 0.2

    def conservation_form(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (s,) = fields
        return [d.x(water_flux(s)) - nu * d.xx(s)]

    def expanded_form(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (s,) = fields
        wave_speed = 0.1 * 2 * VISCOSITY_RATIO * s * (1 - s) / (s**2 + VISCOSITY_RATIO * (1 - s) ** 2) ** 2
        return [wave_speed * d.x(s) - porosity * nu * d.xx(s)]

    def stored_water(s: ArrayOrTensor) -> Fields:
        return [porosity * s]

    conserving = IntervalSystem(
        terms=conservation_form,
        initial=lambda x: [0 * x],
        span=UNIT,
        end=1,
        ends=[(held(1), None)],
        viscosity=viscosity,
        variables=("S",),
    )
    script = replace(conserving, terms=expanded_form, conserved=stored_water)
    cells, dt = grid
    return replace(conserving.with_differences(cells, dt), data=script.data)


def _chromatography() -> ViscousProblem:
    """Two solutes that compete for a solid, which takes them up quickly.

    Equation: (cᵢ + 0.613qᵢ)ₜ + 6.854(cᵢ)ₓ = Dᵢ(cᵢ)ₓₓ in the liquid, and (qᵢ)ₜ = kᵢ(qᵢ* − qᵢ) in the solid. The
        equilibrium is Langmuir's, q* = (3.23c₁, 6.5c₂)/(1 + 0.21c₁ + 0.422c₂). D = (ν, 1.222ν) with ν = 0.054, and
        k = (19.2, 11.4).
    Domain: x in [0, 10], up to t = 10.
    Conditions: a clean column, fed with c₁ = c₂ = 10 at x = 0 for a third of the time, and then with none.
    Reference: central differences.
    """
    phase_ratio = 0.613  # the solid's volume over the liquid's

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        c1, c2, q1, q2 = fields
        competition = 1 + 0.21 * c1 + 0.422 * c2
        return [
            6.854 * d.x(c1) - nu * d.xx(c1),
            6.854 * d.x(c2) - 1.222 * nu * d.xx(c2),
            19.2 * (q1 - 3.23 * c1 / competition),
            11.4 * (q2 - 6.5 * c2 / competition),
        ]

    def conserved(c1: ArrayOrTensor, c2: ArrayOrTensor, q1: ArrayOrTensor, q2: ArrayOrTensor) -> Fields:
        return [c1 + phase_ratio * q1, c2 + phase_ratio * q2, q1, q2]

    def primitive(total1: np.ndarray, total2: np.ndarray, q1: np.ndarray, q2: np.ndarray) -> Fields:
        return [total1 - phase_ratio * q1, total2 - phase_ratio * q2, q1, q2]

    feed = RobinCondition(1, 0, lambda t: np.where(t < 10 / 3, 10.0, 0.0))
    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [0 * x] * 4,
        span=(0, 10),
        end=10,
        ends=[(feed, None), (feed, None), (None, None), (None, None)],
        viscosity=0.054,
        variables=("c1", "c2", "q1", "q2"),
        conserved=conserved,
        primitive=primitive,
    )
    return system.with_differences(cells=1200, dt=4e-4)


def _infiltration() -> ViscousProblem:
    """Rain that carries a solute into dry loam. The outputs are the suction s and the concentration c.

    Equation: Richards', θ(s)ₜ + qₓ = 0 with q = K(s)(sₓ − 1), and θcₜ + qcₓ = (ν|q|cₓ)ₓ with the dispersivity ν = 0.1.
    Domain: the height x in [−1, 0], up to t = 1.
    Conditions: s₀ = 1 and c₀ = 0. The fluxes of water and solute are given at the top, and neither output has a slope
        at the bottom.
    Reference: finite volumes with a stiff integrator.
    """
    span = (-1, 0)
    end = 1
    dispersivity = 0.1

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def darcy_flux(x: Tensor, y: Tensor) -> Tensor:
            return soil.conductivity(y[:, :1]) * (jacobian(y, x, i=0, j=0) - 1)

        def dispersion(x: Tensor, y: Tensor) -> Tensor:
            return nu * abs(darcy_flux(x, y)) * jacobian(y, x, i=1, j=0)

        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            theta = soil.water_content(y[:, :1])
            q = darcy_flux(x, y)
            transport = theta * jacobian(y, x, i=1, j=1) + q * jacobian(y, x, i=1, j=0)
            solute = transport - jacobian(dispersion(x, y), x, j=0)
            water = jacobian(theta, x, j=1) + jacobian(q, x, j=0)
            return [water, solute]

        def water_inflow(x: Tensor, y: Tensor, _: np.ndarray) -> Tensor:
            return darcy_flux(x, y) + soil.RAIN

        def solute_inflow(x: Tensor, y: Tensor, _: np.ndarray) -> Tensor:
            return darcy_flux(x, y) * y[:, 1:] - dispersion(x, y) + soil.SOLUTE

        geometry = space_time(box([span]), end)
        top = on_side(0, 0)
        conditions = [
            *initial_conditions(geometry, [constant(1), constant(0)]),
            dde.icbc.OperatorBC(geometry, water_inflow, top),
            dde.icbc.OperatorBC(geometry, solute_inflow, top),
            *zero_slopes(geometry, (0, 1), elsewhere(top)),
        ]
        return time_pde(geometry, pde, conditions)

    def by_volumes(cells: int) -> Solution:
        return from_table(lambda times: soil.infiltration(times, dispersivity, cells))

    return ViscousProblem(
        data=data,
        viscosity=dispersivity,
        spans=[span],
        end=end,
        exact=by_volumes(1000),
        coarser=by_volumes(500),
        variables=("s", "c"),
        positive=(0,),
    )


EVERYDAY = {
    "channel": _channel(),
    "flood-wave": _flood_wave(),
    "water-flood": water_flood(1e-4, grid=(12_000, 3.5e-5)),
    "chromatography": _chromatography(),
    "infiltration": _infiltration(),
}
