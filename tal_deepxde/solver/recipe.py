"""The default settings: a base for the problem's size, and rules that each answer one thing measured on it.

There is no table of known problems. docs/fast.md has what each rule is worth.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.diagnostics import TOLERANCE
from ..geometry.member import Member
from ..mesh.meshing import default_meshing
from ..nn.architecture import NETWORK
from ..problem.conditions import OperatorTerm
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..problem.walls_and_corners import corners, walls
from ..sampling.emphasis import shifted
from ..settings import Fitting, Settings, Stage
from ..training.lifted_pde import default_sampling
from .schedule import rounded, schedule

_CORRECTIONS = 4  # A small loss lies in a narrow, curved valley, which one correction cannot follow.
_MEMORY, _STEADY_MEMORY = 0.3, 1.0  # set on shocks that meet each other or a pillar, and on a bow shock
_FIRST_MOMENTS, _AFTER_A_JUMP = 0.03, 0.02  # of the time span
_FIXED_POINTS = 768  # one block of rows
_WAVY, _FREQUENCIES = 1.1, (1.0, 4.0)  # waves across the domain; the least and the most that the weights start with


def _changed(settings: Settings, part: str, **values: Any) -> Settings:
    return replace(settings, **{part: replace(getattr(settings, part), **values)})


def _base(problem: Problem, stages: tuple[Stage, ...], tolerance: float) -> Settings:
    """Each size is the smallest that served on the suite's problems of that kind."""
    dim, scalar = problem.domain.nontemporal_dim, problem.outputs == 1
    base = Settings(stages, sampling=default_sampling(problem), meshing=default_meshing(dim), corrections=_CORRECTIONS)
    # A system's points are too few for its layers beyond one dimension. A scalar needs long steps more.
    memory = _STEADY_MEMORY if problem.domain.steady else _MEMORY
    base = replace(base, periodic=problem.periodic_features, memory=0.0 if scalar or dim == 1 else memory)
    if problem.domain.steady:
        network = replace(NETWORK, hidden=(16,) * (3 if scalar or dim == 1 else 4))
        return replace(base, network=network, periodic=problem.periodic)
    if dim > 1:  # There, sines and cosines as periodic inputs would make an oblique front far harder to learn.
        base = replace(base, network=replace(NETWORK, hidden=(16,) * (3 if scalar else 4)), initial_weight=30.0)
        # With lighter walls, the first stage may settle on a flow straight through a body.
        return base if scalar else replace(base, boundary_weight=50.0)
    fourier, hidden = (12, [14] * 3) if scalar and tolerance >= 1e-3 else (16, [16] * 3)
    if tolerance < 1e-5:  # A fourth layer then gains more than any width.
        fourier, hidden = 12, [14] * 4
    network = replace(NETWORK, fourier=fourier, hidden=tuple(hidden))
    return replace(base, network=network, fitting=Fitting(iterations=50), periodic=problem.periodic)


def quick_start(settings: Settings, scales: Scales) -> Settings:
    """What a jump, a corner or a stiff source begins is decided in its first moments, so time's logarithm is input."""
    problem, onsets = scales.problem, []
    stiff = scales.source_rate * problem.whole.domain.duration * _FIRST_MOMENTS > 1
    if stiff and not problem.is_later_slab and not problem.observations:
        onsets.append(np.clip(1 / (scales.source_rate * problem.domain.duration), 1e-6, _FIRST_MOMENTS))
        settings = _changed(settings, "sampling", early=2.0, early_sides=2.0)
    if problem.jumps and not problem.is_later_slab:
        onsets.append(_AFTER_A_JUMP)
    if problem.corners:
        onsets.append(3 * settings.stages[-1].ramp)
    return _changed(settings, "network", onset=rounded(min(onsets, default=0.0)))


def steep_waves(settings: Settings, scales: Scales) -> Settings:
    """A young fan, or a weak wave beside a strong one, has small cells too, and must not count as little as a layer."""
    problem = scales.problem
    many_waves = problem is not problem.whole and problem.outputs > 1
    if problem.domain.nontemporal_dim == 1 and (problem.corners or many_waves):
        return _changed(settings, "sampling", largest_cell=0.5, conservation=200.0)
    return settings


def thin_sides(settings: Settings, scales: Scales) -> Settings:
    """Across a thin domain, diffusion leaves no room for the structure that new weights would have there."""
    sides = scales.problem.domain.lengths
    smoothest = min(sides.max(), np.sqrt(scales.diffusivity() / scales.rate))
    shrink = tuple(rounded(side / max(side, smoothest)) for side in sides)
    return _changed(settings, "network", shrink=shrink) if min(shrink) < 0.5 else settings


