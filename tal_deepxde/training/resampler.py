"""Fresh points for every step."""

from typing import Any

from ..backend import dde
from ..errors import SetupError, require_count
from .batches import Batches


def lifted_data(callback: Any) -> Any:
    data = callback.model.data
    if not isinstance(data, Batches):
        raise SetupError(
            f"{type(callback).__name__} got a model whose data is a {type(data).__name__}. "
            "Use tal.Model(data, net), or dde.Model(tal.LiftedPDE(data, net), net)."
        )
    if dde.optimizers.is_external_optimizer(callback.model.opt_name):
        raise SetupError(
            f"DeepXDE's {callback.model.opt_name} calls no callback between steps, so {type(callback).__name__} "
            "would do nothing. Leave it out, or use tal.GaussNewton or tal.SOAP."
        )
    return data


class MeasureWeightedResampler(dde.callbacks.Callback):
    """Draws residual points through the mesh, with their weights, and condition points with
    their targets, every `period` steps. Shapes never change, so nothing is traced again."""

    def __init__(self, period: int = 1) -> None:
        super().__init__()
        require_count("period", period)
        self.period = period

    def on_train_begin(self) -> None:
        lifted_data(self).resampled = True

    def on_batch_begin(self) -> None:
        # DeepXDE calls this after every on_epoch_begin, where a continuation may change the mesh.
        step = self.model.train_state.step
        if step % self.period == 0:
            self.model.data.batch = self.model.data.draw(step)

    def on_train_end(self) -> None:
        self.model.data.resampled = False
