"""The default settings, derived from the problem. There is no table of known problems."""

import math

import numpy as np

from ..settings import Architecture, Meshing, Sampling, Settings, Stage
from .problem import Problem
from .scales import Scales
from .viscosity import Viscosity

_FIRST_LAYER = 1e-2  # the first stage's layer width, against the distance that waves travel
_RATIO = 3.2  # the viscosity falls by at most this factor from one stage to the next
_LONGEST = 12  # stages


def default_meshing(dim: int) -> Meshing:
    if dim == 1:
        return Meshing(grading=20.0, smoothing=2)
    return Meshing(nodes=49, levels=17, smoothing=2, focus=2**17)


def _rounded(value: float) -> float:
    """Two digits, so that another processor's rounding gives the same settings."""
    return float(f"{value:.1e}")


def viscous_layers(scales: Scales, viscosity: Viscosity) -> list[tuple[float, float]]:
    """Each stage's viscosity, and the width D/c of a layer there, against the domain."""
    target, speed = viscosity.target, scales.rate * scales.reach
    try:
        viscosity.assign(2 * target)
        doubled = scales.diffusivity()
    finally:
        viscosity.assign(target)
    diffusivity = scales.diffusivity()
    if doubled > 1.01 * diffusivity > 0:
        power = max(math.log2(doubled / diffusivity), 0.5)  # pde need not be linear in it
    else:  # It scales no second derivative: take the layer to be thin.
        power, diffusivity = 1.0, 1e-2 * _FIRST_LAYER * speed * scales.reach
    fall = max(_FIRST_LAYER * speed * scales.reach / diffusivity, 1.0)
    count = min(math.ceil(math.log(fall, _RATIO) - 0.1), _LONGEST - 1)
    side = scales.problem.box.size[:-1].max()
    return [
        (_rounded(target * factor ** (1 / power)) if k < count else target, diffusivity * factor / speed / side)
        for k, factor in enumerate(np.geomspace(fall, 1, count + 1) if count else [1.0])
    ]


def recipe(problem: Problem, scales: Scales, viscosity: Viscosity) -> Settings:
    layers, jumps, dim = viscous_layers(scales, viscosity), problem.jumps, problem.box.dim
    last = len(layers) - 1
    # Each stage gets enough steps to follow the layer; the last gets what is left, to converge.
    steps = [35, *[22] * last]
    steps[-1] += max(20, 200 - sum(steps))
    stages = tuple(
        Stage(nu, steps[k], refit=k == 1 or (last - k) % 2 == 1, blur=_rounded(min(2 * width, 0.02)) * jumps)
        for k, (nu, width) in enumerate(layers)
    )
    sampling = Sampling(interior=2048, initial=128, boundary=32, early=2.0 if jumps else 1.0)
    return Settings(stages, sampling=sampling, meshing=default_meshing(dim), periodic=problem.periodic)
