"""DeepXDE's loss history, as it is stored."""

from typing import TypedDict

import numpy as np

from ..backend import dde


class StoredHistory(TypedDict):
    """Each list has a row for each step that was recorded. A later `compile` may change the length of the rows."""

    steps: list[int]
    loss_train: list[list[float]]
    loss_test: list[list[float]]
    metrics_test: list[list[float]]


def history_of(model: dde.Model) -> StoredHistory:
    history = model.losshistory
    return StoredHistory(
        steps=[int(step) for step in history.steps],
        loss_train=[np.asarray(row).tolist() for row in history.loss_train],
        loss_test=[np.asarray(row).tolist() for row in history.loss_test],
        metrics_test=[np.asarray(row).tolist() for row in history.metrics_test],
    )


def set_history(model: dde.Model, stored: StoredHistory) -> None:
    history = model.losshistory
    history.steps = list(stored["steps"])
    history.loss_train = [np.array(row) for row in stored["loss_train"]]
    history.loss_test = [np.array(row) for row in stored["loss_test"]]
    history.metrics_test = [np.array(row) for row in stored["metrics_test"]]
