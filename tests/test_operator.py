"""The lifted residual operator against plain autodiff and the paper's chain rule, in float64."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde, framework_module, ops, tf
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

J = dde.grad.jacobian
H = dde.grad.hessian
watched = framework_module("calls").watched
BRANCHED = Architecture(4, (5, 4), (3,), "silu", 0.3, normalize=False)
PLAIN = Sampling(40, 8, 8, conservation=0.0)


def lifted(geometry, outputs=1, architecture=TINY, **options):
    """A network whose coordinate counts as fitted, so that it is no affine map."""
    net = tal.LiftedFNN(geometry, outputs, architecture=architecture, coordinate=TINY, **options)
    assign(net.coordinate.fitted, 1)
    return net


def burgers_without_conditions(net, sampling, viscosity=0.01, **options):
    source, _ = burgers(viscosity, conditions=[])
    return tal.LiftedPDE(source, net, sampling, **options)


def loss_and_gradient(loss, net):
    """One vector: the value of `loss()`, and then its gradient by the framework's autodiff."""

    def both():
        value = loss()
        return [value, *gradients(value, net.trained_weights)]

    return np.concatenate([np.ravel(part) for part in traced(both)])


def through_least_squares(data):
    """The loss rᵀr and its gradient 2Jᵀr, from the residuals and the Jacobian that Gauss-Newton uses."""
    least_squares = batch_residuals(data, data.batch, np.ones(data.loss_count), ())
    blocks = list(least_squares.dense_blocks(least_squares.pack(data.net.trained_weights)))
    jacobian = np.concatenate([rows for rows, _ in blocks])
    residuals = np.concatenate([rows for _, rows in blocks])
    return np.r_[residuals @ residuals, 2 * residuals @ jacobian]


def through_losses(data):
    """The loss and its gradient, from the list of losses that DeepXDE's optimizers use."""
    x, _, point_data = data.batch
    model = dde.Model(data, data.net)

    def loss():
        data.net.auxiliary_vars = xp.constant(point_data)
        return sum(data.losses(None, None, dde.losses.mean_squared_error, xp.points(x), model))

    return loss_and_gradient(loss, data.net)


def through_chunks(data):
    """The gradient alone, as TensorFlow's compiled first-order step finds it from two shares of the points."""
    weights = [weight.value for weight in data.net.trained_weights]

    def gradient(x, point_data):
        ones = np.ones(data.loss_count)
        shares = [loss_gradient(data, weights, ones, share, x, point_data) for share in tf.unstack([0, 1])]
        return mean_gradient(shares)

    parts = tf.function(gradient, autograph=False)(data.batch.x, data.batch.point_data)
    return np.concatenate([np.ravel(part) for part in parts])


