"""The default settings, derived from the problem. There is no table of known problems."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.diagnostics import TOLERANCE
from ..mesh.meshing import Meshing, default_meshing
from ..nn.architecture import NETWORK, Architecture
from ..problem.sampling import Sampling
from ..problem.scales import Scales
from ..problem.statement import Statement, default_sampling
from ..problem.switches import Softened, equation_operator
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..training.stages import Stage

Layer = tuple[float, float]
# The first stage's layer width, against the distance that waves travel. Uniform points must
# resolve it, and they lie further apart in two dimensions.
_FIRST_LAYER = {1: 1e-2, 2: 4e-2}
# The viscosity falls by at most this factor from one stage to the next. A two-dimensional coordinate
# is far less steep than the layer, so the solution network must sharpen it, and stalls on large steps.
_RATIO = {1: 3.2, 2: 1.6}
_LEAST_REACH = 0.25  # of the domain
_RIDGE, _SMOOTHNESS = 0.03, 2.0
_LONGEST = 12  # stages
_FIRST_SOFTNESS, _SOFTNESS_SHARE = 0.03, 1.5  # of the range, and of the tolerance
_RELATIVE = 0.5  # set on dam breaks onto beds with a thousandth to a hundredth of the depth
_FIRST_MOMENTS = 0.03  # of the time span
_FIRST_RAMP = 0.03  # of the time span
_MOST_BLUR, _BLUR_SHARE = 0.02, 0.4  # of the domain, and of the tolerance
# Steps in the first stage, in each later one, and at least in the last and in all, by dimension and for systems.
# A shock settles in the middle stages: once its layer is thin, steps hardly move it. A system has several rows
# for each point, so it gets further in a step. On a plane, fewer steps leave some seeds with a wandering front.
_STEPS = {
    (1, False): (24, 24, 24, 150),
    (1, True): (28, 22, 34, 120),
    (2, False): (35, 22, 62, 200),
    (2, True): (20, 12, 50, 120),
}
_FINE = 3e-3  # Below this tolerance, an interval gets a deeper network, and fewer steps that each go further.
_FINEST = 1e-5  # Below this, a fourth hidden layer gains more than any width.
_FINE_STEPS, _STEPS_FOR_A_DIGIT = (14, 14, 36, 0), 30


def _rounded(value: float) -> float:
    """Two digits, so that another processor's rounding gives the same settings."""
    return float(f"{value:.1e}")


def viscous_layers(scales: Scales, viscosity: Viscosity) -> list[Layer]:
    """Each stage's viscosity, and the width D/c of a layer there, against the domain."""
    target, speed = viscosity.target, scales.rate * scales.reach
    problem = scales.problem
    # However short a window is, its points are spread over the whole domain.
    reach = max(scales.reach, _LEAST_REACH * problem.box.size[:-1].min() * (problem is not problem.whole))
    first = _FIRST_LAYER[problem.box.dim] * speed * reach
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
    count = min(math.ceil(math.log(fall, _RATIO[problem.box.dim]) - 0.1), _LONGEST - 1)
    side = problem.box.size[:-1].max()
    return [
        (_rounded(target * factor ** (1 / power)) if k < count else target, diffusivity * factor / speed / side)
        for k, factor in enumerate(np.geomspace(fall, 1, count + 1) if count else [1.0])
    ]


def _smoothed(problem: Statement, scales: Scales, layers: list[Layer], tolerance: float) -> list[tuple[float, ...]]:
    """Each stage's viscosity, `blur` and `ramp`. Where the last would cost too much of the tolerance, more follow."""
    sides, handed_on = problem.corners or bool(problem.events), problem.box.lower != problem.whole.box.lower
    length, duration, diffusivity = problem.box.size[:-1].max(), problem.box.size[-1], scales.diffusivity()

    def time_for(width: float) -> float:
        """In which a front from a side gets that far, as a share of the span."""
        return width * length / max(scales.speed, diffusivity / (width * length), 1e-300) / duration * sides

    target, least = layers[-1][0], _BLUR_SHARE * tolerance
    stages: list[tuple[float, ...]] = []
    ramp = np.inf
    for k in range(_LONGEST):
        nu, width = layers[min(k, len(layers) - 1)]
        width = min(2 * width, _MOST_BLUR) / 4 ** max(k + 1 - len(layers), 0)
        if final := k + 1 >= len(layers) and width < 2 * least:
            width = min(width, least)
        # A state that was handed on is smoothed only while its layers are thinner than the stage's.
        blur = width * (nu > target if handed_on else problem.jumps)
        # Uniform points must resolve the first ramp.
        ramp = min(max(time_for(max(width, least)), ramp / 6 if k else _FIRST_RAMP * sides), 0.1)
        stages.append((nu, _rounded(blur), _rounded(ramp)))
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
    return [(*stages[min(k, len(stages) - 1)], _rounded(width)) for k, width in enumerate(widths)]


