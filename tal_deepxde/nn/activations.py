"""Activations as lists of slopes [f(a), f'(a), ..., f⁽ⁿ⁾(a)], for arrays and tensors."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..backend import ops
from ..backend.ops import frozen, library

TAU = 2 * math.pi


def _horner(coefficients: Sequence[float], x: Any) -> Any:
    result = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        result = result * x + coefficient if coefficient else result * x
    return result


@cache
def _tanh_factor(k: int) -> list[float]:
    """The polynomial q with tanh⁽ᵏ⁾ = (1 − tanh²)·q(tanh)."""
    if k == 1:
        return [1.0]
    return (Polynomial([1, 0, -1]) * Polynomial(_tanh_factor(k - 1))).deriv().coef.astype(float).tolist()


def tanh(a: Any, n: int) -> list[Any]:
    t = library(a).tanh(a)
    slopes = [t, 1 - t * t] if n else [t]
    return slopes + [slopes[1] * _horner(_tanh_factor(k), t) for k in range(2, n + 1)]


def _logistic(a: Any, n: int) -> list[Any]:
    """(1 + tanh(a/2))/2."""
    s = [slope * 0.5 ** (k + 1) for k, slope in enumerate(tanh(0.5 * a, n))]
    return [s[0] + 0.5, *s[1:]]


def silu(a: Any, n: int) -> list[Any]:
    """a·s(a) with the logistic function s."""
    s = _logistic(a, n)
    return [a * s[k] + k * s[k - 1] if k else a * s[0] for k in range(n + 1)]


def softplus(a: Any, n: int) -> list[Any]:
    """log(1 + eᵃ), whose slope is the logistic function."""
    return [ops.softplus(a), *(_logistic(a, n - 1) if n else [])]


def _sine_cosine(a: Any) -> tuple[Any, Any]:
    """sin 2πa and cos 2πa by polynomials, to float32 accuracy, differentiable once.

    XLA calls the scalar C library for each sine, which takes a third of a training step.
    """
    fixed = frozen(a)
    half = math.pi * (fixed - library(a).floor(fixed + 0.5))
    s = half * _horner([(-1) ** k / math.factorial(2 * k + 1) for k in range(7)], half * half)
    c = _horner([(-1) ** k / math.factorial(2 * k) for k in range(7)], half * half)
    sine, cosine, shift = 2 * s * c, (c - s) * (c + s), TAU * (a - fixed)
    return sine + cosine * shift, cosine - sine * shift


def fourier(a: Any, n: int, quick: bool = False) -> list[Any]:
    """sin 2πa. With `quick`, a tensor may be differentiated only once."""
    xp = library(a)
    if quick and xp is not np and ops.dtype_name(a) == "float32":
        pair = _sine_cosine(a)
    else:
        pair = xp.sin(TAU * a), xp.cos(TAU * a) if n else None
    return [pair[k % 2] * (TAU**k * (-1) ** (k // 2)) if k else pair[0] for k in range(n + 1)]


Activation = Callable[[Any, int], list[Any]]
HIDDEN: dict[str, Activation] = {"tanh": tanh, "silu": silu}
