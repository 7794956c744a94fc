"""The default stages of a training run: how the viscosity falls, and with it the smoothing of whatever jumps."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem.scales import Scales
from ..problem.switches import Softened, equation_operator
from ..problem.viscosity import Viscosity
from .stages import Stage

# The most that the viscosity falls from one stage to the next, by the dimensions besides time. Beyond one dimension no
# input is as steep as a front, so the solution network must sharpen it, and stalls on large steps.
_LARGEST_RATIO = {1: 3.2, 2: 2.0, 3: 2.0}
_MOST_STAGES = 12
_FIRST_SOFTNESS = 0.03  # of the outputs' range. This and the next were set on melting ice.
_LAST_SOFTNESS = 1.5  # times the tolerance
_FIRST_RAMP = 0.03  # of the time span
_LONGEST_RAMP = 0.1
_MOST_BLUR = 0.02  # of the domain
_LAST_BLUR = 0.4  # times the tolerance
# The steps that are planned for a stage, and for the last. They serve to plan work, and to share out `iterations=`.
_STEPS = 20
_STEPS_OF_THE_LAST = 40


class _Layer(NamedTuple):
    """A viscosity, and the width D/c of a layer there for the diffusivity D and the speed c, against the domain."""

    viscosity: float
    width: float


def rounded(value: float) -> float:
    """The value to two digits, so that another processor's rounding gives the same settings."""
    return float(f"{value:.1e}")


def _viscous_layers(scales: Scales, viscosity: Viscosity) -> list[_Layer]:
    """A geometric sequence from the viscosity whose layers uniform points resolve, down to the target.

    `pde` need not be linear in the viscosity ν. So D is taken to grow like a power of ν, which doubling ν shows.
    """
    domain = scales.problem.domain
    resolved = scales.resolved_diffusivity
    diffusivity = scales.diffusivity()
    with viscosity.at(2 * viscosity.target):
        doubled = scales.diffusivity()
    power = 1.0
    if viscosity.origin == "idle":
        diffusivity = max(diffusivity, resolved)
    elif doubled > 1.01 * diffusivity > 0:
        power = max(math.log2(doubled / diffusivity), 0.5)
    else:  # It scales no second derivative, so its layers are taken to be thin.
        diffusivity = 1e-2 * resolved
    fall = max(resolved / diffusivity, 1.0)
    count = min(math.ceil(math.log(fall, _LARGEST_RATIO[domain.nontemporal_dim]) - 0.1), _MOST_STAGES - 1)
    speed = scales.rate * scales.reach
    layers = []
    for k, factor in enumerate(np.geomspace(fall, 1, count + 1) if count else [1.0]):
        level = rounded(viscosity.target * factor ** (1 / power)) if k < count else viscosity.target
        layers.append(_Layer(level, diffusivity * factor / speed / domain.lengths.max()))
    return layers


def _smoothed_stages(scales: Scales, layers: list[_Layer], tolerance: float) -> list[Stage]:
    """A stage for each layer, whose jumps in the data are smoothed over about twice that layer's width.

    Where that would cost too much of the tolerance in the last, further stages follow that smooth four times less.
    """
    problem = scales.problem
    length = problem.domain.lengths.max()
    diffusivity = scales.diffusivity()
    target = layers[-1].viscosity
    last_width = _LAST_BLUR * tolerance

    def travel_time(width: float) -> float:
        """The share of the time span in which a front from the boundary gets that far, by waves or by diffusion."""
        speed = max(scales.speed, diffusivity / (width * length), 1e-300)
        return float(width * length / speed / problem.domain.duration)

    stages = []
    ramp = 0.0
    for k in range(_MOST_STAGES):
        viscosity, width = layers[min(k, len(layers) - 1)]
        width = min(2 * width, _MOST_BLUR) / 4 ** max(k + 1 - len(layers), 0)
        thin_enough = k + 1 >= len(layers) and width < 2 * last_width
        if thin_enough:
            width = min(width, last_width)
        # An earlier slab's solution is smoothed only while its layers are thinner than the stage's.
        blurred = viscosity > target if problem.is_later_slab else problem.jumps
        blur = width if blurred else 0.0
        if problem.contradicts_initial_data or problem.jump_times:
            shortest = ramp / 6 if k else _FIRST_RAMP  # Uniform points must resolve the first ramp.
            ramp = min(max(travel_time(max(width, last_width)), shortest), _LONGEST_RAMP)
        stages.append(Stage(viscosity, _STEPS, blur=rounded(blur), ramp=rounded(ramp)))
        if viscosity == target and (thin_enough or not blur) and ramp <= 1.5 * travel_time(last_width):
            break
    return stages


def _with_softness(stages: list[Stage], tolerance: float) -> list[Stage]:
    """The stages with a softness that at most halves from one to the next. If need be, the last is repeated."""
    last = min(_LAST_SOFTNESS * tolerance, _FIRST_SOFTNESS)
    count = min(max(len(stages), 1 + math.ceil(math.log2(_FIRST_SOFTNESS / last))), _MOST_STAGES)
    widths = np.geomspace(last, _FIRST_SOFTNESS, count)[::-1]
    return [replace(stages[min(k, len(stages) - 1)], softness=rounded(width)) for k, width in enumerate(widths)]


def schedule(scales: Scales, viscosity: Viscosity, tolerance: float) -> tuple[Stage, ...]:
    """The stages of a run from new weights. The coordinate is fitted in the second, and about once a tenfold fall."""
    stages = _smoothed_stages(scales, _viscous_layers(scales, viscosity), tolerance)
    if isinstance(equation_operator(scales), Softened):
        stages = _with_softness(stages, tolerance)
    stages[-1] = replace(stages[-1], iterations=_STEPS_OF_THE_LAST)
    period = 2 * scales.problem.domain.dim
    refits = {1, *range(len(stages) - period, -1, -period)}
    return tuple(replace(stage, refit=k in refits) for k, stage in enumerate(stages))


def stages_down_to(last: Stage, viscosity: float, nontemporal_dim: int) -> list[Stage]:
    """Stages that go on from the last one to a lower viscosity. The blur falls in proportion."""
    count = math.ceil(math.log(last.viscosity / viscosity, _LARGEST_RATIO[nontemporal_dim]))
    stages = []
    for k, exact_level in enumerate(np.geomspace(last.viscosity, viscosity, count + 1)[1:]):
        level = rounded(exact_level)
        steps = _STEPS_OF_THE_LAST if k == count - 1 else _STEPS
        blur = rounded(last.blur * level / last.viscosity)
        stages.append(replace(last, viscosity=level, iterations=steps, refit=k == 0, blur=blur, warm=False))
    return stages
