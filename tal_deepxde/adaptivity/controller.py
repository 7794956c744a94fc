"""The controller: which action to take next on a time slab. It is a pure function of the attempts so far.

An attempt's *error ratio* is its estimated error over what the slab is allowed. Up to one is good enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

AIM = 0.7  # the share of the tolerance that is aimed for, as the estimate may be a little low

_MOST_RESTARTS = 2  # on one slab
_MOST_WIDENINGS = 2  # of one network
_MOST_NEW_NETWORKS = 3  # on one slab, after which it is shortened no further
_HELPED = 0.7  # A shorter slab or a larger network has helped if it leaves at most this share of the error.
_USUAL_GAIN = 1.6  # the factor by which a first refinement is expected to lower the error
_REFINEMENTS_FIRST = 3  # On an interval, so many are worth trying before a shorter slab.
_LEAST_GAIN = 1.15  # for another refinement
_NEARLY_THERE = 1.15  # an error ratio for which it does not pay to give up a run on the whole time span
# These two are error ratios beyond one dimension. There, refining a widened network costs as much as a whole run. The
# second was set on water that meets a pillar.
_ENOUGH_ONCE_WIDENED = 1.2
_WORTH_A_SHORTER_SLAB = 2.0
# Error ratios from which splitting comes first. A single network's solution is set back when small ones take its place.
_WORTH_DIVIDING = 4.0
_WORTH_SPLITTING_AGAIN = 1.5


class Action(Enum):
    """What can be done on a time slab. Checkpoints store the values."""

    START = "start"  # the first run
    RESTART = "again"  # from other random weights
    SHORTEN = "cut"  # from new weights, on a shorter slab
    REFINE = "refine"  # further steps, on newly adapted points
    WIDEN = "widen"  # further steps, with a wider copy of the network
    SPLIT = "split"  # further steps, with more subdomains
    LOWER_VISCOSITY = "sharpen"  # further stages, down to a lower added viscosity

    @property
    def from_new_weights(self) -> bool:
        return self in (Action.START, Action.RESTART, Action.SHORTEN)


@dataclass(frozen=True)
class Attempt:
    """The outcome of one training run on the slab under way.

    Attributes:
        action: What led to it.
        length: That of its slab.
        accurate_share: The share of the slab that passes before the error is too large.
        widenings: How often its network has been widened.
        subdomains: The number that its network has.
        diverged: Whether it is nowhere near a solution.
        mostly_viscous: Whether most of its error is the width that an added viscosity gives to the layers.
    """

    action: Action
    length: float
    error_ratio: float
    accurate_share: float = 0.0
    widenings: int = 0
    subdomains: int = 1
    diverged: bool = False
    mostly_viscous: bool = False


def _new_networks(attempts: Sequence[Attempt]) -> list[int]:
    """The indices of the attempts that began from new weights."""
    return [index for index, attempt in enumerate(attempts) if attempt.action.from_new_weights]


def _last_gain(attempts: Sequence[Attempt]) -> float:
    """The factor by which the last continuation of the present network lowered its error."""
    if attempts[-1].action.from_new_weights:
        return _USUAL_GAIN
    return attempts[-2].error_ratio / attempts[-1].error_ratio


def _splitting_helped(of_one_solution: Sequence[Attempt]) -> bool:
    """Whether the last two splits together have helped. One alone may have gone where little was to be gained."""
    ratios = [attempt.error_ratio for attempt in of_one_solution]
    splits = [index for index, attempt in enumerate(of_one_solution) if attempt.action is Action.SPLIT]
    return len(splits) < 2 or min(ratios[splits[-2] :]) < _HELPED * min(ratios[: splits[-2]])


@dataclass(frozen=True)
class Controller:
    """The rules that all kinds of problem share. A subclass ranks the actions for its own kind.

    Attributes:
        can_shorten: Whether the problem can be solved slab by slab.
        can_replace_network: False if the user has given the network that is to be trained.
        can_split: Whether that network may be divided into subdomains.
        divides_below: The error ratio up to which dividing it comes before all else.
    """

    can_shorten: bool
    can_replace_network: bool
    can_split: bool = False
    divides_below: float = 0.0

    def decide(self, attempts: Sequence[Attempt], on_whole_span: bool) -> list[Action]:
        """The actions that promise a smaller error, the best first. With none, the best attempt is accepted."""
        last = attempts[-1]
        if last.error_ratio <= self._acceptable_ratio(last):
            return []
        if last.mostly_viscous:
            return [Action.LOWER_VISCOSITY]
        promising = self._promising(attempts)
        actions = self._without_splitting(attempts, promising, on_whole_span)
        if Action.SPLIT not in promising:
            return actions
        if last.subdomains > 1:
            is_worth_it = last.error_ratio > _WORTH_SPLITTING_AGAIN
            return [Action.SPLIT, *actions] if is_worth_it else [*actions, Action.SPLIT]
        if _WORTH_DIVIDING < last.error_ratio <= self.divides_below:
            actions.insert(0, Action.SPLIT)
        elif Action.WIDEN in actions:  # That is left for a solution with too many fronts to be divided.
            actions.insert(actions.index(Action.WIDEN), Action.SPLIT)
        return actions

    def _without_splitting(
        self, attempts: Sequence[Attempt], promising: set[Action], on_whole_span: bool
    ) -> list[Action]:
        last = attempts[-1]
        nearly_there = min(attempt.error_ratio for attempt in attempts) < _NEARLY_THERE
        if not math.isfinite(last.error_ratio):
            return _only(promising, Action.RESTART, Action.SHORTEN)
        if Action.RESTART in promising:
            return _only(promising, Action.SHORTEN, Action.RESTART)
        if on_whole_span and self.can_shorten and nearly_there:
            return _only(promising, Action.REFINE)
        return self._ranked(attempts, promising)

    def _promising(self, attempts: Sequence[Attempt]) -> set[Action]:
        """The actions that are possible, are not used up, and helped when they were last taken."""
        last = attempts[-1]
        actions = [attempt.action for attempt in attempts]
        ratios = [attempt.error_ratio for attempt in attempts]
        new = _new_networks(attempts)
        widened = [index for index in range(new[-1], len(attempts)) if actions[index] is Action.WIDEN]
        shortening_helped = len(new) < 2 or ratios[new[-1]] <= _HELPED * ratios[new[-2]]
        widening_helped = not widened or last.error_ratio < _HELPED * ratios[widened[-1] - 1]

        promising = set()
        if self.can_shorten and shortening_helped and len(new) <= _MOST_NEW_NETWORKS:
            promising.add(Action.SHORTEN)
        if self.can_replace_network and last.diverged and actions.count(Action.RESTART) < _MOST_RESTARTS:
            promising.add(Action.RESTART)
        if _last_gain(attempts) > _LEAST_GAIN:
            promising.add(Action.REFINE)
        if self.can_replace_network and last.subdomains == 1 and last.widenings < _MOST_WIDENINGS and widening_helped:
            promising.add(Action.WIDEN)
        if self.can_split and _splitting_helped(attempts[new[-1] :]):
            promising.add(Action.SPLIT)
        return promising

    def _acceptable_ratio(self, last: Attempt) -> float:
        return 1.0

    def _ranked(self, attempts: Sequence[Attempt], promising: set[Action]) -> list[Action]:
        """The actions after an attempt that is a solution, but not yet an accurate one."""
        raise NotImplementedError


def _only(promising: set[Action], *ranking: Action) -> list[Action]:
    return [action for action in ranking if action in promising]


class IntervalController(Controller):
    """In one dimension a shorter slab is cheap. So it refines only if that is likely to reach the tolerance."""

    def _ranked(self, attempts: Sequence[Attempt], promising: set[Action]) -> list[Action]:
        if attempts[-1].error_ratio < _last_gain(attempts) ** _REFINEMENTS_FIRST:
            return _only(promising, Action.REFINE, Action.SHORTEN, Action.WIDEN)
        return _only(promising, Action.SHORTEN, Action.REFINE, Action.WIDEN)


class MultiDimensionalController(Controller):
    """Beyond one dimension, learning the initial state of another slab costs more than a shorter slab mostly gains."""

    def _acceptable_ratio(self, last: Attempt) -> float:
        return _ENOUGH_ONCE_WIDENED if last.widenings else 1.0

    def _ranked(self, attempts: Sequence[Attempt], promising: set[Action]) -> list[Action]:
        last = attempts[-1]
        if last.error_ratio < 1 / AIM:  # It is within the tolerance itself.
            return _only(promising, Action.REFINE)
        if last.error_ratio < _WORTH_A_SHORTER_SLAB:
            return _keeping_the_slab(last, promising)
        return _only(promising, Action.SHORTEN, Action.REFINE, Action.WIDEN)


class FamilyController(MultiDimensionalController):
    """A family's refinement also moves points to its worst members. So that comes first, and then more weights."""

    def _ranked(self, attempts: Sequence[Attempt], promising: set[Action]) -> list[Action]:
        last = attempts[-1]
        if last.error_ratio < 1 / AIM:
            return _only(promising, Action.REFINE)
        is_within_reach = last.error_ratio < _last_gain(attempts)  # of one more refinement
        if last.action is Action.REFINE and not last.widenings and not is_within_reach:
            return _only(promising, Action.WIDEN, Action.REFINE, Action.SHORTEN)
        return _keeping_the_slab(last, promising)


def _keeping_the_slab(last: Attempt, promising: set[Action]) -> list[Action]:
    """The ranking that shortens the slab last. A network that was just widened is refined, as that pays only later."""
    if last.action is Action.WIDEN:
        promising = promising | {Action.REFINE}
    return _only(promising, Action.REFINE, Action.WIDEN, Action.SHORTEN)
