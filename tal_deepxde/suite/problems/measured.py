"""Problems whose coefficients are found from noisy readings, with no initial or boundary data to speak of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erf

from ...backend import dde
from ...geometry.points import grid
from ...solutions.burgers import Burgers, sines
from ...solutions.fitting import Readings, fit_by_volumes
from ...solutions.volumes import Law
from ..benchmark import Inverse, Problem
from .laws import H, J, gas, gas_law, jump
from .runnable import by_times
from .viscous import everywhere, time_pde


@dataclass(frozen=True)
class Sensors:
    """Where one output is read, what it truly is there, and the noise's standard deviation."""

    points: np.ndarray
    output: int
    truth: np.ndarray
    noise: float


def _noisy(sensors: Sequence[Sensors], seed: int) -> list[Readings]:
    rng = np.random.default_rng([seed, 14])
    return [Readings(s.points, s.output, s.truth + s.noise * rng.normal(size=len(s.truth)), s.noise) for s in sensors]


def _data(
    span: tuple[float, float],
    end: float,
    pde: Any,
    readings: list[Readings],
    known: Callable[[Any], list[Any]] = lambda _: [],
) -> Any:
    sets = [dde.icbc.PointSetBC(own.points, own.values[:, None], component=own.output) for own in readings]
    return time_pde(dde.geometry.Interval(*span), end, pde, lambda geometry: [*known(geometry), *sets])


def _problem(inverse: Inverse, viscosity: float, axes: Any, exact: Any, **more: Any) -> Problem:
    return Problem(lambda nu: inverse.data(nu, 0)[0], viscosity, axes, exact, inverse=inverse, **more)


def _spline(span: tuple[float, float], values: np.ndarray, x: np.ndarray) -> np.ndarray:
    return CubicSpline(np.linspace(*span, len(values)), values)(x)


def identify(noise: float = 0.01, guess: float = float(np.exp(-6))) -> Problem:
    """a and ν in Burgers' equation, after Raissi, Perdikaris and Karniadakis (2019). Noise is a share of u's spread."""
    truth, viscosity, span = sines((-1, np.pi)), 0.01 / np.pi, (-1.0, 1.0)
    axes = np.linspace(*span, 256), np.linspace(0, 0.99, 100)

    @cache
    def sensors() -> list[Sensors]:
        points = np.random.default_rng(0).random((2000, 2)) * [2, 0.99] - [1, 0]
        values = truth.viscous(points[:, 0], points[:, 1], viscosity)
        return [Sensors(points, 0, values, noise * values.std())]

    def data(nu: Any, seed: int) -> tuple[Any, dict[str, Any]]:
        a = dde.Variable(0.0)

        def pde(x: Any, u: Any) -> Any:
            return J(u, x, j=1) + a * u * J(u, x, j=0) - nu * H(u, x)

        return _data(span, 0.99, pde, _noisy(sensors(), seed)), {"a": a}

    def classical(seed: int) -> Any:
        def model(p: np.ndarray, x: np.ndarray) -> Any:
            """An engineer sees from the readings that u vanishes at both ends."""
            law = Law(lambda u: [(u, p[0] * u * u / 2)], lambda u: abs(p[0] * u), ends="symmetric", odd=(0,))
            return law, guess * p[1], _spline(span, p[2:], x)[None]

        # A trial with a large viscosity would take very short steps in time.
        start, bounds = np.r_[0, 1, np.zeros(12)], (np.r_[-5, 0, [-5] * 12], 5)
        cells = 1600  # They must resolve the layer, or the scheme's own diffusion stands in for part of ν.
        values, found = fit_by_volumes(model, start, _noisy(sensors(), seed), axes, cells, bounds)
        return values, {"a": found[0], "nu": (guess * found[1][0], guess * found[1][1])}

    def exact(X: np.ndarray) -> np.ndarray:
        return truth.viscous(X[..., 0], X[..., 1], viscosity)[..., None]

    return _problem(Inverse({"a": 1.0, "nu": viscosity}, data, classical), guess, axes, exact)


