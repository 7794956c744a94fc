"""What to do next, decided from plain numbers: the estimates so far, and the work that is left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

AIM = 0.7  # of the tolerance, as the estimate may be a little low
FRESH = "start", "again", "cut"  # the moves that begin from new weights
_AGAIN = 2  # times in a window
_WIDEST = 2  # times that a network is widened
_HELPED = 0.7  # A cut or a wider network has helped if it leaves this much of the error.
_CUTS = 3  # in a row
_NEAR_AND_DEAR = 1.2  # Beyond one dimension, a round with a widened network costs as much as a whole pass.
_WORTH_A_CUT = 2.0  # There, a larger excess takes several dear rounds. Set on water that meets a pillar.
_NEAR = 1.15  # An excess below this on the whole time span is not worth starting again for.


@dataclass(frozen=True)
class Outcome:
    """Of one pass on the window under way."""

    move: str  # what led to it: "start", "again", "cut", "refine", "widen" or "sharpen"
    length: float
    excess: float  # its error against what the window may have. Up to one is good enough.
    sound: float  # the share of the window that passes before the error is too large
    width: int  # how often its network has been widened
    broken: bool = False  # It is nowhere near a solution.
    viscous: bool = False  # Most of its error is the width that an added viscosity gives to the layers.


def excess(total: np.ndarray, earlier: np.ndarray, tolerance: float, done: float, share: float) -> np.ndarray:
    """A window's own error over its allowance, at each time.

    `total` and `earlier` are the error and its part that was handed on, (times, outputs). The window begins
    when `done` of the time span is over, and takes `share` of it. It may use the whole aim for a while, but must hand
    on less: half of the aim is there from the start, and the rest is given out evenly.
    """
    aim, handed_on = AIM * tolerance, earlier.max(axis=0)
    left = np.maximum(aim - handed_on, aim / 4) * max(share / (1 - done), 0.2)
    # Once the tolerance is lost, a window only has to add little to that.
    left = np.where(handed_on > tolerance, handed_on / 3, left)
    allowed = np.maximum(np.full((len(total), 1), aim), handed_on + left)
    allowed[-1] = np.maximum(aim * (1 + done + share) / 2, handed_on + left)
    return np.max((total - earlier) / (allowed - earlier), axis=1)


def first_length(duration: float, crossings: float, tolerance: float) -> float:
    """One network holds a few crossings of the domain by the fastest wave."""
    return duration if crossings <= 2 * max(tolerance / 1e-3, 0.2) ** 0.45 else duration / crossings


def next_length(outcomes: Sequence[Outcome], length: float) -> float:
    """After a window of this length was taken. What counts is how it did before any refinement.

    Part of a window's error comes from learning the state at its start. So one that did well in the end is not
    shortened, and after a cut that gained little the next is longer again.
    """
    fresh = [o for o in outcomes if o.move in FRESH]
    first = [o for o in fresh if o.length == length][-1]
    least = 1.0 if min(o.excess for o in outcomes) <= 1.5 else 0.75
    if first.move == "cut" and first.excess > _HELPED * fresh[fresh.index(first) - 1].excess:
        least = 1.5
    # A converged pass's error rises steeply once its window is too long, so windows grow with care.
    return length * float(np.clip((1.2 / max(first.excess, 1e-9)) ** 0.25, least, 2.2))


def cut_length(outcome: Outcome) -> float:
    return outcome.length * float(np.clip(min(outcome.excess**-0.45, 3 * outcome.sound), 0.2, 0.5))


def sharpening(outcome: Outcome) -> float:
    """The factor on an added viscosity. A layer's width falls at least like its root."""
    return float(np.clip(0.7 / outcome.excess**2, 1 / 30, 1 / 2))


def window_end(start: float, length: float, stops: Sequence[float], passes_left: float) -> float:
    """Windows of about this length fill the time to the next of `stops` evenly. The last stop must be reached."""
    affordable, final = max(math.floor(passes_left), 1), stops[-1]
    ahead = [stop for stop in stops if stop > start]
    stop = ahead[0] if len(ahead) <= affordable else final
    length = max(length, (final - start) / affordable)
    count = max(math.ceil((stop - start) / length - 0.25), 1)
    return stop if count == 1 else float(np.float32(start + (stop - start) / count))


def moves(
    outcomes: Sequence[Outcome],
    can_cut: bool,
    new_nets: bool,
    on_a_plane: bool = False,
    whole_span: bool = False,
    family: bool = False,
) -> list[str]:
    """The moves that promise something, the best first. With none, the best pass so far is taken."""
    last = outcomes[-1]
    if last.excess <= (_NEAR_AND_DEAR if last.width and on_a_plane else 1):
        return []
    if last.viscous:
        return ["sharpen"]
    fresh = [k for k, o in enumerate(outcomes) if o.move in FRESH]
    cut_helped = len(fresh) < 2 or outcomes[fresh[-1]].excess <= _HELPED * outcomes[fresh[-2]].excess
    chain = [o.excess for o in outcomes[fresh[-1] :]]
    gain = chain[-2] / chain[-1] if len(chain) > 1 else 1.6
    widenings = [k for k, o in enumerate(outcomes) if o.move == "widen" and k > fresh[-1]]
    widening_helped = not widenings or last.excess < _HELPED * outcomes[widenings[-1] - 1].excess
    promising = {
        "cut": can_cut and cut_helped and len(fresh) <= _CUTS,
        "again": new_nets and last.broken and [o.move for o in outcomes].count("again") < _AGAIN,
        "refine": gain > 1.15,
        "widen": new_nets and last.width < _WIDEST and widening_helped,
    }
    if not math.isfinite(last.excess):
        order = ["again", "cut"]
    elif promising["again"]:
        order = ["cut", "again"]
    elif whole_span and can_cut and min(o.excess for o in outcomes) < _NEAR or on_a_plane and last.excess < 1 / AIM:
        order = ["refine"]
    elif family and last.move == "refine" and not last.width:  # Its points have moved, so now it lacks weights.
        order = ["widen", "refine", "cut"]
    elif family or (on_a_plane and last.excess < _WORTH_A_CUT):
        # There, learning a state that is handed on costs more than a cut gains. A family moves its points, too.
        promising["refine"] |= last.move == "widen"  # New weights take more than one round to pay.
        order = ["refine", "widen", "cut"]
    elif not on_a_plane and last.excess < gain ** (3 if whole_span else 1):
        order = ["refine", "cut", "widen"]
    else:
        order = ["cut", "refine", "widen"]
    return [move for move in order if promising[move]]
