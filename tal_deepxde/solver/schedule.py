"""The stages of a pass: how the viscosity falls, and with it the smoothing of whatever jumps."""

import math
from dataclasses import replace

import numpy as np

from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.switches import Softened, equation_operator
from ..problem.viscosity import Viscosity
from ..training.stages import Stage

Layer = tuple[float, float]
# The viscosity falls by at most this factor from one stage to the next. Beyond one dimension no input is as steep as
# a front, so the solution network must sharpen it, and stalls on large steps.
_RATIO = {1: 3.2, 2: 2.0, 3: 2.0}
_LONGEST = 12  # stages
_FIRST_SOFTNESS, _SOFTNESS_SHARE = 0.03, 1.5  # of the range, and of the tolerance; set on melting ice
_FIRST_RAMP = 0.03  # of the time span
_MOST_BLUR, _BLUR_SHARE = 0.02, 0.4  # of the domain, and of the tolerance
# The steps that are planned for a stage, and for the last. They serve to plan work, and to share out `iterations=`.
_USUAL_STEPS, _USUAL_LAST_STEPS = 20, 40


def rounded(value: float) -> float:
    """Two digits, so that another processor's rounding gives the same settings."""
    return float(f"{value:.1e}")


def _viscous_layers(scales: Scales, viscosity: Viscosity) -> list[Layer]:
    """Each stage's viscosity, and the width D/c of a layer there, against the domain."""
    problem, target, speed = scales.problem, viscosity.target, scales.rate * scales.reach
    first, diffusivity = scales.resolved_diffusivity, scales.diffusivity()
    with viscosity.at(2 * target):
        doubled = scales.diffusivity()
    if viscosity.origin == "idle":
        power, diffusivity = 1.0, max(diffusivity, first)
    elif doubled > 1.01 * diffusivity > 0:
        power = max(math.log2(doubled / diffusivity), 0.5)  # pde need not be linear in it
    else:  # It scales no second derivative: take the layer to be thin.
        power, diffusivity = 1.0, 1e-2 * first
    fall = max(first / diffusivity, 1.0)
    count = min(math.ceil(math.log(fall, _RATIO[problem.domain.nontemporal_dim]) - 0.1), _LONGEST - 1)
    side = problem.domain.lengths.max()
    return [
        (rounded(target * factor ** (1 / power)) if k < count else target, diffusivity * factor / speed / side)
        for k, factor in enumerate(np.geomspace(fall, 1, count + 1) if count else [1.0])
    ]


def _smoothed(problem: Problem, scales: Scales, layers: list[Layer], tolerance: float) -> list[tuple[float, ...]]:
    """Each stage's viscosity, `blur` and `ramp`. Where the last would cost too much of the tolerance, more follow."""
    length, duration, diffusivity = problem.domain.lengths.max(), problem.domain.duration, scales.diffusivity()

    def time_for(width: float) -> float:
        """In which a front from a side gets that far, as a share of the span."""
        return width * length / max(scales.speed, diffusivity / (width * length), 1e-300) / duration

    target, least = layers[-1][0], _BLUR_SHARE * tolerance
    stages: list[tuple[float, ...]] = []
    ramp = 0.0
    for k in range(_LONGEST):
        nu, width = layers[min(k, len(layers) - 1)]
        width = min(2 * width, _MOST_BLUR) / 4 ** max(k + 1 - len(layers), 0)
        if final := k + 1 >= len(layers) and width < 2 * least:
            width = min(width, least)
        # A state that was handed on is smoothed only while its layers are thinner than the stage's.
        blurred = nu > target if problem.is_later_slab else problem.jumps
        blur = width if blurred else 0.0
        if problem.corners or problem.events:  # Uniform points must resolve the first ramp.
            ramp = min(max(time_for(max(width, least)), ramp / 6 if k else _FIRST_RAMP), 0.1)
        stages.append((nu, rounded(blur), rounded(ramp)))
        if nu == target and (final or not blur) and ramp <= 1.5 * time_for(least):
            break
    return stages


def _with_softness(stages: list[tuple[float, ...]], scales: Scales, tolerance: float) -> list[tuple[float, ...]]:
    """Adds each stage's `softness`, which falls at most twofold. If that takes more stages, the last is repeated."""
    if not isinstance(equation_operator(scales), Softened):
        return [(*stage, 0.0) for stage in stages]
    last = min(_SOFTNESS_SHARE * tolerance, _FIRST_SOFTNESS)
    count = min(max(len(stages), 1 + math.ceil(math.log2(_FIRST_SOFTNESS / last))), _LONGEST)
    widths = np.geomspace(last, _FIRST_SOFTNESS, count)[::-1]
    return [(*stages[min(k, len(stages) - 1)], rounded(width)) for k, width in enumerate(widths)]


def schedule(scales: Scales, viscosity: Viscosity, tolerance: float) -> tuple[Stage, ...]:
    layers = _smoothed(scales.problem, scales, _viscous_layers(scales, viscosity), tolerance)
    layers, period = _with_softness(layers, scales, tolerance), 2 * scales.problem.domain.dim
    steps = [_USUAL_STEPS] * (len(layers) - 1) + [_USUAL_LAST_STEPS]
    refits = {1, *range(len(layers) - period, -1, -period)}  # about once for each tenfold fall
    return tuple(Stage(nu, steps[k], k in refits, *smoothing) for k, (nu, *smoothing) in enumerate(layers))


def down_to(last: Stage, viscosity: float, dim: int) -> list[Stage]:
    """Stages that go on from the last one to a lower viscosity."""
    count = math.ceil(math.log(last.viscosity / viscosity, _RATIO[dim]))
    levels = map(rounded, np.geomspace(last.viscosity, viscosity, count + 1)[1:])
    steps = [_USUAL_STEPS] * (count - 1) + [_USUAL_LAST_STEPS]
    return [
        replace(last, viscosity=nu, iterations=steps[k], refit=k == 0, blur=rounded(last.blur * nu / last.viscosity))
        for k, nu in enumerate(levels)
    ]
