"""Scripts with no `Viscosity`, which are solved as they are written.

The conservation laws among them have no viscous term, and are scored against their entropy solutions.
"""

from collections.abc import Callable

import numpy as np

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor
from ...solutions import riemann, scalar
from ..benchmark import GivenViscosity
from .interval import Derivatives, IntervalSystem, Terms, held, held_at_start, jump
from .laws import (
    GAMMA,
    GAS_VARIABLES,
    GRAVITY,
    LAX_END,
    LAX_LEFT,
    LAX_RIGHT,
    SOD_END,
    SOD_LEFT,
    SOD_RIGHT,
    ZERO_AT_BOTH_ENDS,
    entropy_solution,
    gas_conserved,
    gas_laws,
    primitive_gas_terms,
    similarity_variable,
    water_flux,
)
from .paper import MOVING
from .parts import UNIT, Fields, box, everywhere, hessian, jacobian, space_time, time_pde
from .viscous import Solution, ViscousProblem


def _scalar_law(flux: Callable[[ArrayOrTensor], ArrayOrTensor]) -> Terms:
    """The terms of uₜ + flux(u)ₓ = 0."""

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (u,) = fields
        return [d.x(flux(u))]

    return terms


def _tube_solution(left: riemann.Gas, right: riemann.Gas) -> Solution:
    """The exact solution of Euler's equations, from two states that meet at x = 1/2."""
    return lambda points: riemann.euler(left, right, similarity_variable(points, 0.5), GAMMA)


def _tube(left: riemann.Gas, right: riemann.Gas, end: float) -> ViscousProblem:
    """A shock tube.

    Equation: Euler's in conservation form, for the outputs (ρ, u, p).
    Domain: x in [0, 1], up to t = `end`.
    Conditions: `left` for x < 1/2 and `right` beyond. The ends keep these states.
    Reference: the exact solution of the Riemann problem.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        return [d.x(flux) for _, flux in gas_laws(*fields)]

    initial = jump(left, right)
    system = IntervalSystem(
        terms=terms,
        initial=initial,
        span=UNIT,
        end=end,
        ends=held_at_start(initial, UNIT),
        viscosity=0.0,
        variables=GAS_VARIABLES,
        positive=(0, 2),
        conserved=gas_conserved,
    )
    return system.with_reference(_tube_solution(left, right))


def _primitive() -> ViscousProblem:
    """Sod's tube in a form that conserves only mass. A solver must flag it, since its shock has no definite speed.

    Equation: Euler's in the primitive variables (ρ, u, p).
    Domain: x in [0, 1], up to t = 0.2.
    Conditions: Sod's states, which the ends keep.
    Reference: the exact solution of the true conservation laws.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        return primitive_gas_terms(d, fields)

    system = IntervalSystem(
        terms=terms,
        initial=jump(SOD_LEFT, SOD_RIGHT),
        span=UNIT,
        end=SOD_END,
        ends=[(held(left), held(right)) for left, right in zip(SOD_LEFT, SOD_RIGHT, strict=True)],
        viscosity=0.0,
        variables=GAS_VARIABLES,
        positive=(0, 2),
    )
    return system.with_reference(_tube_solution(SOD_LEFT, SOD_RIGHT))


def _burgers() -> ViscousProblem:
    """The paper's moving shock, without a viscosity.

    Equation: uₜ + (u²/2)ₓ = 0.
    Domain: x in [0, 1], up to t = 1.
    Conditions: u₀ = sin(2πx) + sin(πx)/2, and u = 0 at both ends.
    Reference: the Lax-Oleinik formula.
    """
    system = IntervalSystem(
        terms=_scalar_law(lambda u: u * u / 2),
        initial=lambda x: [MOVING.initial(x)],
        span=UNIT,
        end=1,
        ends=ZERO_AT_BOTH_ENDS,
        viscosity=0.0,
    )
    return system.with_reference(entropy_solution(MOVING))


def _dam() -> ViscousProblem:
    """A dam that breaks onto a wet bed.

    Equation: shallow water, hₜ + qₓ = 0 and qₜ + (q²/h + gh²/2)ₓ = 0.
    Domain: x in [0, 10], up to t = 6.
    Conditions: at rest, with h = 0.005 for x < 5 and h = 0.001 beyond. The ends keep these states.
    Reference: Stoker's exact solution of the Riemann problem.
    """
    span = (0, 10)
    dam = 5
    deep = 0.005
    shallow = 0.001

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        h, q = fields
        momentum_flux = q * q / h + GRAVITY * h * h / 2
        return [d.x(q), d.x(momentum_flux)]

    def exact(points: np.ndarray) -> np.ndarray:
        return riemann.dam_break(deep, shallow, similarity_variable(points, dam))

    initial = jump((deep, 0), (shallow, 0), at=dam)
    system = IntervalSystem(
        terms=terms,
        initial=initial,
        span=span,
        end=6,
        ends=held_at_start(initial, span),
        viscosity=0.0,
        variables=("h", "q"),
        positive=(0,),
    )
    return system.with_reference(exact)


