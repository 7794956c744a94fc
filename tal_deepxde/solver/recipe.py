"""The default settings: a base for the kind of problem, and rules that each answer one thing measured on it.

There is no table of known problems. docs/fast.md has what each rule is worth.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..analysis.diagnostics import TOLERANCE
from ..estimation.sources import pulses_of
from ..mesh.meshing import default_meshing
from ..nn.architecture import NETWORK
from ..problem.conditions import OperatorTerm
from ..problem.interface_inputs import interface_inputs
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..problem.walls_and_corners import corners, walls
from ..settings import Fitting, Settings, Stage
from ..training.default_sampling import default_sampling
from ..training.open_boundaries import open_pieces
from ..training.schedule import rounded, schedule

_CORRECTIONS = 4  # A small loss lies in a narrow, curved valley, which one correction cannot follow.
# The weight of earlier batches for a system beyond one dimension, whose points are too few for its layers. A scalar
# needs long steps more. These were set on shocks that meet each other or a pillar, and on a bow shock.
_MEMORY = 0.3
_STEADY_MEMORY = 1.0
_FIRST_MOMENTS = 0.03  # of the time span. A source is stiff if it acts within them.
_AFTER_A_JUMP = 0.02  # of the time span
_FIRST_LAYER = 0.01  # of the domain
_EARLIEST = 3.5  # the power that crowds points at early times, if a jump diffuses that far at once
_FIXED_POINTS = 768  # of a dense condition in one step: one block of rows
_WAVY = 1.1  # waves across the domain
_FREQUENCIES = 1.0, 4.0  # the least and the most that the Fourier layer of wavy data starts with
_MOST_PULSES = 8  # Each takes up to some thousand points.
_RIDGE_ON_A_FIELD = 3.0  # It gives the weights a standard deviation of 0.6, about that of new ones.
_DATA_FACTORS = 1e-2, 1e-4
_LAYER_PENALTY = 0.1
_PULSE_CONSERVATION = 1000.0


# In the three bases, each size is the smallest that served on the suite's problems of that kind.


def _steady_base(settings: Settings, problem: Problem) -> Settings:
    if problem.outputs == 1 or problem.domain.nontemporal_dim == 1:
        return replace(settings, network=replace(NETWORK, hidden=(16,) * 3), periodic=problem.periodic)
    network = replace(NETWORK, hidden=(16,) * 4)
    return replace(settings, network=network, periodic=problem.periodic, memory=_STEADY_MEMORY)


def _multi_dimensional_base(settings: Settings, problem: Problem) -> Settings:
    """Sines and cosines as periodic inputs would make an oblique front far harder to learn, so it has none of ours."""
    settings = replace(settings, periodic=problem.periodic_features, initial_weight=30.0)
    if problem.outputs == 1:
        return replace(settings, network=replace(NETWORK, hidden=(16,) * 3))
    # With lighter walls, the first stage may settle on a flow straight through a body.
    return replace(settings, network=replace(NETWORK, hidden=(16,) * 4), memory=_MEMORY, boundary_weight=50.0)


def _interval_base(settings: Settings, problem: Problem, tolerance: float) -> Settings:
    if tolerance < 1e-5:  # A fourth layer then gains more than any width.
        network = replace(NETWORK, fourier=12, hidden=(14,) * 4)
    elif problem.outputs == 1 and tolerance >= 1e-3:
        network = replace(NETWORK, fourier=12, hidden=(14,) * 3)
    else:
        network = replace(NETWORK, fourier=16, hidden=(16,) * 3)
    return replace(settings, network=network, fitting=Fitting(iterations=50), periodic=problem.periodic)


def _base(problem: Problem, stages: tuple[Stage, ...], tolerance: float) -> Settings:
    domain = problem.domain
    meshing = default_meshing(domain.nontemporal_dim)
    settings = Settings(stages, sampling=default_sampling(problem), meshing=meshing, corrections=_CORRECTIONS)
    if domain.steady:
        return _steady_base(settings, problem)
    if domain.nontemporal_dim > 1:
        return _multi_dimensional_base(settings, problem)
    return _interval_base(settings, problem, tolerance)


def quick_start(settings: Settings, scales: Scales) -> Settings:
    """Give the logarithm of time as an input, if a jump, a corner or a stiff source acts in the first moments."""
    problem = scales.problem
    sampling = settings.sampling
    onsets = []
    stiff = scales.source_rate * problem.whole.domain.duration * _FIRST_MOMENTS > 1
    if stiff and not problem.is_later_slab and not problem.observations:
        onsets.append(np.clip(1 / (scales.source_rate * problem.domain.duration), 1e-6, _FIRST_MOMENTS))
        sampling = replace(sampling, early=2.0, early_sides=2.0)
    if problem.contradicts_initial_data or (problem.jumps and not problem.is_later_slab):
        onsets.append(_AFTER_A_JUMP)
        # Diffusion may spread the jump far sooner. Beyond one dimension, the points are too few to follow that.
        domain = problem.domain
        spreading_time = (_FIRST_LAYER * domain.lengths.max()) ** 2 / (scales.diffusivity() * domain.duration + 1e-300)
        if spreading_time < _AFTER_A_JUMP / 10 and domain.nontemporal_dim == 1:
            onsets.append(max(spreading_time, 1e-7))
            sampling = replace(sampling, early=_EARLIEST, early_sides=_EARLIEST)
    network = replace(settings.network, onset=rounded(min(onsets, default=0.0)))
    return replace(settings, sampling=sampling, network=network)


def thin_sides(settings: Settings, scales: Scales) -> Settings:
    """Shrink the inputs across a thin domain, where diffusion leaves no room for the structure of new weights."""
    sides = scales.problem.domain.lengths
    smoothed_over = min(sides.max(), np.sqrt(scales.diffusivity() / scales.rate))
    shrink = tuple(rounded(side / max(side, smoothed_over)) for side in sides)
    if min(shrink) >= 0.5:
        return settings
    return replace(settings, network=replace(settings.network, shrink=shrink))


def slope_conditions(settings: Settings, scales: Scales) -> Settings:
    """Let a wrong slope at a side matter at least as much as what it lets diffuse in, against what waves carry."""
    problem = scales.problem
    if not any(condition.on_slopes for condition in problem.conditions):
        return settings
    inverse_peclet = 1.0
    if scales.speed:
        inverse_peclet = scales.diffusivity() / (scales.rate * scales.reach * problem.domain.lengths[0])
    least = rounded(np.clip(inverse_peclet**2, 1e-12, 1))
    return replace(settings, sampling=replace(settings.sampling, least_slope_weight=least))


def dense_conditions(settings: Settings, scales: Scales) -> Settings:
    """Take only some of an operator condition's fixed points in a step. On a surface they would be a third of it."""
    terms = [term for term in scales.problem.conditions if isinstance(term, OperatorTerm) and term.kind == "boundary"]
    if all(len(term.fixed) <= 2 * _FIXED_POINTS for term in terms):
        return settings
    return replace(settings, sampling=replace(settings.sampling, most_fixed=_FIXED_POINTS))


