"""The checks on an estimate, and problems that amplify small residuals. Each network is a given function."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.backend.variables import assign, read
from tal_deepxde.estimation.checks import Demand, checked
from tal_deepxde.estimation.conservative.discretization import FiniteVolumes
from tal_deepxde.estimation.elements.discretization import Elements
from tal_deepxde.estimation.elements.radau import RADAU
from tal_deepxde.estimation.equation import ErrorEquation
from tal_deepxde.estimation.evaluator import sole_evaluator
from tal_deepxde.estimation.jumps import jump_beyond_the_elements
from tal_deepxde.geometry.cells import triangulate
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.jets import VALUE
from tal_deepxde.problem.steady_scales import scales_of
from tal_deepxde.training.convergence import monitored_values

from . import hard_to_judge as hard
from .framework import xp
from .generated.known_errors import judge
from .hard_to_judge import PI, H, J, at, icbc, on, posed, rod, square, zero
from .manufactured import Formula, diagnosis_of, evaluated, values

pytestmark = pytest.mark.one_backend_is_enough


def wave(x):
    return xp.sin(9 * x)


def elements_for(data, function):
    return Elements.coarsest(ErrorEquation(sole_evaluator(dde.Model(data, Formula(function)))))


def test_radau_steps_are_of_order_five():
    """For y′ = −y, the stages Y solve (D/h + 1)·(Y − 1) = −1."""
    errors = []
    for step in (0.08, 0.04):
        changes = np.linalg.solve(RADAU.differentiation / step + np.eye(3), -np.ones(3))
        errors.append(abs(1 + changes[-1] - np.exp(-step)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.1)  # in one step


def test_the_signed_error_converges_at_the_order_of_the_elements(float64):
    def flaw(x, y):
        return xp.sin(5 * x + 1) * xp.cos(4 * y)

    def pde(x, u):
        return J((1 + x[:, :1] ** 2) * J(u, x, j=0), x, j=0) + H(u, x, i=1, j=1) + 0.5 * H(u, x, i=0, j=1)

    conditions = [icbc.DirichletBC(square(), zero, at(0, 0, 1)), icbc.NeumannBC(square(), zero, at(1, 0, 1))]
    elements = elements_for(posed(square(), pde, conditions), flaw)
    x = np.random.default_rng(0).random((2000, 2))
    misses = []
    for nodes in (100, 400):
        found = replace(elements, nodes=(nodes,)).solve(None).signed[0].jet(x, VALUE)[0, 0]
        misses.append(np.abs(found - np.sin(5 * x[:, 0] + 1) * np.cos(4 * x[:, 1])).mean())
    assert misses[1] < 2e-4
    assert np.log2(misses[0] / misses[1]) > 2.5  # Halving the cells of degree two gains a factor of about eight.


@pytest.mark.parametrize(
    ("case", "wrong"),
    [(hard.growing_mode, lambda t: xp.exp(-t)), (hard.growing_mode_of_first_order, xp.sin)],
    ids=["second order", "first order"],
)
def test_a_growing_mode_that_the_network_has_lost(case, wrong, float64):
    case = case()
    t = np.linspace(*case.data.geom.bbox, 2001)
    lost = np.abs(case.exact(t) - evaluated(wrong, t)).mean() / np.ptp(evaluated(wrong, t))
    diagnosis = diagnosis_of(case.data, wrong)
    assert diagnosis.error[0] == pytest.approx(lost, rel=0.02)
    assert "ill-conditioned" in diagnosis.problems[0]


def test_a_small_estimate_far_from_any_solution_is_not_trusted():
    """The source is a fifteenth power of the error, so one Newton step goes a fifteenth of the way."""

    def pde(x, u):
        return H(u, x) - 1e4 * (u - x) ** 15 / 0.01**14

    data = posed(rod(), pde, [icbc.DirichletBC(rod(), lambda x: x, on)])
    wrong = Formula(lambda x: x + 0.02 * xp.tanh(200 * x) * xp.tanh(200 * (1 - x)))
    diagnosis = tal.diagnose(dde.Model(data, wrong), tolerance=2e-3)
    assert not diagnosis.trusted
    first_step = Elements.coarsest(ErrorEquation(sole_evaluator(dde.Model(data, wrong)))).solve(None)
    assert first_step.error[0] < 2e-3  # So the estimate alone would have passed an error of 0.02.


class Drifting:
    """A discretization whose estimates are those of another, times a factor for each level."""

    def __init__(self, found, factors):
        self.found = found
        self.factors = factors

    def solve(self, before):
        return replace(self.found, over_time=self.factors[0] * self.found.over_time)

    def finer(self, found):
        return Drifting(self.found, self.factors[1:]) if len(self.factors) > 1 else None

    def change(self, coarse, fine):
        return np.abs(fine.error - coarse.error)


@pytest.mark.parametrize(
    ("factors", "error", "uncertainty"),
    [([1, 1.05, 9], 1.05, 0.05), ([0.2, 0.9, 1, 9], 1, 0.1), ([0.1, 0.3, 0.9], 0.9, 1.8)],
)
def test_an_estimate_is_refined_until_it_settles(factors, error, uncertainty):
    data = posed(rod(), lambda x, u: H(u, x), [icbc.DirichletBC(rod(), lambda x: x, on)])
    found = elements_for(data, lambda x: x + 0.01 * xp.sin(PI * x)).solve(None)
    settled = checked(Drifting(found, factors), None, Demand(tolerance=float(found.error[0])))
    assert settled.error / found.error == pytest.approx(error)
    assert settled.uncertainty / found.error == pytest.approx(uncertainty)


def test_unsteady_incompressible_flow():
    """The vortex of Taylor and Green, with a pressure that is off by a constant too, which does not count."""
    case = hard.taylor_green()

    def wrong(x, y, t):
        decay = xp.exp(-0.12 * t)
        pressure = 3 - (xp.cos(2 * x) + xp.cos(2 * y)) / 4 * decay**2
        return [-xp.cos(x) * xp.sin(y) * decay, xp.sin(x) * xp.cos(y) * decay, pressure]

    elements = elements_for(case.data, wrong)
    found = replace(elements, edges=np.array([0, 0.5, 1])).solve(None)
    in_velocity = (np.exp(-0.2) - np.exp(-0.24)) * 4 / PI**2
    in_pressure = (np.exp(-0.4) - np.exp(-0.48)) * 2 / PI**2
    assert found.floating == (2,)
    np.testing.assert_allclose(found.error, [in_velocity, in_velocity, in_pressure], rtol=0.1)


def test_a_pressure_sets_no_scale_for_the_velocity_and_its_level_is_not_monitored():
    case = hard.taylor_green()
    data = tal.LiftedPDE(case.data, tal.LiftedFNN(case.data.geom, 3, seed=0))
    x = data.scales.sample_points
    np.testing.assert_allclose(scales_of(data.problem, None, case.exact(x).T).amplitude, [1, 1, 0.5], rtol=0.2)
    before = monitored_values(data, x)
    assign(data.net.offset, read(data.net.offset) + [0, 1, 1])
    np.testing.assert_allclose(monitored_values(data, x) - before, np.tile([0, 0.5, 0], (len(x), 1)), atol=0.01)


def test_a_spike_of_error_does_not_widen_the_range_that_it_is_measured_against():
    data = posed(rod(), lambda x, u: H(u, x), [icbc.DirichletBC(rod(), lambda x: x, on)])
    diagnosis = diagnosis_of(data, lambda x: x + 2 * xp.exp(-(((x - 0.6) / 0.01) ** 2)))
    assert diagnosis.error[0] == pytest.approx(0.02 * PI**0.5, rel=0.05)


def test_a_small_kink_on_a_wavy_solution_counts():
    data = posed(rod(), lambda x, u: H(u, x) + 81 * xp.sin(9 * x), [icbc.DirichletBC(rod(), values(wave), on)])
    diagnosis = diagnosis_of(data, lambda x: wave(x) + 0.01 * (0.5 - xp.abs(x - 0.5)))
    assert diagnosis.error[0] == pytest.approx(0.01 / 4 / 2, rel=0.05)


@pytest.mark.parametrize(("width", "jumps"), [(3e-4, False), (1e-4, False), (1e-5, False), (1e-9, True)])
def test_a_steep_ramp_in_time_is_no_jump(float64, width, jumps):
    def ramp(x, t):
        return xp.sin(PI * x) * (xp.abs(t - 0.3) - xp.abs(t - 0.3 - width)) / width

    bar = hard.in_time(rod(), 1)
    data = posed(bar, hard.heat, [icbc.IC(bar, zero, on), icbc.DirichletBC(bar, zero, on)])
    equation = ErrorEquation(sole_evaluator(dde.Model(data, Formula(ramp))))
    assert (jump_beyond_the_elements(equation) is not None) == jumps


def test_a_lag_in_the_first_moments_after_a_jump_counts():
    """The function starts from the right data, but until t = 3e-4 its layer spreads too slowly."""

    def lagging(x, t):
        return 1 - xp.erf(x / (2 * xp.sqrt(t * xp.tanh(t / 3e-4) + 1e-12)))

    bar = hard.in_time(rod(), 1)
    walls = icbc.DirichletBC(bar, lambda x: special.erfc(x[:, :1] / (2 * np.sqrt(x[:, 1:] + 1e-12))), on)
    diagnosis = diagnosis_of(posed(bar, hard.heat, [icbc.IC(bar, zero, on), walls]), lagging)
    t = np.geomspace(1e-6, 1e-2)
    lag = 2 / PI**0.5 * np.sqrt(t) * (1 - np.sqrt(np.tanh(t / 3e-4)))
    assert diagnosis.error[0] == pytest.approx(lag.max(), rel=0.25)
    assert not diagnosis.trusted


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", [0.5, 0.01], ids=["wider than a cell", "within a cell"])
def test_a_lag_after_a_jump_counts_in_a_solid(diffusivity):
    def lagging(x, _y, _z, t):
        return 1 - xp.erf(x / (2 * xp.sqrt(diffusivity * t * xp.tanh(t / 4e-3) + 1e-12)))

    def exact(x):
        return special.erfc(x[:, :1] / (2 * np.sqrt(diffusivity * x[:, 3:] + 1e-12)))

    def pde(x, u):
        return J(u, x, j=3) - diffusivity * sum(H(u, x, i=k, j=k) for k in range(3))

    block = hard.in_time(hard.geometry.Cuboid([0, 0, 0], [1, 1, 1]), 1)
    insulated = icbc.NeumannBC(block, zero, lambda x, selected: selected and 1e-5 < x[0] < 1 - 1e-5)
    conditions = [icbc.IC(block, zero, on), icbc.DirichletBC(block, exact, at(0, 0, 1)), insulated]
    t = np.geomspace(1e-5, 1e-1)
    lag = 2 / PI**0.5 * np.sqrt(diffusivity * t) * (1 - np.sqrt(np.tanh(t / 4e-3)))
    evaluator = sole_evaluator(dde.Model(posed(block, pde, conditions), Formula(lagging)))
    found = FiniteVolumes(evaluator, fineness=[0.6]).solve(None)
    assert 0.9 * lag.max() < found.error[0] + found.uncertainty[0] < 5 * lag.max()


def test_the_cells_of_a_cuboid_fill_it():
    domain = Domain.of(hard.geometry.Cuboid([0, 0, 0], [5, 1, 0.2]))
    cells = triangulate(domain, lambda x: np.tanh(8 * (x[:, :1] + x[:, 1:2] - 0.7)), 600)
    assert cells.volumes.sum() == pytest.approx(1)


def test_a_clamped_plate():
    """The network is zero, so its error is the deflection, which is 0.00126532 at the centre."""
    found = elements_for(hard.plate().data, lambda x, y: 0 * (x * y) ** 5).solve(None)
    assert found.signed[0].jet(np.array([[0.5, 0.5]]), VALUE).item() == pytest.approx(-0.00126532, rel=5e-3)


@pytest.mark.parametrize("seed", [2])
def test_a_generated_error_is_estimated(seed):
    judged = judge(seed)
    assert judged.estimated == pytest.approx(judged.true, rel=0.1)
    assert judged.trusted == (judged.true < judged.tolerance)
