"""Problems of many kinds, on which the error estimate is tried. Some are beyond `solve`, which is the point."""

import numpy as np

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor
from ...solutions.burgers import Burgers
from ...solutions.differences import RobinCondition
from ..benchmark import GivenViscosity
from . import laws, paper
from .everyday import EVERYDAY, water_flood
from .interval import FLAT, ZERO, Derivatives, IntervalSystem, jump
from .laws import GAS_VARIABLES, GRAVITY, TAU, ZERO_AT_BOTH_ENDS, burgers, cole_hopf, gas, primitive_gas_terms
from .parts import UNIT, Fields, Span, box, everywhere, hessian, jacobian, sin, space_time, time_pde
from .textbook import TEXTBOOK
from .viscous import ViscousProblem


def _burgers_between_walls(solution: Burgers, span: Span, end: float, viscosity: float) -> ViscousProblem:
    """Burgers' equation from the initial state of `solution`, with u = 0 at both ends, against Cole and Hopf's."""
    system = burgers(solution, span, end, viscosity, ZERO_AT_BOTH_ENDS)
    return system.with_reference(cole_hopf(solution, viscosity))


def _burgers_2d() -> ViscousProblem:
    """The paper's Burgers problem on a square, against its viscous solution: Cole and Hopf's along the diagonal."""
    viscosity = paper.BURGERS_2D.viscosity

    def exact(points: np.ndarray) -> np.ndarray:
        s = (points[..., 0] + points[..., 1]) / 4
        return paper.STATIONARY.viscous(s, points[..., 2] / 2, viscosity / 4)[..., None]

    return ViscousProblem(
        data=paper.BURGERS_2D.data,
        viscosity=viscosity,
        spans=paper.BURGERS_2D_SPANS,
        end=1,
        exact=exact,
    )


def _sod() -> ViscousProblem:
    """Sod's tube on [0, 1] with ν = 4e-4, against central differences. The ends keep their initial states."""
    system = gas(jump(laws.SOD_LEFT, laws.SOD_RIGHT), UNIT, laws.SOD_END, viscosity=4e-4)
    return system.with_differences(cells=6400, dt=3e-5)


def _lax() -> ViscousProblem:
    """Lax's tube on [0, 1] with ν = 1e-3, against central differences. The ends keep their initial states."""
    system = gas(jump(laws.LAX_LEFT, laws.LAX_RIGHT), UNIT, laws.LAX_END, viscosity=1e-3)
    return system.with_differences(cells=6400, dt=1.2e-5)


def _warm_wall() -> ViscousProblem:
    """A wall whose conductivity grows with its temperature, heated on one side and cooled on the other.

    Equation: uₜ = ν((1 + u²)uₓ)ₓ with ν = 0.1, and the derivative expanded.
    Domain: x in [0, 1], up to t = 1.
    Conditions: u₀ = 0. ∂u/∂n = 4t at x = 0, and 3u + ∂u/∂n = 0 at x = 1.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (u,) = fields
        return [-nu * ((1 + u**2) * d.xx(u) + 2 * u * d.x(u) ** 2)]

    heated = RobinCondition(0, 1, lambda t: 4 * t)
    cooled = RobinCondition(3, 1)
    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [0 * x],
        span=UNIT,
        end=1,
        ends=[(heated, cooled)],
        viscosity=0.1,
    )
    return system.with_differences(cells=160, dt=2e-5)


def _primitive_gas() -> ViscousProblem:
    """Sod's tube in a form that is no conservation law, so that the shock's speed depends on its profile.

    Equation: Euler's in the primitive variables (ρ, u, p), each of which diffuses with ν = 5e-4.
    Domain: x in [0, 1], up to t = 0.2.
    Conditions: Sod's states, and no slope at the ends.
    Reference: central differences of the same form.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        transport = primitive_gas_terms(d, fields)
        return [term - nu * d.xx(field) for term, field in zip(transport, fields, strict=True)]

    system = IntervalSystem(
        terms=terms,
        initial=jump(laws.SOD_LEFT, laws.SOD_RIGHT),
        span=UNIT,
        end=laws.SOD_END,
        ends=[(FLAT, FLAT)] * 3,
        viscosity=5e-4,
        variables=GAS_VARIABLES,
        positive=(0, 2),
    )
    return system.with_differences(cells=6400, dt=2.5e-5)


