"""SOAP against its published algorithm, and Gauss-Newton on small problems whose minima are known."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import tal_deepxde as tal
from tal_deepxde.backend import dde, tf
from tal_deepxde.optimizers.memory import Memory
from tal_deepxde.optimizers.state import restart

from .framework import only_tensorflow


def soap_by_the_book(weights, gradients, rate=3e-3, beta=0.95, decay=0.01):
    """Algorithm 3 of Vyas et al., in NumPy. The first gradient only sets up the preconditioners."""

    def moving_average(old, new):
        return beta * old + (1 - beta) * new

    def updated(preconditioners, gradient):
        left, right = preconditioners
        return [moving_average(left, gradient @ gradient.T), moving_average(right, gradient.T @ gradient)]

    first_moment = np.zeros_like(weights)
    second_moment = np.zeros_like(weights)
    preconditioners = updated([0, 0], gradients[0])
    bases = [np.linalg.eigh(preconditioner)[1][:, ::-1] for preconditioner in preconditioners]
    for step, gradient in enumerate(gradients[1:], start=1):
        left, right = bases
        first_moment = moving_average(first_moment, gradient)
        second_moment = moving_average(second_moment, (left.T @ gradient @ right) ** 2)
        rotated_direction = left.T @ first_moment @ right / (np.sqrt(second_moment) + 1e-8)
        direction = left @ rotated_direction @ right.T
        bias_correction = np.sqrt(1 - beta**step) / (1 - beta**step)
        weights = weights - rate * (direction * bias_correction + decay * weights)
        preconditioners = updated(preconditioners, gradient)
        if step % 10 == 0:
            for axis, preconditioner in enumerate(preconditioners):
                eigenvalues = np.diag(bases[axis].T @ preconditioner @ bases[axis])
                order = np.argsort(-eigenvalues)
                second_moment = second_moment.take(order, axis)
                bases[axis], _ = np.linalg.qr(preconditioner @ bases[axis][:, order])
    return weights


@only_tensorflow
def test_soap_follows_its_algorithm_and_restarts_cleanly():
    start, *gradients = np.random.default_rng(0).normal(size=(26, 4, 4))
    expected = soap_by_the_book(start, gradients)
    variable = tf.keras.Variable(start, dtype="float64")
    optimizer = tal.SOAP()
    for _ in range(2):
        for gradient in gradients:
            optimizer.apply([tf.constant(gradient)], [variable])
        np.testing.assert_allclose(variable.numpy(), expected, atol=1e-7)
        variable.assign(start)
        restart(optimizer)


@only_tensorflow
def test_soap_treats_a_vector_as_a_column():
    start, *gradients = np.random.default_rng(0).normal(size=(26, 2, 1))
    variable = tf.keras.Variable(start[:, 0], dtype="float64")
    optimizer = tal.SOAP()
    for gradient in gradients:
        optimizer.apply([tf.constant(gradient[:, 0])], [variable])
    np.testing.assert_allclose(variable.numpy(), soap_by_the_book(start, gradients)[:, 0], atol=1e-7)


@only_tensorflow
def test_soap_can_give_a_vector_plain_adam():
    start, *gradients = np.random.default_rng(0).normal(size=(26, 3))
    variable = tf.keras.Variable(start, dtype="float64")
    optimizer = tal.SOAP(precondition_vectors=False)
    for gradient in gradients:
        optimizer.apply([tf.constant(gradient)], [variable])
    # For a matrix of one entry, SOAP is Adam.
    entries = np.array(gradients).T[..., None, None]
    expected = [soap_by_the_book(np.full((1, 1), first), own).item() for first, own in zip(start, entries, strict=True)]
    np.testing.assert_allclose(variable.numpy(), expected, atol=1e-7)


@only_tensorflow
def test_soap_trains_a_stock_network():
    data = dde.data.Function(dde.geometry.Interval(-1, 1), lambda x: np.sin(3 * x), 32, 32)
    net = dde.nn.FNN([1, 16, 16, 1], "tanh", "Glorot normal")
    model = dde.Model(data, net)
    # Keras makes the weights at the first call, and does not seed them.
    net(data.train_next_batch()[0])
    rng = np.random.default_rng(0)
    net.set_weights([rng.normal(0, 0.3, weight.shape) for weight in net.get_weights()])
    model.compile(tal.SOAP(), verbose=0)
    history, _ = model.train(600, verbose=0)
    assert history.loss_train[-1][0] < 0.01 * history.loss_train[0][0]


def assert_never_climbs(problem, path):
    losses = [np.sum(problem.residuals(theta) ** 2) for theta in path]
    assert np.all(np.diff(losses) <= 0)


class Decay:
    """The fit of θ₀·exp(θ₁t) to noisy values. It counts how often its Jacobian is computed."""

    t = np.linspace(0, 2, 30)
    values = 2 * np.exp(-1.5 * t) + np.random.default_rng(0).normal(0, 0.01, 30)

    def __init__(self, array_type=np.ndarray):
        self.array_type = array_type
        self.jacobians = 0

    def residuals(self, theta):
        return theta[0] * np.exp(theta[1] * self.t) - self.values

    def blocks(self, theta):
        self.jacobians += 1
        jacobian = np.exp(theta[1] * self.t)[:, None] * np.column_stack([np.ones(30), theta[0] * self.t])
        jacobian = jacobian.view(self.array_type)
        yield from zip(np.split(jacobian, 3), np.split(self.residuals(theta), 3), strict=True)


class HugeArray(np.ndarray):
    """An array that claims to fill a terabyte."""

    nbytes = 2**40
    __array_priority__ = 1  # so that joining such arrays gives another


@pytest.mark.parametrize(("array_type", "is_kept"), [(HugeArray, False), (np.ndarray, True)])
def test_gauss_newton_finds_scipys_minimum_and_never_climbs(array_type, is_kept):
    """A Jacobian that is too large to keep is computed again within a step."""
    problem = Decay(array_type)
    optimizer = tal.GaussNewton()
    steps = 30
    path = [np.array([0.3, 1.0])]
    for _ in range(steps):
        path.append(optimizer.step(path[-1], problem))
    assert (problem.jacobians == steps) == is_kept
    assert_never_climbs(problem, path)
    np.testing.assert_allclose(path[-1], least_squares(problem.residuals, [1, -1]).x, rtol=1e-5)


class Valley:
    """Narrow, and curved along y = sin x. The minimum is at x = 3."""

    def residuals(self, theta):
        return np.array([1e4 * (theta[1] - np.sin(theta[0])), theta[0] - 3])

    def blocks(self, theta):
        yield np.array([[-1e4 * np.cos(theta[0]), 1e4], [1, 0]]), self.residuals(theta)


def test_corrections_follow_a_curved_valley_in_fewer_steps():
    valley = Valley()
    minimum = [3, np.sin(3)]

    def length_of_path(corrections):
        optimizer = tal.GaussNewton(1e-8, corrections)
        path = [np.zeros(2)]
        while not np.allclose(path[-1], minimum, atol=1e-6) and len(path) < 500:
            path.append(optimizer.step(path[-1], valley))
        assert_never_climbs(valley, path)
        return len(path)

    assert length_of_path(corrections=6) < length_of_path(corrections=1) / 2


@pytest.mark.parametrize("corrections", [0, 1.5, float("nan")])
def test_a_faulty_number_of_corrections_is_refused(corrections):
    with pytest.raises(tal.SetupError, match="corrections"):
        tal.GaussNewton(corrections=corrections)


def test_gauss_newton_states_its_limit():
    with pytest.raises(tal.SetupError, match="at most 15,000 parameters"):
        tal.GaussNewton().step(np.zeros(15_001), Decay())


class Linear:
    """Residuals Jθ + r₀."""

    def __init__(self, jacobian, offsets):
        self.jacobian = jacobian
        self.offsets = offsets

    def residuals(self, theta):
        return self.jacobian @ theta + self.offsets

    def blocks(self, theta):
        yield self.jacobian, self.residuals(theta)


@pytest.mark.parametrize(("noise", "rounded"), [(1e-6, False), (1.0, True)])
def test_products_are_rounded_only_beside_a_large_loss(noise, rounded):
    """At a small damping JᵀJ is formed in float32 only if the rounding stays under 1% of the loss."""
    rng = np.random.default_rng(0)
    jacobian = rng.normal(size=(600, 8)).astype("float32")
    residuals = noise * rng.normal(size=600).astype("float32")
    optimizer = tal.GaussNewton(1e-12)
    optimizer.memory = Memory(weight=1.0)  # It records the step's JᵀJ.
    optimizer.step(np.zeros(8, "float32"), Linear(jacobian, residuals))
    exact = jacobian.T.astype(float) @ jacobian
    error = np.abs(optimizer.memory.recent.blocks[0, 0] - exact).max()
    assert error < 1e-2 * residuals @ residuals
    assert (error > 1e-9) == rounded


class Targets:
    """Residuals weight·(θ − target), one row for each target."""

    def __init__(self, targets, weights=1.0):
        self.targets = np.asarray(targets, float)
        self.weights = weights * np.ones(len(targets))

    def residuals(self, theta):
        return self.weights * (theta[0] - self.targets)

    def blocks(self, theta):
        yield self.weights[:, None], self.residuals(theta)


def test_steps_that_only_the_control_refuses_leave_the_damping_alone():
    problem = Targets([1.0] * 500)
    control = Targets([-1.0] * 2000)
    optimizer = tal.GaussNewton(1e-3)
    theta = np.zeros(1)
    for _ in range(10):
        theta = optimizer.step(theta, problem, control)
    assert theta[0] == 0
    assert optimizer.damping == 1e-3


@pytest.mark.parametrize(("memory", "fall"), [(0.0, 4), (1.0, 2)])
def test_an_accepted_step_lowers_the_damping_less_with_a_memory(memory, fall):
    optimizer = tal.GaussNewton(1.0)
    optimizer.memory.weight = memory
    optimizer.step(np.zeros(1), Targets([1.0] * 500))
    assert optimizer.damping == 1 / fall


def test_one_outlier_in_the_control_does_not_refuse_a_good_step():
    problem = Targets([1.0] * 500)
    control = Targets([1.0] * 500 + [-1.0], weights=np.append(np.ones(500), 100))
    theta = tal.GaussNewton(1e-3).step(np.zeros(1), problem, control)
    assert theta[0] == pytest.approx(1, abs=0.01)


def test_steps_that_their_own_batch_refuses_raise_the_damping():
    class WithTheWrongSign(Targets):
        def blocks(self, theta):
            yield -self.weights[:, None], self.residuals(theta)

    optimizer = tal.GaussNewton(1e-3)
    theta = optimizer.step(np.zeros(1), WithTheWrongSign([1.0] * 500))
    assert theta[0] == 0
    assert optimizer.damping > 0.1
