"""Where a condition holds. Its filter loops over points in Python, so it is asked only once."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..backend import dde
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.region import SMALL_SHARE, Region
from .condition_copies import on_boundary
from .exclusions import excluded

_PROBES, _POOL = 512, 8192  # points
_STRIDE = 8  # along an outline
_MARGIN = 1e-3  # of a side
_BAND = 5e-3  # of the unit box: how far into a polygon DeepXDE's `on_boundary` reaches


class _Watched:
    """A point that notes which of its coordinates a filter asks for. Any other use of it raises."""

    def __init__(self, point: np.ndarray) -> None:
        self._point, self.asked = point, np.zeros(len(point), bool)

    def __getitem__(self, index: Any) -> Any:
        self.asked[index] = True
        return self._point[index]


def _varies(condition: Any, region: Region, dtype: str) -> bool:
    """False if the filter surely treats all points of this region alike, so that one of them tells."""
    if isinstance(condition, dde.icbc.IC):
        stock, ask, on = dde.icbc.IC, condition.on_initial, condition.geom.on_initial
    elif isinstance(condition, dde.icbc.BC):
        stock, ask, on = dde.icbc.BC, condition.on_boundary, condition.geom.on_boundary
    else:
        return True
    x = region.domain.from_unit(region.unit(np.random.default_rng(0), 1)).astype(dtype)
    point = _Watched(x[0])
    try:
        ask([point], on(x))
    except Exception:  # The filter needs a real array. If it is faulty, it raises again on one.
        return True
    free = np.arange(len(x[0])) != region.axis
    return bool(point.asked[free].any()) or getattr(condition.filter, "__func__", None) is not stock.filter


def _probes(region: Region, rng: np.random.Generator, count: int, margin: Any, dtype: str) -> np.ndarray:
    """Points that keep clear of the edges, where DeepXDE's tolerance puts a point on two sides at once."""
    unit = region.unit(rng, count)
    free = np.arange(region.domain.columns) != region.axis
    unit[:, free] = (margin + unit * (1 - 2 * margin))[:, free]
    x = off_the_ends(region.domain, region.domain.from_unit(unit)).astype(dtype)
    if region.domain.is_box:
        return x
    return x[region.domain.inside(x) & ~_at_the_outline(region.domain, x)]


def _at_the_outline(domain: Domain, x: np.ndarray) -> np.ndarray:
    """Which points a filter is told are on the boundary. On a polygon that is a band of its inside too."""
    places = x[:, domain.space]
    return on_boundary(domain.shape, places) | domain.boundary.lists(places)


def _part_of(condition: Any, candidate: Region, rng: np.random.Generator, dtype: str) -> Region | None:
    """What the filter selects of a whole side, or of the interior."""
    probes, domain = _probes(candidate, rng, _PROBES, _MARGIN, dtype), candidate.domain
    if not _varies(condition, candidate, dtype):
        return candidate if len(condition.filter(probes[:9])) > 4 else None
    share = len(condition.filter(probes)) / len(probes)
    if SMALL_SHARE < share < 1:
        pool = condition.filter(_probes(candidate, rng, _POOL, _MARGIN, dtype))
    elif candidate.axis is None:
        return candidate if share == 1 else None
    else:  # There may be a slot or a pulse, or a gap for one, and it may well lie at an edge.
        margin = 1e-6 + 2 * _isclose_reach(np.abs([domain.lower, domain.upper]).max(axis=0)) / domain.size
        pool = condition.filter(_probes(candidate, np.random.default_rng(1), _POOL, np.minimum(margin, 0.4), dtype))
        share = len(pool) / _POOL
    if share == 1:
        return candidate
    return replace(candidate, pool=pool, share=share) if len(pool) else None


def _elsewhere(points: np.ndarray, regions: list[Region]) -> np.ndarray:
    """The points that lie on none of these regions' sides, even by DeepXDE's `isclose`.

    Its tolerance is a large part of a domain that is tiny, or far from the origin.
    """
    for region in regions:
        if region.on_traced_boundary:
            points = points[~_at_the_outline(region.domain, points)]
        elif region.axis is not None:
            domain = region.domain
            place = (domain.upper if region.side else domain.lower)[region.axis]
            reach = 1e-6 * domain.size[region.axis] + 1.02 * _isclose_reach(place)
            points = points[np.abs(points[:, region.axis].astype(float) - place) > reach]
    return points


def _isclose_reach(place: Any) -> Any:
    return 1e-5 * abs(place) + (1e-6 if dde.config.default_float() == "float32" else 1e-8)


def off_the_ends(domain: Domain, x: np.ndarray) -> np.ndarray:
    """The same points, moved just far enough that DeepXDE takes none for a parameter's end, and so for boundary."""
    x = x.copy()
    for k in domain.parameters:
        lower, upper = domain.lower[k], domain.upper[k]
        x[:, k] = x[:, k].clip(lower + 1.5 * _isclose_reach(lower), upper - 1.5 * _isclose_reach(upper))
    return x


def selects_ends(condition: Any, domain: Domain, dtype: str) -> bool:
    """Whether its filter takes the end of a parameter for a boundary."""
    if not domain.parameters or not hasattr(condition, "filter"):
        return False
    inner = _probes(Region(domain), np.random.default_rng(0), 32, _MARGIN, dtype)
    ends = [(k, corner[k]) for k in domain.parameters for corner in (domain.lower, domain.upper)]
    moved = (np.where(np.arange(domain.columns) == k, value, inner).astype(dtype) for k, value in ends)
    return max(len(condition.filter(x)) for x in moved) > len(condition.filter(inner))


