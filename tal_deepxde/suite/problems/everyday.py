"""Set-ups of the kinds that users post: the front enters through a side, in the units of their field."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...backend import dde
from ...solutions import soil
from ...solutions.differences import End
from .laws import FLAT, H, J, held
from .viscous import Solution, ViscousProblem, everywhere, from_table, on_interval, time_pde


def _channel() -> ViscousProblem:
    """A long, thin rectangle, where diffusion dominates and the solution does not depend on y."""
    along = on_interval(
        lambda d, x, nu, c: [0.2 * d.x(c) - nu * d.xx(c)],
        lambda x: [0 * x],
        (0, 0.02),
        0.1,
        [(held(1), FLAT)],
        0.01,
        (40, 6e-6),
    )

    def conditions(geometry: Any) -> list[Any]:
        def inlet(x: np.ndarray, on: bool) -> bool:
            return on and dde.utils.isclose(x[0], 0)

        return [
            dde.icbc.IC(geometry, lambda x: 0, everywhere),
            dde.icbc.DirichletBC(geometry, lambda x: 1, inlet),
            dde.icbc.NeumannBC(geometry, lambda x: 0, lambda x, on: on and not inlet(x, on)),
        ]

    def data(nu: Any) -> Any:
        def pde(x: Any, c: Any) -> Any:
            return J(c, x, j=2) + 0.2 * J(c, x, j=0) - nu * (H(c, x) + H(c, x, i=1, j=1))

        return time_pde(dde.geometry.Rectangle([0, 0], [0.02, 0.002]), 0.1, pde, conditions)

    return ViscousProblem(data, along.viscosity, along.exact, along.coarser)


def _flood_wave() -> ViscousProblem:
    """Fast shallow water with Manning's friction. Half-way through, the depth at the inlet doubles."""

    def terms(d: Any, x: Any, nu: Any, u: Any, h: Any) -> list[Any]:
        friction = 9.81 * h * (0.015 * u) ** 2 / (h / (1 + 2 * h)) ** (4 / 3)
        return [d.x(h * u**2 + 9.81 * h**2 / 2) + friction - nu * d.xx(h * u), d.x(h * u) - nu * d.xx(h)]

    return on_interval(
        terms,
        lambda x: [10 + 0 * x, 0.75 + 0 * x],
        (0, 20),
        32,
        [(held(10), None), (End(1, 0, lambda t: np.where(t > 16, 1.5, 0.75)), None)],
        0.028,
        (4000, 4e-4),
        positive=(1,),
        conserved=lambda u, h: [h * u, h],
        primitive=lambda q, h: [q / h, h],
    )


def water_flood(viscosity: float, grid: tuple[int, float]) -> ViscousProblem:
    """Buckley and Leverett's equation, whose flux is not convex. The script expands the flux's derivative."""
    m = 0.89 / 4.62
    flooded = partial(
        on_interval, initial=lambda x: [0 * x], span=(0, 1), end=1, ends=[(held(1), None)], viscosity=viscosity
    )

    def conserving(d: Any, x: Any, nu: Any, s: Any) -> list[Any]:
        return [d.x(0.5 * s**2 / (s**2 + m * (1 - s) ** 2)) - nu * d.xx(s)]

    def terms(d: Any, x: Any, nu: Any, s: Any) -> list[Any]:
        return [0.1 * 2 * m * s * (1 - s) / (s**2 + m * (1 - s) ** 2) ** 2 * d.x(s) - 0.2 * nu * d.xx(s)]

    exact = flooded(conserving, reference=grid)
    return replace(flooded(terms, reference=exact.exact, conserved=lambda s: [0.2 * s]), coarser=exact.coarser)


def _chromatography() -> ViscousProblem:
    """Two solutes compete for a solid, which takes them up quickly. They are fed for a third of the time."""

    def terms(d: Any, x: Any, nu: Any, c1: Any, c2: Any, q1: Any, q2: Any) -> list[Any]:
        crowding = 1 + 0.21 * c1 + 0.422 * c2
        transport = [6.854 * d.x(c1) - nu * d.xx(c1), 6.854 * d.x(c2) - 1.222 * nu * d.xx(c2)]
        return [*transport, 19.2 * (q1 - 3.23 * c1 / crowding), 11.4 * (q2 - 6.5 * c2 / crowding)]

    feed = End(1, 0, lambda t: np.where(t < 10 / 3, 10.0, 0.0))
    return on_interval(
        terms,
        lambda x: [0 * x] * 4,
        (0, 10),
        10,
        [(feed, None), (feed, None), (None, None), (None, None)],
        0.054,
        (1200, 4e-4),
        conserved=lambda c1, c2, q1, q2: [c1 + 0.613 * q1, c2 + 0.613 * q2, q1, q2],
        primitive=lambda a, b, q1, q2: [a - 0.613 * q1, b - 0.613 * q2, q1, q2],
    )


def _infiltration(viscosity: float = 0.1) -> ViscousProblem:
    """Rain carries a solute into dry loam. The outputs are the suction and the concentration."""

    def data(nu: Any) -> Any:
        def water_flux(x: Any, y: Any) -> Any:
            return soil.conductivity(y[:, :1]) * (J(y, x, i=0, j=0) - 1)

        def dispersion(x: Any, y: Any) -> Any:
            return nu * abs(water_flux(x, y)) * J(y, x, i=1, j=0)

        def pde(x: Any, y: Any) -> list[Any]:
            theta, q = soil.water_content(y[:, :1]), water_flux(x, y)
            solute = theta * J(y, x, i=1, j=1) + q * J(y, x, i=1, j=0) - J(dispersion(x, y), x, j=0)
            return [J(theta, x, j=1) + J(q, x, j=0), solute]

        def top(x: np.ndarray, on: bool) -> bool:
            return on and dde.utils.isclose(x[0], 0)

        def conditions(geometry: Any) -> list[Any]:
            return [
                dde.icbc.IC(geometry, lambda x: 1, everywhere, component=0),
                dde.icbc.IC(geometry, lambda x: 0, everywhere, component=1),
                dde.icbc.OperatorBC(geometry, lambda x, y, _: water_flux(x, y) + soil.RAIN, top),
                dde.icbc.OperatorBC(
                    geometry, lambda x, y, _: water_flux(x, y) * y[:, 1:] - dispersion(x, y) + soil.SOLUTE, top
                ),
                *(dde.icbc.NeumannBC(geometry, lambda x: 0, lambda x, on: on and not top(x, on), j) for j in (0, 1)),
            ]

        return time_pde(dde.geometry.Interval(-1, 0), 1, pde, conditions)

    def on_grid(cells: int) -> Solution:
        return from_table(lambda times: soil.infiltration(times, viscosity, cells))

    return ViscousProblem(data, viscosity, on_grid(1000), on_grid(500), 2, (0,))


EVERYDAY = {
    "channel": _channel(),
    "flood-wave": _flood_wave(),
    "water-flood": water_flood(1e-4, (12_000, 3.5e-5)),
    "chromatography": _chromatography(),
    "infiltration": _infiltration(),
}
