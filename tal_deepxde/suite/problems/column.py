"""An inverse problem with a closed form: a tracer that is fed into a clean column, decays, and is read by probes."""

from functools import cache

import numpy as np
from scipy.optimize import curve_fit
from scipy.signal import lfilter
from scipy.special import erfc, erfcx

from ...backend import dde
from ...backend.types import Tensor, Variable
from ...geometry.points import grid
from ..benchmark import GivenViscosity, Inverse
from ..benchmark import Problem as Benchmark
from .parts import box, constant, everywhere, hessian, jacobian, space_time, time_pde, with_first_seed
from .steady import at

# The unknowns: the speed, the rate of decay and the dispersion, in the order that `_concentration` takes them.
_TRUTH = {"v": 1.0, "k": 0.3, "nu": 0.02}
_GUESS = {"v": 0.7, "k": 0.5, "nu": 0.04}

_PROBES = [0.3, 0.5, 0.7]  # their places
_TIMES = np.linspace(0.025, 1, 40)  # at which each probe is read
_OBSERVED_POINTS = grid(_PROBES, _TIMES).reshape(-1, 2)
_NOISE = 0.02  # the standard deviation of an observation
_BURN_IN = 200  # the steps of noise that are discarded, after which correlated noise is stationary


def _concentration(points: np.ndarray, v: float, k: float, nu: float) -> np.ndarray:
    """The solution in an endless column (van Genuchten and Alves, 1982, problem C5 without production).

    With w = √(v² + 4kν) and z± = (x ± wt)/(2√(νt)), it is exp((v − w)x/2ν)·(erfc z₋ + exp(−z₋²)·erfcx z₊)/2.
    The scaled function erfcx keeps the second term from overflowing.
    """
    x = points[..., 0]
    t = np.maximum(points[..., 1], 1e-12)
    speed = np.sqrt(v**2 + 4 * k * nu)
    width = 2 * np.sqrt(nu * t)
    z_minus = (x - speed * t) / width
    z_plus = (x + speed * t) / width
    steady_profile = np.exp((v - speed) * x / (2 * nu))
    values: np.ndarray = steady_profile * (erfc(z_minus) + np.exp(-(z_minus**2)) * erfcx(z_plus)) / 2
    return values


def _exact(points: np.ndarray) -> np.ndarray:
    return _concentration(points, **_TRUTH)[..., None]


def _column(correlation: float) -> Benchmark:
    """The speed v, the rate of decay k and the dispersion ν of a tracer, from three probes.

    Equation: cₜ + v·cₓ = νcₓₓ − kc.
    Domain: x in [0, 2], up to t = 1.
    Conditions: c₀ = 0, c = 1 at x = 0, and 40 noisy observations from each probe.
    Reference: the closed form, which the classical method also fits.

    Args:
        correlation: That of the noise from one observation of a probe to its next. The noise is autoregressive.
    """
    span = (0, 2)
    axes = np.linspace(*span, 257), _TIMES

    @cache
    def observations(seed: int) -> np.ndarray:
        white_noise = np.random.default_rng([seed, 25]).normal(size=(len(_PROBES), _BURN_IN + len(_TIMES)))
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white_noise)[:, _BURN_IN:]
        values: np.ndarray = _concentration(_OBSERVED_POINTS, **_TRUTH) + _NOISE * noise.ravel()
        return values

    def data(nu: GivenViscosity, seed: int) -> tuple[dde.data.TimePDE, dict[str, Variable]]:
        v = dde.Variable(_GUESS["v"])
        k = dde.Variable(_GUESS["k"])

        def pde(x: Tensor, c: Tensor) -> Tensor:
            return jacobian(c, x, j=1) + v * jacobian(c, x, j=0) - nu * hessian(c, x) + k * c

        geometry = space_time(box([span]), 1)
        conditions = [
            dde.icbc.IC(geometry, constant(0), everywhere),
            dde.icbc.DirichletBC(geometry, constant(1), at(0, 0)),
            dde.icbc.PointSetBC(_OBSERVED_POINTS, observations(seed)[:, None]),
        ]
        return time_pde(geometry, pde, conditions), {"v": v, "k": k}

    def classical(seed: int) -> tuple[np.ndarray, dict[str, tuple[float, float]]]:
        guess = list(_GUESS.values())
        values, covariance = curve_fit(_concentration, _OBSERVED_POINTS, observations(seed), guess, bounds=(0, np.inf))
        standard_errors = np.sqrt(np.diag(covariance))
        estimates = {}
        for name, value, standard_error in zip(_TRUTH, values, standard_errors, strict=True):
            estimates[name] = float(value), float(standard_error)
        return _concentration(grid(*axes), *values)[..., None], estimates

    inverse = Inverse(_TRUTH, data, classical)
    return Benchmark(
        data=with_first_seed(inverse),
        viscosity=_GUESS["nu"],
        axes=axes,
        exact=_exact,
        variables=("c",),
        inverse=inverse,
    )


COLUMN = _column(correlation=0.0)
COLUMN_CORRELATED = _column(correlation=0.9)