def check_distinct_sides(domain: Domain) -> None:
    for name, lower, upper in zip(domain.names, domain.lower, domain.upper, strict=True):
        if upper - lower < 3 * _isclose_reach(max(abs(lower), abs(upper))):
            raise SetupError(
                f"{name} runs from {lower!r} to {upper!r}, and DeepXDE's isclose takes much of that for its ends. "
                f"Measure {name} from {lower!r}, in a unit that makes its range about one."
            )


def selected(condition: Any, x: np.ndarray) -> np.ndarray:
    """Which of the points its filter keeps."""
    chosen = {row.tobytes() for row in condition.filter(x)}
    return np.array([row.tobytes() in chosen for row in x], bool)


def _part_of_outline(condition: Any, data: Any, domain: Domain, dtype: str) -> list[Region]:
    """Each point has a time and parameters of its own, if there are any.

    Along a curve with neither, the filter is asked at every few points, and at those between where its answer changes.
    """
    outline, others = domain.boundary, domain.columns - domain.dim
    along = np.repeat(np.arange(len(outline.points)), max(_POOL // 2 // len(outline.points), 1) if others else 1)
    unit, index = np.zeros((len(along), domain.columns)), np.arange(len(along))
    shares = np.random.default_rng(0).uniform(_MARGIN / 10, 1 - _MARGIN / 10, (len(along), others))
    unit[:, np.delete(np.arange(domain.columns), domain.space)] = shares
    points, stride = off_the_ends(domain, domain.from_unit(unit)), _STRIDE if domain.columns == domain.dim == 2 else 1
    points[:, domain.space] = outline.points[along]
    points = points.astype(dtype)
    asked = index[(index % stride == 0) | (np.diff(outline.owners[along], append=-1) != 0)]
    answers = np.interp(index, asked, np.where(selected(condition, points[asked]), 1, 0))
    chosen, unclear = answers == 1, (answers > 0) & (answers < 1)
    if unclear.any():
        chosen[unclear] = selected(condition, points[unclear])
    chosen &= ~excluded(points, data, domain)
    sides = len(outline.pieces) if domain.dim == 1 else 2 * domain.dim  # so that each end of an interval has a point
    share = sides * chosen.mean()
    return [Region(domain, pool=points[chosen], share=share, on_traced_boundary=True)] if chosen.any() else []


def _uncovered(points: np.ndarray, region: Region) -> np.ndarray:
    """The points for which the region does not stand already."""
    domain = region.domain
    interior = region.axis is None and not region.on_traced_boundary
    if region.pool is None:
        return points[:0] if interior else _elsewhere(points, [region])
    pool = KDTree(domain.to_unit(region.pool))
    gap = pool.query(pool.data, [2])[0].max() if domain.columns > 1 and len(region.pool) > 1 else 0.0
    if interior:
        gap = max(gap, 1 / _POOL)
    near = pool.query(domain.to_unit(points))[0] <= 3 * gap + (0 if interior else _BAND)
    return points[~near] if interior else np.vstack([points[~near], _elsewhere(points[near], [region])])


def _single_points(condition: Any, data: Any, domain: Domain, regions: list[Region], dtype: str) -> np.ndarray:
    """The points of the user's own data that the filter selects, and that lie in none of the regions.

    They are anchors or nodes of a grid, or they lie in a part that is too small for the probes.
    """
    points = off_the_ends(domain, data.train_x_all[domain.holds_times(data.train_x_all)])
    if not _varies(condition, Region(domain), dtype):  # Then it need not be asked about each point inside.
        on = condition.geom.on_initial if isinstance(condition, dde.icbc.IC) else condition.geom.on_boundary
        points = points[np.broadcast_to(on(points), len(points))]
    for region in regions:
        points = _uncovered(points, region) if len(points) else points
    points = condition.filter(points) if len(points) else points
    if regions and len(points) and not domain.is_box:
        # DeepXDE draws boundary points on edges that a difference removes, and takes seams of a union for boundary.
        on_the_outline = domain.boundary.holds(points[:, domain.space])
        points = points[on_the_outline | (domain.inside(points) & ~_at_the_outline(domain, points))]
    return points


def find_regions(condition: Any, data: Any, domain: Domain, dtype: str) -> list[Region]:
    """The parts of the domain that a condition's filter selects, down to about 1e-4 of a side, or 1e-3 of an outline.

    A box in time has sides in place of an outline, and so has a steady one for a periodic condition.
    """
    rng, whole = np.random.default_rng(0), Domain.of(data.geom)
    candidates, regions = [Region(domain, axis, side) for axis in domain.space for side in (0, 1)], []
    if not domain.is_box or (domain.steady and not isinstance(condition, dde.icbc.PeriodicBC)):
        candidates, regions = [], _part_of_outline(condition, data, domain, dtype)
    if not domain.steady and domain.lower == whole.lower:
        candidates.append(Region(domain, axis=domain.time))
    candidates.append(Region(domain))
    regions += [part for candidate in candidates if (part := _part_of(condition, candidate, rng, dtype))]
    at_the_end = (
        not domain.steady and domain.upper == whole.upper and all(region.axis is not None for region in regions)
    )
    if at_the_end and (final := _part_of(condition, Region(domain, axis=domain.time, side=1), rng, dtype)):
        regions.append(final)
    for region in sorted(regions, key=lambda region: region.share):
        larger = [other for other in regions if other.share > region.share and other.axis != region.axis]
        if region.pool is not None and len(_elsewhere(region.pool, larger)) < len(region.pool) / 10:
            regions.remove(region)  # It is only the rim of another side.
    single = _single_points(condition, data, domain, regions, dtype)
    return [*regions, Region(domain, pool=single)] if len(single) else regions
