"""The error in one window of time, or of a steady problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import parallel
from ..errors import UnstableLinearization
from ..problem.rounding import relative_rounding
from ..problem.transient_scales import SLIGHT
from .evaluator import Evaluator
from .linearized_pde import LinearizedPDE
from .maps import CAUSES, ErrorMap
from .quadrature import centres, swings, time_levels
from .steady.error import steady_error
from .time_stepping import FROM_KINKS, FROM_SIDES, FROM_START, FROM_VISCOSITY, HANDED_ON, WHOLE, Level, TimeStepper

_CELLS = {1: 384, 2: 72, 3: 22}  # along each axis
_STEPS = {1: 160, 2: 40, 3: 16}  # while the fastest wave crosses the domain once
_MOST_CROSSINGS = {1: 64, 2: 8, 3: 8}
_RINGING = 10  # A residual sets a string's higher modes ringing, and long steps put those out of tune.
_MAP_CELLS = 256


def _uniform(level: Level, values: np.ndarray) -> np.ndarray:
    """Cell means (*cells, outputs) as means over the map's cells."""
    if len(level.edges) > 1:
        return values
    totals = np.vstack([0 * values[:1], np.cumsum(values * np.diff(level.edges[0])[:, None], axis=0)])
    faces = np.linspace(0, 1, _MAP_CELLS + 1)
    return np.diff([np.interp(faces, level.edges[0], total) for total in totals.T]).T * _MAP_CELLS


def _mapped(level: Level, dtype: str) -> np.ndarray:
    """On the map's cells, (9, *cells, outputs): |error|, its causes, the solution, and that corrected."""
    signed = level.error[..., : level.values.shape[-1], :]
    sizes, whole = np.hypot(signed, level.within), signed[..., WHOLE]
    others = FROM_START, FROM_SIDES, HANDED_ON, FROM_KINKS, FROM_VISCOSITY
    start, sides, earlier, kinks, viscous = (sizes[..., k] for k in others)
    within = np.broadcast_to(level.within, signed.shape)
    equation = np.hypot(*(part[..., WHOLE] - part[..., others].sum(axis=-1) for part in (signed, within)))
    layers = [sizes[..., WHOLE], start, sides, equation, earlier, kinks, viscous, level.values, level.values - whole]
    return np.array(np.split(_uniform(level, np.concatenate(layers, axis=-1)), len(layers), axis=-1), dtype)


@dataclass(frozen=True, eq=False)
class SlabEstimate(ErrorMap):
    """What was found in one window of time, in the outputs' own units."""

    causes: np.ndarray  # the mean over space of the error from each of `CAUSES` alone, (causes, times, outputs)
    extremes: np.ndarray  # the least and the largest value of the solution, (2, outputs)
    given: np.ndarray  # the same of what is prescribed
    variation: np.ndarray  # the mean distance of the solution from its median, and the same without the error
    if_constant: np.ndarray  # what stands for the range of an output that is constant
    completed: tuple[str, ...]
    relative_rounding: float  # the relative variation that is only rounding
    last: Level | None
    family: Any = None  # If there is a `Family`, this is its worst member's.


def _in_units(level: Level, factor: np.ndarray) -> Level:
    return replace(level, values=level.values * factor[: level.values.shape[-1]], error=level.error * factor[:, None])


def _given(field: LinearizedPDE) -> np.ndarray:
    return (
        np.transpose([(v.min(initial=np.inf), v.max(initial=-np.inf)) for v in field.given])
        * field.size[: field.outputs]
    )


def _if_constant(field: LinearizedPDE, middle: np.ndarray) -> np.ndarray:
    """A constant output takes its size. If that is zero, or far above what the data drive, it takes its scale."""
    amplitude, size = field.evaluator.scales.amplitude, np.abs(middle)
    sized = (size > 1e-2 * field.size[: field.outputs]) & (amplitude >= SLIGHT * size)
    return np.where(sized, size, amplitude)


