"""Functions that are read as formulas, against the framework running the same functions."""

import numpy as np
import pytest

from tal_deepxde.backend import dde
from tal_deepxde.backend.autodiff import call_with_branches
from tal_deepxde.backend.pointwise import FormulaOperator, PointwiseOperator, pointwise
from tal_deepxde.backend.tracing import trace_function
from tal_deepxde.backend.variables import assign
from tal_deepxde.jets import layout_for

from .framework import array, only_pytorch, only_tensorflow, unknown, xp

J, H = dde.grad.jacobian, dde.grad.hessian
STREAMS = layout_for([(0, 0), (0, 1), (1, 1)])
UNKNOWN = unknown([0.7, 1.3], "float64")
MATRIX = xp.constant(np.array([[1.0, 2.0], [-0.5, 0.25]]))
UNARY = [xp.exp, xp.expm1, xp.log, xp.log1p, xp.sqrt, xp.rsqrt, xp.sin, xp.cos, xp.tan, xp.atan]
UNARY += [xp.sinh, xp.cosh, xp.tanh, xp.erf, xp.sigmoid, xp.softplus, xp.square, xp.reciprocal]
FLUXES = {
    **{function.__name__: lambda a, b, f=function: f(a * b) for function in UNARY},
    "abs": lambda a, b: xp.abs(a - b) * a + xp.sign(a - b) * xp.floor(3 * b),
    "relu": lambda a, b: xp.relu(a - b) ** 3,
    "extremes": lambda a, b: xp.maximum(a, b) ** 2 * xp.minimum(a, 0.7) * xp.clip(b, 0.4, 0.8),
    "where": lambda a, b: xp.where((a > b) & ~(b <= 0.5) | (a >= 0.9), a**3, b / a),
    "cast": lambda a, b: xp.cast(a < b, a.dtype) * a * b,
    "powers": lambda a, b: a ** (4 / 3) / (b**2 + a ** UNKNOWN[0]) + a**b,
    "matrix": lambda a, b: xp.mean((xp.concat([a, b], 1) @ MATRIX) ** 2 * UNKNOWN, 1, True),
    "moves": lambda a, b: xp.reshape(xp.unstack(xp.transpose(xp.stack([a * b, b], 2)[:, 0]))[0], (-1, 1)),
}


def arguments(points=12):
    rng = np.random.default_rng(0)
    return rng.random((points, 2)), rng.uniform(0.2, 1, (len(STREAMS), 2, points)), rng.random((points, 6))


def operators(function, points_per_row=1):
    x, _, point_data = arguments()
    reading = trace_function(function, x, point_data, 2, points_per_row)
    return pointwise(function, reading, STREAMS, points_per_row), PointwiseOperator(function, reading, STREAMS, True)


def assert_alike(ours, theirs, unknowns=(UNKNOWN,)):
    assert type(ours) is FormulaOperator
    found, expected = (operator.linearized(*arguments(), unknowns) for operator in (ours, theirs))
    for a, b in zip([ours.values(*arguments()), *found], [expected.errors, *expected], strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", FLUXES)
def test_errors_and_their_derivatives_are_the_frameworks(name):
    def function(x, y, point_data):
        flux = FLUXES[name](y[:, :1], y[:, 1:])
        return [J(y, x, i=1, j=1) + J(flux, x, j=0) * point_data[:, 5:] - UNKNOWN[1] * x[:, 1:] * H(flux, x), y[:, 0]]

    assert_alike(*operators(function), [UNKNOWN] if name in ("exp", "powers", "matrix") else [])


def test_a_frozen_factor_has_no_derivative():
    ours, theirs = operators(lambda x, y, point_data: [y[:, :1] * xp.frozen(y[:, 1:])])
    found = ours.linearized(*arguments()).by_jet
    assert np.array_equal(found, theirs.linearized(*arguments()).by_jet) and not found[:, :, 1].any()


def test_a_row_may_belong_to_a_pair_of_points():
    def function(x, y, point_data):
        lower, upper = xp.split(J(y, x, i=0) * y, 2)
        return [lower - upper**2]

    assert_alike(*operators(function, points_per_row=2))


def by_sign(y):
    return UNKNOWN * y if UNKNOWN[0] > 0 else -y


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, point_data: [y - xp.mean(y, 0)],
        lambda x, y, point_data: [xp.flip(y)],
        lambda x, y, point_data: [xp.lgamma(y)],
        lambda x, y, point_data: [call_with_branches(by_sign, y)],
        pytest.param(lambda x, y, point_data: [dde.backend.tf.debugging.check_numerics(y, "y")], marks=only_tensorflow),
    ],
)
def test_what_cannot_be_read_is_left_to_the_framework(function):
    chosen, _ = operators(function)
    x, jet, point_data = arguments()
    assert type(chosen) is PointwiseOperator
    np.testing.assert_allclose(
        chosen.values(x, jet, point_data).T, array(function(x, xp.constant(jet[0].T), point_data)[0])
    )


