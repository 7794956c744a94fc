"""Where a condition holds, found by showing its filter probe points on each side, at the start and in the interior.

A filter loops over points in Python, which is slow. So it is asked only once, and training then draws its points from
the regions: from a whole side, or from the *pool* of probes that the filter selected.
"""

from dataclasses import replace

import numpy as np

from ..backend import dde
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.region import SMALL_SHARE, Region, TracedRegion
from .exclusions import excluded
from .filters import may_vary
from .overlaps import POOL_SIZE, counts_as_boundary, isclose_tolerance, not_covered, off_the_sides
from .unwrapping import DeepXDECondition

_PROBES = 512  # points with which a side is first tried
_STRIDE = 8  # Along a curve, the filter is first asked at one point in so many.
_MARGIN = 1e-3  # the share of a side by which probes keep clear of its edges


def find_regions(condition: DeepXDECondition, data: dde.data.PDE, domain: Domain, dtype: str) -> list[Region]:
    """The parts of the domain that a condition's filter selects.

    Parts are found down to about 1e-4 of a side, or 1e-3 of a traced boundary. Smaller ones are found only where the
    user's data have points.

    Args:
        condition: One that has a `filter`.
        data: The user's data.
        domain: The domain of the data, or one time slab of it.
        dtype: The float type of the points.
    """
    rng = np.random.default_rng(0)
    whole_domain = Domain.of(data.geom)
    regions: list[Region] = []
    candidates: list[Region] = []

    # A box in time has sides in place of a traced boundary, and so has a steady one for a periodic condition.
    has_sides = domain.is_box and (not domain.steady or isinstance(condition, dde.icbc.PeriodicBC))
    if has_sides:
        candidates += [Region(domain, axis, side) for axis in domain.space for side in (0, 1)]
    else:
        regions += _part_of_traced_boundary(condition, data, domain, dtype)
    if not domain.steady and domain.lower == whole_domain.lower:
        candidates.append(Region(domain, axis=domain.time))
    candidates.append(Region(domain))
    for candidate in candidates:
        regions += _part_of(condition, candidate, rng, dtype)

    # A condition that holds in the interior holds at the end too, and needs no region there.
    includes_the_end = not domain.steady and domain.upper == whole_domain.upper
    if includes_the_end and all(region.axis is not None for region in regions):
        regions += _part_of(condition, Region(domain, axis=domain.time, side=1), rng, dtype)

    regions = _without_rims(regions)
    single_points = _single_points(condition, data, domain, regions, dtype)
    if len(single_points):
        regions.append(Region(domain, pool=single_points))
    return regions


def selected(condition: DeepXDECondition, x: np.ndarray) -> np.ndarray:
    """Whether a condition's filter keeps each of the points. The filter itself returns only those that it keeps."""
    kept = {point.tobytes() for point in condition.filter(x)}
    return np.array([point.tobytes() in kept for point in x], bool)


def off_parameter_ends(domain: Domain, x: np.ndarray) -> np.ndarray:
    """The same points, moved just far enough that DeepXDE takes none for a parameter's end, and so for boundary."""
    x = x.copy()
    for column in domain.parameters:
        lower = domain.lower[column]
        upper = domain.upper[column]
        x[:, column] = x[:, column].clip(lower + 1.5 * isclose_tolerance(lower), upper - 1.5 * isclose_tolerance(upper))
    return x


def selects_parameter_ends(condition: DeepXDECondition, domain: Domain, dtype: str) -> bool:
    """Whether a condition's filter takes an end of a parameter's range for a boundary."""
    if not domain.parameters or not hasattr(condition, "filter"):
        return False
    interior = _probes(Region(domain), np.random.default_rng(0), 32, _MARGIN, dtype)
    counts_at_ends = []
    for column in domain.parameters:
        for end in (domain.lower[column], domain.upper[column]):
            at_end = interior.copy()
            at_end[:, column] = end
            counts_at_ends.append(len(condition.filter(at_end)))
    return max(counts_at_ends) > len(condition.filter(interior))


def check_distinct_sides(domain: Domain) -> None:
    """Refuse a domain that is so thin along some column that DeepXDE cannot tell its two sides from its interior."""
    for name, lower, upper in zip(domain.names, domain.lower, domain.upper, strict=True):
        if upper - lower < 3 * isclose_tolerance(max(abs(lower), abs(upper))):
            raise SetupError(
                f"{name} runs from {lower!r} to {upper!r}, and DeepXDE's isclose takes much of that for its ends. "
                f"Measure {name} from {lower!r}, in a unit that makes its range about one."
            )


def _probes(region: Region, rng: np.random.Generator, count: int, margin: float | np.ndarray, dtype: str) -> np.ndarray:
    """Up to `count` points of a region that keep clear of its edges, where DeepXDE puts a point on two sides at once.

    The `margin` is in the unit box. It is one number, or one for each column.
    """
    domain = region.domain
    unit = region.unit(rng, count)
    shrunk = margin + unit * (1 - 2 * margin)
    is_free = np.arange(domain.columns) != region.axis
    unit[:, is_free] = shrunk[:, is_free]
    x = off_parameter_ends(domain, domain.from_unit(unit)).astype(dtype)
    if not domain.is_box:
        x = x[domain.inside(x) & ~counts_as_boundary(domain, x)]
    return x


