"""The jets that enter a network: scaled inputs and periodic inputs."""

import math
from collections.abc import Sequence
from typing import Any

from ..backend.ops import join, library, log
from ..geometry.domain import Domain
from ..jets import Jet, JetLayout, compose, order, total
from . import activations


def affine_jet(x: Any, layout: JetLayout, axis: int, origin: float, slope: float) -> Jet:
    """The jet of (x[:, axis] − origin)·slope."""
    value = (x[None, :, axis] - origin) * slope
    zero = library(x).zeros_like(value)
    return [value] + [zero + slope if diff_op == ((axis,),) else zero for diff_op in layout[1:]]


def onset_jet(x: Any, layout: JetLayout, domain: Domain, onset: float) -> Jet:
    """From −1 to 1, by equal steps at times that grow fourfold. What follows a jump looks alike at all of these."""
    times = [onset * 4**k for k in range(max(math.ceil(-math.log(onset, 4)), 1))]
    column = domain.require_time()
    scaled = (affine_jet(x, layout, column, domain.start, 1 / (time * domain.duration)) for time in times)
    steps = [compose(layout, activations.tanh(jet[0], order(layout)), jet) for jet in scaled]
    value, *slopes = (total(parts) * (2 / len(times)) for parts in zip(*steps, strict=True))
    return [value - 1, *slopes]


def _logarithm_jet(x: Any, layout: JetLayout, axis: int, lower: float, upper: float) -> Jet:
    """From −1 to 1."""
    jet, factor = affine_jet(x, layout, axis, 0.0, (lower * upper) ** -0.5), 2 / math.log(upper / lower)
    slopes = [log(jet[0]), *(-math.factorial(k) * (-1 / jet[0]) ** (k + 1) for k in range(order(layout)))]
    return compose(layout, [factor * slope for slope in slopes], jet)


def input_jet(x: Any, layout: JetLayout, domain: Domain, normalize: bool, periodic: Sequence[int]) -> Jet:
    """Each column as it is or scaled to [−1, 1]; a periodic one as a sine and a cosine."""
    jets = []
    for axis, (lower, size) in enumerate(zip(domain.lower, domain.size.tolist(), strict=True)):
        if axis in periodic:
            for phase in (0.0, 0.25):
                value, *_ = affine_jet(x, layout[:1], axis, lower, 1 / size)
                slopes = activations.fourier(value + phase, order(layout))
                along = [sum(set(d) <= {axis} for d in diff_op) for diff_op in layout]
                orders = [len(diff_op[0]) for diff_op in layout]
                jets.append([slopes[k] * (n / size**k) for k, n in zip(orders, along, strict=True)])
        elif axis in domain.logarithmic:
            jets.append(_logarithm_jet(x, layout, axis, lower, lower + size))
        else:
            origin, slope = (lower + size / 2, 2 / size) if normalize else (0.0, 1.0)
            jets.append(affine_jet(x, layout, axis, origin, slope))
    return [join(parts) for parts in zip(*jets, strict=True)]
