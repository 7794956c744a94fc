"""Steady inviscid flow: what diffuses, the condition on open sides, and a shock whose place the outlet sets."""

import numpy as np
import pytest
from scipy import optimize

from examples import hydraulic_jump
from tal_deepxde.backend.formulas import Program
from tal_deepxde.problem.building import build_problem
from tal_deepxde.problem.far_field import FarFieldBC
from tal_deepxde.problem.steady_flow import carried_quantities
from tal_deepxde.solver.preparation import ProblemArguments, prepare

from . import posted_cases
from .hard_to_judge import GAMMA, J, icbc, on, posed, rod, zero

pytestmark = pytest.mark.one_backend_is_enough


def test_a_gas_carries_mass_momentum_and_enthalpy():
    """At the nozzle's throat, whose area is one, U = (ρ, ρu, γp/(γ − 1) + ρu²/2)."""
    rho, u, p = state = 0.7, 1.3, 0.4
    matrix = carried_quantities(build_problem(posted_cases.nozzle().data, 3))
    entries = Program([entry for row in matrix for entry in row])(lambda own: 1.5 if own[0] == "x" else state[own[2]])
    assert entries == pytest.approx([1, 0, 0, u, rho, 0, u**2 / 2, rho * u, GAMMA / (GAMMA - 1)], abs=1e-5)


def test_a_linear_system_is_no_flow():
    data = posed(rod(), lambda x, y: [J(y, x, i=0) - y[:, 1:], J(y, x, i=1) + 1], [icbc.DirichletBC(rod(), zero, on)])
    assert carried_quantities(build_problem(data, 2)) is None


def test_open_sides_get_the_waves_of_the_free_stream():
    """Beside a supersonic stream only sound enters, whose amplitude is p − ρcv on top. Nothing enters at the outlet."""
    data = posted_cases.wedge().data
    problem = prepare(ProblemArguments(data, 5e-3, outputs=4)).scales.problem
    assert not any(isinstance(source, FarFieldBC) for source in data.bcs)
    condition = problem.conditions[-1]
    x, point_data = problem.samples[condition]
    assert np.allclose(np.abs(x[:, 1]), 1.3, atol=0.02)
    operator = problem.operator(condition)
    jet = np.tile(np.array([1, 1, 2 * GAMMA**0.5, 0], x.dtype)[None, :, None], (1, 1, len(x)))
    residuals, by_jet, _ = operator.linearized(x, jet, point_data)
    by_density, by_pressure, _, by_v = by_jet[0, 0][:, np.abs(x - [0, 1.3]).sum(axis=1).argmin()]
    assert np.abs(residuals).max() < 1e-5
    # The diffused enthalpy holds γ times the internal energy, so sound travels at 1 here, and not at √γ.
    assert by_v / (by_pressure + by_density) == pytest.approx(-1, rel=0.25)


def test_a_hydraulic_jump_stands_where_the_momentum_fluxes_agree():
    gravity, discharge = hydraulic_jump.GRAVITY, hydraulic_jump.DISCHARGE
    critical = (discharge**2 / gravity) ** (1 / 3)

    def head(depth):
        return depth + discharge**2 / (2 * gravity * depth**2)

    def momentum_flux(x, total_head, bracket):
        depth = optimize.brentq(lambda h: head(h) + 0.2 * np.exp(-((x - 4) ** 2) / 2) - total_head, *bracket)
        return discharge**2 / depth + gravity * depth**2 / 2

    def excess(x):
        ahead = momentum_flux(x, head(critical) + 0.2, (0.01, critical))
        return ahead - momentum_flux(x, head(hydraulic_jump.OUTLET_DEPTH), (critical, 1))

    model = hydraulic_jump.solve(tolerance=2e-2, verbose=False)
    x = np.linspace(4, 8, 2001)
    assert model.diagnosis.trusted
    place = x[np.diff(model.predict(x[:, None])[:, 0]).argmax()]
    assert place == pytest.approx(optimize.brentq(excess, 5.1, 7), abs=0.1)
