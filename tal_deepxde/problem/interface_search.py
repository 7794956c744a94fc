"""Finding the surfaces across which some data jump: from the switches of an expression graph, or else from values."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from ..backend.formulas import ExpressionGraph, Formula, Program, needed
from ..geometry.domain import Domain
from ..geometry.level_sets import LevelSet, listing_of, projected

Data = Callable[[np.ndarray], np.ndarray]  # from points (n, columns) to values (any, n)

MOST_SURFACES = 16
_MOST_CANDIDATES = 200
_PROBES = 2048  # on each candidate
_SMALLEST_JUMP = 1e-3  # as a share of the data on its two sides
_LINES = 96  # along each axis
_ALONG = 512  # points on each line
_BISECTIONS = 40
_TRIALS = 400  # of a plane or a sphere through some of the jumps
_LEAST_INLIERS = 4  # beyond the points that determine it
_ON_A_SURFACE = 1e-6  # of the longest side

_PIECEWISE = {"abs", "maximum", "minimum", "where", "floor", "mod", "sign", "less", "equal"}


def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Mark the points at which any of some data (any, n) are clearly not the same."""
    sizes = np.abs(first) + np.abs(second)
    floor = 1e-6 * np.nanmax(sizes, axis=1, keepdims=True, initial=0)
    return np.asarray(np.any(np.abs(first - second) > _SMALLEST_JUMP * sizes + floor, axis=0))


def points_on(surface: LevelSet, domain: Domain, count: int) -> np.ndarray:
    """Up to so many points of a surface that lie in the domain, and not on its boundary."""
    length = domain.lengths.max()
    x = projected(
        [surface], domain.from_unit(domain.even_points(count)), 1e-13 * length + 1e-15 * np.abs(domain.upper).max()
    )
    x = x[np.isfinite(x).all(axis=1)]
    offsets = 1e-5 * length * surface.normals(x)
    inside: np.ndarray = x[domain.inside(x + offsets) & domain.inside(x - offsets)]
    return inside


def _reads_space_alone(formula: Formula, domain: Domain) -> bool:
    labels = [part.label for part in needed([formula]) if part.operation == "symbol"]
    return bool(labels) and all(source == "x" and column in domain.space for source, _, column in labels)


def _smooth_branches(formula: Formula) -> list[Formula]:
    """The smooth functions with which a formula agrees somewhere. For |a| those are a and −a."""
    if not formula.operands or not any(part.operation in _PIECEWISE for part in needed([formula])):
        return [formula]
    graph = formula.graph
    operands = formula.operands[1:] if formula.operation == "where" else formula.operands
    branches = [_smooth_branches(operand)[:_MOST_CANDIDATES] for operand in operands]
    if formula.operation == "abs":
        return [*branches[0], *(-branch for branch in branches[0])]
    if formula.operation in ("maximum", "minimum", "where"):
        return [*branches[0], *branches[1]]
    if formula.operation in _PIECEWISE:
        return [graph.number(value) for value in ((-1, 1) if formula.operation == "sign" else (0, 1))]
    return [graph.apply(formula.operation, *own) for own in product(*branches)][:_MOST_CANDIDATES]


def _simplest(function: Formula, level: float) -> Iterator[tuple[Formula, float]]:
    """The same surface without constants, roots and products round its function. A product has several."""
    numbers = [operand.number for operand in function.operands]
    match function.operation, *numbers:
        case ("add", None, float(number)):
            yield from _simplest(function.operands[0], level - number)
        case ("subtract", None, float(number)):
            yield from _simplest(function.operands[0], level + number)
        case ("subtract", float(number), None):
            yield from _simplest(function.operands[1], number - level)
        case ("sqrt", None) | ("power", None, 0.5) if level > 0:
            yield from _simplest(function.operands[0], level**2)
        case ("multiply", _, _) if level == 0:
            for factor in function.operands:
                yield from _simplest(factor, 0.0)
        case _ if function.number is None:
            yield function, level


