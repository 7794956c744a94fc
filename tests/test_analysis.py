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
    model, _ = trained
    diagnosis = tal.diagnose(model)
    assert diagnosis.trusted
    assert str(diagnosis).startswith("No sign of trouble")
    assert 0 < diagnosis.smallest_jacobian < 0.2
    assert diagnosis.change > 0


def test_a_vanilla_run_at_a_small_viscosity_is_flagged():
    def vanilla(settings):
        return replace(settings, stages=(Stage(1e-4, 40),), coordinate=None, meshing=None)

    with pytest.warns(tal.TrustWarning, match="Do not trust"):
        model = tal.solve(*burgers(1e-4), settings=vanilla, verbose=False)
    assert not model.diagnosis.trusted


def test_a_solution_of_another_equation_is_flagged(trained, tmp_path):
    model, _ = trained
    loaded = tal.load(tal.save(model, tmp_path))
    faster, _ = burgers(0.005, speed=1.5)
    assert "from the equation's residual" in tal.diagnose(loaded, faster).problems[0]


def test_the_figures_of_a_stock_model_have_their_closed_forms():
    """u = t has the residual 1, gains a mass of 1, and misses −sin πx and the walls by 2/π and 1/2."""
    data, _ = burgers()
    model = stock_model(data, 1, 0)
    model.net.apply_output_transform(lambda x, y: x[:, 1:] + 0 * y)
    diagnosis = tal.diagnose(model)
    assert diagnosis.residual == pytest.approx(1, rel=0.01)
    assert diagnosis.conservation == pytest.approx(1, rel=0.01)
    assert diagnosis.initial == pytest.approx(2 / np.pi, rel=0.01)
    assert diagnosis.boundary == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("kind", "misfit"), [(dde.icbc.DirichletBC, 0.5), (dde.icbc.NeumannBC, 1.0)])
def test_a_condition_that_training_left_out_is_still_checked(kind, misfit):
    """At the walls, u = t·x² has the mean 1/2 and the mean outward slope 1."""
    data, _ = burgers(conditions=[dde.icbc.IC(line(), sine, on), kind(line(), lambda x: 0, on)])
    net = tal.LiftedFNN(data.geom, architecture=TINY)
    net.apply_output_transform(lambda x, y: x[:, 1:] * x[:, :1] ** 2 + 0 * y)
    lifted = tal.LiftedPDE(data, net, Sampling(boundary=0))
    diagnosis = tal.diagnose(tal.Model(lifted, net))
    walls = lifted.problem.conditions[1]
    scale = lifted.scales.of(walls)[0]
    assert diagnosis.boundary == pytest.approx(misfit / scale, rel=0.01)
    assert not diagnosis.trusted


def test_periodic_inputs_meet_the_periodic_condition():
    data, _ = burgers(conditions=[dde.icbc.IC(line(), sine, on), dde.icbc.PeriodicBC(line(), 0, on)])
    net = tal.LiftedFNN(data.geom, architecture=TINY, periodic=[0])
    assert tal.diagnose(tal.Model(data, net)).boundary < 1e-5


def test_the_kernel_is_that_of_plain_autodiff(float64):
    """The neural tangent kernel of n points is J·Jᵀ/n, with the Jacobian J of their residuals by the weights."""
    count = 5
    data, _ = burgers(conditions=[])
    net = tal.LiftedFNN(data.geom, architecture=TINY, coordinate=None)
    lifted = tal.LiftedPDE(data, net, Sampling(count, conservation=0.0), scaled=False)
    model = tal.Model(lifted, net)

    def gradients_at_each_point():
        found = []
        for point in lifted.batch[0]:
            x = xp.points(point[None])
            found.extend(gradients(data.pde(x, net(x)), net.trained_weights))
        return found

    entries = [np.ravel(gradient) for gradient in traced(gradients_at_each_point)]
    jacobian = np.concatenate(entries).reshape(count, -1)
    eigenvalues = np.linalg.eigvalsh(jacobian @ jacobian.T / count)
    np.testing.assert_allclose(theory.ntk_spectrum(model), eigenvalues[::-1], rtol=1e-6)


def test_variances_have_their_closed_forms():
    """For g = x, sampling from ρ = 2x leaves no variance, and uniform sampling 1/12."""
    quantiles = (np.arange(10**6) + 0.5) / 10**6
    x = np.sqrt(quantiles)
    variances = theory.variances(x, 2 * x)
    assert variances.loss == pytest.approx(0.5, abs=1e-3)
    assert variances.uniform == pytest.approx(1 / 12, abs=1e-3)
    assert variances.mesh == pytest.approx(0, abs=1e-3)
    assert variances.condition == pytest.approx(1 - (2 / 3 - 1 / 2), abs=1e-3)


def test_a_models_variance_agrees_with_plain_autodiff_on_a_grid(trained):
    model, data = trained
    x = (np.arange(2000) + 0.5) / 1000 - 1
    t = (np.arange(400) + 0.5) / 400
    squared_residuals = model.predict(grid(x, t).reshape(-1, 2), operator=data.pde) ** 2
    variances = theory.sampling_variance(model, points=2**17)
    assert variances.loss == pytest.approx(squared_residuals.mean(), rel=0.15)
    assert variances.uniform == pytest.approx(squared_residuals.var(), rel=0.15)


def test_the_bound_holds_at_a_large_viscosity():
    model = quick(*burgers(0.5), steps=20)
    x = np.linspace(-1, 1, 201)
    predicted = model.predict(np.column_stack([x, np.ones(201)]))[:, 0]
    exact = sines((-1, np.pi)).viscous(x, 1.0, 0.5)
    l2_error = np.sqrt(2 * np.mean((predicted - exact) ** 2))
    bound = theory.error_bound(model, 0.5, 1.0)
    assert not bound.vacuous
    assert np.log10(l2_error) < bound.log10


def test_the_bound_is_vacuous_at_a_small_viscosity(trained):
    """It grows as exp(t/2ν), for a Lipschitz constant of 1."""
    model, _ = trained
    assert theory.error_bound(model, 0.005, 1.0).vacuous
    log10 = theory.log10_bound(initial=1, residual=0, viscosity=1e-4, lipschitz=1, poincare=1, time=1)
    assert log10 == pytest.approx(5000 / np.log(10))
