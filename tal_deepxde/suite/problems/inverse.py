"""Inverse problems whose coefficients are found from noisy observations, with almost no initial or boundary data.

Each comes with a classical method for comparison: finite volumes inside a least-squares fit. That method must fit
the initial state too, so its parameters are the unknowns, followed by a few numbers that describe that state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erf

from ...backend import dde
from ...backend.types import Tensor, Variable
from ...geometry.points import grid
from ...solutions.burgers import Burgers
from ...solutions.fitting import Observations, fit_by_volumes
from ...solutions.volumes import ConservationLaw
from ..benchmark import GivenViscosity, Inverse
from ..benchmark import Problem as Benchmark
from . import laws
from .interval import jump
from .on_boxes import cell_centres, on_test_grid
from .parts import (
    UNIT,
    Conditions,
    Span,
    box,
    constant,
    everywhere,
    hessian,
    jacobian,
    space_time,
    time_pde,
    with_first_seed,
)

# What `Inverse.data` returns: the problem, and its unknowns other than the viscosity.
_WithUnknowns = tuple[dde.data.TimePDE, dict[str, Variable]]
# What `Inverse.classical` returns: the solution on the test grid, and each unknown's value and standard error.
_ClassicalFit = tuple[np.ndarray, dict[str, tuple[float, float]]]


@dataclass(frozen=True)
class _Sensors:
    """The points at which one output is observed.

    Attributes:
        points: (n, 2), as place and time.
        output: The index of the output.
        truth: Its exact values there, (n,).
        noise: The standard deviation of an observation.
    """

    points: np.ndarray
    output: int
    truth: np.ndarray
    noise: float


def _observe(sensor_sets: Sequence[_Sensors], seed: int) -> list[Observations]:
    """The true values, with independent Gaussian noise that the seed draws."""
    rng = np.random.default_rng([seed, 14])
    observations = []
    for sensors in sensor_sets:
        values = sensors.truth + sensors.noise * rng.normal(size=len(sensors.truth))
        observations.append(Observations(sensors.points, sensors.output, values, sensors.noise))
    return observations


def _as_conditions(observations: Sequence[Observations]) -> Conditions:
    return [dde.icbc.PointSetBC(group.points, group.values[:, None], component=group.output) for group in observations]


def _spline(span: Span, knot_values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """At x, the cubic spline through values at evenly spaced knots."""
    knots = np.linspace(*span, len(knot_values))
    values: np.ndarray = CubicSpline(knots, knot_values)(x)
    return values


def _identify(noise: float) -> Benchmark:
    """The coefficients a and ν of Burgers' equation, after Raissi, Perdikaris and Karniadakis (2019).

    Equation: uₜ + a·uuₓ = νuₓₓ. The truth is a = 1 and ν = 0.01/π, and the first guess is a = 0 and ν = exp(−6).
    Domain: x in [−1, 1], up to t = 0.99.
    Conditions: only observations, at 2000 random points.
    Reference: Cole and Hopf's solution from u₀ = −sin(πx).

    Args:
        noise: The standard deviation of an observation, relative to that of u.
    """
    span = laws.TUTORIAL_SPAN
    end = laws.TUTORIAL_END
    guessed_viscosity = float(np.exp(-6))
    exact = laws.cole_hopf(laws.TUTORIAL, laws.TUTORIAL_VISCOSITY)
    axes = np.linspace(*span, 256), np.linspace(0, end, 100)

    @cache
    def sensors() -> list[_Sensors]:
        points = np.random.default_rng(0).random((2000, 2)) * [2, end] - [1, 0]
        values = exact(points)[:, 0]
        return [_Sensors(points, 0, values, noise * values.std())]

    def data(nu: GivenViscosity, seed: int) -> _WithUnknowns:
        a = dde.Variable(0.0)

        def pde(x: Tensor, u: Tensor) -> Tensor:
            return jacobian(u, x, j=1) + a * u * jacobian(u, x, j=0) - nu * hessian(u, x)

        conditions = _as_conditions(_observe(sensors(), seed))
        return time_pde(space_time(box([span]), end), pde, conditions), {"a": a}

    def model(parameters: np.ndarray, x: np.ndarray) -> tuple[ConservationLaw, np.ndarray, np.ndarray]:
        """The parameters are a, ν over its guess, and the initial state at 12 knots."""
        a = parameters[0]
        viscosity = guessed_viscosity * parameters[1]
        start = _spline(span, parameters[2:], x)
        # An engineer sees from the observations that u vanishes at both ends.
        law = ConservationLaw(lambda u: [(u, a * u * u / 2)], lambda u: abs(a * u), ends="symmetric", odd=(0,))
        return law, viscosity, start[None]

    def classical(seed: int) -> _ClassicalFit:
        guess = np.r_[0, 1, np.zeros(12)]
        bounds = np.r_[-5, 0, [-5] * 12], 5  # A trial with a large viscosity would take very short steps in time.
        cells = 1600  # They must resolve the layer, or the scheme's own diffusion stands in for part of ν.
        values, estimates = fit_by_volumes(model, guess, _observe(sensors(), seed), axes, cells, bounds)
        factor, factor_error = estimates[1]
        return values, {"a": estimates[0], "nu": (guessed_viscosity * factor, guessed_viscosity * factor_error)}

    inverse = Inverse({"a": 1.0, "nu": laws.TUTORIAL_VISCOSITY}, data, classical)
    return Benchmark(with_first_seed(inverse), guessed_viscosity, axes, exact, inverse=inverse)


# The speed of the waves on the road, over that of a free car: w = 1 − ρ/75. With τ = 100t it obeys Burgers'
# equation, w_τ + w·wₓ = (ν/100)·wₓₓ.
_ROAD_WAVES = Burgers(
    lambda x: 0.6 - 1.2 * np.exp(-(((x - 2.5) / 0.5) ** 2)),
    lambda x: 0.6 * x - 0.3 * np.sqrt(np.pi) * erf((x - 2.5) / 0.5),
    bound=0.6,
    wavelength=1.0,
)


def _road_density(points: np.ndarray) -> np.ndarray:
    """The exact density of cars, (..., 1)."""
    wave_speed = _ROAD_WAVES.viscous(points[..., 0], 100 * points[..., 1], 3e-4)
    density: np.ndarray = 75 * (1 - wave_speed)
    return density[..., None]


def _seen_by_detectors(x_nodes: np.ndarray, times: np.ndarray, detectors: np.ndarray) -> np.ndarray:
    """A mask of the nodes (x, t) whose characteristic, a straight line, crosses a detector before it ends in the shock.

    The shock itself is fed by waves that no detector sees, so the stretch of road that holds it is left out.
    """
    end = times[-1]
    points = grid(x_nodes, times)
    x = points[..., 0]
    t = points[..., 1]
    density = _road_density(points)[..., 0]
    speed = 100 * (1 - density / 75)
    speed = np.where(speed == 0, 1e-9, speed)

    seen = np.zeros(x.shape, bool)
    for detector in detectors:
        crossing_time = t + (detector - x) / speed
        crossing = np.stack([np.full_like(t, detector), crossing_time.clip(0, end)], axis=-1)
        in_time = (crossing_time >= 0) & (crossing_time <= end)
        # The density is constant along a characteristic for as long as that lasts.
        unbroken = np.abs(_road_density(crossing)[..., 0] - density) < 0.5
        seen |= in_time & unbroken

    shock = x_nodes[np.diff(density, axis=0).argmax(axis=0)]
    away_from_shock = np.digitize(x, detectors) != np.digitize(shock, detectors)
    determined: np.ndarray = seen & away_from_shock
    return determined


def _traffic() -> Benchmark:
    """The free speed v on a road with a jam, from seven detectors. The units are km and hours.

    Equation: Lighthill, Whitham and Richards', ρₜ + (vρ(1 − ρ/150))ₓ = νρₓₓ with ν = 0.03. The truth is v = 100, and
        the first guess 70.
    Domain: x in [0, 6], up to t = 0.06.
    Conditions: only observations of ρ, from a detector at every km, with noise of 2 cars per km.
    Reference: Cole and Hopf's solution for the speed of the waves.
    """
    span = (0.0, 6.0)
    end = 0.06
    viscosity = 0.03
    guessed_speed = 70.0
    detectors = np.linspace(*span, 7)
    x_nodes = np.linspace(*span, 301)
    times = np.linspace(0, end, 61)
    axes = x_nodes, times

    @cache
    def sensors() -> list[_Sensors]:
        points = grid(detectors, times).reshape(-1, 2)
        return [_Sensors(points, 0, _road_density(points)[:, 0], noise=2.0)]

    def data(nu: GivenViscosity, seed: int) -> _WithUnknowns:
        v = dde.Variable(guessed_speed)

        def pde(x: Tensor, rho: Tensor) -> Tensor:
            return jacobian(rho, x, j=1) + jacobian(v * rho * (1 - rho / 150), x, j=0) - nu * hessian(rho, x)

        conditions = _as_conditions(_observe(sensors(), seed))
        return time_pde(space_time(box([span]), end), pde, conditions), {"v": v}

    def model(parameters: np.ndarray, x: np.ndarray) -> tuple[ConservationLaw, float, np.ndarray]:
        """The parameters are v, and the initial density at 19 knots."""
        v = parameters[0]
        start = _spline(span, parameters[1:], x)
        law = ConservationLaw(lambda rho: [(rho, v * rho * (1 - rho / 150))], lambda rho: abs(v * (1 - rho / 75)))
        return law, viscosity, start[None]

    def classical(seed: int) -> _ClassicalFit:
        observations = _observe(sensors(), seed)
        observed_at_start = observations[0].values[:: len(times)]
        guessed_start = np.interp(np.linspace(*span, 19), detectors, observed_at_start)
        values, estimates = fit_by_volumes(model, np.r_[guessed_speed, guessed_start], observations, axes, cells=400)
        return values, {"v": estimates[0]}

    @cache
    def determined() -> np.ndarray:
        return _seen_by_detectors(x_nodes, times, detectors)

    inverse = Inverse({"v": 100.0}, data, classical, determined)
    return Benchmark(with_first_seed(inverse), viscosity, axes, _road_density, variables=("rho",), inverse=inverse)


def _gamma() -> Benchmark:
    """The ratio of specific heats γ in Sod's tube, from densities at four times and pressures at one place.

    Equation: Euler's for (ρ, u, p), with ν = 2e-4. The truth is γ = 1.4, and the first guess 1.6.
    Domain: x in [0, 1], up to t = 0.2.
    Conditions: u₀ = 0, and observations with noise of 1% of their own standard deviation.
    Reference: central differences.
    """
    end = laws.SOD_END
    viscosity = 2e-4
    guessed_gamma = 1.6
    tube = laws.gas(jump(laws.SOD_LEFT, laws.SOD_RIGHT), UNIT, end, viscosity)
    exact = partial(on_test_grid, tube.by_differences(cells=12_800, dt=1.5e-5))
    times = np.linspace(0, end, 41)
    axes = cell_centres(UNIT, 400), times

    def sensors_at(places: np.ndarray, chosen_times: slice, output: int) -> _Sensors:
        # The reference is asked for all times, so that one run of its scheme serves every call.
        points = grid(places, times)
        values = exact(points)[:, chosen_times, output]
        return _Sensors(points[:, chosen_times].reshape(-1, 2), output, values.ravel(), 0.01 * values.std())

    @cache
    def sensors() -> list[_Sensors]:
        densities = sensors_at(cell_centres(UNIT, 100), np.s_[10::10], output=0)
        pressures = sensors_at(np.array([0.75]), np.s_[1:], output=2)
        return [densities, pressures]

    def data(nu: GivenViscosity, seed: int) -> _WithUnknowns:
        gamma = dde.Variable(guessed_gamma)

        def pde(x: Tensor, y: Tensor) -> list[Tensor]:
            fields = [y[:, :1], y[:, 1:2], y[:, 2:]]
            euler = laws.gas_law(gamma).quantities(*fields)
            return [jacobian(q, x, j=1) + jacobian(flux, x, j=0) - nu * hessian(q, x) for q, flux in euler]

        geometry = space_time(box([UNIT]), end)
        at_rest = dde.icbc.IC(geometry, constant(0), everywhere, component=1)
        observed = _as_conditions(_observe(sensors(), seed))
        return time_pde(geometry, pde, [at_rest, *observed]), {"gamma": gamma}

    def model(parameters: np.ndarray, x: np.ndarray) -> tuple[ConservationLaw, float, np.ndarray]:
        """An engineer knows that it is a shock tube: two states, and the place of the membrane."""
        gamma, membrane, log_rho_left, log_rho_right, log_p_left, log_p_right = parameters
        dx = x[1] - x[0]
        right_share = np.clip((x[:, None] - membrane) / dx + 0.5, 0, 1)
        rho = np.exp(log_rho_left) * (1 - right_share) + np.exp(log_rho_right) * right_share
        p = np.exp(log_p_left) * (1 - right_share) + np.exp(log_p_right) * right_share
        return laws.gas_law(gamma), viscosity, np.array([rho, 0 * rho, p])

    def classical(seed: int) -> _ClassicalFit:
        guess = np.r_[guessed_gamma, 0.45, np.log([1, 0.125, 0.7, 0.1])]
        values, estimates = fit_by_volumes(model, guess, _observe(sensors(), seed), axes, cells=600)
        return values, {"gamma": estimates[0]}

    inverse = Inverse({"gamma": laws.GAMMA}, data, classical)
    return Benchmark(
        data=with_first_seed(inverse),
        viscosity=viscosity,
        axes=axes,
        exact=exact,
        variables=laws.GAS_VARIABLES,
        positive=(0, 2),
        inverse=inverse,
    )


IDENTIFY = _identify(noise=0.01)
IDENTIFY_0 = _identify(noise=0.0)
IDENTIFY_5 = _identify(noise=0.05)
IDENTIFY_10 = _identify(noise=0.1)
TRAFFIC = _traffic()
GAMMA = _gamma()
