"""The first moments after a jump in the data at the start, in which it diffuses into a layer of width √(D·t).

A network that lags behind that layer is wrong by its share of the domain, if only briefly.
"""

from collections.abc import Callable

import numpy as np

from ..problem.scales import Scales

_SHORTEST_STEP = 1e-8  # of the time span
_SOON = 0.02  # of the time span. The smooth part of a solution changes little until then.
_IN_THE_LAYER = 0.05  # A point is in the layer if the solution has changed there by this share of its size.
_POINTS = 2**14
_EARLIER_TIMES = 8


def _time_to_spread(scales: Scales, width: float) -> float:
    """When the layer has this width, both in the unit box. It is infinite if no jump diffuses at the start."""
    problem = scales.problem
    domain = problem.domain
    diffusivity = scales.diffusivity()
    if problem.is_later_slab or not diffusivity or not (problem.jumps or problem.contradicts_initial_data):
        return np.inf
    return float(max((width * domain.lengths.max()) ** 2 / (diffusivity * domain.duration), _SHORTEST_STEP))


def growing_steps(scales: Scales, width: float, until: float, growth: float) -> np.ndarray:
    """The ends of steps that grow by a factor, from the time at which the layer has this width to before `until`."""
    first = min(_time_to_spread(scales, width), until)
    return np.exp(np.arange(np.log(first), np.log(until / 2), np.log(growth)))


def lag(scales: Scales, values: Callable[[np.ndarray], np.ndarray], width: float) -> np.ndarray | float:
    """For each output, the error while the layer is thinner than `width`, and so too thin for a mesh.

    Until it travels faster than it spreads, the layer is self-similar, and what it holds grows as √t. That law is
    followed back from the end of this time, and compared with what the network's layer holds.

    Args:
        values: The solution in units of its size, at points of the unit box.
    """
    end = _time_to_spread(scales, width)
    if end == np.inf:
        return 0.0
    domain = scales.problem.domain
    travels_from = scales.diffusivity() / (scales.speed**2 * domain.duration + 1e-300)
    places = domain.spatial.even_points(_POINTS)
    times = min(end, travels_from, _SOON) / 4.0 ** np.arange(_EARLIER_TIMES)
    at_the_start, *later = (values(np.column_stack([places, np.full(len(places), t)])) for t in [0.0, *times])
    changes = np.abs(np.array(later) - at_the_start)
    held = np.mean(changes * (changes > _IN_THE_LAYER), axis=1)
    expected = held[0] * np.sqrt(times / times[0])[:, None]
    return np.asarray(np.abs(expected - held).max(axis=0))
