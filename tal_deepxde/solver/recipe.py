"""The default settings: a base, and rules that each answer one thing that is measured on the problem.

There is no table of known problems. docs/fast.md has what each rule is worth.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.diagnostics import TOLERANCE
from ..mesh.meshing import default_meshing
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..training.lifted_pde import default_sampling
from .schedule import rounded, schedule

SINGLE_PRECISION = 2e-5  # the least tolerance that float32 serves, and its coarsest step across a domain
_FIRST_MOMENTS = 0.03  # of the time span
_RIDGE, _SMOOTHNESS = 0.03, 2.0
_RELATIVE = 0.5  # set on dam breaks onto beds with a thousandth to a hundredth of the depth


def _changed(settings: Settings, part: str, **values: Any) -> Settings:
    return replace(settings, **{part: replace(getattr(settings, part), **values)})


def _base(scales, tolerance, stages):
    problem = scales.problem
    dim = problem.domain.dim
    s = Settings(stages, sampling=default_sampling(problem), meshing=default_meshing(dim))
    if dim == 1:
        fourier, width = (12, 14) if problem.outputs == 1 and tolerance >= 1e-3 else (16, 16)
        hidden = (width,) * 3
        if tolerance < 1e-5:
            fourier, hidden = 12, (14,) * 4
        s = _changed(s, "network", fourier=fourier, hidden=hidden)
        s = _changed(s, "sampling", initial=512, boundary=128)
        s = replace(s, corrections=4, periodic=problem.periodic)
    return s


def plane_system(s, scales):
    if scales.problem.domain.dim == 1 or scales.problem.outputs == 1:
        return s
    s = _changed(s, "sampling", initial=1024, power=2.0, conservation=5000.0, windows=3, volumes=8)
    return replace(_changed(s, "network", hidden=(16,) * 4), initial_weight=30.0, corrections=3)


def first_moments(s, scales):
    problem, times = scales.problem, []
    if problem.jumps and not problem.handed_on:
        times.append(0.02)
    stiff = scales.source_rate * problem.whole.domain.duration * _FIRST_MOMENTS > 1
    if stiff and not problem.handed_on and not problem.observations:
        times.append(np.clip(1 / (scales.source_rate * problem.domain.duration), 1e-6, _FIRST_MOMENTS))
        s = _changed(s, "sampling", early=2.0, early_sides=2.0)
    if problem.corners:
        times.append(3 * s.stages[-1].ramp)
    return _changed(s, "network", onset=rounded(min(times, default=0.0)))


def corner_weights(s, scales):
    return replace(s, initial_weight=300.0, boundary_weight=100.0) if scales.problem.corners else s


def small_cells(s, scales):
    problem = scales.problem
    if problem.domain.dim == 1 and problem.corners:
        return _changed(s, "sampling", largest_cell=0.4, conservation=300.0)
    if problem.domain.dim == 1 and problem is not problem.whole and problem.outputs > 1:
        return _changed(s, "sampling", largest_cell=0.5, conservation=200.0)
    return s


def thin_sides(s, scales):
    sides = scales.problem.domain.lengths
    smoothest = min(sides.max(), np.sqrt(scales.diffusivity() / scales.rate))
    shrink = tuple(rounded(side / max(side, smoothest)) for side in sides)
    return _changed(s, "network", shrink=shrink) if min(shrink) < 0.5 else s


def slopes(s, scales):
    problem = scales.problem
    if problem.domain.dim > 1 or not any(c.on_slopes for c in problem.conditions):
        return s
    share = scales.diffusivity() / (scales.rate * scales.reach * problem.domain.size[0]) if scales.speed else 1.0
    return _changed(s, "sampling", least_slope_weight=rounded(np.clip(share**2, 1e-12, 1)))


def decades(s, scales):
    return _changed(s, "meshing", relative=_RELATIVE) if s.meshing.grading and scales.spans_decades else s


def readings(s, scales):
    problem = scales.problem
    if not problem.observations:
        return s
    if len(problem.starts) < problem.outputs:
        s = replace(s, ridge=_RIDGE, smoothness=_SMOOTHNESS)
    return replace(s, by_noise=True)


RULES = [plane_system, first_moments, corner_weights, small_cells, thin_sides, slopes, decades, readings]


def free_viscosity(stages):
    return (*stages, *(replace(stages[-1], refit=k) for k in (True, False, False)))


def recipe(scales: Scales, viscosity: Viscosity, tolerance: float = TOLERANCE) -> Settings:
    """The settings of one pass from new weights."""
    stages = schedule(scales, viscosity, tolerance)
    if viscosity.log_factor is not None:
        stages = free_viscosity(stages)
    settings = _base(scales, tolerance, stages)
    for rule in RULES:
        settings = rule(settings, scales)
    return settings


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
