"""`predict` for models with a `LiftedFNN`, trained or loaded."""

from typing import Any

import numpy as np

from ..backend import dde
from ..backend.autodiff import call_with_branches, on_arrays
from ..errors import SetupError


class Predicting(dde.Model):
    """DeepXDE's `predict` casts to its default float type, whatever the network's, and accepts any columns."""

    def predict(self, x: Any, operator: Any = None, callbacks: Any = None) -> Any:
        """As `dde.Model.predict`, in the network's own float type."""
        x, columns = np.asarray(x, self.net.dtype), self.net.box.dim + 1
        if x.ndim == 0 or x.shape[-1] != columns:
            raise SetupError(
                f"x has shape {x.shape}. Give one row for each point, with {columns} columns: space, then time."
            )
        listeners = dde.callbacks.CallbackList(callbacks or [])
        listeners.set_model(self)
        listeners.on_predict_begin()
        y = self.net.evaluate(x) if operator is None else self._operate(operator, x)
        listeners.on_predict_end()
        return y

    def _operate(self, operator: Any, x: np.ndarray) -> Any:
        auxiliary = []
        if dde.utils.get_num_args(operator) == 3:
            if getattr(self.data, "auxiliary_var_fn", None) is None:
                raise SetupError(
                    "The operator takes auxiliary variables, and this model has no function for them; a loaded one "
                    "never does. Use tal.Model(data, model.net).predict, with a TimePDE that has it."
                )
            auxiliary = [np.asarray(self.data.auxiliary_var_fn(x), x.dtype)]
        return on_arrays(lambda x, *more: call_with_branches(operator, x, self.net(x), *more))(x, *auxiliary)

    def _outputs(self, training: bool, inputs: np.ndarray) -> np.ndarray:
        return self.net.evaluate(inputs)
