"""Functions that are read as formulas, against the framework running the same functions."""

import numpy as np
import pytest

from tal_deepxde.backend import NAME, dde
from tal_deepxde.backend.autodiff import call_with_branches
from tal_deepxde.backend.pointwise import FormulaOperator, PointwiseOperator, pointwise
from tal_deepxde.backend.tracing import trace_function
from tal_deepxde.backend.variables import assign
from tal_deepxde.jets import layout_for

from .framework import array, only_pytorch, only_tensorflow, unknown, xp

J = dde.grad.jacobian
H = dde.grad.hessian
LAYOUT = layout_for([(0, 0), (0, 1), (1, 1)])
UNKNOWN = unknown([0.7, 1.3], "float64")
MATRIX = xp.constant(np.array([[1.0, 2.0], [-0.5, 0.25]]))
UNARY = [xp.exp, xp.expm1, xp.log, xp.log1p, xp.sqrt, xp.rsqrt, xp.sin, xp.cos, xp.tan, xp.atan]
UNARY += [xp.sinh, xp.cosh, xp.tanh, xp.erf, xp.sigmoid, xp.softplus, xp.square, xp.reciprocal]


def of_the_product(function):
    return lambda a, b: function(a * b)


def rearranged_product(a, b):
    """a·b, after a detour through the operations that only move entries."""
    stacked = xp.stack([a * b, b], 2)
    rows = xp.unstack(xp.transpose(stacked[:, 0]))
    return xp.reshape(rows[0], (-1, 1))


FLUXES = {
    **{function.__name__: of_the_product(function) for function in UNARY},
    "abs": lambda a, b: xp.abs(a - b) * a + xp.sign(a - b) * xp.floor(3 * b),
    "relu": lambda a, b: xp.relu(a - b) ** 3,
    "extremes": lambda a, b: xp.maximum(a, b) ** 2 * xp.minimum(a, 0.7) * xp.clip(b, 0.4, 0.8),
    "where": lambda a, b: xp.where((a > b) & ~(b <= 0.5) | (a >= 0.9), a**3, b / a),
    "cast": lambda a, b: xp.cast(a < b, a.dtype) * a * b,
    "powers": lambda a, b: a ** (4 / 3) / (b**2 + a ** UNKNOWN[0]) + a**b,
    "matrix": lambda a, b: xp.mean((xp.concat([a, b], 1) @ MATRIX) ** 2 * UNKNOWN, 1, True),
    "moves": rearranged_product,
}


def arguments(points=12):
    """Points, the jet of two outputs there, and six columns of data. They are the same at every call."""
    rng = np.random.default_rng(0)
    x = rng.random((points, 2))
    jet = rng.uniform(0.2, 1, (len(LAYOUT), 2, points))
    point_data = rng.random((points, 6))
    return x, jet, point_data


def operators(function, points_per_row=1):
    """The operator that is chosen for a function, and one that leaves it to the framework."""
    x, _, point_data = arguments()
    trace = trace_function(function, x, point_data, 2, points_per_row)
    chosen = pointwise(function, trace, LAYOUT, points_per_row)
    frameworks = PointwiseOperator(function, trace, LAYOUT, True)
    return chosen, frameworks


