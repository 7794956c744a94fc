"""A tracer that is fed into a clean column, and decays in it. Three probes read it. It has a closed form."""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import curve_fit
from scipy.signal import lfilter
from scipy.special import erfc, erfcx

from ...backend import dde
from ...geometry.points import grid
from ..benchmark import Inverse, Problem
from .laws import H, J
from .steady import at, constant
from .viscous import everywhere, time_pde

TRUTH = {"v": 1.0, "k": 0.3, "nu": 0.02}
PROBES = grid([0.3, 0.5, 0.7], np.linspace(0.025, 1, 40)).reshape(-1, 2)
_NOISE = 0.02


def concentration(X: np.ndarray, v: float, k: float, nu: float) -> np.ndarray:
    """In an endless column (van Genuchten and Alves, 1982, problem C5 without production)."""
    x, t = X[..., 0], np.maximum(X[..., 1], 1e-12)
    speed, width = np.sqrt(v**2 + 4 * k * nu), 2 * np.sqrt(nu * t)
    ahead, behind = (x - speed * t) / width, (x + speed * t) / width
    return np.exp((v - speed) * x / (2 * nu)) * (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(behind)) / 2


def column(correlation: float = 0.0) -> Problem:
    """`correlation` is that of the noise from one reading of a probe to its next."""
    axes = np.linspace(0, 2, 257), np.linspace(0.025, 1, 40)

    @cache
    def readings(seed: int) -> np.ndarray:
        white = np.random.default_rng([seed, 25]).normal(size=(3, 240))
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[:, -40:]
        return concentration(PROBES, *TRUTH.values()) + _NOISE * noise.ravel()

    def data(nu: Any, seed: int) -> tuple[Any, dict[str, Any]]:
        v, k = dde.Variable(0.7), dde.Variable(0.5)

        def pde(x: Any, c: Any) -> Any:
            return J(c, x, j=1) + v * J(c, x, j=0) - nu * H(c, x) + k * c

        def conditions(geometry: Any) -> list[Any]:
            known = [
                dde.icbc.IC(geometry, constant(0), everywhere),
                dde.icbc.DirichletBC(geometry, constant(1), at(0, 0)),
            ]
            return [*known, dde.icbc.PointSetBC(PROBES, readings(seed)[:, None])]

        return time_pde(dde.geometry.Interval(0, 2), 1, pde, conditions), {"v": v, "k": k}

    def classical(seed: int) -> Any:
        values, covariance = curve_fit(concentration, PROBES, readings(seed), [0.7, 0.5, 0.04], bounds=(0, np.inf))
        found = zip(values.tolist(), np.sqrt(np.diag(covariance)).tolist(), strict=True)
        return concentration(grid(*axes), *values)[..., None], dict(zip(TRUTH, found, strict=True))

    def exact(X: np.ndarray) -> np.ndarray:
        return concentration(X, *TRUTH.values())[..., None]

    return Problem(
        lambda nu: data(nu, 0)[0], 0.04, axes, exact, variables=("c",), inverse=Inverse(TRUTH, data, classical)
    )


COLUMN, COLUMN_CORRELATED = column(), column(0.9)