def test_a_variable_is_read_anew_at_every_call():
    factor = unknown(1.0, "float64")
    ours, _ = operators(lambda x, y, point_data: [factor * y])
    assign(factor, 3.0)
    np.testing.assert_allclose(ours.values(*arguments()), 3 * arguments()[1][0])


def test_a_mask_times_a_constant_keeps_float64():
    ours, _ = operators(lambda x, y, point_data: [xp.cast(y > 0, y.dtype) * 0.1])
    assert np.all(ours.values(*arguments()) == 0.1)


GUARDS = [xp.relu, lambda a: xp.maximum(a, 0 * xp.frozen(a)), lambda a: xp.clip(a, 0, 0.6), xp.abs]
GUARDED = [xp.sqrt, lambda a: a ** (5 / 3), lambda a: a ** UNKNOWN[0], lambda a: a ** UNKNOWN[1], xp.square]


@pytest.mark.parametrize("seed", range(2))
def test_guarded_powers_are_the_frameworks_wherever_its_derivatives_are_finite(seed):
    """Sums of random guards, powers and derivatives, at values that are negative and zero too."""
    rng = np.random.default_rng(seed)
    guards = GUARDS if dde.backend.backend_name == "tensorflow" else GUARDS[:1] + GUARDS[2:]  # Others break ties apart.
    terms = [(guards[rng.integers(len(guards))], power, rng.integers(2)) for power in GUARDED]

    def function(x, y, point_data):
        parts = [(power(guard(y[:, :1])) * y[:, 1:], order) for guard, power, order in terms]
        return [J(part, x, j=0) if order else part for part, order in parts]

    x, jet, point_data = arguments()
    jet[0, 0] = rng.permutation(np.linspace(-0.9, 1.3, 12).round(1) - 0.1).round(1) + 0.03 * (rng.random(12) < 0.3)
    jet[0, 0, 0] = 0
    ours, theirs = operators(function)
    assert type(ours) is FormulaOperator
    for a, b in zip(*(operator.linearized(x, jet, point_data, [UNKNOWN]) for operator in (ours, theirs)), strict=True):
        finite = np.isfinite(b)
        np.testing.assert_allclose(a[finite], b[finite], rtol=1e-9, atol=1e-12)
    assert np.isfinite(ours.linearized(x, jet, point_data).by_jet[..., jet[0, 0] < 0]).all()


def test_a_logistic_that_overflows_has_a_slope_of_zero():
    ours, _ = operators(lambda x, y, point_data: [1 / (1 + xp.exp(5000 * y))])
    assert not ours.linearized(*arguments()).by_jet.any()


def either_in_place(a, b):
    mask = a > 0.5
    mask += b > 0.5
    return mask * a


def source_without_gradient(x, y, point_data):
    with dde.backend.torch.no_grad():
        source = xp.sin(x[:, :1])
    return [J(y, x, j=1, i=0) - source]


@only_pytorch
@pytest.mark.parametrize(
    "flux",
    [
        lambda a, b: ((a > 0.5) + (b > 0.5)) * a,
        either_in_place,
        lambda a, b: a.logical_and(xp.relu(b - 0.5)) * a + xp.relu(a - 0.5).logical_not() * b,
        lambda a, b: xp.softplus(a * b, beta=2, threshold=0.6) * a,
    ],
)
def test_pytorchs_booleans_and_thresholds(flux):
    assert_alike(*operators(lambda x, y, point_data: [J(flux(y[:, :1], y[:, 1:]), x, j=0)]), [])


@only_pytorch
def test_what_is_computed_under_no_grad_has_no_derivative():
    def function(x, y, point_data):
        with dde.backend.torch.no_grad():
            weight = y[:, 1:] ** 2
        return [y[:, :1] * weight]

    assert not operators(function)[0].linearized(*arguments()).by_jet[:, :, 1].any()
    assert_alike(*operators(source_without_gradient), [])
