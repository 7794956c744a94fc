from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import least_squares

import tal_deepxde as tal
from tal_deepxde.backend import dde, tf
from tal_deepxde.optimizers import gauss_newton
from tal_deepxde.optimizers.state import restart

from .framework import only_tensorflow


def soap_by_the_book(weights, gradients, rate=3e-3, beta=0.95, decay=0.01):
    """Algorithm 3 of Vyas et al., in NumPy."""
    first, second, sides = np.zeros_like(weights), np.zeros_like(weights), [0, 0]
    for step, g in enumerate(gradients):
        if step:
            left, right = bases  # noqa: F821 - set by step 0
            first, second = beta * first + (1 - beta) * g, beta * second + (1 - beta) * (left.T @ g @ right) ** 2
            direction = left @ (left.T @ first @ right / (np.sqrt(second) + 1e-8)) @ right.T
            weights = weights - rate * (direction * np.sqrt(1 - beta**step) / (1 - beta**step) + decay * weights)
        sides = [beta * side + (1 - beta) * product for side, product in zip(sides, (g @ g.T, g.T @ g), strict=True)]
        if not step:
            bases = [np.linalg.eigh(side)[1][:, ::-1] for side in sides]
        elif step % 10 == 0:
            for axis, side in enumerate(sides):
                order = np.argsort(-np.diag(bases[axis].T @ side @ bases[axis]))
                second, bases[axis] = second.take(order, axis), np.linalg.qr(side @ bases[axis][:, order])[0]
    return weights


@only_tensorflow
def test_soap_follows_its_algorithm_and_restarts_cleanly():
    start, *gradients = np.random.default_rng(0).normal(size=(26, 4, 4))
    variable, optimizer = tf.keras.Variable(start, dtype="float64"), tal.SOAP()
    for _ in range(2):
        for gradient in gradients:
            optimizer.apply([tf.constant(gradient)], [variable])
        np.testing.assert_allclose(variable.numpy(), soap_by_the_book(start, gradients), atol=1e-7)
        variable.assign(start)
        restart(optimizer)


@only_tensorflow
def test_soap_treats_a_vector_as_a_column():
    start, *gradients = np.random.default_rng(0).normal(size=(26, 2, 1))
    variable, optimizer = tf.keras.Variable(start[:, 0], dtype="float64"), tal.SOAP()
    for gradient in gradients:
        optimizer.apply([tf.constant(gradient[:, 0])], [variable])
    np.testing.assert_allclose(variable.numpy(), soap_by_the_book(start, gradients)[:, 0], atol=1e-7)


@only_tensorflow
def test_soap_trains_a_stock_network():
    data = dde.data.Function(dde.geometry.Interval(-1, 1), lambda x: np.sin(3 * x), 32, 32)
    model, rng = dde.Model(data, dde.nn.FNN([1, 16, 16, 1], "tanh", "Glorot normal")), np.random.default_rng(0)
    model.net(data.train_next_batch()[0])
    model.net.set_weights([rng.normal(0, 0.3, w.shape) for w in model.net.get_weights()])  # Keras' own are unseeded.
    model.compile(tal.SOAP(), verbose=0)
    history, _ = model.train(600, verbose=0)
    assert history.loss_train[-1][0] < 0.01 * history.loss_train[0][0]


class Decay:
    t = np.linspace(0, 2, 30)
    values = 2 * np.exp(-1.5 * t) + np.random.default_rng(0).normal(0, 0.01, 30)

    def residuals(self, theta):
        return theta[0] * np.exp(theta[1] * self.t) - self.values

    def blocks(self, theta):
        jacobian = np.exp(theta[1] * self.t)[:, None] * np.column_stack([np.ones(30), theta[0] * self.t])
        yield from zip(np.split(jacobian, 3), np.split(self.residuals(theta), 3), strict=True)


