"""Sums, products and elementary functions of jets, from which feature maps are put together."""

import math

from ..backend import ops
from ..backend.types import ArrayOrTensor
from ..jets import Jet, JetLayout, compose, order


def power(layout: JetLayout, jet: Jet, exponent: float) -> Jet:
    derivatives = []
    for k in range(order(layout) + 1):
        factor = math.prod(exponent - i for i in range(k))
        derivatives.append(factor * jet[0] ** (exponent - k) if factor else 0 * jet[0])
    return compose(layout, derivatives, jet)


def square(layout: JetLayout, jet: Jet) -> Jet:
    zero = 0 * jet[0]
    return compose(layout, [jet[0] * jet[0], 2 * jet[0], zero + 2, *[zero] * order(layout)], jet)


def logarithm(layout: JetLayout, jet: Jet) -> Jet:
    derivatives = [-math.factorial(k) * (-1 / jet[0]) ** (k + 1) for k in range(order(layout))]
    return compose(layout, [ops.log(jet[0]), *derivatives], jet)


def summed(*jets: Jet, plus: ArrayOrTensor = 0.0) -> Jet:
    value, *derivatives = (sum(parts[1:], parts[0]) for parts in zip(*jets, strict=True))
    return [value + plus, *derivatives]


def scaled(jet: Jet, factor: ArrayOrTensor) -> Jet:
    return [part * factor for part in jet]


def product(layout: JetLayout, a: Jet, b: Jet) -> Jet:
    """The jet of a·b, as ((a + b)² − (a − b)²)/4."""
    of_sum = square(layout, summed(a, b))
    of_difference = square(layout, summed(a, scaled(b, -1)))
    return scaled(summed(of_sum, scaled(of_difference, -1)), 0.25)
