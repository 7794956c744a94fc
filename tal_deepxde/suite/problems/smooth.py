"""Smooth steady problems with closed forms. None takes a viscosity."""

import numpy as np

from ...backend import dde
from ...backend.types import ArrayOrTensor, Tensor
from ..benchmark import GivenViscosity
from .parts import UNIT, Filter, box, constant, elsewhere, everywhere, exp, hessian, initial_conditions, jacobian, sin
from .steady import FLOW_VARIABLES, at, holding, laplacian, navier_stokes, steady_pde
from .viscous import Solution, ViscousProblem

_TOLERANCE = 1e-4  # of every problem here


def _exact_values(shape: dde.geometry.Geometry, exact: Solution, where: Filter, output: int = 0) -> dde.icbc.BC:
    """The Dirichlet condition that one output equals the exact solution's."""
    return dde.icbc.DirichletBC(shape, lambda x: exact(x)[:, [output]], where, output)


def _poisson() -> ViscousProblem:
    """Poisson's equation on a disk.

    Equation: Δu = (1 − π²) sin(πx) exp(y).
    Domain: the unit disk.
    Conditions: the reference's values on the circle.
    Reference: u = sin(πx) exp(y).
    """

    def exact(x: ArrayOrTensor) -> ArrayOrTensor:
        return sin(np.pi * x[..., :1]) * exp(x[..., 1:])

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return laplacian(u, x) - (1 - np.pi**2) * exact(x)

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = dde.geometry.Disk([0, 0], 1)
        return steady_pde(shape, pde, [_exact_values(shape, exact, everywhere)])

    return ViscousProblem(data=data, viscosity=0.0, spans=[(-1, 1)] * 2, exact=exact, tolerance=_TOLERANCE)


def _helmholtz() -> ViscousProblem:
    """Standing waves in a square with a hole.

    Equation: Δu + k²u = −k² sin(kx) sin(ky), with k = 4π.
    Domain: [−0.5, 0.5]² without the disk of radius 0.125 about the origin.
    Conditions: the reference's values on the square, and its normal derivative on the circle.
    Reference: u = sin(kx) sin(ky).
    """
    spans = [(-0.5, 0.5)] * 2
    k = 4 * np.pi
    radius = 0.125

    def exact(x: ArrayOrTensor) -> ArrayOrTensor:
        return sin(k * x[..., :1]) * sin(k * x[..., 1:])

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return laplacian(u, x) + k**2 * (u + exact(x))

    def normal_derivative(x: np.ndarray) -> np.ndarray:
        """On the circle, where the outward normal is −x/radius."""
        gradient = k * np.cos(k * x) * np.sin(k * x[:, ::-1])
        slope: np.ndarray = np.sum(gradient * -x / radius, axis=1, keepdims=True)
        return slope

    def on_circle(x: np.ndarray, on: bool) -> bool:
        return on and x[0] ** 2 + x[1] ** 2 < 0.2**2

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = box(spans) - dde.geometry.Disk([0, 0], radius)
        square = _exact_values(shape, exact, elsewhere(on_circle))
        circle = dde.icbc.NeumannBC(shape, normal_derivative, on_circle)
        return steady_pde(shape, pde, [square, circle])

    return ViscousProblem(data=data, viscosity=0.0, spans=spans, exact=exact, tolerance=_TOLERANCE)


def _kovasznay() -> ViscousProblem:
    """The wake behind a grid (Kovasznay, 1948).

    Equation: incompressible Navier-Stokes for (u, v, p), at the Reynolds number Re = 40.
    Domain: [−0.5, 1] × [−0.5, 1.5].
    Conditions: the reference's velocity on the whole boundary, and its pressure at the outlet x = 1.
    Reference: u = 1 − exp(λx) cos 2πy, v = (λ/2π) exp(λx) sin 2πy and p = (1 − exp 2λx)/2, where
        λ = Re/2 − √(Re²/4 + 4π²).
    """
    spans = [(-0.5, 1), (-0.5, 1.5)]
    reynolds = 40
    decay = reynolds / 2 - np.hypot(reynolds / 2, 2 * np.pi)

    def exact(x: np.ndarray) -> np.ndarray:
        amplitude = np.exp(decay * x[..., 0])
        angle = 2 * np.pi * x[..., 1]
        u = 1 - amplitude * np.cos(angle)
        v = decay / (2 * np.pi) * amplitude * np.sin(angle)
        p = (1 - amplitude**2) / 2
        return np.stack([u, v, p], axis=-1)

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = box(spans)
        conditions = [
            _exact_values(shape, exact, everywhere, output=0),
            _exact_values(shape, exact, everywhere, output=1),
            _exact_values(shape, exact, at(0, 1), output=2),
        ]
        return steady_pde(shape, navier_stokes(1 / reynolds), conditions)

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=spans,
        exact=exact,
        variables=FLOW_VARIABLES,
        tolerance=_TOLERANCE,
    )


