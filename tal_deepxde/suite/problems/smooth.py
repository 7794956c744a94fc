"""Smooth steady problems with closed forms."""

from typing import Any

import numpy as np

from ...backend import dde, ops
from .laws import H, J
from .steady import at, constant, elsewhere, holding, incompressible, laplacian, steady_pde
from .viscous import ViscousProblem, everywhere, sin

_K = 4 * np.pi
_REYNOLDS = 40
_DECAY = _REYNOLDS / 2 - np.hypot(_REYNOLDS / 2, 2 * np.pi)


def _from(shape: Any, exact: Any, where: Any, output: int = 0) -> Any:
    return dde.icbc.DirichletBC(shape, lambda x: exact(x)[:, [output]], where, output)


def _hill(x: Any) -> Any:
    return sin(np.pi * x[..., :1]) * ops.library(x).exp(x[..., 1:])


def _poisson(_: Any) -> Any:
    shape = dde.geometry.Disk([0, 0], 1)
    return steady_pde(
        shape, lambda x, u: laplacian(u, x) - (1 - np.pi**2) * _hill(x), [_from(shape, _hill, everywhere)]
    )


def _waves(x: Any) -> Any:
    return sin(_K * x[..., :1]) * sin(_K * x[..., 1:])


def _helmholtz(_: Any) -> Any:
    def across_the_hole(x: np.ndarray) -> np.ndarray:
        slopes = _K * np.cos(_K * x) * np.sin(_K * x[:, ::-1])
        return np.sum(slopes * -x / 0.125, axis=1, keepdims=True)

    def on_the_hole(x: np.ndarray, on: bool) -> bool:
        return on and x[0] ** 2 + x[1] ** 2 < 0.2**2

    shape = dde.geometry.Rectangle([-0.5, -0.5], [0.5, 0.5]) - dde.geometry.Disk([0, 0], 0.125)
    conditions = [_from(shape, _waves, elsewhere(on_the_hole)), dde.icbc.NeumannBC(shape, across_the_hole, on_the_hole)]
    return steady_pde(shape, lambda x, u: laplacian(u, x) + _K**2 * (u + _waves(x)), conditions)


def _wake(x: np.ndarray) -> np.ndarray:
    """Kovasznay's (1948)."""
    size, angle = np.exp(_DECAY * x[..., 0]), 2 * np.pi * x[..., 1]
    return np.stack([1 - size * np.cos(angle), _DECAY / (2 * np.pi) * size * np.sin(angle), (1 - size**2) / 2], axis=-1)


def _kovasznay(_: Any) -> Any:
    shape = dde.geometry.Rectangle([-0.5, -0.5], [1, 1.5])
    conditions = [
        _from(shape, _wake, everywhere, 0),
        _from(shape, _wake, everywhere, 1),
        _from(shape, _wake, at(0, 1), 2),
    ]
    return steady_pde(shape, incompressible(1 / _REYNOLDS), conditions)


def _beam(_: Any) -> Any:
    """Clamped at the left, free at the right, under an even load."""
    shape = dde.geometry.Interval(0, 1)
    clamped = [*holding(shape, [0], at(0, 0)), dde.icbc.NeumannBC(shape, lambda x: 0, at(0, 0))]
    free = [
        dde.icbc.OperatorBC(shape, f, at(0, 1)) for f in (lambda x, u, _: H(u, x), lambda x, u, _: J(H(u, x), x, j=0))
    ]
    return steady_pde(shape, lambda x, u: H(H(u, x), x) + 1, clamped + free)


def _swing(t: np.ndarray) -> np.ndarray:
    rate = np.sqrt(4 - 0.15**2)
    cos, sin = np.cos(rate * t), np.sin(rate * t)
    return np.exp(-0.15 * t) * np.concatenate([cos + 0.15 / rate * sin, -4 / rate * sin], axis=-1)


def _oscillator(_: Any) -> Any:
    def pde(t: Any, y: Any) -> list[Any]:
        return [J(y, t, i=0) - y[:, 1:], J(y, t, i=1) + 4 * y[:, :1] + 0.3 * y[:, 1:]]

    span = dde.geometry.TimeDomain(0, 10)
    return steady_pde(span, pde, [dde.icbc.IC(span, constant(v), everywhere, j) for j, v in enumerate([1, 0])])


SMOOTH = {
    "poisson": ViscousProblem(_poisson, 0.0, _hill, tolerance=1e-4),
    "helmholtz": ViscousProblem(_helmholtz, 0.0, _waves, tolerance=1e-4),
    "kovasznay": ViscousProblem(_kovasznay, 0.0, _wake, outputs=3, tolerance=1e-4),
    "beam": ViscousProblem(_beam, 0.0, lambda x: -(x**4) / 24 + x**3 / 6 - x**2 / 4, tolerance=1e-4),
    "oscillator": ViscousProblem(_oscillator, 0.0, _swing, outputs=2, tolerance=1e-4),
}
