"""The callback that draws fresh points for every step."""

from ..backend import dde
from ..errors import SetupError, require_count
from .batches import Batches


def lifted_data(callback: dde.callbacks.Callback) -> Batches:
    """The data of a callback's model.

    Raises:
        SetupError: If they are not ours, or if the optimizer would never call the callback.
    """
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
    """A DeepXDE callback that draws fresh points for the equation and the conditions, with their weights and targets.

    The arrays keep their shapes, so nothing is traced again.

    Args:
        period: The steps from one draw to the next.

    Example:
        >>> untrained = tal.Model(data, tal.LiftedFNN(data.geom, seed=0))
        >>> untrained.compile(tal.GaussNewton(), verbose=0)
        >>> history, state = untrained.train(2, callbacks=[tal.MeasureWeightedResampler()], verbose=0)
        >>> state.step
        2
    """

    def __init__(self, period: int = 1) -> None:
        super().__init__()
        require_count("period", period)
        self.period = period

    def on_train_begin(self) -> None:
        lifted_data(self).resampled = True

    def on_batch_begin(self) -> None:
        # DeepXDE calls this after every on_epoch_begin, in which a continuation may change the sampler.
        step = self.model.train_state.step
        if step % self.period == 0:
            self.model.data.batch = self.model.data.draw(step)

    def on_train_end(self) -> None:
        self.model.data.resampled = False