def _beam() -> ViscousProblem:
    """A cantilever under an even load.

    Equation: Euler and Bernoulli's, uₓₓₓₓ = −1.
    Domain: x in [0, 1].
    Conditions: clamped at x = 0, where u = uₓ = 0, and free at x = 1, where uₓₓ = uₓₓₓ = 0.
    Reference: u = −x⁴/24 + x³/6 − x²/4.
    """

    def exact(x: np.ndarray) -> np.ndarray:
        values: np.ndarray = -(x**4) / 24 + x**3 / 6 - x**2 / 4
        return values

    def pde(x: Tensor, u: Tensor) -> Tensor:
        return hessian(hessian(u, x), x) + 1

    def bending_moment(x: Tensor, u: Tensor, _: np.ndarray) -> Tensor:
        return hessian(u, x)

    def shear_force(x: Tensor, u: Tensor, _: np.ndarray) -> Tensor:
        return jacobian(hessian(u, x), x, j=0)

    def data(_: GivenViscosity) -> dde.data.PDE:
        shape = box([UNIT])
        clamped_end = at(0, 0)
        free_end = at(0, 1)
        conditions = [
            *holding(shape, [0], clamped_end),
            dde.icbc.NeumannBC(shape, constant(0), clamped_end),
            dde.icbc.OperatorBC(shape, bending_moment, free_end),
            dde.icbc.OperatorBC(shape, shear_force, free_end),
        ]
        return steady_pde(shape, pde, conditions)

    return ViscousProblem(data=data, viscosity=0.0, spans=[UNIT], exact=exact, tolerance=_TOLERANCE)


def _oscillator() -> ViscousProblem:
    """A damped oscillator. Its one coordinate is time, but with no space beside it, it is solved as a steady problem.

    Equation: y₁′ = y₂ and y₂′ + 4y₁ + 0.3y₂ = 0.
    Domain: t in [0, 10].
    Conditions: (y₁, y₂) = (1, 0) at t = 0.
    Reference: y₁ = exp(−0.15t)(cos ωt + (0.15/ω) sin ωt), with ω² = 4 − 0.15².
    """
    span = (0, 10)

    def exact(t: np.ndarray) -> np.ndarray:
        omega = np.sqrt(4 - 0.15**2)
        cosine = np.cos(omega * t)
        sine = np.sin(omega * t)
        undamped = np.concatenate([cosine + 0.15 / omega * sine, -4 / omega * sine], axis=-1)
        values: np.ndarray = np.exp(-0.15 * t) * undamped
        return values

    def pde(t: Tensor, y: Tensor) -> list[Tensor]:
        return [
            jacobian(y, t, i=0) - y[:, 1:],
            jacobian(y, t, i=1) + 4 * y[:, :1] + 0.3 * y[:, 1:],
        ]

    def data(_: GivenViscosity) -> dde.data.PDE:
        times = dde.geometry.TimeDomain(*span)
        return steady_pde(times, pde, initial_conditions(times, [constant(1), constant(0)]))

    return ViscousProblem(
        data=data,
        viscosity=0.0,
        spans=[span],
        exact=exact,
        variables=("y1", "y2"),
        tolerance=_TOLERANCE,
    )


SMOOTH = {
    "poisson": _poisson(),
    "helmholtz": _helmholtz(),
    "kovasznay": _kovasznay(),
    "beam": _beam(),
    "oscillator": _oscillator(),
}