def _part_of(condition: DeepXDECondition, candidate: Region, rng: np.random.Generator, dtype: str) -> list[Region]:
    """What the filter selects of a whole side, of the start or the end, or of the interior: one region, or none."""
    domain = candidate.domain
    probes = _probes(candidate, rng, _PROBES, _MARGIN, dtype)
    if not may_vary(condition, candidate, dtype):
        majority_is_selected = len(condition.filter(probes[:9])) > 4
        return [candidate] if majority_is_selected else []

    share = len(condition.filter(probes)) / len(probes)
    if SMALL_SHARE < share < 1:
        pool = condition.filter(_probes(candidate, rng, POOL_SIZE, _MARGIN, dtype))
    elif candidate.axis is None:
        return [candidate] if share == 1 else []
    else:
        # The probes may have missed a slot or a pulse, or a gap for one, and it may well lie at an edge.
        largest_coordinates = np.abs([domain.lower, domain.upper]).max(axis=0)
        least_margin = 1e-6 + 2 * isclose_tolerance(largest_coordinates) / domain.size
        fine_probes = _probes(candidate, np.random.default_rng(1), POOL_SIZE, np.minimum(least_margin, 0.4), dtype)
        pool = condition.filter(fine_probes)
        share = len(pool) / POOL_SIZE
    if share == 1:
        return [candidate]
    if not len(pool):
        return []
    return [replace(candidate, pool=pool, share=share)]


def _part_of_traced_boundary(
    condition: DeepXDECondition, data: dde.data.PDE, domain: Domain, dtype: str
) -> list[Region]:
    """What the filter selects of the points of a shape's boundary: one region, or none.

    On a curve with neither time nor parameters, the filter is asked at every few points, and then at those between
    which its answer changes.
    """
    boundary = domain.boundary
    points, pieces = _boundary_probes(domain, dtype)
    stride = _STRIDE if domain.columns == domain.dim == 2 else 1
    indices = np.arange(len(points))
    ends_a_piece = np.diff(pieces, append=-1) != 0
    asked = indices[(indices % stride == 0) | ends_a_piece]
    answers = np.where(selected(condition, points[asked]), 1, 0)

    interpolated = np.interp(indices, asked, answers)
    is_selected = interpolated == 1
    is_unclear = (interpolated > 0) & (interpolated < 1)
    if is_unclear.any():
        is_selected[is_unclear] = selected(condition, points[is_unclear])
    is_selected &= ~excluded(points, data, domain)
    if not is_selected.any():
        return []
    # In one dimension each piece counts as a side, so that each end of an interval gets a point.
    sides = len(boundary.pieces) if domain.dim == 1 else 2 * domain.dim
    # Neighbouring points have unrelated times. So a filter that reads the time takes or leaves single ones.
    switches = np.diff(is_selected)
    at_all_times = domain.dim > 1 and not np.any(switches[1:] & switches[:-1])
    return [TracedRegion(domain, pool=points[is_selected], share=sides * is_selected.mean(), at_all_times=at_all_times)]


def _boundary_probes(domain: Domain, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """The points of a traced boundary in their order, each with a random time and parameters, if there are any.

    Returns:
        The points (points, columns), and the index of the piece on which each lies.
    """
    boundary = domain.boundary
    other_columns = np.delete(np.arange(domain.columns), domain.space)
    repeats = 1
    if len(other_columns):
        repeats = max(POOL_SIZE // 2 // len(boundary.points), 1)
    indices = np.repeat(np.arange(len(boundary.points)), repeats)

    rng = np.random.default_rng(0)
    unit = np.zeros((len(indices), domain.columns))
    unit[:, other_columns] = rng.uniform(_MARGIN / 10, 1 - _MARGIN / 10, (len(indices), len(other_columns)))
    points = off_parameter_ends(domain, domain.from_unit(unit))
    points[:, domain.space] = boundary.points[indices]
    return points.astype(dtype), boundary.piece_indices[indices]


def _without_rims(regions: list[Region]) -> list[Region]:
    """The regions, without those that are only the rim of a larger one on another side."""
    kept = list(regions)
    for region in sorted(regions, key=lambda region: region.share):
        if region.pool is None:
            continue
        larger = [other for other in kept if other.share > region.share and other.axis != region.axis]
        if len(off_the_sides(region.pool, larger)) < len(region.pool) / 10:
            kept.remove(region)
    return kept


def _single_points(
    condition: DeepXDECondition, data: dde.data.PDE, domain: Domain, regions: list[Region], dtype: str
) -> np.ndarray:
    """The points of the user's own data that the filter selects, and that lie in none of the regions.

    They are anchors or nodes of a grid, or they lie in a part that is too small for the probes.
    """
    points = off_parameter_ends(domain, data.train_x_all[domain.holds_times(data.train_x_all)])
    if not may_vary(condition, Region(domain), dtype):  # Then it need not be asked about each point inside.
        geometry = condition.geom
        is_eligible = geometry.on_initial if isinstance(condition, dde.icbc.IC) else geometry.on_boundary
        points = points[np.broadcast_to(is_eligible(points), len(points))]
    for region in regions:
        if len(points):
            points = not_covered(points, region)
    if len(points):
        points = condition.filter(points)
    if regions and len(points) and not domain.is_box:
        # DeepXDE draws boundary points on edges that a difference removes, and takes seams of a union for boundary.
        truly_on_boundary = domain.boundary.holds(points[:, domain.space])
        truly_inside = domain.inside(points) & ~counts_as_boundary(domain, points)
        points = points[truly_on_boundary | truly_inside]
    return points
