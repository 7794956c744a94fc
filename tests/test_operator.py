"""The lifted residual operator against plain autodiff and the paper's chain rule, in float64."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde, ops, own, tf
from tal_deepxde.backend.gradient import mean_gradient
from tal_deepxde.backend.variables import assign
from tal_deepxde.mesh.forward_map import Mesh
from tal_deepxde.problem.point_data import VOLUME, WEIGHT
from tal_deepxde.sampling.through_mesh import MeshSampler
from tal_deepxde.sampling.weights import control_volumes
from tal_deepxde.settings import Architecture, Sampling
from tal_deepxde.suite.methods.presets import PAPER
from tal_deepxde.training.batch_residuals import batch_losses, batch_residuals
from tal_deepxde.training.tensor_losses import loss_gradient

from .framework import gradients, traced, xp
from .helpers import TINY, burgers, line, on, plane, residual, sine, time_pde

J, H, watched = dde.grad.jacobian, dde.grad.hessian, own("calls").watched
BRANCHED = Architecture(4, (5, 4), (3,), "silu", 0.3, normalize=False)
PLAIN = Sampling(40, 8, 8, conservation=0.0)


def lifted(geometry, outputs=1, architecture=TINY, **options):
    net = tal.LiftedFNN(geometry, outputs, architecture=architecture, coordinate=TINY, **options)
    assign(net.coordinate.fitted, 1)
    return net


def loss_and_gradient(loss, net):
    def both():
        return [value := loss(), *gradients(value, net.trained_weights)]

    return np.concatenate([np.ravel(part) for part in traced(both)])


def least_squares(data):
    problem = batch_residuals(data, data.batch, np.ones(data.loss_count), ())
    jacobian, errors = map(np.concatenate, zip(*problem.blocks(problem.pack(data.net.trained_weights)), strict=True))
    return np.r_[errors @ errors, 2 * errors @ jacobian]


def through_losses(data):
    x, _, point_data = data.batch
    model = dde.Model(data, data.net)

    def loss():
        data.net.auxiliary_vars = xp.constant(point_data)
        return sum(data.losses(None, None, dde.losses.mean_squared_error, xp.points(x), model))

    return loss_and_gradient(loss, data.net)


def system(x, y):
    a, b = y[:, :1], y[:, 1:]
    return [J(a, x, j=1) + J(a * b, x, j=0), J(a * b, x, j=1) + J(b**2 / a, x, j=0) - 0.1 * H(a * b, x)]


def transformed():
    net = lifted(line())
    net.apply_feature_transform(lambda x: xp.concat([x, xp.sin(x[:, :1] * x[:, 1:])], 1))
    net.apply_output_transform(lambda x, y: x[:, 1:] * xp.tanh(y) + x[:, :1] ** 3)
    return net


EQUATIONS = {
    "burgers": (lambda x, u: residual(x, u, 0.1), lambda: lifted(line())),
    "third order": (lambda x, u: J(u, x, j=1) + J(H(u, x), x, j=0), lambda: lifted(line())),
    "u_tt and u_xt": (lambda x, u: H(u, x, i=1, j=1) + u * H(u, x, i=0, j=1), lambda: lifted(line(), periodic=[0])),
    "transforms": (lambda x, u: residual(x, u, 0.1), transformed),
    "system": (system, lambda: lifted(line(), 2, BRANCHED, positive=[0])),
    "laplacian": (lambda x, u: J(u, x, j=2) - H(u, x) - H(u, x, i=1, j=1), lambda: lifted(plane())),
    "anisotropic": (lambda x, u: J(u, x, j=2) - H(u, x) - x[:, :1] * H(u, x, i=1, j=1), lambda: lifted(plane())),
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_loss_and_gradient_equal_plain_autodiff(float64, name):
    pde, make = EQUATIONS[name]
    net = make()
    data = tal.LiftedPDE(time_pde(pde, [], plane() if net.domain.dim == 2 else line()), net, PLAIN, scaled=False)

    def plain():
        x = xp.points(data.batch[0])
        errors = pde(x, net(x))
        return sum(xp.mean(e**2) for e in (errors if isinstance(errors, list) else [errors]))

    np.testing.assert_allclose(least_squares(data), loss_and_gradient(plain, net), rtol=1e-8, atol=1e-10)
    assert len(data.loss_terms[-1].operator.layout) == {"laplacian": 5, "anisotropic": 6, "third order": 5}.get(
        name, 5 if "u_tt" in name else 4
    )


def test_the_papers_chain_rule_and_weights(float64):
    """R = U_t + U_z·z_t + U·(U_x + U_z·z_x) − ν(U_xx + 2U_xz·z_x + U_zz·z_x² + U_z·z_xx), with w ∝ 1/|z_x|."""
    net = lifted(line(), architecture=Architecture(4, (6,), activation="silu", normalize=False))
    sampling = Sampling(40, measure="coordinate", power=1.0, conservation=0.0)
    data = tal.LiftedPDE(burgers(0.1, conditions=[])[0], net, sampling, scaled=False)

    def apply(part, v):
        return xp.transpose(part.stack.forward([ops.tensor(w) for w in part.trained_weights], (((),),), [v])[0])

    def written_out():
        x = xp.points(data.batch[0])
        z = apply(net.coordinate, net.coordinate.inputs(x, (((),),))[0])
        z_x, z_t, z_xx = J(z, x, j=0), J(z, x, j=1), H(z, x)
        v = watched(xp.frozen(xp.concat([x, z], 1)))
        U = apply(net, xp.transpose(v))
        U_x, U_t, U_z = (J(U, v, j=j) for j in range(3))
        u_xx = H(U, v) + 2 * H(U, v, i=0, j=2) * z_x + H(U, v, i=2, j=2) * z_x**2 + U_z * z_xx
        R, w = U_t + U_z * z_t + U * (U_x + U_z * z_x) - 0.1 * u_xx, 1 / xp.abs(z_x)
        return xp.sum(w * R**2) / xp.sum(w)

    expected = loss_and_gradient(written_out, net)
    np.testing.assert_allclose(least_squares(data), expected, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(through_losses(data), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("conservation", [0.0, 100.0])
def test_every_path_gives_the_same_loss_and_gradient(conservation):
    """In float32, over several chunks and blocks, with conditions and an uneven mesh."""
    data = tal.LiftedPDE(burgers()[0], lifted(line()), Sampling(1100, 20, 8, conservation=conservation))
    data.sampler = MeshSampler(data.domain, Mesh(Mesh.uniform(1, 9, 3).nodes ** 2))
    data.batch = x, _, point_data = data.draw(0)
    expected = least_squares(data)
    tolerance = {"rtol": 1e-3, "atol": 1e-4 * np.abs(expected).max()}
    np.testing.assert_allclose(through_losses(data), expected, **tolerance)
    assert batch_losses(data, data.batch).sum() == pytest.approx(expected[0], rel=1e-4)
    if tf is not None and not conservation:  # the compiled first-order step
        weights = [w.value for w in data.net.trained_weights]
        chunked = tf.function(
            lambda *batch: mean_gradient(
                [loss_gradient(data, weights, np.ones(3), k, *batch) for k in tf.unstack([0, 1])]
            ),
            autograph=False,
        )
        np.testing.assert_allclose(
            np.concatenate([np.ravel(g) for g in chunked(x, point_data)]), expected[1:], **tolerance
        )


def test_control_volumes_see_losses_that_cancel_over_the_domain():
    data = tal.LiftedPDE(burgers(conditions=[])[0], lifted(line()), Sampling(4096))
    x, _, point_data = data.batch
    windows, leak = control_volumes(x, point_data[:, VOLUME], data.domain, data.sampling), np.sign(x[:, 0])
    assert windows.sum() == pytest.approx(np.sqrt(100 * 12), rel=1e-4)
    assert abs(np.sum(windows @ leak)) < 0.01 * np.abs(windows @ leak).sum()
    assert np.abs(windows @ leak).sum() > 0.8 * windows.sum()


def test_more_control_volumes_see_a_leak_that_few_average_away():
    def seen(volumes):
        data = tal.LiftedPDE(burgers(conditions=[])[0], lifted(line()), Sampling(8192, volumes=volumes))
        x, _, point_data = data.batch
        windows = control_volumes(x, point_data[:, VOLUME], data.domain, data.sampling)
        return np.abs(windows @ np.cos(4 * np.pi * x[:, 0])).sum() / windows.sum()

    assert seen(3) < 0.05 and seen(33) > 0.5


def test_measure_weights_undo_the_mesh():
    data = tal.LiftedPDE(burgers(conditions=[])[0], lifted(line()), Sampling(4096, power=1.0))
    data.sampler = MeshSampler(data.domain, Mesh(Mesh.uniform(1, 65, 3).nodes ** 3))
    x, _, point_data = data.draw(0)
    assert x[:, 0].mean() == pytest.approx(-0.5, abs=0.01)
    assert point_data[:, WEIGHT] @ np.column_stack([x[:, 0] ** k for k in range(3)]) == pytest.approx(
        [1, 0, 1 / 3], abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "outputs", "counts"),
    [
        ("burgers-moving", 1, (2601, 2581, 2581)),
        ("sod", 3, (12_520, 2581, 13_360)),
        ("burgers-2d", 1, (3561, 3522, 3481)),
    ],
)
def test_parameter_counts_are_the_papers(name, outputs, counts):
    settings, geometry = PAPER[name].settings, plane() if "2d" in name else line()
    net = tal.LiftedFNN(geometry, outputs, architecture=settings.network, coordinate=settings.coordinate)
    plain = tal.LiftedFNN(geometry, outputs, architecture=PAPER[name].baseline_network, coordinate=None)
    assert (net.num_trainable_parameters(), net.coordinate.stack.size, plain.num_trainable_parameters()) == counts
    trained = net.trainable_variables if tf else net.parameters()
    assert sum(np.prod(w.shape) for w in trained) == counts[0]


def test_a_power_of_an_output_that_is_exactly_zero():
    """A gas at rest: u**2 must give the scales and the gradient that u * u gives."""

    def at_rest(square):
        def pde(x, y):
            a, u = y[:, :1], y[:, 1:]
            return [J(a, x, j=1) + J(u, x, j=0) - 0.1 * H(a + square(u), x), J(u, x, j=1) + 9 * J(a, x, j=0)]

        ics = [dde.icbc.IC(line(), f, on, component=j) for j, f in enumerate([sine, lambda x: 0])]
        net = lifted(line(), 2)
        net.apply_output_transform(lambda x, y: xp.concat([y[:, :1], 0 * y[:, 1:]], 1))
        return tal.LiftedPDE(time_pde(pde, ics), net, PLAIN)

    power, product = at_rest(lambda u: u**2), at_rest(lambda u: u * u)
    assert power.scales.speed == pytest.approx(3, rel=1e-5)
    np.testing.assert_allclose(power.scales.amplitude, product.scales.amplitude)
    for route in (least_squares, through_losses):
        np.testing.assert_allclose(route(power), route(product), rtol=1e-5, atol=1e-9, equal_nan=False)
