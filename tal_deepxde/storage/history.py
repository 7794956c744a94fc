"""DeepXDE's loss history as JSON values."""

from typing import Any

import numpy as np

HISTORY = ("steps", "loss_train", "loss_test", "metrics_test")


def history_of(model: Any) -> dict[str, list[Any]]:
    """Row by row, since a later `compile` may change the number of metrics."""
    return {name: [np.asarray(row).tolist() for row in getattr(model.losshistory, name)] for name in HISTORY}


def set_history(model: Any, history: dict[str, list[Any]]) -> None:
    model.losshistory.steps = list(history["steps"])
    for name in HISTORY[1:]:
        setattr(model.losshistory, name, [np.array(row) for row in history[name]])
