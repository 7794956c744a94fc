"""Set-ups that users have posted: branches, unknown fields, fits from a poor guess, and steady inviscid flow.

Each case's `figures` measures what its author wanted to know, as relative errors unless it says otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from scipy import integrate, optimize

import tal_deepxde as tal

from .framework import array, unknown, xp
from .hard_to_judge import GAMMA, Case, H, J, at, column_of, geometry, icbc, laplacian, on, posed, rod, square, zero
from .material_cases import by_elements, conduction


@dataclass(frozen=True)
class PostedCase(Case):
    figures: Callable[[object], dict[str, float]] = lambda model: {}


def constant(value):
    return lambda x: value


def bratu(peak_of_the_guess, bracket):
    """The solutions are 2·log(cosh θ/cosh(θ·(2x − 1))), where cosh θ = 2θ."""
    theta = optimize.brentq(lambda theta: np.cosh(theta) - 2 * theta, *bracket)

    def exact(x):
        return 2 * np.log(np.cosh(theta) / np.cosh(theta * (2 * x - 1)))

    data = posed(rod(), lambda x, u: H(u, x) + 2 * xp.exp(u), [icbc.DirichletBC(rod(), zero, on)])
    return PostedCase(data, exact, None, {"initial_guess": lambda x: 4 * peak_of_the_guess * x * (1 - x)})


def conductivity(seed=0):
    def field(x, y):
        return 1 + np.exp(-20 * ((x - 0.6) ** 2 + (y - 0.4) ** 2))

    def solve(basis, stiffness):
        return skfem.solve(*skfem.condense(stiffness, x=basis.doflocs[0].copy(), D=basis.get_dofs()))

    potential = by_elements(np.linspace(0, 1, 301), np.linspace(0, 1, 301), field, solve)

    def exact(x):
        return np.column_stack([potential(x), field(*x.T)])

    rng = np.random.default_rng(seed)
    sensors = rng.random((1000, 2))
    conditions = [
        icbc.DirichletBC(square(), lambda x: x[:, :1], on, 0),
        icbc.DirichletBC(square(), column_of(exact, 1), on, 1),
        icbc.PointSetBC(sensors, exact(sensors)[:, :1] + rng.normal(0, 1e-4, (1000, 1)), 0),
    ]
    data = posed(square(), lambda x, y: conduction(y[:, 1:], y[:, :1], x), conditions)
    return PostedCase(data, exact, "determine output 1", figures=field_figures(exact, rng.random((4000, 2)), 1))


def field_figures(exact, x, output):
    def figures(model):
        """The relative L2 error, and the share of the points at which the truth is within two standard errors."""
        truth = exact(x)[:, output]
        errors = model.predict(x)[:, output] - truth
        band = tal.uncertainty(model).band(x)[:, output]
        relative = np.linalg.norm(errors) / np.linalg.norm(truth)
        return {"L2": relative, "covered": np.mean(np.abs(errors) < 2 * band), "band": band.mean()}

    return figures


def rate_figures(rates, truths):
    def figures(model):
        """How far each rate is from the truth, in its standard errors."""
        bars = tal.uncertainty(model)
        return {
            f"standard errors {k}": float((array(rate) - truth) / bars.of(rate))
            for k, (rate, truth) in enumerate(zip(rates, truths, strict=True))
        }

    return figures


def fitted_ode(rates_of, start, end, truths, guesses, times, observed, noisy):
    """A system y′ = rates_of(y, coefficients), whose coefficients are fitted to noisy values of some outputs."""
    coefficients = [unknown(guess) for guess in guesses]
    true = integrate.solve_ivp(
        lambda _, y: rates_of(y, truths), (0, end), start, "DOP853", None, True, rtol=1e-10, atol=1e-12
    )

    def pde(t, y):
        rates = rates_of([y[:, k : k + 1] for k in range(len(start))], coefficients)
        return [J(y, t, i=k) - rate for k, rate in enumerate(rates)]

    span = geometry.TimeDomain(0, end)
    conditions = [icbc.IC(span, constant(value), on, k) for k, value in enumerate(start)]
    conditions += [icbc.PointSetBC(times[:, None], noisy(true.sol(times)[k])[:, None], k) for k in observed]
    return PostedCase(posed(span, pde, conditions), None, None, figures=rate_figures(coefficients, truths))


def epidemic(seed=0):
    def rates_of(y, coefficients):
        infections = coefficients[0] * y[0] * y[1]
        recoveries = coefficients[1] * y[1]
        return [-infections, infections - recoveries, recoveries]

    def noisy(values):
        return values * (1 + 0.05 * np.random.default_rng(seed).normal(size=len(values)))

    return fitted_ode(rates_of, [0.999, 1e-3, 0], 100, [0.5, 0.1], [2.0, 1.0], np.arange(1.0, 101), [1], noisy)


def with_noise(level, seed):
    rng = np.random.default_rng(seed)
    return lambda values: values + rng.normal(0, level, len(values))


def hares(seed=0):
    """Lotka and Volterra's system over four periods. Only the prey are counted."""

    def rates_of(y, coefficients):
        return [coefficients[0] * y[0] - y[0] * y[1], y[0] * y[1] - coefficients[1] * y[1]]

    return fitted_ode(rates_of, [1, 1], 15, [1.5, 3], [0.3, 0.5], np.linspace(0.1, 15, 150), [0], with_noise(0.2, seed))