def _traffic() -> Problem:
    """Lighthill, Whitham and Richards' road, in km and hours. The waves' speed obeys Burgers' equation."""
    span, end, detectors = (0.0, 6.0), 0.06, np.linspace(0, 6, 7)
    axes = np.linspace(*span, 301), np.linspace(0, end, 61)
    # With w = 1 − ρ/75 and τ = 100·t, w_τ + w·w_x = (ν/100)·w_xx.
    waves = Burgers(
        lambda x: 0.6 - 1.2 * np.exp(-(((x - 2.5) / 0.5) ** 2)),
        lambda x: 0.6 * x - 0.3 * np.sqrt(np.pi) * erf((x - 2.5) / 0.5),
        bound=0.6,
        wavelength=1.0,
    )

    def exact(X: np.ndarray) -> np.ndarray:
        return 75 * (1 - waves.viscous(X[..., 0], 100 * X[..., 1], 3e-4))[..., None]

    @cache
    def sensors() -> list[Sensors]:
        points = grid(detectors, axes[1]).reshape(-1, 2)
        return [Sensors(points, 0, exact(points)[:, 0], 2.0)]

    def data(nu: Any, seed: int) -> tuple[Any, dict[str, Any]]:
        v = dde.Variable(70.0)

        def pde(x: Any, rho: Any) -> Any:
            return J(rho, x, j=1) + J(v * rho * (1 - rho / 150), x, j=0) - nu * H(rho, x)

        return _data(span, end, pde, _noisy(sensors(), seed)), {"v": v}

    def determined() -> np.ndarray:
        """Where the characteristic, a straight line, crosses a detector before it ends in the shock.

        The shock itself is fed by waves that no detector sees, so the stretch of road that holds it is left out.
        """
        points = grid(*axes)
        density = exact(points)
        speed, seen = 100 * (1 - density[..., 0] / 75), np.zeros(points.shape[:-1], bool)
        for place in detectors:
            time = points[..., 1] + (place - points[..., 0]) / np.where(speed == 0, 1e-9, speed)
            there = exact(np.stack([np.full_like(time, place), time.clip(0, end)], axis=-1))
            seen |= (time >= 0) & (time <= end) & (np.abs(there - density)[..., 0] < 0.5)
        shock = axes[0][np.diff(density[..., 0], axis=0).argmax(axis=0)]
        return seen & (np.digitize(points[..., 0], detectors) != np.digitize(shock, detectors))

    def classical(seed: int) -> Any:
        def model(p: np.ndarray, x: np.ndarray) -> Any:
            law = Law(lambda rho: [(rho, p[0] * rho * (1 - rho / 150))], lambda rho: abs(p[0] * (1 - rho / 75)))
            return law, 0.03, _spline(span, p[1:], x)[None]

        readings = _noisy(sensors(), seed)
        start = np.interp(np.linspace(*span, 19), detectors, readings[0].values[:: len(axes[1])])
        values, found = fit_by_volumes(model, np.r_[70, start], readings, axes, 400)
        return values, {"v": found[0]}

    return _problem(Inverse({"v": 100.0}, data, classical, cache(determined)), 0.03, axes, exact, variables=("rho",))


def _gamma() -> Problem:
    """The ratio of specific heats in Sod's tube, from densities at four times and pressures at one place."""
    tube = by_times(gas(jump((1, 0, 1), (0.125, 0, 0.1)), (0, 1), 0.2, 2e-4, (12_800, 1.5e-5)).exact)
    axes = (np.arange(400) + 0.5) / 400, np.linspace(0, 0.2, 41)

    @cache
    def sensors() -> list[Sensors]:
        density, pressure = grid((np.arange(100) + 0.5) / 100, axes[1]), grid([0.75], axes[1])
        sets = (density[:, 10::10], 0, tube(density)[:, 10::10, 0]), (pressure[:, 1:], 2, tube(pressure)[:, 1:, 2])
        return [Sensors(x.reshape(-1, 2), j, values.ravel(), 0.01 * values.std()) for x, j, values in sets]

    def data(nu: Any, seed: int) -> tuple[Any, dict[str, Any]]:
        gamma = dde.Variable(1.6)

        def pde(x: Any, y: Any) -> list[Any]:
            laws = gas_law(gamma).quantities(y[:, :1], y[:, 1:2], y[:, 2:])
            return [J(q, x, j=1) + J(f, x, j=0) - nu * H(q, x) for q, f in laws]

        def at_rest(geometry: Any) -> list[Any]:
            return [dde.icbc.IC(geometry, lambda x: 0, everywhere, component=1)]

        return _data((0, 1), 0.2, pde, _noisy(sensors(), seed), at_rest), {"gamma": gamma}

    def classical(seed: int) -> Any:
        def model(p: np.ndarray, x: np.ndarray) -> Any:
            """An engineer knows that it is a shock tube: two states, and the place of the membrane."""
            right = np.clip((x[:, None] - p[1]) / (x[1] - x[0]) + 0.5, 0, 1)
            rho, pressure = (np.exp(p[k]) * (1 - right) + np.exp(p[k + 1]) * right for k in (2, 4))
            return gas_law(p[0]), 2e-4, np.array([rho, 0 * rho, pressure])

        start = np.r_[1.6, 0.45, np.log([1, 0.125, 0.7, 0.1])]
        values, found = fit_by_volumes(model, start, _noisy(sensors(), seed), axes, 600)
        return values, {"gamma": found[0]}

    return _problem(
        Inverse({"gamma": 1.4}, data, classical), 2e-4, axes, tube, variables=("rho", "u", "p"), positive=(0, 2)
    )


IDENTIFY, TRAFFIC, GAMMA = identify(), _traffic(), _gamma()
IDENTIFY_0, IDENTIFY_5, IDENTIFY_10 = identify(0.0), identify(0.05), identify(0.1)
