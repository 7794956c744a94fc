"""`predict` for a model with one of our networks, whether it was trained or loaded."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..backend import dde
from ..backend.autodiff import CALLING_FAULTS, call_with_branches, on_arrays
from ..backend.classes import ModelBase
from ..backend.pointwise import operate_on_jet
from ..backend.types import Tensor, UserFunction
from ..errors import SetupError
from ..geometry.domain import Domain
from ..geometry.extrapolation import rows_beyond
from ..jets import JetLayout
from ..nn.lifted import LiftedFNN
from ..nn.slabs import by_slab, evaluate, networks_of
from ..problem.auxiliary import Auxiliary, differentiated_in

_BLOCK = 2**16  # points to which an operator is applied at once
_TRIAL_POINTS = 64  # that tell whether it works point by point

Prediction = np.ndarray | list[np.ndarray] | tuple[np.ndarray, ...]  # An operator may return several arrays.


def _arrays(prediction: Prediction) -> list[np.ndarray]:
    return list(prediction) if isinstance(prediction, list | tuple) else [prediction]


def _shaped_like(prediction: Prediction, arrays: list[np.ndarray]) -> Prediction:
    return type(prediction)(arrays) if isinstance(prediction, list | tuple) else arrays[0]


def _joined(predictions: list[Prediction]) -> Prediction:
    """One prediction from those for consecutive blocks of points."""
    by_block = [_arrays(prediction) for prediction in predictions]
    return _shaped_like(predictions[0], [np.concatenate(parts) for parts in zip(*by_block, strict=True)])


def _is_pointwise(apply: Callable[[np.ndarray], Prediction], x: np.ndarray) -> bool:
    """Whether an operator gives the same rows for a sample of the points in two parts as in one."""
    sample = x[np.linspace(0, len(x) - 1, _TRIAL_POINTS).astype(int)]
    try:
        in_one = _arrays(apply(sample))
        in_two = _arrays(_joined([apply(sample[:8]), apply(sample[8:])]))
    except CALLING_FAULTS:  # It holds an array with a row for each of the points, or returns one number.
        return False
    for whole, joined in zip(in_one, in_two, strict=True):
        if whole.shape != joined.shape or len(whole) != _TRIAL_POINTS:
            return False
        if not np.allclose(whole, joined, rtol=1e-3, atol=1e-4 * np.nanmax(np.abs(whole)), equal_nan=True):
            return False
    return True


def _with_nan(prediction: Prediction, beyond: np.ndarray) -> Prediction:
    """The prediction with NaN at these points. An array that has no row for each point depends on them all."""
    arrays = []
    for array in _arrays(prediction):
        if array.shape[: beyond.ndim] == beyond.shape:
            mask = beyond.reshape(beyond.shape + (1,) * (array.ndim - beyond.ndim))
        else:
            mask = np.array(True)
        arrays.append(np.where(mask, np.nan, array))
    return _shaped_like(prediction, arrays)


class Predicting(ModelBase):
    """A model with our `predict`. DeepXDE's own rounds to its default float type, and accepts any number of columns.

    Attributes:
        earlier: While `solve` trains `net` on one time slab, the networks of the slabs before.
    """

    earlier: Sequence[LiftedFNN] = ()

    @property
    def viscosity(self) -> float | None:
        """The viscosity at which it was solved, given or added. None if there is none."""
        viscosity = getattr(self.data, "viscosity", None)
        if viscosity is None or viscosity.origin not in ("given", "added"):
            return None
        return float(viscosity)

    @property
    def solved_domain(self) -> Domain:
        """Where `predict` gives values."""
        domain: Domain = self.net.domain
        return domain

    @property
    def subdomains(self) -> np.ndarray:
        """The lower and the upper corner of each subdomain of each time slab, as (count, 2, columns)."""
        return np.concatenate([net.subdomains for net in self._networks])

    @property
    def _networks(self) -> list[LiftedFNN]:
        return [*self.earlier, *networks_of(self.net)]

    def predict(
        self,
        x: ArrayLike,
        operator: UserFunction | None = None,
        callbacks: Sequence[dde.callbacks.Callback] | None = None,
        *,
        extrapolate: bool = False,
    ) -> Prediction:
        """As `dde.Model.predict`, in the network's own float type.

        Clearly beyond the times, the parameters or the bounding box that were solved, it gives NaN and warns.
        With `extrapolate` it gives the network's values there too.
        """
        points = np.asarray(x, self.net.dtype)
        columns = self.net.domain.columns
        if points.ndim == 0 or points.shape[-1] != columns:
            raise SetupError(
                f"x has shape {points.shape}. Give one row for each point, with {columns} columns: space, then time."
            )
        listeners = dde.callbacks.CallbackList(callbacks=callbacks or [])
        listeners.set_model(self)
        listeners.on_predict_begin()
        prediction = evaluate(self._networks, points) if operator is None else self._operate(operator, points)
        listeners.on_predict_end()
        if extrapolate:
            return prediction
        beyond = rows_beyond(self.solved_domain, points)
        return _with_nan(prediction, beyond) if beyond.any() else prediction

    def _operate(self, operator: UserFunction, x: np.ndarray) -> Prediction:
        """Apply an operator, in blocks if it can be: the derivatives of every layer at many points fill the memory."""
        apply = self._as_function_of_points(operator)
        if len(x) <= _BLOCK or not _is_pointwise(apply, x):
            return apply(x)
        return _joined([apply(x[start : start + _BLOCK]) for start in range(0, len(x), _BLOCK)])

    def _auxiliary_for(self, operator: UserFunction) -> Auxiliary:
        """The problem's auxiliary variables, with those derivatives of them that the operator takes."""
        function = getattr(self.data, "auxiliary_var_fn", None)
        if function is None:
            raise SetupError(
                "The operator takes auxiliary variables, and this model has no function for them; a loaded one "
                "never does. Use tal.Model(data, model.net).predict, with a TimePDE that has it."
            )
        auxiliary = Auxiliary.of(function, self.solved_domain)
        with suppress(*CALLING_FAULTS):  # It works on its own points only, or raises again when it is applied.
            return differentiated_in(operator, auxiliary, self.net.output_count, self.net.dtype)
        return auxiliary

    def _as_function_of_points(self, operator: UserFunction) -> Callable[[np.ndarray], Prediction]:
        """The operator applied to the solution.

        One network is differentiated by the framework. Of several, each gives a jet on its own slab, which is quicker
        than to differentiate all of them at every point.
        """
        auxiliary = self._auxiliary_for(operator) if dde.utils.get_num_args(operator) == 3 else None

        def on_solution(x: Tensor, y: Tensor, *auxiliary_columns: Tensor) -> Tensor:
            fields = [] if auxiliary is None else [auxiliary.as_field(x, *auxiliary_columns)]
            return call_with_branches(operator, x, y, *fields)

        by_autodiff = on_arrays(lambda x, *auxiliary_columns: on_solution(x, self.net(x), *auxiliary_columns))

        def apply(x: np.ndarray) -> Prediction:
            def jet(layout: JetLayout) -> np.ndarray:
                return by_slab(self._networks, x, lambda net, points: net.jet(points, layout))

            auxiliary_columns = [] if auxiliary is None else [auxiliary.columns(x, x.dtype.name)]
            if len(self._networks) == 1 or self.net._output_transform is not None:
                prediction: Prediction = by_autodiff(x, *auxiliary_columns)
            else:
                prediction = operate_on_jet(on_solution, x, auxiliary_columns, jet, self.net.output_count)
            return prediction

        return apply

    def _outputs(self, training: bool, inputs: np.ndarray) -> np.ndarray:
        values: np.ndarray = self.net.evaluate(inputs)
        return values