def _water_flood() -> ViscousProblem:
    """Water that drives oil out of rock, as a shock with a rarefaction behind it.

    Equation: Buckley and Leverett's, Sₜ + f(S)ₓ = 0, with the flux `water_flux`.
    Domain: x in [0, 1], up to t = 1.
    Conditions: S₀ = 0, and S = 1 at x = 0. The outlet has none.
    Reference: Osher's formula for the Riemann problem.
    """

    def exact(points: np.ndarray) -> np.ndarray:
        speed = similarity_variable(points, 0).clip(max=10)
        return scalar.riemann(water_flux, 1, 0, speed)[..., None]

    system = IntervalSystem(
        terms=_scalar_law(water_flux),
        initial=lambda x: [0 * x],
        span=UNIT,
        end=1,
        ends=[(held(1), None)],
        viscosity=0.0,
        variables=("S",),
    )
    return system.with_reference(exact)


def _green_light() -> ViscousProblem:
    """A queue of cars that sets off.

    Equation: Lighthill, Whitham and Richards', ρₜ + (ρ(1 − ρ))ₓ = 0.
    Domain: x in [−2, 2], up to t = 1.5.
    Conditions: ρ₀ = 1 on (−1, 0) and 0.1 elsewhere. The ends keep that value.
    Reference: the closed form, in which the rarefaction overtakes the shock at the queue's tail.
    """
    span = (-2, 2)

    def initial(x: np.ndarray) -> Fields:
        in_queue = (x > -1) & (x < 0)
        return [np.where(in_queue, 1, 0.1)]

    def exact(points: np.ndarray) -> np.ndarray:
        return scalar.queue(points[..., :1], points[..., 1:])

    system = IntervalSystem(
        terms=_scalar_law(lambda rho: rho * (1 - rho)),
        initial=initial,
        span=span,
        end=1.5,
        ends=held_at_start(initial, span),
        viscosity=0.0,
        variables=("rho",),
    )
    return system.with_reference(exact)


def _string() -> ViscousProblem:
    """A string that vibrates in two modes. The equation is of second order in time.

    Equation: uₜₜ = uₓₓ.
    Domain: x in [0, 1], up to t = 2.
    Conditions: the reference's values at the start and at both ends, and uₜ = 0 at the start.
    Reference: u = sin(πx)cos(πt) + 0.3 sin(4πx)cos(4πt).
    """
    end = 2

    def exact(points: np.ndarray) -> np.ndarray:
        pi_x = np.pi * points[..., :1]
        pi_t = np.pi * points[..., 1:]
        values: np.ndarray = np.sin(pi_x) * np.cos(pi_t) + 0.3 * np.sin(4 * pi_x) * np.cos(4 * pi_t)
        return values

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return hessian(u, x, i=1, j=1) - hessian(u, x)

    def velocity(x: Tensor, u: Tensor, _: np.ndarray) -> Tensor:
        return jacobian(u, x, j=1)

    def data(_: GivenViscosity) -> dde.data.TimePDE:
        geometry = space_time(box([UNIT]), end)
        conditions = [
            dde.icbc.IC(geometry, exact, everywhere),
            dde.icbc.DirichletBC(geometry, exact, everywhere),
            dde.icbc.OperatorBC(geometry, velocity, lambda x, _: dde.utils.isclose(x[1], 0)),
        ]
        return time_pde(geometry, pde, conditions)

    return ViscousProblem(data=data, viscosity=0.0, spans=[UNIT], end=end, exact=exact, tolerance=1e-4)


def _heat() -> ViscousProblem:
    """A rod that cools.

    Equation: uₜ = 0.1uₓₓ.
    Domain: x in [0, 1], up to t = 1.
    Conditions: u₀ = sin(πx), and u = 0 at both ends.
    Reference: u = exp(−0.1π²t) sin(πx).
    """
    diffusivity = 0.1

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (u,) = fields
        return [-diffusivity * d.xx(u)]

    def exact(points: np.ndarray) -> np.ndarray:
        values: np.ndarray = np.exp(-diffusivity * np.pi**2 * points[..., 1:]) * np.sin(np.pi * points[..., :1])
        return values

    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [np.sin(np.pi * x)],
        span=UNIT,
        end=1,
        ends=ZERO_AT_BOTH_ENDS,
        viscosity=0.0,
    )
    return system.with_reference(exact, tolerance=1e-4)


AS_WRITTEN = {
    "inviscid-sod": _tube(SOD_LEFT, SOD_RIGHT, SOD_END),
    "inviscid-lax": _tube(LAX_LEFT, LAX_RIGHT, LAX_END),
    "inviscid-burgers": _burgers(),
    "inviscid-dam": _dam(),
    "inviscid-flood": _water_flood(),
    "green-light": _green_light(),
    "primitive": _primitive(),
    "string": _string(),
    "heat": _heat(),
}
