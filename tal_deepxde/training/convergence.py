"""When a stage has converged. Only losses and values decide that, so the machine's speed does not.

The constants were set on the paper's five problems and on Shu and Osher's.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

_ROUND = 4  # steps
_STALLED, _SLOW = 1.15, 2.0  # factors by which the median loss falls from one round to the next
# The solution's mean change in a round, against the tolerance. A lone shock finds its place in the middle stages, and
# hardly moves once its layer is thin. A system's earlier stages gain nothing from such care.
_SETTLED, _SETTLED_SYSTEM = 0.04, 0.15
_FIRST_STEPS = 40  # New weights may linger on a plateau for so long, which is no stall.
_MOST, _MOST_LAST = 60, 200  # steps in a stage, and in the last


@dataclass
class Convergence:
    """A stage ends when its solution has settled, though the last goes on while its loss is halving.

    It also ends when it has stalled: the loss hardly falls, and the solution moves to and fro. The loss alone does not
    tell that, as it is blind to a front that creeps, and in a fit it is mostly noise.
    """

    tolerance: float
    spare: float = np.inf  # the steps that stages may still take beyond those planned
    losses: list[float] = field(default_factory=list)  # of each step of this stage
    values: list[np.ndarray] = field(default_factory=list)  # the solution after its latest three rounds

    def length(
        self, planned: int, loss: float, solution: Callable[[], np.ndarray], last: bool, first: bool = False
    ) -> int:
        """The stage's steps, as far as is known after one more. `solution` gives (points, outputs), in ranges."""
        self.losses.append(loss)
        done = len(self.losses)
        if done % _ROUND == 0 and self._converged(solution(), last, first and done < _FIRST_STEPS):
            return done
        if done == planned and done < (_MOST_LAST if last else _MOST) and self.spare >= 1:
            self.spare -= 1
            return done + 1
        return planned

    def _converged(self, values: np.ndarray, last: bool, young: bool) -> bool:
        self.values = [*self.values[-2:], values]
        if len(self.values) < 2:
            return False
        *before, change = np.diff(self.values, axis=0)
        earlier, latest = np.median(np.reshape(self.losses[-2 * _ROUND :], (2, _ROUND)), axis=1)
        settled = _SETTLED if last or values.shape[1] == 1 else _SETTLED_SYSTEM
        if np.abs(change).mean(axis=0).max() < settled * self.tolerance:
            return bool(not last or earlier < _SLOW * latest)
        turned_back = any(np.vdot(previous, change) < 0 for previous in before)
        return bool(not young and turned_back and earlier < _STALLED * latest)
