"""How the damping λ of one Gauss-Newton step is found: by trials, until one lowers the loss.

A trial is judged on two batches together: the one to which it is fitted, and a control batch to which it is not.
"""

from typing import Protocol

import numpy as np

from .residuals import sum_of_squares

_MIN_DAMPING = 1e-14
_MAX_DAMPING = 1e6
# The factors on a common damping, after a trial that is refused and after one that is accepted. In a stage it has to
# fall a millionfold, with hardly a refusal, so its decrease sets the number of steps.
_INCREASE = 4
DECREASE = 0.25
# That decrease where the optimizer has a memory. There the gaps between the points limit a step, and a damping that
# falls quickly ends a stage before its layers have narrowed.
DECREASE_WITH_MEMORY = 0.5
# Those on one group's damping, after a trial that is accepted: if its own loss has risen by a share, and if not.
_GROUP_INCREASE = 3
_GROUP_DECREASE = 0.4
_NOTABLE_RISE = 0.1
# After a trial that is refused, the factor for the groups whose loss rose most, and for the others in which it rose.
_FOR_THE_WORST = 8
_FOR_THE_WORSE = 2
# A residual of the control batch whose square is above this share of the loss counts only by its logarithm.
_OUTLIER_SHARE = 0.01


class DampingSearch(Protocol):
    """The search in one step.

    Attributes:
        damping: That of the next trial, or of the next step once the search has ended. It may differ by group.
    """

    damping: np.ndarray

    def increase(self) -> None:
        """Rounding has left the damped matrix indefinite."""

    def accepts(self, residuals: np.ndarray, of_the_control: np.ndarray) -> bool:
        """Judge a trial by its residuals on both batches, and set the damping that comes next."""

    def give_up(self) -> None:
        """No trial has been accepted."""


def _cauchy_losses(residuals: np.ndarray, loss: float) -> tuple[float, np.ndarray]:
    """The c and the terms of Cauchy's robust loss c·Σ log(1 + r²/c), where c is a small share of `loss`.

    With it, one point in a thin layer does not outweigh the rest of its batch.
    """
    scale = float(_OUTLIER_SHARE * loss + np.finfo(np.float32).tiny)
    return scale, np.log1p(np.square(residuals, dtype=float) / scale)


class CommonDamping:
    """One damping for all parameters.

    Chance makes the control refuse steps of any length. If the damping kept what those refusals add, it would climb
    until training stalls. So the damping that the fitted batch alone has needed decides the next step's.

    Args:
        loss: That of the fitted batch before the step.
        of_the_control: The residuals of the other then.
        decrease: The factor on the damping after a trial that is accepted.
    """

    def __init__(self, damping: np.ndarray, loss: float, of_the_control: np.ndarray, decrease: float) -> None:
        self.damping = damping
        self._decrease = decrease
        self._first = damping
        self._needed = damping
        self._loss = loss
        self._total = loss + self._control_loss(of_the_control)

    def _control_loss(self, residuals: np.ndarray) -> float:
        scale, terms = _cauchy_losses(residuals, self._loss)
        return float(scale * terms.sum())

    def _scale(self, factor: float) -> None:
        self.damping = np.clip(self.damping * factor, _MIN_DAMPING, _MAX_DAMPING)

    def increase(self) -> None:
        self._scale(_INCREASE)
        self._needed = self.damping

    def accepts(self, residuals: np.ndarray, of_the_control: np.ndarray) -> bool:
        loss = sum_of_squares(residuals)
        if loss + self._control_loss(of_the_control) < self._total:
            self._scale(self._decrease)
            self.damping = np.minimum(self.damping, np.maximum(self._needed / 2, 2 * self._first))
            return True
        self._scale(_INCREASE)
        if not loss < self._loss:  # A NaN counts as no decrease.
            self._needed = self.damping
        return False

    def give_up(self) -> None:
        self.damping = np.maximum(self._needed / 2, self._first)


class GroupDamping:
    """A damping for each group, which follows that group's own part of the loss.

    With a common one, the subdomain that holds a singular corner would keep the steps short in all the others.

    Args:
        owners: The group of each residual of the fitted batch and then of the control, or −1.
        residuals, of_the_control: Those before the step.
    """

    def __init__(
        self, damping: np.ndarray, owners: np.ndarray, residuals: np.ndarray, of_the_control: np.ndarray
    ) -> None:
        self.damping = damping
        self._owners = owners
        self._loss = sum_of_squares(residuals)
        self._before = self._losses(residuals, of_the_control)
        self._has_residuals = self._before[1:] > 0

    def _losses(self, residuals: np.ndarray, of_the_control: np.ndarray) -> np.ndarray:
        """The part of the loss that no group owns, and then each group's."""
        scale, terms = _cauchy_losses(of_the_control, self._loss)
        squares = np.concatenate([np.square(residuals, dtype=float), scale * terms])
        return np.bincount(self._owners + 1, squares, len(self.damping) + 1)

    def _scale(self, factors: np.ndarray | float) -> None:
        """A group with no residuals of its own, as that of the unknowns, takes the median of the others."""
        damping = np.clip(self.damping * factors, _MIN_DAMPING, _MAX_DAMPING)
        if self._has_residuals.any():
            damping[~self._has_residuals] = np.median(damping[self._has_residuals])
        self.damping = damping

    def increase(self) -> None:
        self._scale(_INCREASE)

    def accepts(self, residuals: np.ndarray, of_the_control: np.ndarray) -> bool:
        changes = self._losses(residuals, of_the_control) - self._before
        rises = changes[1:]
        if changes.sum() < 0:
            self._scale(np.where(rises > _NOTABLE_RISE * self._before[1:], _GROUP_INCREASE, _GROUP_DECREASE))
            return True
        if np.isfinite(changes).all() and rises.max() > 0:
            is_worst = rises > _NOTABLE_RISE * rises.max()
            self._scale(np.select([is_worst, rises > 0], [_FOR_THE_WORST, _FOR_THE_WORSE], 1))
        else:
            self.increase()
        return False

    def give_up(self) -> None:
        """The dampings stay as the refusals have left them."""