def _of_switch(switch: Formula, x: np.ndarray) -> Iterator[tuple[Formula, float]]:
    """Functions, each with a value at which the switch may turn. The points x tell a function's range."""
    first = switch.operands[0]
    if switch.operation in ("less", "sign"):
        for branch in _smooth_branches(first - switch.operands[1] if switch.operation == "less" else first):
            yield from _simplest(branch, 0.0)
    elif switch.operation in ("floor", "mod"):
        for branch in _smooth_branches(first / switch.operands[1] if switch.operation == "mod" else first):
            (values,) = Program([branch])(lambda label: x[:, label[2]])
            levels = np.unique(np.floor(np.nan_to_num(np.ravel(values))))[1:]
            yield from ((branch, float(level)) for level in levels[:_MOST_CANDIDATES])


def from_switches(graph: ExpressionGraph, domain: Domain) -> list[LevelSet]:
    """The surfaces at which a switch that reads nothing but the place may turn."""
    x = domain.from_unit(domain.even_points(_PROBES))
    surfaces = []
    for switch in list(graph.formulas):
        if switch.rows_read == {0} and switch.operation in _PIECEWISE and _reads_space_alone(switch, domain):
            surfaces += [LevelSet(listing_of(function), level) for function, level in _of_switch(switch, x)]
    return list(dict.fromkeys(surfaces))[:_MOST_CANDIDATES]


def _jump_points(data: Data, domain: Domain) -> np.ndarray:
    """The places (n, dim) at which lines along the axes meet a jump, by bisection of the steps that stand out."""
    lines = domain.even_points(_LINES if domain.dim > 1 else 1)
    count = _ALONG if domain.dim > 1 else _ALONG * _LINES
    starts = []
    ends = []
    for axis in domain.space:
        unit = np.repeat(lines, count, axis=0)
        unit[:, axis] = np.tile((np.arange(count) + 0.5**0.5) / count, len(lines))
        x = domain.from_unit(unit)
        inside = domain.inside(x)
        found = data(x[inside])
        values = np.full((len(found), len(x)), np.nan)
        values[:, inside] = found
        steps = np.abs(np.diff(values, axis=1))
        beside = np.fmin(np.roll(steps, 1, axis=1), np.roll(steps, -1, axis=1))
        stands_out = np.any(steps > 4 * beside, axis=0) & differ(values[:, :-1], values[:, 1:])
        (rows,) = np.nonzero(stands_out & (np.diff(unit[:, axis]) > 0))
        starts.append(x[rows])
        ends.append(x[rows + 1])
    start = np.vstack(starts)
    end = np.vstack(ends)
    if not len(start):
        return start[:, domain.space]
    at_start = data(start)
    at_end = data(end)
    sizes = np.abs(at_start) + np.abs(at_end) + 1e-300
    for _ in range(_BISECTIONS):
        middle = (start + end) / 2
        at_middle = data(middle)
        before, after = (np.nan_to_num(np.abs(own - at_middle) / sizes).max(axis=0) for own in (at_start, at_end))
        is_before = before > after
        start = np.where(is_before[:, None], start, middle)
        end = np.where(is_before[:, None], middle, end)
        at_start = np.where(is_before, at_start, at_middle)
        at_end = np.where(is_before, at_middle, at_end)
    return np.asarray(start[differ(at_start, at_end)][:, domain.space])


def _fitted(places: np.ndarray, squares: bool) -> tuple[np.ndarray, np.ndarray]:
    """The plane or sphere that holds most places: its coefficients of (1, x, |x|²), and which places lie on it.

    It is found by random sample consensus. Each sample is of places near each other.
    """
    rng = np.random.default_rng(0)
    monomials = np.column_stack([np.ones(len(places)), places, np.sum(places**2, axis=1) * squares])
    needed_points = places.shape[1] + squares
    columns = needed_points + 1
    best = np.zeros(len(places), bool)
    for _ in range(_TRIALS):
        nearest = np.argsort(np.linalg.norm(places - rng.choice(places), axis=1))[: 8 * needed_points]
        sample = rng.choice(nearest, needed_points, replace=len(nearest) < needed_points)
        coefficients = np.linalg.svd(monomials[sample, :columns])[2][-1]
        slopes = coefficients[1 : places.shape[1] + 1] + 2 * squares * coefficients[-1] * places
        holds = np.abs(monomials[:, :columns] @ coefficients) < 10 * _ON_A_SURFACE * np.linalg.norm(slopes, axis=1)
        best = holds if holds.sum() > best.sum() else best
    coefficients = np.linalg.svd(monomials[best, :columns], full_matrices=best.sum() < columns)[2][-1]
    return np.pad(coefficients, (0, not squares)), best


