"""A progress bar with the time slab, the stage and the estimated error."""

import sys

from tqdm import tqdm

from ..adaptivity.adaptive_solver import AdaptiveSolver
from ..backend import dde
from ..estimation.slabs import ranges_of

_WITH_A_TOTAL = "{desc} |{bar}| {n}/{total} steps, {elapsed} so far, {remaining} left"
_OPEN_ENDED = "{desc} | {n} steps, {elapsed} so far"


class Progress(dde.callbacks.Callback):
    """The callback that keeps the bar. That has a total only if the number of steps is fixed beforehand."""

    def __init__(self, solver: AdaptiveSolver, shown: bool) -> None:
        super().__init__()
        self.solver = solver
        self._error_text = ""
        self._error_is_of = 0, 0  # the numbers of accepted slabs and of attempts when that text was made
        step = solver.model.train_state.step
        fixed = not (solver.goal.until_converged or solver.goal.max_work)
        self.bar = tqdm(
            total=step + solver.state.run.continuation.remaining if fixed else None,
            initial=step,
            disable=not shown,
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else 15,  # A log file gets few lines.
            bar_format=_WITH_A_TOTAL if fixed else _OPEN_ENDED,
            desc=self._description(),
        )

    def _latest_error(self) -> str:
        state = self.solver.state
        counts = len(state.accepted), len(state.slab.attempts)
        if counts != self._error_is_of:
            assessed = [*state.accepted, state.slab.best]
            estimates = [run.estimate for run in assessed if run is not None and run.estimate is not None]
            self._error_is_of = counts
            self._error_text = ""
            if estimates:
                self._error_text = f", error {(estimates[-1].over_time / ranges_of(estimates)).max():.0e}"
        return self._error_text

    def _description(self) -> str:
        state = self.solver.state
        continuation = state.run.continuation
        parts = [f"stage {continuation.stage + 1}/{len(continuation.stages)}"]
        if state.run.problem.is_slab:
            parts.insert(0, f"slab {len(state.accepted) + 1} to t = {state.run.end:.3g}")
        if self.solver.viscosity.origin != "idle":
            parts.append(f"viscosity {continuation.stages[continuation.stage].viscosity:.1e}")
        return ", ".join(parts) + self._latest_error()

    def on_epoch_end(self) -> None:
        self.bar.set_description_str(self._description(), refresh=False)
        self.bar.update(self.model.train_state.step - self.bar.n)