def _steady_estimate(evaluator: Evaluator) -> SlabEstimate:
    """The range is that on even points, as a pressure has none at a corner where the data jump."""
    domain = evaluator.domain
    with parallel.shared_cores(), np.errstate(all="ignore"):
        found = steady_error(field := LinearizedPDE(evaluator))
        size, shares = field.size[: field.outputs], found.cells.shares
        even = field.values(domain.even_points(2**14)) * size
    parts = {
        "boundary": found.from_conditions,
        "equation": np.abs(found.error - found.from_conditions) + found.unexplained,
    }
    both = np.array([found.values, found.values - found.error]) * size
    middles = shares @ both
    axis = centres(np.linspace(0, 1, _MAP_CELLS + 1))
    return SlabEstimate(
        axes=[*domain.from_unit(axis[:, None]).T, np.array([domain.end])],
        map=(np.abs(found.error[:, None]) + found.unexplained) * size,
        cells=found.cells,
        causes=np.array([[shares @ np.abs(parts.get(cause, 0 * found.error))] for cause in CAUSES]) * size,
        extremes=np.array([even.min(axis=0), even.max(axis=0)]),
        given=_given(field),
        variation=shares @ np.abs(both - middles[:, None]) + [[2e-6], [0]] * size,
        if_constant=_if_constant(field, middles[1]),
        completed=("boundary condition",) if found.completed else (),
        relative_rounding=relative_rounding(evaluator.problem.dtype),
        last=None,
    )


def estimate_one_problem(evaluator: Evaluator, before: SlabEstimate | None) -> SlabEstimate:
    """Of a problem with no parameters."""
    domain, space = evaluator.domain, tuple(evaluator.domain.space)
    if domain.steady:
        return _steady_estimate(evaluator)
    with parallel.shared_cores(), np.errstate(all="ignore"):
        field, levels, extremes = LinearizedPDE(evaluator), [], []
        size, crossings = field.size[: field.outputs], max(evaluator.scales.crossings, swings(field))
        if not evaluator.problem.first_order_in_time:
            crossings = _RINGING * max(crossings, 1)
        steps = int(_STEPS[domain.dim] * np.clip(crossings, 1, _MOST_CROSSINGS[domain.dim]) ** 0.6)
        handed_on = None if before is None or before.last is None else _in_units(before.last, 1 / field.size)
        march = TimeStepper(field, time_levels(field, steps), _CELLS[domain.dim], handed_on)
        try:
            for level in march:
                levels.append(_mapped(level, evaluator.problem.dtype))
                extremes += [level.values.min(axis=space), level.values.max(axis=space)]
        except np.linalg.LinAlgError as error:
            raise UnstableLinearization("the linearised equation is singular at the network's values") from error
    sizes, *causes, values, corrected = np.stack(levels, axis=-2) * size.astype(evaluator.problem.dtype)
    both = np.reshape([values, corrected], (2, -1, field.outputs))
    middles = np.median(both, axis=1)
    unit_axes = [*(centres(np.linspace(0, 1, count + 1)) for count in sizes.shape[:-2]), march.times]
    inside = march.grid.inside if domain.dim > 1 else True
    given_at_the_start = np.count_nonzero(march.start.covered & ~field.instant)
    free = (faces.normals for pair in march.sides for side, faces in pair if not side.covered.any())
    completed = {
        "initial state": given_at_the_start < np.count_nonzero(~field.constraints),
        "inflow": march.observed and any(map(evaluator.scales.conditions_needed, free)),
    }
    return SlabEstimate(
        axes=[low + size * axis for low, size, axis in zip(domain.lower, domain.size, unit_axes, strict=True)],
        map=(sizes[march.grid.nearest] if domain.dim > 1 else sizes).copy(),
        inside=inside,
        causes=np.array([cause.mean(space, where=np.expand_dims(inside, (-2, -1))) for cause in causes]),
        extremes=np.array([np.min(extremes, axis=0), np.max(extremes, axis=0)]) * size,
        given=_given(field),
        variation=np.abs(both - middles[:, None]).mean(axis=1) + [[2e-6], [0]] * size,
        if_constant=_if_constant(field, middles[1]),
        completed=tuple(name for name, missing in completed.items() if missing),
        relative_rounding=relative_rounding(evaluator.problem.dtype),
        last=_in_units(level, field.size),
    )


def ranges_of(slabs: Sequence[SlabEstimate]) -> np.ndarray:
    """The exact solution's ranges, as far as the network, the conditions and the corrected solution tell."""
    if slabs[-1].family is not None:
        return slabs[-1].family.ranges
    given, extremes = np.array([slab.given for slab in slabs]), np.array([slab.extremes for slab in slabs])
    low, high = given[:, 0].min(axis=0), given[:, 1].max(axis=0)
    flat_data = ~(high - low > slabs[0].relative_rounding * np.maximum(np.abs(low), np.abs(high)))
    ours, left = np.max([slab.variation for slab in slabs], axis=0)
    spread = np.maximum(high, extremes[:, 1].max(axis=0)) - np.minimum(low, extremes[:, 0].min(axis=0))
    # Where what varies is mostly error, the output is constant.
    return np.where(
        flat_data & (left <= ours / 2),
        slabs[0].if_constant,
        np.maximum(spread, slabs[0].relative_rounding * slabs[0].if_constant),
    )