@pytest.mark.parametrize("kept_bytes", [0, 2**20])
def test_gauss_newton_finds_scipys_minimum_and_never_climbs(monkeypatch, kept_bytes):
    monkeypatch.setattr(gauss_newton, "_KEPT_BYTES", kept_bytes)
    problem, optimizer, path = Decay(), tal.GaussNewton(), [np.array([0.3, 1.0])]
    for _ in range(30):
        path.append(optimizer.step(path[-1], problem))
    assert np.all(np.diff([np.sum(problem.residuals(theta) ** 2) for theta in path]) <= 0)
    np.testing.assert_allclose(path[-1], least_squares(problem.residuals, [1, -1]).x, rtol=1e-5)


class Valley:
    """Narrow, and curved along y = sin x. The minimum is at x = 3."""

    def residuals(self, theta):
        return np.array([1e4 * (theta[1] - np.sin(theta[0])), theta[0] - 3])

    def blocks(self, theta):
        yield np.array([[-1e4 * np.cos(theta[0]), 1e4], [1, 0]]), self.residuals(theta)


def test_corrections_follow_a_curved_valley_in_fewer_steps():
    def steps(corrections):
        optimizer, path = tal.GaussNewton(1e-8, corrections), [np.zeros(2)]
        while not np.allclose(path[-1], [3, np.sin(3)], atol=1e-6) and len(path) < 500:
            path.append(optimizer.step(path[-1], Valley()))
        assert np.all(np.diff([np.sum(Valley().residuals(theta) ** 2) for theta in path]) <= 0)
        return len(path)

    assert steps(6) < steps(1) / 2


@pytest.mark.parametrize("corrections", [0, 1.5, float("nan")])
def test_a_faulty_number_of_corrections_is_refused(corrections):
    with pytest.raises(tal.SetupError, match="corrections"):
        tal.GaussNewton(corrections=corrections)


def test_gauss_newton_states_its_limit():
    with pytest.raises(tal.SetupError, match="at most 15,000 parameters"):
        tal.GaussNewton().step(np.zeros(15_001), Decay())


@pytest.mark.parametrize("noise, rounded", [(1e-6, False), (1.0, True)])
def test_products_are_rounded_only_beside_a_large_loss(noise, rounded):
    rng = np.random.default_rng(0)
    jacobian, rows = rng.normal(size=(600, 8)).astype("float32"), noise * rng.normal(size=600).astype("float32")
    problem = SimpleNamespace(blocks=lambda _: [(jacobian, rows)])
    normal = tal.GaussNewton(1e-12)._accumulate(np.zeros(8), problem, object)[0]
    error = np.abs(normal - jacobian.T.astype(float) @ jacobian).max()
    assert error < 1e-2 * rows @ rows and (error > 1e-9) == rounded


class Line:
    """Residuals θ − target, one row for each target."""

    def __init__(self, targets, weights=1.0):
        self.targets, self.weights = np.asarray(targets, float), weights * np.ones(len(targets))

    def residuals(self, theta):
        return self.weights * (theta[0] - self.targets)

    def blocks(self, theta):
        yield self.weights[:, None], self.residuals(theta)


def test_steps_that_only_the_control_refuses_leave_the_damping_alone():
    optimizer, theta = tal.GaussNewton(1e-3), np.zeros(1)
    for _ in range(10):
        theta = optimizer.step(theta, Line([1.0] * 500), Line([-1.0] * 2000))
    assert theta[0] == 0 and optimizer.damping == 1e-3


def test_one_outlier_in_the_control_does_not_refuse_a_good_step():
    control = Line([1.0] * 500 + [-1.0], np.r_[np.ones(500), 100])
    theta = tal.GaussNewton(1e-3).step(np.zeros(1), Line([1.0] * 500), control)
    assert theta[0] == pytest.approx(1, abs=0.01)


def test_steps_that_their_own_batch_refuses_raise_the_damping():
    class Misleading(Line):
        def blocks(self, theta):
            yield -self.weights[:, None], self.residuals(theta)

    optimizer = tal.GaussNewton(1e-3)
    assert optimizer.step(np.zeros(1), Misleading([1.0] * 500))[0] == 0 and optimizer.damping > 0.1
