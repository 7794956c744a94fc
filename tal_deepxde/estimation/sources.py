"""What training must know of the narrow sources that the scan has found: where they are, and how strong."""

import numpy as np

from ..geometry.points import unit_points
from ..geometry.pulses import Pulse
from ..problem.linearization import at_rest
from ..problem.problem import Problem
from ..problem.scales import Scales
from .narrow import Feature, features_of_equation

_POINTS = 512  # in a source, for its integral
_RESPONSE = 0.25  # About this share of the change that a source could drive is left, as the boundary takes up the rest.


def _sources(problem: Problem, scales: Scales) -> list[Feature]:
    return [feature for feature in features_of_equation(problem, scales) if feature.is_a_source]


def pulses_of(scales: Scales) -> tuple[Pulse, ...]:
    """The narrow sources in the equation, over the whole time span."""
    problem = scales.problem.whole
    pulses = []
    for feature in _sources(problem, scales):
        lower, upper = problem.domain.from_unit(np.array([feature.lower, feature.upper]))
        widths = np.where(feature.widths < 1, upper - lower, 0)
        orders = [derivative.count(axis) for derivative in problem.written.derivatives for axis in feature.thin_axes]
        pulses.append(Pulse.of((lower + upper) / 2, widths, max(orders)))
    return tuple(pulses)


def allow_for_sources(scales: Scales) -> None:
    """Raise the outputs' amplitudes to what the narrow sources drive, as the scales' own points miss those.

    A source's mean over the domain is compared with the typical size of its row. It drives the outputs whose
    derivatives that row takes.
    """
    problem = scales.problem
    equation = problem.equation
    pattern = problem.patterns[equation]
    strengths = np.zeros(len(pattern.used_by_row))
    for feature in _sources(problem, scales):
        unit = feature.lower + feature.widths * unit_points(np.random.default_rng(0), _POINTS, len(feature.widths))
        x = problem.domain.from_unit(unit).astype(problem.dtype)
        states = np.repeat(scales.offset[:, None], len(x), axis=1)
        with np.errstate(all="ignore"):
            residuals, _ = at_rest(pattern.full, x, states, equation.point_data(x))
        means = np.abs(np.nan_to_num(residuals, posinf=0, neginf=0)).mean(axis=1)
        strengths += means * np.delete(feature.widths, problem.domain.parameters).prod()
    if strengths.any():
        factors = _RESPONSE * strengths / scales.of(equation)
        is_driven = pattern.used_by_row[:, 1:].any(axis=1)  # (rows, outputs)
        scales.amplitude = scales.amplitude * np.max(is_driven * factors[:, None], axis=0, initial=1)
