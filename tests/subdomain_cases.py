"""Problems that are too much for one network. benchmarks/test_subdomains.py solves them."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

from .framework import xp
from .hard_to_judge import PI, Case, H, J, at, geometry, icbc, in_time, laplacian, on, posed, square


def with_solution(shape, pde, exact, tolerance):
    return Case(posed(shape, pde, [icbc.DirichletBC(shape, exact, on)]), exact, None, {"tolerance": tolerance})


def mode(sine, x, waves):
    return sine(2 * PI * waves * x[:, :1]) * sine(2 * PI * waves * x[:, 1:])


def helmholtz(waves, tolerance):
    def pde(x, u):
        return laplacian(u, x) + (2 * PI * waves) ** 2 * (u + mode(xp.sin, x, waves))

    return with_solution(square(), pde, lambda x: mode(np.sin, x, waves), tolerance)


def chirp(rate, tolerance):
    """Poisson's equation, with the solution sin(rate·r²)."""

    def phase(x):
        return rate * (x[:, :1] ** 2 + x[:, 1:] ** 2)

    def pde(x, u):
        return laplacian(u, x) - 4 * rate * (xp.cos(phase(x)) - phase(x) * xp.sin(phase(x)))

    return with_solution(square(), pde, lambda x: np.sin(phase(x)), tolerance)


def two_scales():
    def pde(x, u):
        return laplacian(u, x) + 8 * PI**2 * (mode(xp.sin, x, 1) + 6.4 * mode(xp.sin, x, 8))

    return with_solution(square(), pde, lambda x: mode(np.sin, x, 1) + 0.1 * mode(np.sin, x, 8), 1e-4)


def plane_wave_on_a_disk():
    disk = geometry.Disk([0, 0], 1)
    return with_solution(disk, lambda x, u: laplacian(u, x) + 400 * u, lambda x: np.cos(x @ [[12], [16]] + 1), 1e-4)


def nonlinear_strip():
    """−Δu + 30·u_x + 200·u³ = f, with twelve waves along a strip and half a wave across it."""

    def exact(library, x):
        return library.sin(25 * x[:, :1]) * library.cos(3 * x[:, 1:])

    def pde(x, u):
        slope = 25 * xp.cos(25 * x[:, :1]) * xp.cos(3 * x[:, 1:])
        source = 634 * exact(xp, x) + 30 * slope + 200 * exact(xp, x) ** 3
        return -laplacian(u, x) + 30 * J(u, x, j=0) + 200 * u**3 - source

    return with_solution(geometry.Rectangle([0, 0], [3, 1]), pde, lambda x: exact(np, x), 1e-4)


def allen_cahn():
    """The reference is by Strang splitting. It has many modes, as the initial state has a kink where the ends meet."""
    span = in_time(geometry.Interval(-1, 1), 1)

    def start(x):
        return x[..., :1] ** 2 * np.cos(PI * x[..., :1])

    def pde(x, u):
        return J(u, x, j=1) - 1e-4 * H(u, x) - 5 * u + 5 * u**3

    conditions = [icbc.IC(span, start, on), *(icbc.PeriodicBC(span, 0, on, order) for order in (0, 1))]
    nodes = np.linspace(-1, 1, 2**13, endpoint=False)
    times = np.linspace(0, 1, 201)
    dt = times[1] / 20
    diffusion = np.exp(-1e-4 * (PI * np.arange(len(nodes) // 2 + 1)) ** 2 * dt)

    def half_reaction(u):
        return u / np.sqrt(u**2 + (1 - u**2) * np.exp(-5 * dt))

    states = [start(nodes[:, None])[:, 0]]
    for _ in range(20 * (len(times) - 1)):
        states.append(half_reaction(np.fft.irfft(diffusion * np.fft.rfft(half_reaction(states[-1])))))
    values = np.array(states[::20])
    points = np.stack(np.meshgrid(nodes, times[::5]), axis=-1)
    exact = RegularGridInterpolator((nodes, times), values.T[..., None])
    return Case(posed(span, pde, conditions), exact, None, {"tolerance": 5e-6}, points=points)


def orbit():
    """Kepler's problem with an eccentricity of 0.6, for ten periods. The outputs are the position and the velocity."""

    def rates(x, y, u, v):
        pull = (x**2 + y**2) ** -1.5
        return [u, v, -pull * x, -pull * y]

    return trajectory(rates, [0.4, 0, 0, 2], 20 * PI)


def constant(value):
    return lambda _: value


def integrated(rates, start, end):
    """The reference for a system of ODEs, as a function of times (n, 1)."""
    found = solve_ivp(lambda _, y: rates(*y), (0, end), start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-13)
    return lambda t: found.sol(t[:, 0]).T


def trajectory(rates, start, end):
    """A system of ODEs, to a tolerance of 1e-5."""

    def pde(t, y):
        return [J(y, t, i=k) - rate for k, rate in enumerate(rates(*(y[:, k : k + 1] for k in range(len(start)))))]

    span = geometry.TimeDomain(0, end)
    conditions = [icbc.IC(span, constant(value), on, k) for k, value in enumerate(start)]
    return Case(posed(span, pde, conditions), integrated(rates, start, end), None, {"tolerance": 1e-5})


def pendulum():
    """Swings of 170 degrees, written as one equation of second order."""
    span = geometry.TimeDomain(0, 100)
    at_the_start = at(0, 0)
    conditions = [
        icbc.IC(span, constant(3.0), on),
        icbc.OperatorBC(span, lambda t, angle, _: J(angle, t), at_the_start),
    ]
    reference = integrated(lambda angle, rate: [rate, -np.sin(angle)], [3, 0], 100)
    data = posed(span, lambda t, angle: H(angle, t) + xp.sin(angle), conditions)
    return Case(data, lambda t: reference(t)[:, :1], None, {"tolerance": 1e-5})


def peaks():
    """Poisson's equation, whose solution has two peaks of different widths."""

    def terms(library, x):
        for (a, b), rate in [((0.3, 0.7), 300), ((0.75, 0.35), 60)]:
            squared = (x[:, :1] - a) ** 2 + (x[:, 1:] - b) ** 2
            yield library.exp(-rate * squared), 4 * rate * (rate * squared - 1)

    def pde(x, u):
        return laplacian(u, x) - sum(peak * factor for peak, factor in terms(xp, x))

    return with_solution(square(), pde, lambda x: sum(peak for peak, _ in terms(np, x)), 3e-7)


CASES = {
    "helmholtz-8": lambda: helmholtz(8, 1e-4),
    "helmholtz-16": lambda: helmholtz(16, 1e-3),
    "chirp-30": lambda: chirp(30, 1e-4),
    "chirp-60": lambda: chirp(60, 1e-3),
    "two-scales": two_scales,
    "allen-cahn": allen_cahn,
    "predators": lambda: trajectory(lambda x, y: [1.5 * x - x * y, x * y - 3 * y], [10, 5], 30),
    "orbit": orbit,
    # These were not used to choose the networks, the points or the marking.
    "disk": plane_wave_on_a_disk,
    "strip": nonlinear_strip,
    "peaks": peaks,
    "pendulum": pendulum,
    "lorenz": lambda: trajectory(lambda x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], [1, 1, 1], 15),
}
