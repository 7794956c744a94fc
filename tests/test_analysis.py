"""The verdict without a reference, and the paper's theory."""

from dataclasses import replace

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.analysis import theory
from tal_deepxde.backend import dde
from tal_deepxde.geometry.points import grid
from tal_deepxde.settings import Sampling, Stage
from tal_deepxde.solutions.burgers import sines
from tal_deepxde.suite.methods.stock import stock_model

from .framework import gradients, traced, xp
from .helpers import TINY, burgers, line, on, quick, sine


def test_a_good_run_is_trusted(trained):
    diagnosis = tal.diagnose(trained[0])
    assert diagnosis.trusted and str(diagnosis).startswith("No sign of trouble")
    assert 0 < diagnosis.smallest_jacobian < 0.2 and diagnosis.change > 0


def test_a_vanilla_run_at_a_small_viscosity_is_flagged():
    def vanilla(settings):
        return replace(settings, stages=(Stage(1e-4, 40),), coordinate=None, meshing=None)

    with pytest.warns(tal.TrustWarning, match="Do not trust"):
        model = tal.solve(*burgers(1e-4), settings=vanilla, verbose=False)
    assert not model.diagnosis.trusted


def test_a_solution_of_another_equation_is_flagged(trained, tmp_path):
    loaded = tal.load(tal.save(trained[0], tmp_path))
    assert "from the equation's residual" in tal.diagnose(loaded, burgers(0.005, speed=1.5)[0]).problems[0]


def test_the_figures_of_a_stock_model_have_their_closed_forms():
    """u = t has the residual 1, gains a mass of 1, and misses −sin πx and the walls by 2/π and 1/2."""
    model = stock_model(burgers()[0], 1, 0)
    model.net.apply_output_transform(lambda x, y: x[:, 1:] + 0 * y)
    found = tal.diagnose(model)
    figures = found.residual, found.conservation, found.initial, found.boundary
    assert figures == pytest.approx((1, 1, 2 / np.pi, 0.5), rel=0.01)


@pytest.mark.parametrize(("kind", "misfit"), [(dde.icbc.DirichletBC, 0.5), (dde.icbc.NeumannBC, 1.0)])
def test_a_condition_that_training_left_out_is_still_checked(kind, misfit):
    """At the walls, u = t·x² has the mean 1/2 and the mean outward slope 1."""
    data, _ = burgers(conditions=[dde.icbc.IC(line(), sine, on), kind(line(), lambda x: 0, on)])
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    net.apply_output_transform(lambda x, y: x[:, 1:] * x[:, :1] ** 2 + 0 * y)
    model = tal.Model(tal.LiftedPDE(data, net, Sampling(boundary=0)), net)
    found = tal.diagnose(model)
    assert found.boundary == pytest.approx(misfit / model.data.scales.of(model.data.problem.conditions[1])[0], rel=0.01)
    assert not found.trusted


def test_periodic_inputs_meet_the_periodic_condition():
    data, _ = burgers(conditions=[dde.icbc.IC(line(), sine, on), dde.icbc.PeriodicBC(line(), 0, on)])
    net = tal.LiftedFNN(data.geom, architecture=TINY, periodic=[0])
    assert tal.diagnose(tal.Model(data, net)).boundary < 1e-5


def test_the_kernel_is_that_of_plain_autodiff(float64):
    data, _ = burgers(conditions=[])
    net = tal.LiftedFNN(data.geom, architecture=TINY, coordinate=None)
    model = tal.Model(tal.LiftedPDE(data, net, Sampling(5, conservation=0.0), scaled=False), net)

    def rows():
        points = [xp.points(x[None]) for x in model.data.batch[0]]
        return [g for x in points for g in gradients(data.pde(x, net(x)), net.trained_weights)]

    jacobian = np.concatenate([np.ravel(g) for g in traced(rows)]).reshape(5, -1)
    np.testing.assert_allclose(theory.ntk_spectrum(model), np.linalg.eigvalsh(jacobian @ jacobian.T / 5)[::-1], 1e-6)


def test_variances_have_their_closed_forms():
    """For g = x, sampling from ρ = 2x leaves no variance, and uniform sampling 1/12."""
    x = np.sqrt((np.arange(10**6) + 0.5) / 10**6)
    found = theory.variances(x, 2 * x)
    assert (found.loss, found.uniform, found.mesh) == pytest.approx((0.5, 1 / 12, 0), abs=1e-3)
    assert found.condition == pytest.approx(1 - (2 / 3 - 1 / 2), abs=1e-3)


def test_a_models_variance_agrees_with_plain_autodiff_on_a_grid(trained):
    model, data = trained
    x = grid((np.arange(2000) + 0.5) / 1000 - 1, (np.arange(400) + 0.5) / 400).reshape(-1, 2)
    g, found = model.predict(x, operator=data.pde) ** 2, theory.sampling_variance(model, points=2**17)
    assert (found.loss, found.uniform) == pytest.approx((g.mean(), g.var()), rel=0.15)


def test_the_bound_holds_where_it_is_informative_and_is_vacuous_elsewhere(trained):
    data, nu = burgers(0.5)
    model = quick(data, nu, 20)
    x = np.linspace(-1, 1, 201)
    error = model.predict(np.column_stack([x, np.ones(201)]))[:, 0] - sines((-1, np.pi)).viscous(x, 1.0, 0.5)
    bound = theory.error_bound(model, 0.5, 1.0)
    assert not bound.vacuous and np.log10(np.sqrt(2 * np.mean(error**2))) < bound.log10
    assert theory.error_bound(trained[0], 0.005, 1.0).vacuous
    assert theory.log10_bound(1, 0, 1e-4, 1, 1, 1) == pytest.approx(5000 / np.log(10))
