"""Jumps and narrow pulses of a function along a line, found from its values at very many points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

POINTS = 2**17  # along a line, so that nothing wider than 1e-5 of it lies between two
POSITIONS = (np.arange(POINTS) + 0.5) / POINTS

_WINDOW = 2048  # points, over which a smooth function has nearly one slope
_STEEPER = 8  # A step stands out if it departs from the usual one by this many times the usual departure.
_SMALLEST = 0.02  # of the function's usual range. A smaller change is no feature.
_ROUNDING = 1e-4  # A change by less than this share of the function's size may be rounding.
_TAIL = 2e-3  # the share of a feature's variation that may lie beyond each of its ends
_FLANK = 0.1  # and the share above which what lies beside it is still a part of it
_CLOSER = 4096  # points in a second look at a feature
_MOST = 16  # on one line


class Span(NamedTuple):
    """A short part of a line within which a function changes much.

    Attributes:
        is_pulse: Whether the function comes back. If not, it jumps.
    """

    start: float
    end: float
    is_pulse: bool


def _with_flanks(steps: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """A range of steps, widened while the function goes on changing on both its sides.

    The top of a wide pulse stands out from its flanks as a narrow pulse would.
    """
    while start > 0 and end < len(steps):
        wider = max(2 * start - end, 0), min(2 * end - start, len(steps))
        departures = np.abs(steps[slice(*wider)] - np.median(steps[slice(*wider)]))
        before, within, after = (part.sum() for part in np.split(departures, [start - wider[0], end - wider[0]]))
        if min(before, after) <= _FLANK * within:
            break
        start, end = wider
    return start, end


def sharp_spans(values: np.ndarray) -> list[Span]:
    """The sharp parts of a function, given its values at `POSITIONS`. Those are NaN where the line is outside."""
    known = values[np.isfinite(values)]
    if not len(known) or known.min() == known.max():
        return []
    usual_range = np.ptp(np.quantile(known[::64], [0.01, 0.99])) or np.ptp(known)
    least_change = max(_SMALLEST * usual_range, _ROUNDING * np.median(np.abs(known[::64])))

    steps = np.nan_to_num(np.diff(values, append=values[-1]), posinf=0, neginf=0).reshape(-1, _WINDOW)
    departures = steps - np.median(steps[:, ::16], axis=1, keepdims=True)
    sizes = np.abs(departures)
    # Every 16th step shows what is usual. Rounding makes a staircase of a smooth function, whose steps are usual too.
    rounding = np.finfo(np.float32).eps * np.median(np.abs(known[::64]))
    usual = np.quantile(sizes[:, ::16], 0.25, axis=1, keepdims=True) + least_change / POINTS + rounding
    departures = np.where(sizes > _STEEPER * usual, departures, 0)
    is_sharp = np.ptp(np.cumsum(np.pad(departures, [(0, 0), (1, 0)]), axis=1), axis=1) > least_change

    spans = []
    for (windows,) in ndimage.find_objects(ndimage.label(is_sharp)[0]):
        # A feature's tail may lie in the window beside it.
        first = max(windows.start - 1, 0)
        own = departures[first : windows.stop + 1].ravel()
        variation = np.cumsum(np.abs(own))
        start, end = first * _WINDOW + np.searchsorted(variation, variation[-1] * np.array([_TAIL, 1 - _TAIL]))
        is_pulse = abs(own.sum()) < variation[-1] / 2
        start, end = _with_flanks(steps.ravel(), start, end + 2)
        spans.append(Span(start / POINTS, min(end / POINTS, 1.0), bool(is_pulse)))
    return sorted(spans, key=lambda span: span.end - span.start)[:_MOST]


def tightened(span: Span, function: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
    """The ends of a span, from a closer look at the function. They are just outside a sudden pulse's edges."""
    positions = np.linspace(span.start, span.end, _CLOSER)
    variation = np.cumsum(np.abs(np.nan_to_num(np.diff(function(positions)), posinf=0, neginf=0)))
    if not variation[-1] > 0:
        return span.start, span.end
    start, end = np.searchsorted(variation, variation[-1] * np.array([_TAIL, 1 - _TAIL]))
    return float(positions[max(start - 1, 0)]), float(positions[min(end + 2, _CLOSER - 1)])
