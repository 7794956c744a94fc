"""The exact solutions agree with published values, with their jump conditions, and with independent schemes."""

import numpy as np
import pytest

from tal_deepxde.geometry.points import grid
from tal_deepxde.solutions import riemann, schemes
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.solutions.riemann import Gas
from tal_deepxde.suite.problems.textbook import MANY_SHOCKS

STATIONARY_SHOCK = sines((1, 2 * np.pi))
MOVING_SHOCK = sines((1, 2 * np.pi), (0.5, np.pi))
SOD_LEFT = Gas(1, 0, 1)
SOD_RIGHT = Gas(0.125, 0, 0.1)


def centres(cells, length=1):
    return (np.arange(cells) + 0.5) * length / cells


def observed_order(error, cells):
    """The order of convergence that `error(cells)` shows when the cells are doubled."""
    return np.log2(error(cells) / error(2 * cells))


def cole_hopf_by_plain_quadrature(solution, x, t, nu, feet):
    """The mean of (x − y)/t over all the feet y, under the Cole-Hopf weight. `x` and `t` are columns or numbers."""
    action = solution.potential(feet) + (x - feet) ** 2 / (2 * t)
    exponent = -action / (2 * nu)
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return (weight * (x - feet) / t).sum(axis=1) / weight.sum(axis=1)


def conservation_defect(q, flux, s):
    """How far F(q) − s·q + ∫q ds is from constant, on uniform values of the similarity variable s.

    For a weak solution it is constant. Across a jump that is the Rankine-Hugoniot condition, and in a fan the equation.
    """
    integral = np.cumsum(q, axis=0) * (s[1] - s[0])
    return np.ptp(flux - s[:, None] * q + integral, axis=0).max()


@pytest.mark.parametrize("solution", [STATIONARY_SHOCK, MOVING_SHOCK])
def test_lax_oleinik_agrees_with_godunov(solution):
    x = centres(1024)
    times = [0.1, 0.5, 1]
    by_godunov = schemes.godunov_burgers(solution.initial(x), 1 / 1024, times)
    exact = solution.inviscid(x[:, None], times)
    shifted = solution.inviscid(x[:, None] + 0.01, times)
    assert np.abs(by_godunov - exact).mean() < 5e-4
    assert np.abs(by_godunov - shifted).mean() > 5e-3


