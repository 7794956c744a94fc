"""Checkpoints from which a run continues as if it had not been stopped."""

from collections.abc import Sequence
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from ..backend import dde
from ..files import PathLike
from ..optimizers.state import get_state
from ..settings import describe
from ..training.least_squares import batch_losses
from .archives import write_archive
from .fingerprints import fingerprint
from .history import history_of

FILE, VERSION = "checkpoint.npz", 4


class Checkpoint(dde.callbacks.Callback):
    """Writes the run's state after each stage, and every `interval` seconds within one.

    Batches depend only on the seed and the step, so there is no random state to store. Other
    callbacks are stored too if they have `get_state` and `set_state`, as the `course` of the solve has.
    """

    interval = 20.0

    def __init__(self, folder: PathLike, course: Any, others: Sequence[Any]) -> None:
        """The course's model is that of the first pass on the whole time span, untrained. It tells runs apart."""
        super().__init__()
        model, request = course.model, course.request
        self.path, self.model, self.course, self.continuation = Path(folder) / FILE, model, course, course.continuation
        self.stateful = [c for c in others if hasattr(c, "get_state") and hasattr(c, "set_state")]
        self.identity = {
            "settings": describe(model.settings),
            "default": describe(request.default),
            "seed": model.data.seed,
            "dtype": request.dtype,
            "start": self.continuation.snapshot(),
            "scales": model.data.get_scales(),
            "one_pass": not request.max_work,
            "converging": request.converging,
            "fingerprint": fingerprint(model.data),
            "trains_variables": bool(model.external_trainable_variables),
        }
        self.signature = self.losses()
        self._written, self.stages = monotonic(), 0

    def losses(self) -> np.ndarray:
        """At the start, these tell a very different problem. Before version 3 nothing else did."""
        return batch_losses(self.model.data, self.model.data.draw(0))

    def on_epoch_end(self) -> None:
        stages = len(self.model.data.stages)
        if stages != self.stages or monotonic() - self._written > self.interval:
            with self.model.clock("checkpoint"):
                self.write()

    def write(self) -> None:
        model = self.model
        content = self.identity | {
            "signature": self.signature,
            "course": self.course.get_state(),
            "step": model.train_state.step,
            "optimizer": get_state(model.opt),
            "callbacks": [callback.get_state() for callback in self.stateful],
            "history": history_of(model),
            "seconds": model.clock.seconds(),
        }
        write_archive(self.path, "checkpoint", VERSION, content)
        self._written, self.stages = monotonic(), len(model.data.stages)
