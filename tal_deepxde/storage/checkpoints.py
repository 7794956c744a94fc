"""Checkpoints from which a run continues exactly as if it had not been stopped."""

from collections.abc import Sequence
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from ..backend import dde
from ..errors import StorageError
from ..files import PathLike
from ..optimizers.state import get_state, set_state
from ..training.continuation import ViscosityContinuation
from ..training.least_squares import batch_losses
from .archives import read_archive, write_archive
from .history import history_of, set_history

FILE, VERSION = "checkpoint.npz", 1


class Checkpoint(dde.callbacks.Callback):
    """Writes the run's state after each stage, and every `interval` seconds within one.

    Batches depend only on the seed and the step, so there is no random state to store. Other
    callbacks are stored too if they have `get_state` and `set_state`.
    """

    interval = 20.0

    def __init__(
        self, folder: PathLike, model: Any, continuation: ViscosityContinuation, others: Sequence[Any], settings: Any
    ) -> None:
        super().__init__()
        self.path, self.model, self.continuation, self.settings = Path(folder) / FILE, model, continuation, settings
        self.stateful = [continuation, *(c for c in others if hasattr(c, "get_state") and hasattr(c, "set_state"))]
        # The untrained losses tell one equation or set of conditions from another.
        self.signature = batch_losses(model.data, model.data.draw(0))
        self._written, self._stages = monotonic(), 0

    def on_epoch_end(self) -> None:
        stages = len(self.model.data.stages)
        if stages != self._stages or monotonic() - self._written > self.interval:
            with self.model.clock("checkpoint"):
                self.write()

    def write(self) -> None:
        model = self.model
        content = {
            "settings": self.settings,
            "signature": self.signature,
            "step": model.train_state.step,
            "optimizer": get_state(model.opt),
            "callbacks": [callback.get_state() for callback in self.stateful],
            "history": history_of(model),
            "seconds": model.clock.seconds(),
        }
        write_archive(self.path, "checkpoint", VERSION, content)
        self._written, self._stages = monotonic(), len(model.data.stages)

    def resume(self) -> None:
        content, model = read_archive(self.path, "checkpoint", VERSION), self.model
        differing = [key for key in self.settings if content["settings"].get(key) != self.settings[key]]
        signature = content["signature"]
        if signature.shape != self.signature.shape or not np.allclose(signature, self.signature, 1e-3, 0, True):
            differing.append("equation or conditions")
        if len(content["callbacks"]) != len(self.stateful):
            differing.append("callbacks")
        if differing:
            raise StorageError(
                f"{self.path} is from a run with other {', '.join(differing)}. "
                "Resume with the original ones, or choose another folder."
            )
        for callback, state in zip(self.stateful, content["callbacks"], strict=True):
            callback.set_state(state)
        set_state(model.opt, content["optimizer"], [*model.net.parameters, *model.external_trainable_variables])
        set_history(model, content["history"])
        model.train_state.step = model.train_state.iteration = content["step"]
        for section, seconds in content["seconds"].items():
            model.clock.spent[section] += seconds
        self._stages = len(model.data.stages)
