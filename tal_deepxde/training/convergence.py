"""The stopping criterion of a stage. Only losses and values enter it, so the machine's speed does not.

The constants were set on the paper's five problems and on Shu and Osher's.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .lifted_pde import LiftedPDE

_ROUND = 4  # steps from one test to the next
_STALLED = 1.15  # The loss has stalled if its median falls by less than this factor from one round to the next.
_SLOW = 2.0  # It falls slowly if by less than this one.
# The solution has settled if its mean change in a round is below this share of the tolerance. A lone shock finds its
# place in the middle stages, and hardly moves once its layer is thin. A system's earlier stages gain nothing from care.
_SETTLED = 0.04
_SETTLED_SYSTEM = 0.15
PLATEAU_STEPS = 40  # New weights may linger on a plateau for so long, which is no stall.
PLATEAU_STEPS_WITH_MATERIALS = 120  # The level of a good conductor in a poor one hardly shows in the loss.
_MOST_STEPS = 60  # in a stage
_MOST_STEPS_IN_THE_LAST = 200


def monitored_values(data: LiftedPDE, x: np.ndarray) -> np.ndarray:
    """The solution at some points, divided by its ranges, as (points, outputs).

    The level of an output that nothing fixes, such as a pressure's, drifts for ever. So such an output is taken
    relative to another place at the same time.
    """
    values = data.net.evaluate(x)
    floating = data.problem.floating_outputs(data.problem.terms)
    if floating.any():
        elsewhere = x.copy()
        elsewhere[:, data.domain.space] = np.roll(x[:, data.domain.space], 1, axis=0)
        values = values - floating * data.net.evaluate(elsewhere)
    return np.asarray(values / (2 * data.scales.amplitude))


class StagePosition(NamedTuple):
    """Whether a stage is the first of its run, the last, both or neither.

    Attributes:
        until_loss_settles: Whether it goes on while its loss is halving, though its solution has settled.
        plateau_steps: How long a first stage may linger on a plateau.
    """

    first: bool = False
    last: bool = False
    until_loss_settles: bool = False
    plateau_steps: int = PLATEAU_STEPS


@dataclass
class Convergence:
    """The test that ends a stage when its solution has settled.

    A stage also ends when it has stalled: the loss hardly falls, and the solution moves to and fro. The loss alone does
    not tell that, as it is blind to a front that creeps, and in a fit it is mostly noise.

    Attributes:
        spare: The steps that the stages may still take beyond those planned.
        losses: The loss of each step of this stage.
        values: The solution at the end of its latest three rounds.
    """

    tolerance: float
    spare: float = np.inf
    losses: list[float] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)

    def length(self, planned: int, loss: float, solution: Callable[[], np.ndarray], position: StagePosition) -> int:
        """Note one more step, and return the number of steps that the stage now has.

        Args:
            planned: That number so far.
            solution: Gives the solution at fixed points, divided by its ranges, as (points, outputs).
        """
        self.losses.append(loss)
        done = len(self.losses)
        if done % _ROUND == 0 and self._converged(solution(), position):
            return done
        most = _MOST_STEPS_IN_THE_LAST if position.last else _MOST_STEPS
        if done == planned and done < most and self.spare >= 1:
            self.spare -= 1
            return done + 1
        return planned

    def _converged(self, values: np.ndarray, position: StagePosition) -> bool:
        self.values = [*self.values[-2:], values]
        if len(self.values) < 2:
            return False
        *earlier_changes, change = np.diff(self.values, axis=0)
        earlier_loss, latest_loss = np.median(np.reshape(self.losses[-2 * _ROUND :], (2, _ROUND)), axis=1)
        settled = _SETTLED if position.last or values.shape[1] == 1 else _SETTLED_SYSTEM
        if np.abs(change).mean(axis=0).max() < settled * self.tolerance:
            return bool(not position.until_loss_settles or earlier_loss < _SLOW * latest_loss)
        if position.first and len(self.losses) < position.plateau_steps:
            return False
        turned_back = any(np.vdot(earlier, change) < 0 for earlier in earlier_changes)
        return bool(turned_back and earlier_loss < _STALLED * latest_loss)
