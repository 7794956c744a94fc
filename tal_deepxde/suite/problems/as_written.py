"""Scripts with no `Viscosity`. The laws have no viscous term, and are scored against their inviscid solutions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...backend import dde
from ...solutions import riemann, scalar
from .laws import ZERO, H, J, gas_conserved, held, jump
from .paper import GAMMA, MOVING
from .viscous import ViscousProblem, everywhere, on_interval, time_pde


def _speed(X: np.ndarray, origin: float) -> np.ndarray:
    return (X[..., 0] - origin) / np.maximum(X[..., 1], 1e-100)


def law(
    fluxes: Callable[..., list[Any]], initial: Any, span: tuple[float, float], end: float, exact: Any, **options: Any
) -> ViscousProblem:
    """By default the ends keep their initial state."""
    ends = options.pop("ends", [(held(left), held(right)) for left, right in initial(np.array(span, float))])

    def terms(d: Any, x: Any, nu: Any, *fields: Any) -> list[Any]:
        return [d.x(flux) for flux in fluxes(*fields)]

    return on_interval(terms, initial, span, end, ends, 0.0, exact, **options)


def _gas_fluxes(rho: Any, u: Any, p: Any) -> list[Any]:
    _, momentum, energy = gas_conserved(rho, u, p)
    return [momentum, momentum * u + p, u * (energy + p)]


def tube(left: riemann.Gas, right: riemann.Gas, end: float) -> ViscousProblem:
    def exact(X: np.ndarray) -> np.ndarray:
        return riemann.euler(left, right, _speed(X, 0.5), GAMMA)

    return law(_gas_fluxes, jump(left, right), (0, 1), end, exact, positive=(0, 2), conserved=gas_conserved)


def primitive(left: riemann.Gas, right: riemann.Gas, end: float) -> ViscousProblem:
    """The tube in a form that conserves only mass. Its reference is that of the true laws."""

    def terms(d: Any, x: Any, nu: Any, rho: Any, u: Any, p: Any) -> list[Any]:
        return [d.x(rho * u), u * d.x(u) + d.x(p) / rho, u * d.x(p) + GAMMA * p * d.x(u)]

    ends = [(held(a), held(b)) for a, b in zip(left, right, strict=True)]
    return on_interval(terms, jump(left, right), (0, 1), end, ends, 0.0, tube(left, right, end).exact, (0, 2))


def _string() -> ViscousProblem:
    def exact(X: np.ndarray) -> np.ndarray:
        x, t = np.pi * X[..., :1], np.pi * X[..., 1:]
        return np.sin(x) * np.cos(t) + 0.3 * np.sin(4 * x) * np.cos(4 * t)

    def conditions(geometry: Any) -> list[Any]:
        at_rest = dde.icbc.OperatorBC(geometry, lambda x, u, _: J(u, x, j=1), lambda x, _: dde.utils.isclose(x[1], 0))
        return [dde.icbc.IC(geometry, exact, everywhere), dde.icbc.DirichletBC(geometry, exact, everywhere), at_rest]

    def data(_: Any) -> Any:
        return time_pde(dde.geometry.Interval(0, 1), 2, lambda x, u: H(u, x, i=1, j=1) - H(u, x), conditions)

    return ViscousProblem(data, 0.0, exact, tolerance=1e-4)


def _heat(X: np.ndarray) -> np.ndarray:
    return np.exp(-0.1 * np.pi**2 * X[..., 1:]) * np.sin(np.pi * X[..., :1])


def _oil(s: Any) -> Any:
    """Buckley and Leverett's flux."""
    return 0.5 * s**2 / (s**2 + 0.89 / 4.62 * (1 - s) ** 2)


_SOD = riemann.Gas(1, 0, 1), riemann.Gas(0.125, 0, 0.1), 0.2
AS_WRITTEN = {
    "inviscid-sod": tube(*_SOD),
    "inviscid-lax": tube(riemann.Gas(0.445, 0.698, 3.528), riemann.Gas(0.5, 0, 0.571), 0.14),
    "inviscid-burgers": law(
        lambda u: [u * u / 2],
        lambda x: [MOVING.initial(x)],
        (0, 1),
        1,
        lambda X: MOVING.inviscid(X[..., 0], X[..., 1])[..., None],
        ends=[(ZERO, ZERO)],
    ),
    "inviscid-dam": law(
        lambda h, q: [q, q * q / h + 9.81 * h * h / 2],
        jump((0.005, 0), (0.001, 0), at=5),
        (0, 10),
        6,
        lambda X: riemann.dam_break(0.005, 0.001, _speed(X, 5)),
        positive=(0,),
    ),
    "inviscid-flood": law(
        lambda s: [_oil(s)],
        lambda x: [0 * x],
        (0, 1),
        1,
        lambda X: scalar.riemann(_oil, 1, 0, _speed(X, 0).clip(max=10))[..., None],
        ends=[(held(1), None)],
    ),
    "green-light": law(
        lambda rho: [rho * (1 - rho)],
        lambda x: [np.where((x > -1) & (x < 0), 1, 0.1)],
        (-2, 2),
        1.5,
        lambda X: scalar.queue(X[..., :1], X[..., 1:]),
    ),
    "primitive": primitive(*_SOD),
    "string": _string(),
    "heat": replace(
        on_interval(
            lambda d, x, nu, u: [-0.1 * d.xx(u)], lambda x: [np.sin(np.pi * x)], (0, 1), 1, [(ZERO, ZERO)], 0.0, _heat
        ),
        tolerance=1e-4,
    ),
}