def _relaxation() -> ViscousProblem:
    """Jin and Xin's (1995) system, which a stiff source drives towards Burgers' equation.

    Equation: uₜ + vₓ = νuₓₓ and vₜ + 1.5uₓ + 500(v − u²/2) = νvₓₓ, with ν = 1e-3.
    Domain: x in [0, 1], up to t = 1.
    Conditions: u₀ = 0.3 + 0.5 sin(2πx) and v₀ = 0, and periodic.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        u, v = fields
        return [
            d.x(v) - nu * d.xx(u),
            1.5 * d.x(u) + 500 * (v - u**2 / 2) - nu * d.xx(v),
        ]

    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [0.3 + 0.5 * np.sin(TAU * x), 0 * x],
        span=UNIT,
        end=1,
        ends=None,
        viscosity=1e-3,
        variables=("u", "v"),
    )
    return system.with_differences(cells=2000, dt=1e-4)


def _tank() -> ViscousProblem:
    """A dam that breaks in a closed tank.

    Equation: shallow water for the depth h and the discharge m, with the friction 0.2m/h and ν = 0.01.
    Domain: x in [0, 10], up to t = 3.
    Conditions: at rest, with h = 1 for x < 4 and h = 0.5 beyond. At both walls hₓ = 0 and m = 0.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        h, m = fields
        mass = d.x(m) - nu * d.xx(h)
        momentum = d.x(m**2 / h + GRAVITY * h**2 / 2) + 0.2 * m / h - nu * d.xx(m)
        return [mass, momentum]

    system = IntervalSystem(
        terms=terms,
        initial=jump((1, 0), (0.5, 0), at=4),
        span=(0, 10),
        end=3,
        ends=[(FLAT, FLAT), (ZERO, ZERO)],
        viscosity=0.01,
        variables=("h", "m"),
        positive=(0,),
    )
    return system.with_differences(cells=4000, dt=3e-4)


def _rush_hour() -> ViscousProblem:
    """Traffic that swells at the entry of a road, and runs into a jam.

    Equation: ρₜ + (ρ(1 − ρ))ₓ = νρₓₓ, with ν = 5e-4.
    Domain: x in [0, 1], up to t = 1.
    Conditions: ρ₀ = 0.1 + 0.7 exp(−((x − 0.6)/0.1)²), and ρ = 0.1 + 0.3 sin²(πt) at x = 0. The exit has none.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (rho,) = fields
        return [d.x(rho * (1 - rho)) - nu * d.xx(rho)]

    entry = RobinCondition(1, 0, lambda t: 0.1 + 0.3 * np.sin(np.pi * t) ** 2)
    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [0.1 + 0.7 * np.exp(-(((x - 0.6) / 0.1) ** 2))],
        span=UNIT,
        end=1,
        ends=[(entry, None)],
        viscosity=5e-4,
        variables=("rho",),
    )
    return system.with_differences(cells=4000, dt=6e-5)


def _uneven_wind() -> ViscousProblem:
    """Two fronts that are carried at a speed that depends on the place.

    Equation: uₜ + (1 + sin(2πx)/2)uₓ = νuₓₓ, with ν = 5e-4.
    Domain: x in [0, 1], up to t = 1.
    Conditions: u₀ = tanh(8 sin 2πx), and periodic.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (u,) = fields
        wind = 1 + 0.5 * sin(TAU * x)
        return [wind * d.x(u) - nu * d.xx(u)]

    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [np.tanh(8 * np.sin(TAU * x))],
        span=UNIT,
        end=1,
        ends=None,
        viscosity=5e-4,
    )
    return system.with_differences(cells=3000, dt=1e-4)


