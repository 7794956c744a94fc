"""A progress bar with the stage, the viscosity and the time left."""

import sys

from tqdm import tqdm

from ..backend import dde
from ..training.continuation import ViscosityContinuation


class Progress(dde.callbacks.Callback):
    def __init__(self, continuation: ViscosityContinuation) -> None:
        super().__init__()
        self.continuation = continuation
        self.bar = tqdm(
            total=continuation.iterations,
            initial=continuation.position,
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else 15,  # a log file gets few lines
            bar_format="{desc} |{bar}| {n}/{total} steps, {elapsed} so far, {remaining} left",
            desc=self._description(),
        )

    def _description(self) -> str:
        stages, index = self.continuation.stages, self.continuation.stage
        return f"stage {index + 1}/{len(stages)}, viscosity {stages[index].viscosity:.1e}"

    def on_epoch_end(self) -> None:
        self.bar.set_description_str(self._description(), refresh=False)
        self.bar.update(self.continuation.position - self.bar.n)
