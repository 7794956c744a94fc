"""Set-ups that strain the solver or its estimate: dispersion, overflow, latent heat, growth, a dry bed, a wall."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import resample
from scipy.special import expit

from ...backend import dde, ops
from ...solutions.lines import spectral_lines, stiff_lines
from .laws import FLAT, ZERO, H, J, gas, held, jump
from .viscous import Solution, ViscousProblem, from_table, on_interval


def _solitons(viscosity: float = 1e-3) -> ViscousProblem:
    """Korteweg and de Vries's equation. The hump splits into two solitons."""

    def hump(x: np.ndarray) -> np.ndarray:
        return 6 / np.cosh(x) ** 2

    def on_modes(cells: int) -> Solution:
        def table(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            k = 2 * np.pi * np.fft.rfftfreq(cells, 20 / cells)
            start = hump(np.linspace(-10, 10, cells, endpoint=False))
            states = spectral_lines(1j * k**3 - viscosity * k**2, lambda u: -3j * k * np.fft.rfft(u * u), start, times)
            return np.linspace(-10, 10, 2**14, endpoint=False), resample(states, 2**14, axis=1)[:, None]

        return from_table(table)

    def terms(d: Any, x: Any, nu: Any, u: Any) -> list[Any]:
        return [6 * u * d.x(u) + d.x(d.xx(u)) - nu * d.xx(u)]

    problem = on_interval(terms, lambda x: [hump(x)], (-10, 10), 0.4, None, viscosity, on_modes(512))
    return replace(problem, coarser=on_modes(256))


def _damp_paper(viscosity: float = 0.5) -> ViscousProblem:
    """Vapour c diffuses into paper, whose fibres take it up as q. The rate overflows where c is well below zero."""

    def on_cells(cells: int) -> Solution:
        def rate(state: np.ndarray) -> np.ndarray:
            c, q = state
            uptake = 7.8 * (1 - q) * expit(60 * c)
            bend = np.diff(np.r_[2 - c[0], c, c[-1]], 2) * cells**2
            return np.array([100 * (viscosity * bend - uptake), uptake])

        x = (np.arange(cells) + 0.5) / cells
        return from_table(lambda times: (x, stiff_lines(rate, np.array([np.exp(-5 * x), 0 * x]), times)))

    def terms(d: Any, x: Any, nu: Any, c: Any, q: Any) -> list[Any]:
        return [-nu * d.xx(c), -7.8 * (1 - q) / (1 + ops.library(c).exp(-60 * c))]

    problem = on_interval(
        terms,
        lambda x: [np.exp(-5 * x), 0 * x],
        (0, 1),
        1,
        [(held(1), FLAT), (None, None)],
        viscosity,
        on_cells(1000),
        conserved=lambda c, q: [c / 100 + q, q],
    )
    return replace(problem, coarser=on_cells(500))


def melting(latent: float = 2.0, mushy: float = 0.05, viscosity: float = 0.05) -> ViscousProblem:
    """A cold slab is heated at one end. Its latent heat is taken up between the temperatures 0 and `mushy`."""

    def enthalpy(temperature: Any) -> list[Any]:
        molten = ops.positive_part(temperature / mushy) - ops.positive_part(temperature / mushy - 1)
        return [temperature + latent * molten]

    return on_interval(
        lambda d, x, nu, temperature: [-nu * d.xx(temperature)],
        lambda x: [0 * x - 0.5],
        (0, 1),
        1,
        [(held(1), held(-0.5))],
        viscosity,
        (600, 1.25e-5 * 0.05 / viscosity),
        conserved=enthalpy,
        primitive=lambda h: [h - latent * np.clip(h / (mushy + latent), 0, 1)],
    )


def fisher_logarithm(X: np.ndarray) -> np.ndarray:
    """log u of Ablowitz and Zeppetella's wave of u_t = 10·u_xx + 1e4·u(1 − u)."""
    return -2 * np.logaddexp(0, np.sqrt(1e4 / 60) * X[..., :1] - 5e4 / 6 * X[..., 1:])


def _fisher(pde: Callable[[Any, Any, Any], Any], exact: Solution) -> ViscousProblem:
    def data(nu: Any) -> Any:
        geometry = dde.geometry.GeometryXTime(dde.geometry.Interval(-5, 5), dde.geometry.TimeDomain(0, 0.004))
        conditions = [kind(geometry, exact, lambda _, on: on) for kind in (dde.icbc.IC, dde.icbc.DirichletBC)]
        return dde.data.TimePDE(geometry, lambda x, y: pde(x, y, nu), conditions, 2560, 160, 320)

    return ViscousProblem(data, 10.0, exact)


def _dry_bed() -> ViscousProblem:
    """Five metres of water break onto one centimetre. The outputs are the depth and the discharge."""
    return on_interval(
        lambda d, x, nu, h, q: [d.x(q) - nu * d.xx(h), d.x(q * q / h + 9.81 * h * h / 2) - nu * d.xx(q)],
        jump((5, 0), (0.01, 0), at=0),
        (-50, 50),
        3,
        [(FLAT, FLAT), (ZERO, ZERO)],
        0.1,
        (8000, 4e-4),
        positive=(0,),
    )


def _wall() -> ViscousProblem:
    """A shock of Mach 2 runs into a wall, and comes back."""
    behind = 2.666667, 1.479020, 4.5
    ends = [(held(value), wall) for value, wall in zip(behind, (FLAT, ZERO, FLAT), strict=True)]
    return gas(jump(behind, (1, 0, 1), at=0.3), (0, 1), 0.6, 5e-4, (8000, 1.4e-5), ends=ends)


FISHER = _fisher(
    lambda x, u, nu: J(u, x, j=1) - nu * H(u, x) - 1e4 * u * (1 - u), lambda X: np.exp(fisher_logarithm(X))
)
AWKWARD = {
    "solitons": _solitons(),
    "damp-paper": _damp_paper(),
    "melting": melting(),
    "log-fisher": _fisher(
        lambda x, w, nu: J(w, x, j=1) - nu * (H(w, x) + J(w, x, j=0) ** 2) - 1e4 * (1 - ops.library(w).exp(w)),
        fisher_logarithm,
    ),
    "dry-bed": replace(_dry_bed(), tolerance=2e-3),
    "wall": replace(_wall(), tolerance=2e-3),
}