def _fisher() -> ViscousProblem:
    """A travelling wave of moderate growth.

    Equation: Fisher's, uₜ = νuₓₓ + 10u(1 − u), with ν = 2e-3.
    Domain: x in [−0.25, 1], up to t = 1.
    Conditions: the reference's values at the start, uₓ = 0 at the left end, and u = 0 at the right.
    Reference: Ablowitz and Zeppetella's (1979) closed form.
    """
    viscosity = 2e-3

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (u,) = fields
        return [-nu * d.xx(u) - 10 * u * (1 - u)]

    def exact(points: np.ndarray) -> np.ndarray:
        phase = (points[..., :1] - 0.25) * np.sqrt(10 / 6 / viscosity) - 50 / 6 * points[..., 1:]
        values: np.ndarray = (1 + np.exp(phase)) ** -2
        return values

    def initial(x: np.ndarray) -> Fields:
        at_start = np.stack([x, 0 * x], axis=-1)
        return [exact(at_start)[..., 0]]

    system = IntervalSystem(
        terms=terms,
        initial=initial,
        span=(-0.25, 1),
        end=1,
        ends=[(FLAT, ZERO)],
        viscosity=viscosity,
    )
    return system.with_reference(exact)


def _spinning_spot() -> ViscousProblem:
    """A Gaussian spot that turns about the origin, and spreads.

    Equation: uₜ + x·u_y − y·uₓ = νΔu, with ν = 2e-3.
    Domain: [−0.6, 0.8]², up to t = 2.
    Conditions: the reference's values at the start and on the sides.
    Reference: the heat kernel, centred at 0.4(cos t, sin t).
    """
    spans = [(-0.6, 0.8)] * 2
    end = 2
    viscosity = 2e-3

    def exact(points: np.ndarray) -> np.ndarray:
        x = points[..., :1]
        y = points[..., 1:2]
        t = points[..., 2:]
        squared_width = 0.04 + 4 * viscosity * t
        squared_distance = (x - 0.4 * np.cos(t)) ** 2 + (y - 0.4 * np.sin(t)) ** 2
        values: np.ndarray = 0.04 / squared_width * np.exp(-squared_distance / squared_width)
        return values

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, u: Tensor) -> Tensor:
            rotation = x[:, :1] * jacobian(u, x, j=1) - x[:, 1:2] * jacobian(u, x, j=0)
            return jacobian(u, x, j=2) + rotation - nu * (hessian(u, x) + hessian(u, x, i=1, j=1))

        geometry = space_time(box(spans), end)
        start = dde.icbc.IC(geometry, exact, everywhere)
        sides = dde.icbc.DirichletBC(geometry, exact, everywhere)
        return time_pde(geometry, pde, [start, sides])

    return ViscousProblem(data=data, viscosity=viscosity, spans=spans, end=end, exact=exact)


# The estimate was developed on these.
DEVELOPMENT = {
    "tutorial": _burgers_between_walls(laws.TUTORIAL, laws.TUTORIAL_SPAN, laws.TUTORIAL_END, laws.TUTORIAL_VISCOSITY),
    "burgers-moving": _burgers_between_walls(paper.MOVING, UNIT, end=1, viscosity=1e-4),
    "long-burgers": TEXTBOOK["long-burgers"],
    "many-shocks": TEXTBOOK["many-shocks"],
    "square-wave": TEXTBOOK["square-wave"],
    "water-flood": water_flood(1e-3, grid=(2400, 8e-5)),
    "warm-wall": _warm_wall(),
    "sod": _sod(),
    "shu-osher": TEXTBOOK["shu-osher"],
    "primitive-gas": _primitive_gas(),
    "relaxation": _relaxation(),
    "channel": EVERYDAY["channel"],
    "burgers-2d": _burgers_2d(),
}

# These played no part in making the estimate.
HELD_OUT = {
    "lax": _lax(),
    "tank": _tank(),
    "rush-hour": _rush_hour(),
    "uneven-wind": _uneven_wind(),
    "fisher": _fisher(),
    "spinning-spot": _spinning_spot(),
    "round-dam": TEXTBOOK["round-dam"],
}
