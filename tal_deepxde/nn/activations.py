"""Activation functions with their derivatives, for NumPy arrays and for tensors.

Each function takes an array `a` and an order `n`, and returns [f(a), f′(a), ..., f⁽ⁿ⁾(a)], all shaped like `a`.
That list is what `jets.compose` needs to carry a jet through f.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from ..backend import ops
from ..backend.ops import frozen, library
from ..backend.types import ArrayOrTensor, Tensor

Activation: TypeAlias = Callable[[ArrayOrTensor, int], list[ArrayOrTensor]]

TAU = 2 * math.pi

# Taylor coefficients of sin(h)/h and of cos(h), in powers of h². Seven reach float32 accuracy for |h| ≤ π/2.
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(7)]
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(7)]


def _horner(coefficients: Sequence[float], x: ArrayOrTensor) -> ArrayOrTensor:
    """Evaluate the polynomial Σ coefficients[k]·xᵏ by Horner's rule."""
    result = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * x
        if coefficient:
            result = result + coefficient
    return result


@cache
def _tanh_polynomial(k: int) -> list[float]:
    """The coefficients of the polynomial qₖ with tanh⁽ᵏ⁾ = (1 − t²)·qₖ(t), where t = tanh.

    By the chain rule, q₁ = 1 and qₖ = d/dt [(1 − t²)·qₖ₋₁].
    """
    if k == 1:
        return [1.0]
    previous_derivative = Polynomial([1, 0, -1]) * Polynomial(_tanh_polynomial(k - 1))
    return [float(coefficient) for coefficient in previous_derivative.deriv().coef]


def tanh(a: ArrayOrTensor, n: int) -> list[ArrayOrTensor]:
    """The hyperbolic tangent and its first `n` derivatives."""
    t = library(a).tanh(a)
    if n == 0:
        return [t]
    first_derivative = 1 - t * t
    derivatives = [t, first_derivative]
    for k in range(2, n + 1):
        derivatives.append(first_derivative * _horner(_tanh_polynomial(k), t))
    return derivatives


def _logistic(a: ArrayOrTensor, n: int) -> list[ArrayOrTensor]:
    """The logistic function s(a) = (1 + tanh(a/2))/2 and its first `n` derivatives."""
    of_tanh = tanh(0.5 * a, n)
    derivatives = [derivative * 0.5 ** (k + 1) for k, derivative in enumerate(of_tanh)]
    derivatives[0] = derivatives[0] + 0.5
    return derivatives


def silu(a: ArrayOrTensor, n: int) -> list[ArrayOrTensor]:
    """SiLU, a·s(a) with the logistic function s, and its first `n` derivatives, a·s⁽ᵏ⁾ + k·s⁽ᵏ⁻¹⁾."""
    s = _logistic(a, n)
    derivatives = [a * s[0]]
    for k in range(1, n + 1):
        derivatives.append(a * s[k] + k * s[k - 1])
    return derivatives


def softplus(a: ArrayOrTensor, n: int) -> list[ArrayOrTensor]:
    """Softplus, log(1 + eᵃ), and its first `n` derivatives. The first of them is the logistic function."""
    value = ops.softplus(a)
    if n == 0:
        return [value]
    return [value, *_logistic(a, n - 1)]


def _polynomial_sine_and_cosine(a: Tensor) -> tuple[Tensor, Tensor]:
    """sin 2πa and cos 2πa by polynomials, to float32 accuracy. They can be differentiated only once.

    XLA calls the scalar C library for each sine, which takes a third of a training step. Here the angle is reduced to
    [−π, π], Taylor series give the sine and cosine of its half, and the double-angle formulas give the result.
    """
    constant = frozen(a)
    half_angle = math.pi * (constant - library(a).floor(constant + 0.5))
    half_sine = half_angle * _horner(_SINE_SERIES, half_angle * half_angle)
    half_cosine = _horner(_COSINE_SERIES, half_angle * half_angle)
    sine = 2 * half_sine * half_cosine
    cosine = (half_cosine - half_sine) * (half_cosine + half_sine)

    # The shift is zero, but its derivative is 2π. So the result has the exact first derivative, and the framework
    # need not differentiate the series.
    shift = TAU * (a - constant)
    return sine + cosine * shift, cosine - sine * shift


def fourier(a: ArrayOrTensor, n: int, quick: bool = False) -> list[ArrayOrTensor]:
    """The Fourier layer's activation, sin 2πa, and its first `n` derivatives.

    With `quick`, a float32 tensor takes a faster route, whose result the framework can differentiate only once.
    """
    functions = library(a)
    if quick and functions is not np and ops.dtype_name(a) == "float32":
        sine, cosine = _polynomial_sine_and_cosine(a)
    else:
        sine = functions.sin(TAU * a)
        cosine = functions.cos(TAU * a) if n > 0 else None

    derivatives = [sine]
    for k in range(1, n + 1):  # The derivatives of sin run through cos, −sin, −cos and sin.
        wave = cosine if k % 2 else sine
        sign = (-1) ** (k // 2)
        derivatives.append(wave * (TAU**k * sign))
    return derivatives


# The activations that hidden layers may have, by the names that `Architecture` takes.
HIDDEN: dict[str, Activation] = {"tanh": tanh, "silu": silu}
