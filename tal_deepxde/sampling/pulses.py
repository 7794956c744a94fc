"""Points in and round narrow sources.

Each source lies in a nest of boxes that grow threefold, and each box has as many points. Together with the other
points they are a quadrature rule, so the residual's integrals over control volumes hold the source's whole strength.
"""

from collections.abc import Sequence

import numpy as np

from ..geometry.domain import Domain
from ..geometry.points import unit_points
from ..geometry.pulses import Pulse
from ..geometry.region import Region

_GROWTH = 3
_WIDEST = 0.12  # in the unit box. The other points resolve what is wider.
_ON_A_LINE = 48  # points in a box. As a multiple of the growth, it lets the rules of two boxes meet with no gap.
_IN_A_BOX = 192
_MOVED = 3  # One in so many of a condition's points is moved to the pulses.
_NEAREST = 32  # points of a pool
_NEAR = 0.01  # in the unit box
_FIRMNESS = 10.0  # With less weight, the solution does not follow a sudden pulse while that lasts.
_UNUSED = 1e-12  # the factor on the weights of a point that is replaced. A batch's size must not change.


def _nested_boxes(domain: Domain, pulses: Sequence[Pulse]) -> list[np.ndarray]:
    """The corners (2, columns) of each box that meets the domain, in the unit box. The widest come first."""
    boxes = []
    for pulse in pulses:
        half_widths = np.array(pulse.widths) / 2
        lower, upper = domain.to_unit(np.array([pulse.centre - half_widths, pulse.centre + half_widths]))
        widths = upper - lower
        levels = max(1 + int(np.log(_WIDEST / widths.max()) / np.log(_GROWTH)), 1)
        for level in range(levels):
            corners = (lower + upper) / 2 + np.outer([-0.5, 0.5], widths) * _GROWTH**level
            boxes.append(np.where(widths > 0, corners.clip(0, 1), [[0], [1]]))
    within = [box for box in boxes if np.all(box[1] > box[0])]
    return sorted(within, key=lambda box: -np.min(box[1] - box[0]))


def _points_in_a_box(domain: Domain) -> int:
    return _ON_A_LINE if domain.columns == 1 else _IN_A_BOX


def count_round(domain: Domain, pulses: Sequence[Pulse]) -> int:
    """The number of points that `with_points_round` adds."""
    return len(_nested_boxes(domain, pulses)) * _points_in_a_box(domain)


def with_points_round(
    pulses: Sequence[Pulse],
    domain: Domain,
    rng: np.random.Generator,
    unit: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points of the unit box, their weights and their shares of the volume, with those near each pulse replaced.

    In a box of volume V, the residual may be as large as 1/V. So its squares are integrated with the further weight V.
    """
    count = _points_in_a_box(domain)
    total_weight = weights.sum()
    mean_weight = weights.mean()
    for lower, upper in _nested_boxes(domain, pulses):
        # Along each axis, this is the midpoint rule.
        ranks = unit_points(rng, count, domain.columns, "lattice").argsort(axis=0).argsort(axis=0)
        new = lower + (upper - lower) * (ranks + 0.5) / count
        is_inside = domain.inside(domain.from_unit(new))
        new[~is_inside] = unit[0]
        is_replaced = np.all((unit >= lower) & (unit <= upper), axis=1)
        in_use = np.concatenate([np.where(is_replaced, _UNUSED, 1), np.where(is_inside, 1, _UNUSED)])

        volume = np.prod(upper - lower) / domain.volume_fraction
        # Nothing is integrated along a parameter, so a narrow range of members counts as much as a wide one.
        in_one_member = np.prod(np.delete(upper - lower, domain.parameters))
        weight = min(_FIRMNESS * total_weight * in_one_member**2 / count, mean_weight)
        unit = np.vstack([unit, new])
        weights = np.maximum(in_use * np.append(weights, np.full(count, weight)), _UNUSED**2)
        volumes = in_use * np.append(volumes, np.full(count, volume / count))
    return unit, weights, volumes


def moved_to_pulses(pulses: Sequence[Pulse], region: Region, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """A condition's points, of which some now lie at the times, or in the members, at which a pulse acts.

    Where a condition is known only by a pool of points, those of the pool that are nearest are moved there.
    """
    domain = region.domain
    fixed = {*domain.space, region.axis}
    boxes = _nested_boxes(domain, [pulse for pulse in pulses if fixed.isdisjoint(pulse.thin_axes)])
    boxes = [box for box in boxes if np.min(box[1] - box[0]) < 2 * _NEAR]
    moved = x.copy()
    for k, (lower, upper) in enumerate(boxes):
        rows = np.arange(len(x))[k * _MOVED :: len(boxes) * _MOVED]
        is_thin = upper - lower < 1
        sources = x[rows]
        targets = domain.from_unit(rng.uniform(lower, upper, sources.shape))
        if region.pool is not None:
            distances = np.abs(domain.to_unit(region.pool) - (lower + upper) / 2)[:, is_thin].max(axis=1)
            nearest = np.argsort(distances)[:_NEAREST]
            if distances[nearest[0]] > _NEAR:  # The condition does not hold there.
                continue
            sources = region.pool[rng.choice(nearest, len(rows))]
            targets = targets.clip(region.pool.min(axis=0), region.pool.max(axis=0))
        moved[rows] = np.where(is_thin, targets, sources)
    return moved