@pytest.mark.parametrize("nu", [0.1, 3e-3, 1e-4])
def test_cole_hopf_agrees_with_a_plain_quadrature(nu):
    x, t = np.random.default_rng(0).uniform(0.05, 1, (2, 20, 1))
    # Four of the points lie near the place where the shock forms.
    x[:4] = 0.5 + nu
    t[:4, 0] = [0.14, 0.16, 0.2, 0.9]
    expected = cole_hopf_by_plain_quadrature(MOVING_SHOCK, x, t, nu, feet=np.linspace(-4, 5, 200_001))
    np.testing.assert_allclose(MOVING_SHOCK.viscous(x, t, nu)[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("t", [0.8, 1.55, 1.6])
def test_cole_hopf_holds_where_shocks_merge(t):
    x = np.linspace(0, 1, 201)[:, None]
    nu = 1e-3 / np.pi
    expected = cole_hopf_by_plain_quadrature(MANY_SHOCKS, x, t, nu, feet=np.linspace(-3, 4, 7001))
    np.testing.assert_allclose(MANY_SHOCKS.viscous(x, t, nu)[:, 0], expected, atol=1e-8)


def test_weno_is_fifth_order():
    def error(cells):
        x = centres(cells)
        u = schemes.weno_burgers(STATIONARY_SHOCK.initial(x), 1 / cells, [0.05], courant=0.02)[:, 0]
        return np.abs(u - STATIONARY_SHOCK.inviscid(x, 0.05)).mean()

    assert observed_order(error, 80) == pytest.approx(5, abs=0.4)


def test_the_runge_kutta_method_is_third_order():
    def error(steps):
        """u_t = −u² from u = 1 has the solution 1/(1 + t)."""
        u = schemes.march(lambda u: -(u**2), np.ones(1), [1], lambda _: 1 / steps)
        return abs(u.item() - 0.5)

    assert observed_order(error, 32) == pytest.approx(3, abs=0.1)


def test_the_plane_reference_agrees_with_weno():
    """Data that depend only on s = x + y evolve as in one dimension."""
    s = grid(centres(96, 4), centres(96, 4) + 0.01).sum(axis=-1)
    by_weno = schemes.weno_burgers(np.sin(np.pi * s / 2), 4 / 96, [1])[..., 0]
    exact = STATIONARY_SHOCK.inviscid(s / 4, 0.5)
    away_from_shock = np.abs(s % 4 - 2) > 0.25
    assert np.abs(by_weno - exact)[away_from_shock].max() < 2e-3


# Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, tables 4.1 and 4.3.
# The star region is given as its pressure, its velocity, and its densities on the left and on the right.
@pytest.mark.parametrize(
    ("left", "right", "star_region"),
    [
        (Gas(1, 0, 1), Gas(0.125, 0, 0.1), (0.30313, 0.92745, 0.42632, 0.26557)),
        (Gas(1, -2, 0.4), Gas(1, 2, 0.4), (0.00189, 0, 0.02185, 0.02185)),
        (Gas(1, 0, 1000), Gas(1, 0, 0.01), (460.894, 19.5975, 0.57506, 5.99924)),
        (Gas(1, 0, 0.01), Gas(1, 0, 100), (46.0950, -6.19633, 5.99242, 0.57511)),
        (Gas(5.99924, 19.5975, 460.894), Gas(5.99242, -6.19633, 46.0950), (1691.64, 8.68975, 14.2823, 31.0426)),
    ],
)
def test_toros_five_problems(left, right, star_region):
    p, u = riemann.star_state(left, right)
    rho_left, rho_right = riemann.euler(left, right, [u - 1e-9, u + 1e-9])[:, 0]
    assert (p, u, rho_left, rho_right) == pytest.approx(star_region, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_any_wave_pattern_meets_the_jump_conditions(seed):
    rng = np.random.default_rng(seed)
    gamma = rng.uniform(1.1, 3)
    s = np.linspace(-12, 12, 240_001)

    def random_gas():
        return Gas(rng.uniform(0.2, 3), rng.uniform(-0.6, 0.6), rng.uniform(0.3, 3))

    def defect(state):
        return conservation_defect(schemes.conserved(state, gamma), schemes.euler_flux(state, gamma), s)

    left = random_gas()
    right = random_gas()
    assert defect(riemann.euler(left, right, s, gamma)) < 5e-3
    # Waves that are a tenth too slow fail.
    assert defect(riemann.euler(left, right, 1.1 * s, gamma)) > 1e-2


def test_the_dam_break_meets_the_jump_conditions():
    s = np.linspace(-4, 4, 80_001)
    q = riemann.dam_break(1, 0.2, s)
    h, hu = q.T
    flux = np.column_stack([hu, hu**2 / h + 9.81 * h**2 / 2])
    assert conservation_defect(q, flux, s) < 1e-3


@pytest.mark.parametrize(("left", "right"), [(Gas(1, -9, 1), Gas(1, 9, 1)), (Gas(1, 0, 1), Gas(0, 0, 0))])
def test_vacuum_is_refused_by_name(left, right):
    with pytest.raises(riemann.VacuumError, match="vacuum"):
        riemann.euler(left, right, 0.0)


def test_both_euler_schemes_approach_the_exact_solution():
    x = centres(1024)
    start = np.where(x[:, None] < 0.5, SOD_LEFT, SOD_RIGHT)
    exact = riemann.euler(SOD_LEFT, SOD_RIGHT, (x - 0.5) / 0.2)

    def error(states):
        return np.abs(states[:, 0] - exact).mean()

    assert error(schemes.euler(start, 1 / 1024, [0.2])) < 1e-3
    more_viscous = error(schemes.viscous_euler(start, 1 / 1024, [0.2], 4e-3))
    less_viscous = error(schemes.viscous_euler(start, 1 / 1024, [0.2], 1e-3))
    assert less_viscous < 0.5 * more_viscous < 0.03


def test_the_viscous_euler_scheme_refuses_cells_that_are_too_wide():
    start = np.where(centres(1024)[:, None] < 0.5, SOD_LEFT, SOD_RIGHT)
    with pytest.raises(ValueError, match="more cells"):
        schemes.viscous_euler(start, 1 / 1024, [0.2], 1e-5)


def test_the_viscous_euler_scheme_is_second_order():
    def error(cells):
        """A density wave at uniform velocity and pressure is only carried and diffused."""
        x = centres(cells)
        density = 1 + np.exp(-((x - 0.4) ** 2) / 0.004)
        start = np.column_stack([density, np.ones(cells), np.ones(cells)])
        computed = schemes.viscous_euler(start, 1 / cells, [0.1], 0.01)[:, 0, 0]
        exact = 1 + np.exp(-((x - 0.5) ** 2) / 0.008) / np.sqrt(2)
        return np.abs(computed - exact).max()

    assert observed_order(error, 128) == pytest.approx(2, abs=0.15)
