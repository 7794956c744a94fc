"""Work: what a step costs, and what a limit on it still allows. It is counted, and not timed."""

from dataclasses import dataclass

import numpy as np

from ..errors import SetupError
from ..nn.stack import Stack
from ..problem.problem import Problem
from ..settings import Settings

MAX_WORK = 12_000.0
_STANDARD_ROWS, _STANDARD_COLUMNS = 3072, 845  # of the Jacobian
_CORRECTION = 0.15  # of a standard step
_WINDOWS_SHARE = 0.25  # of the work that is left, unless it has more of the time that is left


def work_of_step(problem: Problem, settings: Settings, given_points: bool = True) -> float:
    """In steps of the default size for one output on an interval. JᵀJ is most of a step.

    `given_points` counts the user's own too: readings and anchors.
    """
    inputs = 2 * problem.domain.columns + len(settings.periodic)
    if problem.domain.steady:
        inputs -= problem.domain.columns
    inputs += 2 * len(settings.network.walls) + 3 * len(settings.network.corners)
    rows = settings.sampling.interior * problem.outputs
    if given_points:
        rows += (problem.equation.size(settings.sampling) - settings.sampling.interior) * problem.outputs
        rows += sum(c.size(settings.sampling) for c in problem.conditions if c.kind == "data")
    columns = Stack(settings.network, inputs, problem.outputs).size / _STANDARD_COLUMNS
    return max(rows / _STANDARD_ROWS * columns * (columns + _CORRECTION * (settings.corrections - 1)), 0.25)


def require_affordable(problem: Problem, settings: Settings, max_work: float) -> None:
    """One pass is always made, so a limit on work cannot hold if the user's own points make that one too dear."""
    limit = max(max_work, MAX_WORK)
    work, without = (settings.iterations * work_of_step(problem, settings, given) for given in (True, False))
    if max_work and without <= limit < work:
        raise SetupError(
            f"With so many readings or anchors, one pass takes {work:,.0f} units of work, above the limit of "
            f"{limit:,.0f}. Keep at most {(limit - without) / (work - without):.1%} of them, or raise max_work."
        )


@dataclass(frozen=True)
class Budget:
    """For the window under way."""

    left: float  # the work that is left
    used: float  # by this window
    usual: float  # for a pass
    start: float  # of the window
    final: float  # the end of the time span

    def spare(self, cost: float, end: float) -> float:
        """What the window may still take after a move of this cost, if it runs to `end`. Below zero, that is too dear.

        Enough must be left for the rest of the time span, in windows twice as long. Nor may one window take most.
        """
        length = end - self.start
        own = max(length / (self.final - self.start), _WINDOWS_SHARE) * (self.left + self.used) - self.used
        return float(min(own, self.left - np.ceil((self.final - end) / (2 * length)) * self.usual) - cost)