def walls_and_corners(settings: Settings, scales: Scales) -> Settings:
    """Give inputs for walls and corners. Least squares would smear a layer, and round a corner, with none as steep."""
    domain = scales.problem.domain
    if domain.dim == 1 and domain.supports_moving_mesh:  # The mesh's coordinate is as steep.
        return settings
    with_layers = walls(scales) if len(settings.stages) > 1 else ()
    return replace(settings, network=replace(settings.network, walls=with_layers, corners=corners(scales.problem)))


def open_boundaries(settings: Settings, scales: Scales) -> Settings:
    """Keep layers off those parts of a steady flow's boundary where nothing says what they should be."""
    if len(settings.stages) == 1 or not len(open_pieces(scales)):
        return settings
    return replace(settings, layer_penalty=_LAYER_PENALTY)


def several_materials(settings: Settings, scales: Scales) -> Settings:
    """Give inputs with a kink at each interface. Control volumes would miss the point masses there."""
    materials = scales.problem.materials
    if materials is None:
        return settings
    network = replace(settings.network, interfaces=interface_inputs(materials))
    sampling = replace(settings.sampling, conservation=0.0)
    return replace(settings, network=network, sampling=sampling, memory=1.0)


def narrow_sources(settings: Settings, scales: Scales) -> Settings:
    """Give points and an input to each. Heavy control volumes then hold its strength, which points alone would not."""
    pulses = pulses_of(scales)
    if not 0 < len(pulses) <= _MOST_PULSES:
        return settings
    conservation = max(settings.sampling.conservation, _PULSE_CONSERVATION)
    sampling = replace(settings.sampling, pulses=pulses, conservation=conservation)
    return replace(settings, sampling=sampling, network=replace(settings.network, pulses=pulses))


def wavy_data(settings: Settings, scales: Scales) -> Settings:
    """Trade a hidden layer for more sines, if there is no layer to sharpen and the solution is as wavy as its data."""
    if len(settings.stages) > 1 or scales.waves.max() < _WAVY:
        return settings
    network = settings.network
    frequency = rounded(np.clip(scales.waves.max() / 2, *_FREQUENCIES))
    network = replace(network, frequency=frequency, fourier=2 * network.fourier, hidden=network.hidden[1:])
    return replace(settings, network=network)


def observations(settings: Settings, scales: Scales) -> Settings:
    """Weight them by their noise. Initial values that they must determine get priors, set on traffic counts."""
    problem = scales.problem
    if problem.observations and not problem.domain.steady and len(problem.initial_conditions) < problem.outputs:
        # A firmer ridge pulls the unknowns towards values whose solution is easier to represent.
        settings = replace(settings, ridge=0.03, smoothness=2.0)
    if problem.unknown_fields:  # Nothing else keeps such a field from following the noise.
        settings = replace(settings, ridge=_RIDGE_ON_A_FIELD)
    return replace(settings, by_noise=problem.is_fit)


def observations_first(settings: Settings, scales: Scales) -> Settings:
    """In a fit of ODEs, follow the observations first and then the equation.

    The first finds the unknowns from a poor guess. The second stops the noise from pulling the network off a solution.
    """
    problem = scales.problem
    if not problem.is_fit or problem.domain.columns > 1 or problem.unknown_fields:
        return settings
    later = [replace(settings.stages[-1], refit=False, data_factor=factor) for factor in _DATA_FACTORS]
    return replace(settings, stages=(*settings.stages, *later))


RULES: list[Callable[[Settings, Scales], Settings]] = [
    quick_start,
    thin_sides,
    slope_conditions,
    dense_conditions,
    walls_and_corners,
    open_boundaries,
    several_materials,
    narrow_sources,
    wavy_data,
    observations,
    observations_first,
]


def recipe(scales: Scales, viscosity: Viscosity, tolerance: float = TOLERANCE) -> Settings:
    """The settings of one training run from new weights."""
    settings = _base(scales.problem, schedule(scales, viscosity, tolerance), tolerance)
    has_features = scales.problem.transforms.feature is not None
    settings = replace(settings, network=replace(settings.network, scale_features=has_features))
    for rule in RULES:
        settings = rule(settings, scales)
    return settings