def neuron(seed=0):
    """FitzHugh and Nagumo's system over two spikes. Only the voltage is read."""

    def rates_of(y, coefficients):
        a, b, c = coefficients
        return [c * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - a + b * y[1]) / c]

    times = np.linspace(0.1, 20, 200)
    return fitted_ode(rates_of, [-1, 1], 20, [0.2, 0.2, 3], [1.0, 1.0, 1.0], times, [0], with_noise(0.1, seed))


def subsonic_inlet(x):
    return np.hstack([1 - x / 5, 0.1 + x / 5, 1 - x / 5])


def nozzle(outlet=0.6784, viscosity=None, guess=None):
    nu = tal.Viscosity(viscosity) if viscosity else None

    def area(x):
        return 1 + 2.2 * (x - 1.5) ** 2

    def pde(x, y):
        rho, u, p = y[:, :1], y[:, 1:2], y[:, 2:]
        enthalpy = GAMMA / (GAMMA - 1) * p + rho * u**2 / 2
        rows = [
            J(area(x) * rho * u, x),
            J(area(x) * (rho * u**2 + p), x) - p * 4.4 * (x - 1.5),
            J(area(x) * u * enthalpy, x),
        ]
        if nu is None:
            return rows
        return [row - nu * area(x) * H(q, x) for row, q in zip(rows, [rho, rho * u, enthalpy - p], strict=True)]

    def heating(mach):
        return 1 + 0.2 * mach**2

    def mach_at(ratio, bracket):
        return optimize.brentq(lambda mach: (heating(mach) / 1.2) ** 3 / mach - ratio, *bracket)

    def total_behind(place):
        squared = mach_at(area(place), (1, 10)) ** 2
        return (6 * squared / (squared + 5)) ** 3.5 * (6 / (7 * squared - 1)) ** 2.5

    def state(x, place):
        total = total_behind(place) if x > place else 1
        mach = mach_at(area(x) * total, (1, 10) if 1.5 < x <= place else (1e-3, 1))
        return total * heating(mach) ** -2.5, mach * (GAMMA / heating(mach)) ** 0.5, total * heating(mach) ** -3.5

    shock = optimize.brentq(lambda place: state(3, place)[2] - outlet, 1.6, 2.99)
    pipe = geometry.Interval(0, 3)

    def total(output, power):
        def misfit(x, y, _):
            squared_mach = y[:, 1:2] ** 2 * y[:, :1] / (GAMMA * y[:, 2:])
            return y[:, output : output + 1] * (1 + 0.2 * squared_mach) ** power - 1

        return icbc.OperatorBC(pipe, misfit, at(0, 0))

    def figures(model):
        """The shock's distance from its place, as a share of the length."""
        x = np.linspace(0, 3, 6001)
        return {"shock": (x[np.diff(model.predict(x[:, None])[:, 2]).argmax()] - shock) / 3}

    conditions = [total(0, 2.5), total(2, 3.5), icbc.DirichletBC(pipe, lambda x: outlet, at(0, 3), 2)]
    data = posed(pipe, pde, conditions)

    def exact(x):
        return np.array([state(own, shock) for own in x[:, 0]])

    options = {"viscosity": nu, "positive": (0, 2), "initial_guess": guess}
    return PostedCase(data, None if nu else exact, None, options, figures=figures)