def slope_conditions(settings: Settings, scales: Scales) -> Settings:
    """A wrong slope at a side matters at least as much as what it lets diffuse in, against what waves carry."""
    problem = scales.problem
    if not any(c.on_slopes for c in problem.conditions):
        return settings
    share = scales.diffusivity() / (scales.rate * scales.reach * problem.domain.lengths[0]) if scales.speed else 1.0
    return _changed(settings, "sampling", least_slope_weight=rounded(np.clip(share**2, 1e-12, 1)))


def dense_conditions(settings: Settings, scales: Scales) -> Settings:
    """A condition whose points DeepXDE freezes has thousands on a surface, which would be a third of a step's rows."""
    fixed = [len(c.fixed) for c in scales.problem.conditions if isinstance(c, OperatorTerm) and c.kind == "boundary"]
    if max(fixed, default=0) <= 2 * _FIXED_POINTS:
        return settings
    return _changed(settings, "sampling", most_fixed=_FIXED_POINTS)


def landmarks(settings: Settings, scales: Scales) -> Settings:
    """Least squares would smear a layer at a wall, and round off a corner, unless some input is as steep there."""
    if scales.problem.domain.dim == 1 and scales.problem.domain.supports_moving_mesh:  # The mesh's coordinate is.
        return settings
    layered = walls(scales) if len(settings.stages) > 1 else ()
    return _changed(settings, "network", walls=layered, corners=corners(scales.problem))


def wavy_data(settings: Settings, scales: Scales) -> Settings:
    """A solution that has no layer to sharpen is as wavy as its data. Sines serve that better than depth does."""
    net = settings.network
    if len(settings.stages) > 1 or scales.waves.max() < _WAVY:
        return settings
    frequency = rounded(np.clip(scales.waves.max() / 2, *_FREQUENCIES))
    return _changed(settings, "network", frequency=frequency, fourier=2 * net.fourier, hidden=net.hidden[1:])


def readings(settings: Settings, scales: Scales) -> Settings:
    """They are weighted by their noise. A start that they must determine gets a prior, set on traffic counts."""
    problem = scales.problem
    if problem.observations and not problem.domain.steady and len(problem.starts) < problem.outputs:
        # A firmer ridge pulls the unknowns towards values whose solution is easier to represent.
        settings = replace(settings, ridge=0.03, smoothness=2.0)
    return replace(settings, by_noise=problem.is_fit)


RULES = [quick_start, steep_waves, thin_sides, slope_conditions, dense_conditions, landmarks, wavy_data, readings]


def recipe(scales: Scales, viscosity: Viscosity, tolerance: float = TOLERANCE) -> Settings:
    """The settings of one pass from new weights."""
    settings = _base(scales.problem, schedule(scales, viscosity, tolerance), tolerance)
    settings = _changed(settings, "network", scale_features=scales.problem.transforms.feature is not None)
    for rule in RULES:
        settings = rule(settings, scales)
    return settings


def refined(settings: Settings, steps: int, more_points: bool = False) -> Settings:
    """With one more stage, which goes on from the last on a new mesh."""
    settings = replace(settings, stages=(*settings.stages, replace(settings.stages[-1], iterations=steps, refit=False)))
    if settings.by_noise:  # What keeps a fit from being a solution is mostly the pull of the noise.
        settings = replace(settings, data_weight=settings.data_weight / 2)
    return _changed(settings, "sampling", interior=2 * settings.sampling.interior) if more_points else settings


def emphasised(settings: Settings, errors: dict[Member, float]) -> Settings:
    """With more points for those members of a family that are furthest off."""
    members = np.array([member.unit for member in errors])
    rows = shifted(settings.sampling.emphasis, members, np.array(list(errors.values())) + 1e-12)
    return _changed(settings, "sampling", emphasis=rows)


def widened(settings: Settings) -> Settings:
    """With about twice the weights, and more points."""
    net, sampling = settings.network, settings.sampling
    wider = {"fourier": round(1.5 * net.fourier), "hidden": tuple(round(1.4 * n) for n in net.hidden)}
    counts = {name: getattr(sampling, name) * 3 // 2 for name in ("interior", "initial", "boundary")}
    return _changed(_changed(settings, "network", **wider), "sampling", **counts)
