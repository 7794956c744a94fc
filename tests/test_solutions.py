"""Exact solutions against published values and against independent schemes."""

import numpy as np
import pytest

from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import riemann, schemes
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solutions.riemann import Gas
from tal_deepxde.suite.problems.textbook import MANY_SHOCKS

STATIONARY, MOVING = sines((1, 2 * np.pi)), sines((1, 2 * np.pi), (0.5, np.pi))
SOD = Gas(1, 0, 1), Gas(0.125, 0, 0.1)


def centres(cells, length=1):
    return (np.arange(cells) + 0.5) * length / cells


@pytest.mark.parametrize("solution", [STATIONARY, MOVING])
def test_lax_oleinik_agrees_with_godunov(solution):
    x = centres(1024)
    cells = schemes.godunov_burgers(solution.initial(x), 1 / 1024, [0.1, 0.5, 1])
    assert np.abs(cells - solution.inviscid(x[:, None], [0.1, 0.5, 1])).mean() < 5e-4
    assert np.abs(cells - solution.inviscid(x[:, None] + 0.01, [0.1, 0.5, 1])).mean() > 5e-3


@pytest.mark.parametrize("nu", [0.1, 3e-3, 1e-4])
def test_cole_hopf_agrees_with_a_plain_quadrature(nu):
    x, t = np.random.default_rng(0).uniform(0.05, 1, (2, 20, 1))
    x[:4], t[:4] = 0.5 + nu, [[0.14], [0.16], [0.2], [0.9]]
    y = np.linspace(-4, 5, 200_001)
    exponent = -(MOVING.potential(y) + (x - y) ** 2 / (2 * t)) / (2 * nu)
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    expected = (weight * (x - y) / t).sum(axis=1) / weight.sum(axis=1)
    np.testing.assert_allclose(MOVING.viscous(x, t, nu)[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("t", [0.8, 1.55, 1.6])
def test_cole_hopf_holds_where_shocks_merge(t):
    x, y, nu = np.linspace(0, 1, 201)[:, None], np.linspace(-3, 4, 7001), 1e-3 / np.pi
    exponent = -(MANY_SHOCKS.potential(y) + (x - y) ** 2 / (2 * t)) / (2 * nu)
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    expected = (weight * (x - y) / t).sum(axis=1) / weight.sum(axis=1)
    np.testing.assert_allclose(MANY_SHOCKS.viscous(x, t, nu)[:, 0], expected, atol=1e-8)


def test_weno_is_fifth_order_and_rk3_third():
    def space(n):
        u = schemes.weno_burgers(STATIONARY.initial(centres(n)), 1 / n, [0.05], courant=0.02)[:, 0]
        return np.abs(u - STATIONARY.inviscid(centres(n), 0.05)).mean()

    def time(n):
        return abs(schemes.march(lambda u: -(u**2), np.ones(1), [1], lambda _: 1 / n).item() - 0.5)

    assert np.log2(space(80) / space(160)) == pytest.approx(5, abs=0.4)
    assert np.log2(time(32) / time(64)) == pytest.approx(3, abs=0.1)


def test_the_plane_reference_agrees_with_weno():
    s = grid(centres(96, 4), centres(96, 4) + 0.01).sum(axis=-1)
    u = schemes.weno_burgers(np.sin(np.pi * s / 2), 4 / 96, [1])[..., 0]
    away = np.abs(s % 4 - 2) > 0.25
    assert np.abs(u - STATIONARY.inviscid(s / 4, 0.5))[away].max() < 2e-3


# Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, tables 4.1 and 4.3.
@pytest.mark.parametrize(
    ("left", "right", "star"),
    [
        ((1, 0, 1), (0.125, 0, 0.1), (0.30313, 0.92745, 0.42632, 0.26557)),
        ((1, -2, 0.4), (1, 2, 0.4), (0.00189, 0, 0.02185, 0.02185)),
        ((1, 0, 1000), (1, 0, 0.01), (460.894, 19.5975, 0.57506, 5.99924)),
        ((1, 0, 0.01), (1, 0, 100), (46.0950, -6.19633, 5.99242, 0.57511)),
        ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.0950), (1691.64, 8.68975, 14.2823, 31.0426)),
    ],
)
def test_toros_five_problems(left, right, star):
    p, u = riemann.star_state(Gas(*left), Gas(*right))
    rho = riemann.euler(Gas(*left), Gas(*right), [u - 1e-9, u + 1e-9])[:, 0]
    assert (p, u, *rho) == pytest.approx(star, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_any_wave_pattern_meets_the_jump_conditions(seed):
    """F(Q) − s·Q changes by −∫Q ds: across a jump that is Rankine-Hugoniot, in a fan the equation."""
    rng = np.random.default_rng(seed)
    gamma = rng.uniform(1.1, 3)
    left, right = (Gas(rng.uniform(0.2, 3), rng.uniform(-0.6, 0.6), rng.uniform(0.3, 3)) for _ in range(2))
    s = np.linspace(-12, 12, 240_001)

    def defect(state):
        q = schemes.conserved(state, gamma)
        return np.ptp(schemes.euler_flux(state, gamma) - s[:, None] * q + np.cumsum(q, axis=0) * 1e-4, axis=0).max()

    assert defect(riemann.euler(left, right, s, gamma)) < 5e-3
    assert defect(riemann.euler(left, right, 1.1 * s, gamma)) > 1e-2


def test_the_dam_break_meets_the_jump_conditions():
    s = np.linspace(-4, 4, 80_001)
    q = riemann.dam_break(1, 0.2, s)
    flux = np.column_stack([q[:, 1], q[:, 1] ** 2 / q[:, 0] + 9.81 * q[:, 0] ** 2 / 2])
    assert np.ptp(flux - s[:, None] * q + np.cumsum(q, axis=0) * 1e-4, axis=0).max() < 1e-3


@pytest.mark.parametrize("states", [(Gas(1, -9, 1), Gas(1, 9, 1)), (Gas(1, 0, 1), Gas(0, 0, 0))])
def test_vacuum_is_refused_by_name(states):
    with pytest.raises(riemann.VacuumError, match="vacuum"):
        riemann.euler(*states, 0.0)


def test_both_euler_schemes_approach_the_exact_solution():
    x = centres(1024)
    start, exact = np.where(x[:, None] < 0.5, *SOD), riemann.euler(*SOD, (x - 0.5) / 0.2)
    assert np.abs(schemes.euler(start, 1 / 1024, [0.2])[:, 0] - exact).mean() < 1e-3
    errors = [np.abs(schemes.viscous_euler(start, 1 / 1024, [0.2], nu)[:, 0] - exact).mean() for nu in (4e-3, 1e-3)]
    assert errors[1] < 0.5 * errors[0] < 0.03
    with pytest.raises(ValueError, match="more cells"):
        schemes.viscous_euler(start, 1 / 1024, [0.2], 1e-5)


def test_the_viscous_euler_scheme_is_second_order():
    def solve(n):
        """A density wave at uniform velocity and pressure is only carried and spread."""
        x = centres(n)
        start = np.column_stack([1 + np.exp(-((x - 0.4) ** 2) / 0.004), np.ones(n), np.ones(n)])
        exact = 1 + np.exp(-((x - 0.5) ** 2) / 0.008) / np.sqrt(2)
        return np.abs(schemes.viscous_euler(start, 1 / n, [0.1], 0.01)[:, 0, 0] - exact).max()

    assert np.log2(solve(128) / solve(256)) == pytest.approx(2, abs=0.15)
