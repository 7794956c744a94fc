"""The default settings, derived from the problem. There is no table of known problems."""

import math

import numpy as np

from ..mesh.meshing import default_meshing
from ..problem.scales import Scales
from ..problem.statement import Statement, default_sampling
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..training.stages import Stage

# The first stage's layer width, against the distance that waves travel. Uniform points must
# resolve it, and they lie further apart in two dimensions.
_FIRST_LAYER = {1: 1e-2, 2: 4e-2}
# The viscosity falls by at most this factor from one stage to the next. A two-dimensional coordinate
# is far less steep than the layer, so the solution network must sharpen it, and stalls on large steps.
_RATIO = {1: 3.2, 2: 1.6}
_LONGEST = 12  # stages
# Steps in the first stage, in each later one, and at least in the last and in all, by dimension and for systems.
# A shock settles in the middle stages: once its layer is thin, steps hardly move it. A system has several rows
# for each point, so it gets further in a step. On a plane, fewer steps leave some seeds with a wandering front.
_STEPS = {
    (1, False): (24, 24, 24, 150),
    (1, True): (28, 22, 34, 120),
    (2, False): (35, 22, 62, 200),
    (2, True): (35, 22, 62, 150),
}


def _rounded(value: float) -> float:
    """Two digits, so that another processor's rounding gives the same settings."""
    return float(f"{value:.1e}")


def viscous_layers(scales: Scales, viscosity: Viscosity) -> list[tuple[float, float]]:
    """Each stage's viscosity, and the width D/c of a layer there, against the domain."""
    target, speed = viscosity.target, scales.rate * scales.reach
    first = _FIRST_LAYER[scales.problem.box.dim] * speed * scales.reach
    try:
        viscosity.assign(2 * target)
        doubled = scales.diffusivity()
    finally:
        viscosity.assign(target)
    diffusivity = scales.diffusivity()
    if doubled > 1.01 * diffusivity > 0:
        power = max(math.log2(doubled / diffusivity), 0.5)  # pde need not be linear in it
    else:  # It scales no second derivative: take the layer to be thin.
        power, diffusivity = 1.0, 1e-2 * first
    fall = max(first / diffusivity, 1.0)
    count = min(math.ceil(math.log(fall, _RATIO[scales.problem.box.dim]) - 0.1), _LONGEST - 1)
    side = scales.problem.box.size[:-1].max()
    return [
        (_rounded(target * factor ** (1 / power)) if k < count else target, diffusivity * factor / speed / side)
        for k, factor in enumerate(np.geomspace(fall, 1, count + 1) if count else [1.0])
    ]


def recipe(problem: Statement, scales: Scales, viscosity: Viscosity) -> Settings:
    layers, jumps, dim = viscous_layers(scales, viscosity), problem.jumps, problem.box.dim
    last = len(layers) - 1
    first, each, least_last, least_total = _STEPS[dim, problem.outputs > 1]
    steps = [first, *[each] * last]
    steps[-1] = max(least_last, least_total - sum(steps[:-1]))
    refits = {1, *range(last + 1 - 2 * dim, -1, -2 * dim)}  # about once for each tenfold fall
    stages = tuple(
        Stage(nu, steps[k], refit=k in refits, blur=_rounded(min(2 * width, 0.02)) * jumps)
        for k, (nu, width) in enumerate(layers)
    )
    # In two dimensions, sines and cosines as inputs make an oblique front far harder to learn.
    periodic = problem.periodic if dim == 1 else ()
    return Settings(stages, sampling=default_sampling(problem), meshing=default_meshing(dim), periodic=periodic)
