"""The feature maps that turn a point's columns into a network's inputs.

Each function takes points `x` of shape (points, columns), as an array or a tensor. It returns a jet: for each entry of
`layout`, that derivative of the features, with shape (features, points).
"""

import math
from collections.abc import Sequence

from ..backend.ops import join, library, log
from ..backend.types import ArrayOrTensor
from ..geometry.domain import Domain
from ..jets import Jet, JetLayout, compose, order, total
from . import activations

_ONSET_RATIO = 4  # between the time scales of successive steps in `onset_jet`
_SINE_PHASE = 0.0  # in periods
_COSINE_PHASE = 0.25  # in periods


def affine_jet(x: ArrayOrTensor, layout: JetLayout, axis: int, origin: float, slope: float) -> Jet:
    """The jet of the feature (x[:, axis] − origin)·slope."""
    value = (x[None, :, axis] - origin) * slope
    zero = library(x).zeros_like(value)
    jet = [value]
    for operator in layout[1:]:
        is_first_derivative = operator == ((axis,),)
        jet.append(zero + slope if is_first_derivative else zero)
    return jet


def onset_jet(x: ArrayOrTensor, layout: JetLayout, domain: Domain, onset: float) -> Jet:
    """The jet of a feature that rises from −1 towards 1 like the logarithm of time.

    The feature is (2/K)·Σₖ tanh(s/sₖ) − 1. Here s is the elapsed fraction of the time span, and sₖ = onset·4ᵏ are the
    K time scales below 1. The solution that follows a jump in the initial data looks alike at all of these scales.
    """
    step_count = max(math.ceil(-math.log(onset, _ONSET_RATIO)), 1)
    time_column = domain.require_time()
    steps = []
    for k in range(step_count):
        time_scale = onset * _ONSET_RATIO**k
        scaled_time = affine_jet(x, layout, time_column, domain.start, 1 / (time_scale * domain.duration))
        steps.append(compose(layout, activations.tanh(scaled_time[0], order(layout)), scaled_time))
    jet = [total(parts) * (2 / step_count) for parts in zip(*steps, strict=True)]
    jet[0] = jet[0] - 1
    return jet


def _logarithm_jet(x: ArrayOrTensor, layout: JetLayout, axis: int, lower: float, upper: float) -> Jet:
    """The jet of the logarithm of x[:, axis], shifted and scaled so that [lower, upper] maps to [−1, 1]."""
    ratio = affine_jet(x, layout, axis, 0.0, (lower * upper) ** -0.5)  # to the geometric mean of the ends
    derivatives = [log(ratio[0])]
    for k in range(order(layout)):
        derivatives.append(-math.factorial(k) * (-1 / ratio[0]) ** (k + 1))
    scale = 2 / math.log(upper / lower)
    return compose(layout, [scale * derivative for derivative in derivatives], ratio)


def _wave_jet(x: ArrayOrTensor, layout: JetLayout, axis: int, origin: float, period: float, phase: float) -> Jet:
    """The jet of the feature sin 2π((x[:, axis] − origin)/period + phase)."""
    (periods,) = affine_jet(x, layout[:1], axis, origin, 1 / period)
    derivatives = activations.fourier(periods + phase, order(layout))
    jet = []
    for operator in layout:
        # An operator is a sum of partial derivatives of one order. Those that involve another axis vanish.
        terms_along_axis = sum(set(partial) <= {axis} for partial in operator)
        k = len(operator[0])
        jet.append(derivatives[k] * (terms_along_axis / period**k))
    return jet


def input_jet(x: ArrayOrTensor, layout: JetLayout, domain: Domain, normalize: bool, periodic: Sequence[int]) -> Jet:
    """The jet of a network's basic inputs, in the order of the domain's columns.

    A column that is `periodic` gives a sine and a cosine. A parameter that spans a wide range gives its logarithm.
    Any other column is scaled to [−1, 1] if `normalize` is set, and else enters as it is.
    """
    jets = []
    for axis, (lower, size) in enumerate(zip(domain.lower, domain.size.tolist(), strict=True)):
        if axis in periodic:
            jets.append(_wave_jet(x, layout, axis, lower, size, _SINE_PHASE))
            jets.append(_wave_jet(x, layout, axis, lower, size, _COSINE_PHASE))
        elif axis in domain.logarithmic:
            jets.append(_logarithm_jet(x, layout, axis, lower, lower + size))
        elif normalize:
            jets.append(affine_jet(x, layout, axis, lower + size / 2, 2 / size))
        else:
            jets.append(affine_jet(x, layout, axis, 0.0, 1.0))
    return [join(parts) for parts in zip(*jets, strict=True)]