def system(x, y):
    a = y[:, :1]
    b = y[:, 1:]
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
# The entries of each one's jet, with the value. A Laplacian is a single entry.
JET_SIZES = {
    "burgers": 4,
    "third order": 5,
    "u_tt and u_xt": 5,
    "transforms": 4,
    "system": 4,
    "laplacian": 5,
    "anisotropic": 6,
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_loss_and_gradient_equal_plain_autodiff(float64, name):
    pde, make_network = EQUATIONS[name]
    net = make_network()
    geometry = plane() if net.domain.dim == 2 else line()
    data = tal.LiftedPDE(time_pde(pde, [], geometry), net, PLAIN, scaled=False)

    def plain_loss():
        x = xp.points(data.batch.x)
        residuals = pde(x, net(x))
        if not isinstance(residuals, list):
            residuals = [residuals]
        return sum(xp.mean(column**2) for column in residuals)

    expected = loss_and_gradient(plain_loss, net)
    np.testing.assert_allclose(through_least_squares(data), expected, rtol=1e-8, atol=1e-10)
    assert len(data.loss_terms[-1].operator.layout) == JET_SIZES[name]


@pytest.mark.parametrize("self_normalized", [True, False])
def test_the_papers_chain_rule_and_weights(float64, self_normalized):
    """R = U_t + U_z·z_t + U·(U_x + U_z·z_x) − ν(U_xx + 2U_xz·z_x + U_zz·z_x² + U_z·z_xx), with w ∝ 1/|z_x|."""
    net = lifted(line(), architecture=Architecture(4, (6,), activation="silu", normalize=False))
    sampling = Sampling(40, measure="coordinate", power=1.0, conservation=0.0, self_normalized=self_normalized)
    data = burgers_without_conditions(net, sampling, viscosity=0.1, scaled=False)
    values_only = (((),),)

    def apply_layers(network, inputs):
        weights = [ops.tensor(weight) for weight in network.trained_weights]
        outputs = network.stack.forward(weights, values_only, [inputs])[0]
        return xp.transpose(outputs)

    def written_out():
        x = xp.points(data.batch.x)
        z = apply_layers(net.coordinate, net.coordinate.inputs(x, values_only)[0])
        z_x = J(z, x, j=0)
        z_t = J(z, x, j=1)
        z_xx = H(z, x)

        v = watched(xp.frozen(xp.concat([x, z], 1)))  # (x, t, z), as independent variables
        U = apply_layers(net, xp.transpose(v))
        U_x = J(U, v, j=0)
        U_t = J(U, v, j=1)
        U_z = J(U, v, j=2)

        u_xx = H(U, v) + 2 * H(U, v, i=0, j=2) * z_x + H(U, v, i=2, j=2) * z_x**2 + U_z * z_xx
        R = U_t + U_z * z_t + U * (U_x + U_z * z_x) - 0.1 * u_xx
        w = 1 / xp.abs(z_x)
        return xp.sum(w * R**2) / (xp.sum(w) if self_normalized else sampling.interior)

    expected = loss_and_gradient(written_out, net)
    np.testing.assert_allclose(through_least_squares(data), expected, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(through_losses(data), expected, rtol=1e-8, atol=1e-10)
    if tf is not None:
        np.testing.assert_allclose(through_chunks(data), expected[1:], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("conservation", [0.0, 100.0])
def test_every_path_gives_the_same_loss_and_gradient(conservation):
    """In float32, over several chunks and blocks, with conditions and an uneven mesh."""
    source, _ = burgers()
    data = tal.LiftedPDE(source, lifted(line()), Sampling(1100, 20, 8, conservation=conservation))
    data.sampler = MeshSampler(data.domain, adapted_mesh=Mesh(Mesh.uniform(1, 9, 3).nodes ** 2))
    data.batch = data.draw(0)

    expected = through_least_squares(data)
    tolerance = {"rtol": 1e-3, "atol": 1e-4 * np.abs(expected).max()}
    np.testing.assert_allclose(through_losses(data), expected, **tolerance)
    assert batch_losses(data, data.batch).sum() == pytest.approx(expected[0], rel=1e-4)
    if tf is not None and not conservation:  # The compiled step has no control volumes.
        np.testing.assert_allclose(through_chunks(data), expected[1:], **tolerance)


def quadrature_of(data):
    """The matrix that integrates residuals on the batch over each control volume."""
    return control_volumes(data.batch.x, data.batch.point_data[:, VOLUME], data.domain, data.sampling)


def test_control_volumes_see_losses_that_cancel_over_the_domain():
    data = burgers_without_conditions(lifted(line()), Sampling(4096))
    quadrature = quadrature_of(data)
    # The hats sum to one. That leaves their factor, the root of `conservation` times the number along time.
    assert quadrature.sum() == pytest.approx(np.sqrt(100 * 12), rel=1e-4)

    leak = np.sign(data.batch.x[:, 0])
    integrals = quadrature @ leak
    assert abs(integrals.sum()) < 0.01 * np.abs(integrals).sum()
    assert np.abs(integrals).sum() > 0.8 * quadrature.sum()


def test_more_control_volumes_see_a_leak_that_few_average_away():
    def share_seen(volumes):
        data = burgers_without_conditions(lifted(line()), Sampling(8192, volumes=volumes))
        quadrature = quadrature_of(data)
        leak = np.cos(4 * np.pi * data.batch.x[:, 0])
        return np.abs(quadrature @ leak).sum() / quadrature.sum()

    assert share_seen(3) < 0.05
    assert share_seen(33) > 0.5


def test_measure_weights_undo_the_mesh():
    """The points x = 2ξ³ − 1 have a mean of −1/2. With their weights they have the moments of uniform ones."""
    data = burgers_without_conditions(lifted(line()), Sampling(4096, power=1.0))
    data.sampler = MeshSampler(data.domain, adapted_mesh=Mesh(Mesh.uniform(1, 65, 3).nodes ** 3))
    batch = data.draw(0)
    x = batch.x[:, 0]
    moments = [batch.point_data[:, WEIGHT] @ x**power for power in range(3)]
    assert x.mean() == pytest.approx(-0.5, abs=0.01)
    assert moments == pytest.approx([1, 0, 1 / 3], abs=0.01)


@pytest.mark.parametrize(
    ("name", "outputs", "counts"),
    [
        ("burgers-moving", 1, (2601, 2581, 2581)),
        ("sod", 3, (12_520, 2581, 13_360)),
        ("burgers-2d", 1, (3561, 3522, 3481)),
    ],
)
def test_parameter_counts_are_the_papers(name, outputs, counts):
    lifted_count, coordinate_count, baseline_count = counts
    settings = PAPER[name].settings
    geometry = plane() if "2d" in name else line()
    net = tal.LiftedFNN(geometry, outputs, architecture=settings.network, coordinate=settings.coordinate)
    baseline = tal.LiftedFNN(geometry, outputs, architecture=PAPER[name].baseline_network, coordinate=None)
    assert net.num_trainable_parameters() == lifted_count
    assert net.coordinate.stack.size == coordinate_count
    assert baseline.num_trainable_parameters() == baseline_count

    known_to_the_framework = net.trainable_variables if tf else net.parameters()
    assert sum(np.prod(weight.shape) for weight in known_to_the_framework) == lifted_count


def test_a_power_of_an_output_that_is_exactly_zero():
    """A gas at rest: u**2 must give the scales and the gradient that u * u gives."""

    def at_rest(square):
        def pde(x, y):
            a = y[:, :1]
            u = y[:, 1:]
            return [J(a, x, j=1) + J(u, x, j=0) - 0.1 * H(a + square(u), x), J(u, x, j=1) + 9 * J(a, x, j=0)]

        conditions = [dde.icbc.IC(line(), sine, on, component=0), dde.icbc.IC(line(), lambda x: 0, on, component=1)]
        net = lifted(line(), 2)
        net.apply_output_transform(lambda x, y: xp.concat([y[:, :1], 0 * y[:, 1:]], 1))
        return tal.LiftedPDE(time_pde(pde, conditions), net, PLAIN)

    power = at_rest(lambda u: u**2)
    product = at_rest(lambda u: u * u)
    assert power.scales.speed == pytest.approx(3, rel=1e-5)
    np.testing.assert_allclose(power.scales.amplitude, product.scales.amplitude)
    for route in (through_least_squares, through_losses):
        np.testing.assert_allclose(route(power), route(product), rtol=1e-5, atol=1e-9, equal_nan=False)