def _shrunk(problem: Statement, scales: Scales) -> Architecture:
    """Across a thin domain, diffusion leaves no room for the structure that new weights would have there."""
    sides = problem.box.size[:-1]
    smoothest = min(sides.max(), np.sqrt(scales.diffusivity() / scales.rate))
    shrink = tuple(_rounded(side / max(side, smoothest)) for side in sides)
    return replace(NETWORK, shrink=shrink) if min(shrink) < 0.5 else NETWORK


def _sampling(problem: Statement, scales: Scales) -> Sampling:
    """A wrong slope at a side matters at least as much as what it lets diffuse in, against what waves carry."""
    sampling = default_sampling(problem)
    if problem.box.dim > 1 or not any(c.on_slopes for c in problem.conditions):  # A plane's mesh shows no thin layer.
        return sampling
    share = scales.diffusivity() / (scales.rate * scales.reach * problem.box.size[0]) if scales.speed else 1.0
    return replace(sampling, least_slope_weight=_rounded(np.clip(share**2, 1e-12, 1)))


def _meshing(problem: Statement, scales: Scales) -> Meshing:
    meshing = default_meshing(problem.box.dim)
    return replace(meshing, relative=_RELATIVE) if meshing.grading and scales.spans_decades else meshing


def recipe(problem: Statement, scales: Scales, viscosity: Viscosity, tolerance: float = TOLERANCE) -> Settings:
    """The settings of one pass from new weights."""
    layers, dim = _smoothed(problem, scales, viscous_layers(scales, viscosity), tolerance), problem.box.dim
    layers = _with_softness(layers, scales, tolerance)
    last = len(layers) - 1
    fine = dim == 1 and (tolerance < _FINE or _stiff(scales)) and not problem.observations
    first, each, least_last, least_total = _FINE_STEPS if fine else _STEPS[dim, problem.outputs > 1]
    least_last += fine * round(_STEPS_FOR_A_DIGIT * np.clip(math.log10(1e-3 / tolerance), 0, 5))
    steps = [first, *[each] * last]
    later = problem.box.lower != problem.whole.box.lower  # Its length is chosen to suit its steps.
    steps[-1] = max(least_last, least_total // (1 + later) - sum(steps[:-1]))
    refits = {1, *range(last + 1 - 2 * dim, -1, -2 * dim)}  # about once for each tenfold fall
    stages = tuple(Stage(nu, steps[k], k in refits, *smoothing) for k, (nu, *smoothing) in enumerate(layers))
    # In two dimensions, sines and cosines as inputs make an oblique front far harder to learn.
    periodic = problem.periodic if dim == 1 else ()
    settings = Settings(
        stages,
        _shrunk(problem, scales),
        sampling=_sampling(problem, scales),
        meshing=_meshing(problem, scales),
        periodic=periodic,
    )
    if problem.observations:
        settings = _for_a_fit(settings, problem, viscosity)
    if fine:
        settings = _for_a_fine_tolerance(settings, problem, tolerance)
    if dim == 2 and problem.outputs > 1:
        settings = _for_a_system_on_a_plane(settings, problem)
    if _stiff(scales) and problem.box.lower == problem.whole.box.lower and not problem.observations:
        settings = _with_early_times(settings, scales)
    if problem.corners:
        return _from_a_corner(settings, dim)
    if problem is not problem.whole and problem.outputs > 1 and dim == 1:
        # Weak waves beside a strong one lie in small cells too, and must not count as little as a layer.
        return replace(settings, sampling=replace(settings.sampling, largest_cell=0.5, conservation=200.0))
    return settings


def _for_a_fit(settings: Settings, problem: Statement, viscosity: Viscosity) -> Settings:
    if viscosity.log_factor is not None:  # It is free from the last stage on, and the mesh must follow it.
        *earlier, last = settings.stages
        settings = replace(
            settings,
            stages=(*earlier, *(replace(last, iterations=24, refit=k) for k in (last.refit, True, False, False))),
        )
    # A firmer ridge pulls the unknowns towards values whose solution is easier to represent.
    open_start = len(problem.starts) < problem.outputs
    return replace(settings, by_noise=True, ridge=_RIDGE * open_start, smoothness=_SMOOTHNESS * open_start)


def _stiff(scales: Scales) -> bool:
    """Whether the sources alone would move the given states by an amplitude in a small part of the time span."""
    return bool(scales.source_rate * scales.problem.whole.box.size[-1] * _FIRST_MOMENTS > 1)


def _with_early_times(settings: Settings, scales: Scales) -> Settings:
    """Initial data that a stiff source does not balance are gone in the first moments, as a jump is."""
    onset = np.clip(1 / (scales.source_rate * scales.problem.box.size[-1]), 1e-6, _FIRST_MOMENTS)
    network = replace(settings.network, onset=_rounded(onset))
    return replace(settings, network=network, sampling=replace(settings.sampling, early=2.0, early_sides=2.0))


def _from_a_jump(problem: Statement) -> bool:
    return problem.jumps and problem.box.lower == problem.whole.box.lower


def _for_a_fine_tolerance(settings: Settings, problem: Statement, tolerance: float) -> Settings:
    """A small loss lies in a narrow, curved valley, which one correction cannot follow.

    Such long steps would fit a few initial points exactly, and spoil the gaps between them.
    """
    fourier, width = (12, 14) if problem.outputs == 1 and tolerance >= 1e-3 else (16, 16)
    hidden: tuple[int, ...] = (width,) * 3
    if tolerance < _FINEST:
        fourier, hidden = 12, (14,) * 4
    network = replace(settings.network, fourier=fourier, hidden=hidden, onset=0.02 * _from_a_jump(problem))
    sampling = replace(settings.sampling, initial=512, boundary=128)
    return replace(settings, network=network, sampling=sampling, corrections=4)


def _for_a_system_on_a_plane(settings: Settings, problem: Statement) -> Settings:
    """Where fronts meet, a residual of one sign is cheap point by point, and spoils all that flows through there.

    Small control volumes make it dear.
    """
    sampling = replace(settings.sampling, initial=1024, power=2.0, conservation=5000.0, windows=3, volumes=8)
    return replace(
        settings,
        network=replace(settings.network, hidden=(16,) * 4, onset=0.03 * _from_a_jump(problem)),
        coordinate=NETWORK,
        fitting=replace(settings.fitting, target="solution"),
        sampling=sampling,
        initial_weight=30.0,
        corrections=3,
    )


def _from_a_corner(settings: Settings, dim: int) -> Settings:
    """The residual is large near a corner, and a network lessens it by missing the data everywhere else.

    A young fan is as steep as a layer, and must not count as little.
    """
    sampling = settings.sampling
    if dim == 1:
        sampling = replace(sampling, conservation=6 * sampling.conservation, largest_cell=0.4)
    network = replace(settings.network, onset=_rounded(3 * settings.stages[-1].ramp))
    return replace(settings, network=network, sampling=sampling, initial_weight=300.0, boundary_weight=100.0)


def refined(settings: Settings, steps: int, more_points: bool = False) -> Settings:
    """With one more stage, which goes on from the last on a new mesh."""
    stages = *settings.stages, replace(settings.stages[-1], iterations=steps, refit=False)
    sampling = replace(settings.sampling, interior=settings.sampling.interior * (1 + more_points))
    # What keeps a fit from being a solution is mostly the pull of the noise.
    return replace(
        settings, stages=stages, sampling=sampling, data_weight=settings.data_weight / (1 + settings.by_noise)
    )


def widened(settings: Settings) -> Settings:
    """With about twice the weights, and more points."""
    net, sampling = settings.network, settings.sampling
    network = replace(net, fourier=round(1.5 * net.fourier), hidden=tuple(round(1.4 * n) for n in net.hidden))
    counts: Any = {name: getattr(sampling, name) * 3 // 2 for name in ("interior", "initial", "boundary")}
    return replace(settings, network=network, sampling=replace(sampling, **counts))