def assert_formula_is_the_frameworks(function, unknowns=(UNKNOWN,), points_per_row=1):
    """The function is read as a formula, whose values and derivatives are the framework's."""
    chosen, frameworks = operators(function, points_per_row)
    assert type(chosen) is FormulaOperator
    found = chosen.linearized(*arguments(), unknowns)
    expected = frameworks.linearized(*arguments(), unknowns)
    np.testing.assert_allclose(chosen.values(*arguments()), expected.errors, rtol=1e-9, atol=1e-12)
    for part, expected_part in zip(found, expected, strict=True):
        np.testing.assert_allclose(part, expected_part, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", FLUXES)
def test_residuals_and_their_derivatives_are_the_frameworks(name):
    def function(x, y, point_data):
        flux = FLUXES[name](y[:, :1], y[:, 1:])
        rate = J(y, x, i=1, j=1)
        advection = J(flux, x, j=0) * point_data[:, 5:]
        diffusion = UNKNOWN[1] * x[:, 1:] * H(flux, x)
        return [rate + advection - diffusion, y[:, 0]]

    unknowns = [UNKNOWN] if name in ("exp", "powers", "matrix") else []
    assert_formula_is_the_frameworks(function, unknowns)


def test_a_frozen_factor_has_no_derivative():
    chosen, frameworks = operators(lambda x, y, point_data: [y[:, :1] * xp.frozen(y[:, 1:])])
    by_jet = chosen.linearized(*arguments()).by_jet
    assert np.array_equal(by_jet, frameworks.linearized(*arguments()).by_jet)
    assert not by_jet[:, :, 1].any()


def test_a_row_may_belong_to_a_pair_of_points():
    def function(x, y, point_data):
        lower, upper = xp.split(J(y, x, i=0) * y, 2)
        return [lower - upper**2]

    assert_formula_is_the_frameworks(function, points_per_row=2)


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
    assert type(chosen) is PointwiseOperator
    x, jet, point_data = arguments()
    (expected,) = function(x, xp.constant(jet[0].T), point_data)
    np.testing.assert_allclose(chosen.values(x, jet, point_data).T, array(expected))


def test_a_variable_is_read_anew_at_every_call():
    factor = unknown(1.0, "float64")
    chosen, _ = operators(lambda x, y, point_data: [factor * y])
    assign(factor, 3.0)
    x, jet, point_data = arguments()
    np.testing.assert_allclose(chosen.values(x, jet, point_data), 3 * jet[0])


def test_a_mask_times_a_constant_keeps_float64():
    chosen, _ = operators(lambda x, y, point_data: [xp.cast(y > 0, y.dtype) * 0.1])
    assert np.all(chosen.values(*arguments()) == 0.1)


def at_least_zero(a):
    return xp.maximum(a, 0 * xp.frozen(a))


GUARDS = [xp.relu, at_least_zero, lambda a: xp.clip(a, 0, 0.6), xp.abs]
if NAME != "tensorflow":
    GUARDS.remove(at_least_zero)  # PyTorch shares the derivative of a maximum between arguments that are equal.
POWERS = [xp.sqrt, lambda a: a ** (5 / 3), lambda a: a ** UNKNOWN[0], lambda a: a ** UNKNOWN[1], xp.square]


@pytest.mark.parametrize("seed", range(2))
def test_guarded_powers_are_the_frameworks_wherever_its_derivatives_are_finite(seed):
    """Random guards, powers and derivatives, at values that are negative and zero too."""
    rng = np.random.default_rng(seed)
    terms = []
    for power in POWERS:
        guard = GUARDS[rng.integers(len(GUARDS))]
        is_differentiated = rng.integers(2)
        terms.append((guard, power, is_differentiated))

    def function(x, y, point_data):
        rows = []
        for guard, power, is_differentiated in terms:
            term = power(guard(y[:, :1])) * y[:, 1:]
            rows.append(J(term, x, j=0) if is_differentiated else term)
        return rows

    # Most values are round, so that some fall exactly where a guard switches.
    round_values = rng.permutation(np.linspace(-0.9, 1.3, 12).round(1) - 0.1).round(1)
    first_output = round_values + 0.03 * (rng.random(12) < 0.3)
    first_output[0] = 0
    x, jet, point_data = arguments()
    jet[0, 0] = first_output

    chosen, frameworks = operators(function)
    assert type(chosen) is FormulaOperator
    found = chosen.linearized(x, jet, point_data, [UNKNOWN])
    expected = frameworks.linearized(x, jet, point_data, [UNKNOWN])
    for part, expected_part in zip(found, expected, strict=True):
        finite = np.isfinite(expected_part)
        np.testing.assert_allclose(part[finite], expected_part[finite], rtol=1e-9, atol=1e-12)
    by_jet = chosen.linearized(x, jet, point_data).by_jet
    assert np.isfinite(by_jet[..., first_output < 0]).all()


def test_a_logistic_that_overflows_has_a_slope_of_zero():
    chosen, _ = operators(lambda x, y, point_data: [1 / (1 + xp.exp(5000 * y))])
    assert not chosen.linearized(*arguments()).by_jet.any()


def either_in_place(a, b):
    mask = a > 0.5
    mask += b > 0.5
    return mask * a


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
    def function(x, y, point_data):
        return [J(flux(y[:, :1], y[:, 1:]), x, j=0)]

    assert_formula_is_the_frameworks(function, unknowns=[])


@only_pytorch
def test_what_is_computed_under_no_grad_has_no_derivative():
    def with_a_frozen_weight(x, y, point_data):
        with dde.backend.torch.no_grad():
            weight = y[:, 1:] ** 2
        return [y[:, :1] * weight]

    def with_a_frozen_source(x, y, point_data):
        with dde.backend.torch.no_grad():
            source = xp.sin(x[:, :1])
        return [J(y, x, j=1, i=0) - source]

    chosen, _ = operators(with_a_frozen_weight)
    assert not chosen.linearized(*arguments()).by_jet[:, :, 1].any()
    assert_formula_is_the_frameworks(with_a_frozen_source, unknowns=[])
