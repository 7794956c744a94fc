"""`predict` for models with a `LiftedFNN`, trained or loaded."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..backend import dde
from ..backend.autodiff import CALLING_FAULTS, call_with_branches, on_arrays
from ..backend.classes import ModelBase
from ..backend.pointwise import operate_on_jet
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.extrapolation import rows_beyond
from ..jets import JetLayout
from ..nn.lifted import LiftedFNN
from ..nn.slabs import by_slab, evaluate, networks_of
from ..problem.auxiliary import Auxiliary, differentiated_in

_BLOCK = 2**16  # points to which an operator is applied at once
_TRIAL = 64  # points that tell whether it works point by point

Result = np.ndarray | list[np.ndarray] | tuple[np.ndarray, ...]  # of an operator


def _arrays(result: Result) -> list[np.ndarray]:
    return list(result) if isinstance(result, list | tuple) else [result]


def _shaped_like(result: Result, arrays: list[np.ndarray]) -> Result:
    return type(result)(arrays) if isinstance(result, list | tuple) else arrays[0]


def _joined(results: list[Result]) -> Result:
    arrays = [np.concatenate(parts) for parts in zip(*map(_arrays, results), strict=True)]
    return _shaped_like(results[0], arrays)


def _is_pointwise(apply: Callable[[np.ndarray], Result], x: np.ndarray) -> bool:
    """Whether a sample of the points gives the same rows in two parts as in one."""
    sample = x[np.linspace(0, len(x) - 1, _TRIAL).astype(int)]
    try:
        whole = _arrays(apply(sample))
        parts = _arrays(_joined([apply(sample[:8]), apply(sample[8:])]))
    except CALLING_FAULTS:  # It holds an array with a row for each of the points, or returns one number.
        return False
    return all(
        a.shape == b.shape and len(a) == _TRIAL and np.allclose(a, b, 1e-3, 1e-4 * np.nanmax(np.abs(a)), equal_nan=True)
        for a, b in zip(whole, parts, strict=True)
    )


def _without(result: Result, beyond: np.ndarray) -> Result:
    """The result with NaN in these rows. An array that has no row for each point depends on them all."""
    arrays = []
    for array in _arrays(result):
        has_rows = array.shape[: beyond.ndim] == beyond.shape
        mask = beyond.reshape(beyond.shape + (1,) * (array.ndim - beyond.ndim)) if has_rows else True
        arrays.append(np.where(mask, np.nan, array))
    return _shaped_like(result, arrays)


class Predicting(ModelBase):
    """DeepXDE's `predict` casts to its default float type, whatever the network's, and accepts any columns."""

    earlier: Sequence[LiftedFNN] = ()  # while `solve` trains `net` on a window of time, those of the windows before

    @property
    def viscosity(self) -> float | None:
        """That which it was solved at, given or added. None if there is none."""
        viscosity = getattr(self.data, "viscosity", None)
        return float(viscosity) if viscosity is not None and viscosity.origin in ("given", "added") else None

    @property
    def solved_domain(self) -> Domain:
        """Where `predict` gives values."""
        return self.net.domain

    def predict(self, x: Any, operator: Any = None, callbacks: Any = None, *, extrapolate: bool = False) -> Any:
        """As `dde.Model.predict`, in the network's own float type.

        Clearly beyond the times, the parameters or the bounding box that were solved, it gives NaN and warns.
        With `extrapolate` it gives the network's values there too.
        """
        x, columns = np.asarray(x, self.net.dtype), self.net.domain.columns
        if x.ndim == 0 or x.shape[-1] != columns:
            raise SetupError(
                f"x has shape {x.shape}. Give one row for each point, with {columns} columns: space, then time."
            )
        listeners = dde.callbacks.CallbackList(callbacks=callbacks or [])
        listeners.set_model(self)
        listeners.on_predict_begin()
        y = evaluate(self._windows, x) if operator is None else self._operate(operator, x)
        listeners.on_predict_end()
        if extrapolate:
            return y
        beyond = rows_beyond(self.solved_domain, x)
        return _without(y, beyond) if beyond.any() else y

    @property
    def _windows(self) -> list[LiftedFNN]:
        return [*self.earlier, *networks_of(self.net)]

    def _operate(self, operator: Callable[..., Any], x: np.ndarray) -> Result:
        """In blocks, if there are many points: the derivatives of every layer at all of them may not fit in memory."""
        apply = self._on_points(operator)
        if len(x) <= _BLOCK or not _is_pointwise(apply, x):
            return apply(x)
        return _joined([apply(x[start : start + _BLOCK]) for start in range(0, len(x), _BLOCK)])

    def _auxiliary_for(self, operator: Callable[..., Any]) -> Auxiliary:
        function = getattr(self.data, "auxiliary_var_fn", None)
        if function is None:
            raise SetupError(
                "The operator takes auxiliary variables, and this model has no function for them; a loaded one "
                "never does. Use tal.Model(data, model.net).predict, with a TimePDE that has it."
            )
        auxiliary = Auxiliary.of(function, self.solved_domain)
        with suppress(*CALLING_FAULTS):  # It works on its own points only, or raises again when it is applied.
            return differentiated_in(operator, auxiliary, self.net.width, self.net.dtype)
        return auxiliary

    def _on_points(self, operator: Callable[..., Any]) -> Callable[[np.ndarray], Result]:
        """The operator of the solution, as a function of points."""
        auxiliary = self._auxiliary_for(operator) if dde.utils.get_num_args(operator) == 3 else None

        def on_field(x: Any, y: Any, *columns: Any) -> Any:
            more = [] if auxiliary is None else [auxiliary.as_field(x, *columns)]
            return call_with_branches(operator, x, y, *more)

        by_autodiff = on_arrays(lambda x, *columns: on_field(x, self.net(x), *columns))

        def apply(x: np.ndarray) -> Result:
            def jet(layout: JetLayout) -> np.ndarray:
                return by_slab(self._windows, x, lambda net, own: net.jet(own, layout))

            columns = [] if auxiliary is None else [auxiliary.columns(x, x.dtype.name)]
            if len(self._windows) == 1 or self.net._output_transform is not None:
                return by_autodiff(x, *columns)
            return operate_on_jet(on_field, x, columns, jet, self.net.width)

        return apply

    def _outputs(self, training: bool, inputs: np.ndarray) -> np.ndarray:
        return self.net.evaluate(inputs)