def from_values(data: Data, domain: Domain) -> list[LevelSet]:
    """Planes and spheres through the places at which data jump that have no formula, as those of a table."""
    length = domain.lengths.max()
    origin = np.array(domain.spatial.lower)
    places = (_jump_points(data, domain) - origin) / length
    graph = ExpressionGraph(1)
    coordinates = [graph.symbol(("x", 0, axis)) for axis in domain.space]
    surfaces = []
    for axis, coordinate in enumerate(coordinates):
        groups = np.cumsum(np.diff(np.sort(places[:, axis]), prepend=-1) > _ON_A_SURFACE)
        in_order = places[np.argsort(places[:, axis])]
        is_plane = np.bincount(groups)[groups] >= (1 if domain.dim == 1 else _LEAST_INLIERS + 1)
        for group in np.unique(groups[is_plane]):
            level = origin[axis] + length * np.median(in_order[groups == group, axis])
            surfaces.append(LevelSet(listing_of(coordinate), float(level)))
        places = in_order[~is_plane]
    scaled = [(coordinate - float(low)) / float(length) for coordinate, low in zip(coordinates, origin, strict=True)]
    while len(places) > domain.dim + _LEAST_INLIERS and len(surfaces) <= MOST_SURFACES:
        plane, sphere = (_fitted(places, squares) for squares in (False, True))
        coefficients, holds = sphere if sphere[1].sum() > plane[1].sum() + 1 else plane
        if holds.sum() <= domain.dim + _LEAST_INLIERS:
            break
        terms = [
            (float(own) + float(coefficients[-1]) * x) * x for own, x in zip(coefficients[1:-1], scaled, strict=True)
        ]
        surfaces.append(LevelSet(listing_of(sum(terms[1:], terms[0])), -float(coefficients[0])))
        places = places[~holds]
    return surfaces


def _in_terms_of(surface: LevelSet, other: LevelSet, x: np.ndarray) -> LevelSet | None:
    """A surface as a level set of another's function, if the two functions differ only by a factor and a constant."""
    ours = surface.excess(x)
    theirs = other.excess(x)
    slope, intercept = np.polynomial.polynomial.polyfit(theirs, ours, 1)[::-1]
    if np.abs(slope * theirs + intercept - ours).max() > 1e-10 * np.ptp(ours):
        return None
    return LevelSet(other.function, other.level - float(intercept / slope))


def with_jumps(candidates: Sequence[LevelSet], data: Data, domain: Domain, offset: float) -> list[LevelSet]:
    """Those candidates across which the data do jump, each once. Parallel ones get the same function.

    Args:
        offset: The distance from a surface at which its two sides are told apart.
    """
    anywhere = domain.from_unit(domain.even_points(256))
    kept: list[LevelSet] = []
    for surface in candidates:
        if not np.isfinite(surface.excess(anywhere)).all():
            continue
        surface = next(filter(None, (_in_terms_of(surface, other, anywhere) for other in kept)), surface)
        x = points_on(surface, domain, _PROBES)
        if not len(x):
            continue
        normals = surface.normals(x)
        below = x - offset * normals
        above = x + offset * normals
        is_known = np.zeros(len(x), bool)
        for other in kept:
            is_known |= other.excess(below) * other.excess(above) < 0
        if np.any(differ(data(below), data(above)) & ~is_known):
            kept.append(surface)
    return kept
