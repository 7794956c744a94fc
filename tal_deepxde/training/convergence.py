"""When a stage has converged. Only losses and values decide that, so the machine's speed does not."""

from dataclasses import dataclass, field

import numpy as np

ROUND = 4
STALLED, SLOW, SETTLED = 1.15, 2.0, 0.04
MOST, MOST_LAST = 60, 200


@dataclass
class Convergence:
    tolerance: float
    spare: float = np.inf
    losses: list[float] = field(default_factory=list)
    values: np.ndarray | None = None

    def length(self, planned, loss, solution, last) -> int:
        self.losses.append(loss)
        done = len(self.losses)
        if done % ROUND == 0:
            before, self.values = self.values, solution()
            if before is not None:
                moved = np.abs(self.values - before).mean(axis=0).max() / 2
                gain = np.median(self.losses[-2 * ROUND : -ROUND]) / np.median(self.losses[-ROUND:])
                if self.converged(gain, moved, last, done):
                    return done
        if done == planned and done < (MOST_LAST if last else MOST) and self.spare >= 1:
            self.spare -= 1
            return done + 1
        return planned

    def converged(self, gain, moved, last, done):
        return gain < STALLED or (moved < SETTLED * self.tolerance and (not last or gain < SLOW))
