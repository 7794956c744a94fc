"""`predict` for models with a `LiftedFNN`, trained or loaded."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import dde
from ..backend.autodiff import call_with_branches, on_arrays
from ..backend.classes import ModelBase
from ..backend.pointwise import operate_on_jet
from ..domain.domain import Domain
from ..errors import SetupError, TrustWarning
from ..jets import Streams
from ..nn.lifted import LiftedFNN
from ..nn.windowed import by_window, evaluate, windows_of


def _warn_outside(domain: Domain, x: np.ndarray) -> None:
    for k in domain.parameters:
        lower, upper, values = domain.lower[k], domain.upper[k], x[..., k]
        beyond = values[(values < lower - 1e-6 * abs(lower)) | (values > upper + 1e-6 * abs(upper))]
        if beyond.size:
            warnings.warn(
                f"Column {k} is {beyond[0]:g}, but the family was solved from {lower:g} to {upper:g}, and nothing is "
                "known of its error beyond. Solve it on a wider range.",
                TrustWarning,
                stacklevel=3,
            )


class Predicting(ModelBase):
    """DeepXDE's `predict` casts to its default float type, whatever the network's, and accepts any columns."""

    earlier: Sequence[LiftedFNN] = ()  # while `solve` trains `net` on a window of time, those of the windows before

    @property
    def viscosity(self) -> float | None:
        """That which it was solved at, given or added. None if there is none."""
        viscosity = getattr(self.data, "viscosity", None)
        return float(viscosity) if viscosity is not None and viscosity.origin in ("given", "added") else None

    def predict(self, x: Any, operator: Any = None, callbacks: Any = None) -> Any:
        """As `dde.Model.predict`, in the network's own float type."""
        x, columns = np.asarray(x, self.net.dtype), self.net.domain.columns
        if x.ndim == 0 or x.shape[-1] != columns:
            raise SetupError(
                f"x has shape {x.shape}. Give one row for each point, with {columns} columns: space, then time."
            )
        _warn_outside(self.net.domain, x)
        listeners = dde.callbacks.CallbackList(callbacks or [])
        listeners.set_model(self)
        listeners.on_predict_begin()
        y = evaluate(self._windows, x) if operator is None else self._operate(operator, x)
        listeners.on_predict_end()
        return y

    @property
    def _windows(self) -> list[LiftedFNN]:
        return [*self.earlier, *windows_of(self.net)]

    def _operate(self, operator: Any, x: np.ndarray) -> Any:
        auxiliary = []
        if dde.utils.get_num_args(operator) == 3:
            if getattr(self.data, "auxiliary_var_fn", None) is None:
                raise SetupError(
                    "The operator takes auxiliary variables, and this model has no function for them; a loaded one "
                    "never does. Use tal.Model(data, model.net).predict, with a TimePDE that has it."
                )
            auxiliary = [np.asarray(self.data.auxiliary_var_fn(x), x.dtype)]
        if len(self._windows) == 1 or self.net._output_transform is not None:
            return on_arrays(lambda x, *more: call_with_branches(operator, x, self.net(x), *more))(x, *auxiliary)

        def jet(streams: Streams) -> np.ndarray:
            return by_window(self._windows, x, lambda net, own: net.jet(own, streams))

        return operate_on_jet(operator, x, auxiliary, jet, self.net.width)

    def _outputs(self, training: bool, inputs: np.ndarray) -> np.ndarray:
        return self.net.evaluate(inputs)
