"""The lengths of the time slabs, which are controlled as an ODE solver controls its steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .controller import Action, Attempt

_HELPED = 0.7  # A shorter slab has helped if it leaves at most this share of the error.
_MOST_GROWTH = 2.2  # from one slab to the next
_BEYOND_THE_LONGEST = 1.1  # the most by which a slab may exceed all before it, once one has been shortened
_SHORTENING = 0.2, 0.5  # the range of the factor on a slab that is too long


@dataclass(frozen=True)
class SlabLengths:
    """The rules for a slab's length.

    Attributes:
        duration: Of the whole time span.
        crossings: How often the fastest wave crosses the domain in that time.
        stretch: A factor on the first length.
    """

    duration: float
    crossings: float
    tolerance: float
    stretch: float = 1.0

    def first(self) -> float:
        """The whole span if one network holds so many crossings, about two at a tolerance of 1e-3. Otherwise one."""
        held = 2 * max(self.tolerance / 1e-3, 0.2) ** 0.45
        length = self.duration if self.crossings <= held else self.duration / self.crossings
        return self.stretch * length

    def shortened(self, attempt: Attempt) -> float:
        """The length to try after an attempt whose error was too large."""
        factor = min(attempt.error_ratio**-0.45, 3 * attempt.accurate_share)
        return attempt.length * float(np.clip(factor, *_SHORTENING))

    def following(self, attempts: Sequence[Attempt], length: float) -> float:
        """The length after a slab of this length was accepted: length·(1.2/ratio)^¼, within limits.

        The error ratio is that before any refinement. It rises steeply once a slab is too long, hence the small power.
        Part of it comes from learning the initial state. So a slab that did well in the end is not followed by a
        shorter one, and after a shortening that gained little the next is longer again.
        """
        new_networks = [attempt for attempt in attempts if attempt.action.from_new_weights]
        unrefined = [attempt for attempt in new_networks if attempt.length == length][-1]
        least = 1.0 if min(attempt.error_ratio for attempt in attempts) <= 1.5 else 0.75
        if unrefined.action is Action.SHORTEN:
            longer = new_networks[new_networks.index(unrefined) - 1]
            if unrefined.error_ratio > _HELPED * longer.error_ratio:
                least = 1.5
        factor = (1.2 / max(unrefined.error_ratio, 1e-9)) ** 0.25
        return length * float(np.clip(factor, least, _MOST_GROWTH))

    def longest(self, accepted: Sequence[float]) -> float:
        """The most that the next slab may take, after slabs of these lengths of which one had to be shortened.

        The error can rise a hundredfold when a slab is doubled. So a shortened slab does very well, which is no reason
        to try the length that has failed again.
        """
        return _BEYOND_THE_LONGEST * max(accepted)


def slab_end(start: float, length: float, stops: Sequence[float], affordable_runs: float) -> float:
    """The end of the next slab, such that slabs of about this length fill the time up to the next stop evenly.

    Args:
        stops: The times at which a slab should end. The last is the end of the time span, which must be reached.
        affordable_runs: How many training runs the work that is left allows. Slabs are lengthened to fit that.
    """
    affordable = max(math.floor(affordable_runs), 1)
    final = stops[-1]
    ahead = [stop for stop in stops if stop > start]
    stop = ahead[0] if len(ahead) <= affordable else final
    length = max(length, (final - start) / affordable)
    count = max(math.ceil((stop - start) / length - 0.25), 1)
    if count == 1:
        return stop
    return float(np.float32(start + (stop - start) / count))  # A float32 network must see the same end.
