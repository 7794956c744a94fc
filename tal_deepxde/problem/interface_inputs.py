"""Functions of space that have the kinks and the singularities which a solution has where materials meet.

Tseng, Lin, Hu and Lai (2023) give a network the absolute value of a level set function as an input. A ramp across the
band between two interfaces serves a thin layer too. Round a junction the solution is a power of the distance times a
function of the direction, and that function has the kinks.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from ..backend.formulas import ExpressionGraph, Formula
from ..geometry.level_sets import LevelSet, Listing, formula_of, jets_of, listing_of
from ..jets import layout_for, total
from .materials import NEAREST_TO_A_JUNCTION, Junction, Materials

_PROBES = 2**14
_SINGULAR = 10  # times the curvature of the function in the other outer band
_SMALL = 10  # An inclusion is small if the function's range is so many times that inside it.
_POWER = 1 / 3  # That of the solution is 0.39 on a checkerboard of contrast 10, and at least 2/3 at a right angle.
_ROUNDED_OVER = NEAREST_TO_A_JUNCTION / 3
_MOST_JUNCTIONS = 9  # that get inputs


def _ramps(function: Listing, levels: list[float], materials: Materials) -> Iterator[Formula]:
    """One from −1 to 1 across each band between the levels.

    An outer band gets none if the function is singular there. Between planes, the last would repeat the others.
    """
    domain = materials.problem.domain
    x = domain.from_unit(domain.even_points(_PROBES))
    jet = np.nan_to_num(np.vstack(jets_of(function, layout_for((axis, axis) for axis in domain.space))(x)))
    values = jet[0]
    bending = np.abs(jet[-domain.dim :]).max(axis=0)
    margin = 1e-3 * np.ptp(values)
    below = bending[values < levels[0]].max(initial=0)
    above = bending[values > levels[-1]].max(initial=0)
    ends = list(levels)
    if below <= _SINGULAR * above:
        ends.insert(0, float(min(values.min(), levels[0] - margin)))
    if 0 < above <= _SINGULAR * below or len(ends) == len(levels):
        ends.append(float(max(values.max(), levels[-1] + margin)))
    formula = formula_of(function, ExpressionGraph(1))
    for low, high in pairwise(ends):
        ramp = (formula - (low + high) / 2) * (2 / (high - low))
        if low in levels:
            ramp = formula.then("less", low).then("where", -1, ramp)
        if high in levels:
            ramp = formula.then("less", high).then("where", ramp, 1)
        yield ramp
    smallest = float(values.min())
    if above and smallest < levels[-1] and values.max() - smallest > _SMALL * (levels[-1] - smallest):
        # Round a small ball this is its radius over the distance, as which the ball's effect falls off.
        outside = formula.then("less", levels[-1]).then("where", levels[-1], formula)
        yield 2 * ((levels[-1] - smallest) / (outside - smallest)).then("sqrt") - 1


def _round_a_junction(junction: Junction, materials: Materials) -> Iterator[Formula]:
    """A power ρ of the distance; and for each surface, ρ times the sine of the angle from it, and the size of that.

    All vanish at the junction, so that no function of them has a source there. They are rounded off very near it.
    """
    domain = materials.problem.domain
    length = float(domain.lengths.max())
    graph = ExpressionGraph(1)
    offsets = [(graph.symbol(("x", 0, axis)) - float(junction.place[axis])) / length for axis in domain.space]
    squared_distance = total(offset * offset for offset in offsets) + _ROUNDED_OVER**2
    yield 2 * squared_distance ** (_POWER / 2) - 1
    for surface in junction.surfaces:
        slope = float(np.linalg.norm(surface.gradients(junction.place[None])))
        excess = formula_of(surface.function, graph) - surface.level
        sine = excess / (slope * length) / squared_distance ** ((1 - _POWER) / 2)
        yield sine
        yield excess.then("less", 0).then("where", -sine, sine)


def interface_inputs(materials: Materials) -> tuple[Listing, ...]:
    """All of them, as a file can hold them."""

    def by_function(surface: LevelSet) -> tuple[str, float]:
        return str(surface.function), surface.level

    inputs: list[Formula] = []
    for function, surfaces in groupby(sorted(materials.surfaces, key=by_function), lambda surface: surface.function):
        inputs += _ramps(function, [surface.level for surface in surfaces], materials)
    for junction in materials.junctions[:_MOST_JUNCTIONS]:
        inputs += _round_a_junction(junction, materials)
    return tuple(map(listing_of, inputs))