def oblique_shock(mach, turn):
    """The angle of the weak shock, and the ratios of density and of pressure across it."""

    def deflection(angle):
        return np.arctan(
            2 / np.tan(angle) * ((mach * np.sin(angle)) ** 2 - 1) / (mach**2 * (GAMMA + np.cos(2 * angle)) + 2)
        )

    angle = optimize.brentq(lambda angle: deflection(angle) - turn, np.arcsin(1 / mach), 1.12)
    squared = (mach * np.sin(angle)) ** 2
    return angle, 6 * squared / (squared + 5), (7 * squared - 1) / 6


def wedge(mach=2.0, viscosity=None):
    nu = tal.Viscosity(viscosity) if viscosity else None
    slope = 0.27 / 1.25
    body = geometry.Triangle([-0.5, 0], [0.75, -0.27], [0.75, 0.27])
    air = geometry.Rectangle([-0.75, -1.3], [0.75, 1.3]) - body
    ahead = np.array([1, 1, mach * GAMMA**0.5, 0])
    angle, compression, pressure = oblique_shock(mach, np.arctan(slope))

    def pde(x, y):
        rho, p, u, v = (y[:, k : k + 1] for k in range(4))
        energy = p / (GAMMA - 1) + rho * (u**2 + v**2) / 2
        along_x = [rho * u, rho * u**2 + p, rho * u * v, u * (energy + p)]
        along_y = [rho * v, rho * u * v, rho * v**2 + p, v * (energy + p)]
        rows = [J(f, x, j=0) + J(g, x, j=1) for f, g in zip(along_x, along_y, strict=True)]
        if nu is None:
            return rows
        return [row - nu * laplacian(q, x) for row, q in zip(rows, [rho, rho * u, rho * v, energy], strict=True)]

    def on_the_wedge(x, selected):
        return selected and x[0] < 0.7499 and abs(x[1]) < 0.28 and x[0] > -0.6

    def through_the_wedge(x, y, _):
        return y[:, 3:] * xp.sign(x[:, 1:]) - slope * y[:, 2:3]

    def exact(x):
        u = ahead[2] * np.cos(angle) / (np.cos(angle) + slope * np.sin(angle))
        behind = np.column_stack([np.tile([compression, pressure, u], (len(x), 1)), u * slope * np.sign(x[:, 1])])
        return np.where(np.abs(x[:, 1:]) < (x[:, :1] + 0.5) * np.tan(angle), behind, ahead)

    def figures(model):
        """The error of the shock's angle is in degrees. The pressure is taken half-way to the body."""
        places = np.linspace(-0.1, 0.6, 15)
        heights = []
        behind = []
        for sign in (1, -1):
            for x in places:
                y = np.linspace(1.3, (x + 0.5) * slope + 0.01, 1000)
                p = model.predict(np.column_stack([np.full(1000, x), sign * y]))[:, 1]
                first = np.argmax(p > (1 + pressure) / 2)
                heights.append(y[first])
                behind.append(p[(first + 1000) // 2])
        rise, _ = np.polyfit(np.tile(places, 2), heights, 1)
        return {"angle": np.degrees(np.arctan(rise) - angle), "pressure": np.mean(behind) / pressure - 1}

    conditions = [icbc.DirichletBC(air, constant(value), at(0, -0.75), k) for k, value in enumerate(ahead)]
    conditions.append(icbc.OperatorBC(air, through_the_wedge, on_the_wedge))
    options = {"viscosity": nu, "positive": (0, 1)}
    return PostedCase(posed(air, pde, conditions), None if nu else exact, "tolerance of", options, figures=figures)


CASES = {
    "bratu-lower": lambda: bratu(0.1, (0, 1)),
    "bratu-upper": lambda: bratu(3, (1, 5)),
    "conductivity": conductivity,
    "epidemic": epidemic,
    "hares": hares,
    "neuron": neuron,
    "nozzle": nozzle,
    "nozzle-viscous": lambda: nozzle(viscosity=2e-3),
    "nozzle-low": lambda: nozzle(0.45, guess=subsonic_inlet),  # A supersonic inlet meets its conditions too.
    "wedge": wedge,
    "wedge-viscous": lambda: wedge(viscosity=5e-3),
    "wedge-mach-3": lambda: wedge(3.0),
    "wedge-mach-1.7": lambda: wedge(1.7),
}
