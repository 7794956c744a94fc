"""A `dde.Model` that knows Gauss-Newton and the quick way to step a `LiftedPDE`."""

import warnings
from contextlib import nullcontext
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .. import parallel
from ..backend import dde, variables
from ..backend.gradient import compiled_step
from ..errors import SetupError
from ..geometry.domain import Domain
from ..nn.slabs import MultiSlabFNN, OurNetwork, networks_of
from ..optimizers.gauss_newton import GaussNewton, check_parameters
from .batches import Batch, Batches
from .clock import Clock
from .least_squares import Deferred, NetworkErrors, batch_errors, term_losses
from .lifted_pde import LiftedPDE
from .multi_slab_pde import MultiSlabPDE
from .tensor_losses import loss_gradient
from .verdict import Diagnosed


def loss_weights_of(model: Any) -> np.ndarray:
    count = model.data.loss_count
    weights = np.ones(count) if model.loss_weights is None else np.asarray(model.loss_weights, float)
    if weights.shape != (count,) or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise SetupError(f"loss_weights is {model.loss_weights!r}. Give {count} numbers, none below zero.")
    return weights


class Model(Diagnosed):
    """A `dde.Model` whose `compile` also takes a `GaussNewton`, and whose steps are quicker.

    Args:
        data: A `LiftedPDE`, or a `TimePDE` to be made into one.
        net: A `LiftedFNN`, or the `net` of a model from `solve` or `load`.

    Attributes:
        clock: Its `seconds()` says where the training time went.
    """

    opt_name: Any

    def __init__(self, data: Any, net: OurNetwork, clock: Clock | None = None) -> None:
        if not isinstance(data, Batches):
            data = MultiSlabPDE.of(data, net) if isinstance(net, MultiSlabFNN) else LiftedPDE(data, net)
        super().__init__(data=data, net=net)
        self.clock = clock or Clock()
        self._squared = self._stepped = False
        self._recent: list[tuple[np.ndarray, np.ndarray, NetworkErrors]] = []

    def compile(
        self,
        optimizer: Any,
        lr: Any = None,
        loss: Any = "MSE",
        metrics: Any = None,
        decay: Any = None,
        loss_weights: Any = None,
        external_trainable_variables: Any = None,
        verbose: int = 1,
    ) -> None:
        """As `dde.Model.compile`, but the metrics and unknowns of the last call stay. Give [] to drop them."""
        metrics = self.metrics if metrics is None else metrics
        unknowns = (
            self.external_trainable_variables if external_trainable_variables is None else external_trainable_variables
        )
        super().compile(
            optimizer=optimizer,
            lr=lr,
            loss=loss,
            metrics=metrics,
            decay=decay,
            loss_weights=loss_weights,
            external_trainable_variables=unknowns,
            verbose=verbose,
        )

    def _prepare(self, lr: Any, loss_fn: Any, decay: Any) -> None:
        self.data.require_unchanged(self.net)
        loss_weights_of(self)
        chosen, self._recent = self.opt_name, []
        self._squared, self._stepped = loss_fn is dde.losses.mean_squared_error, False
        newton = isinstance(chosen, GaussNewton)
        if newton and not self._squared:
            raise SetupError("Gauss-Newton minimises squared errors. Leave loss='MSE', or use tal.SOAP.")
        for term in self.data.problem.coupled:
            if newton or term.divisible:
                remedy = "Write it point by point." if term.divisible else "Use tal.SOAP or a Keras optimizer."
                raise SetupError(
                    f"{term.name} couples points, as a mean over them or their number does, so its gradient would be "
                    f"wrong. {remedy}"
                )
        # DeepXDE builds its other functions only for an optimizer that it knows.
        self._compile_as_deepxde(*(("sgd", 1.0, loss_fn, None) if newton else (chosen, lr, loss_fn, decay)))
        whole = isinstance(self.data, LiftedPDE) and not self.data.sampling.conservation
        compilable = (
            self.compiles_steps and whole and self._squared and not dde.optimizers.is_external_optimizer(chosen)
        )
        variables.ready_for_optimizers(unknowns := self.external_trainable_variables)
        if unknowns and not newton and isinstance(self.data, MultiSlabPDE):
            warnings.warn(
                "This fit has windows of time, which hold no readings, so its unknowns would drift. Give compile "
                "external_trainable_variables=[].",
                stacklevel=4,
            )
        if newton:
            check_parameters(max(net.stack.size for net in networks_of(self.net)) + sum(map(variables.size, unknowns)))
            self._later_optimizers = [copy(chosen) for _ in networks_of(self.net)[1:]]
            self.opt, self.train_step = chosen, self._newton_step
        elif compilable:
            trained = [*self.net.trained_weights, *unknowns]
            tensors = [w.value for w in self.net.trained_weights] + unknowns
            step = compiled_step(partial(loss_gradient, self.data, tensors, loss_weights_of(self)), self.opt, trained)
            self.train_step = lambda x, _, point_data: step(x, point_data)

    def _errors(self, data: LiftedPDE, batch: Batch) -> NetworkErrors:
        """The last few are kept: a batch serves as a control, then for a step, then for the loss history."""
        weights, lifting = loss_weights_of(self), data.net.lifting_weights
        state = np.r_[weights, variables.flatten(lifting) if lifting else []]
        for points, old_state, problem in self._recent:
            if points is batch[0] and np.array_equal(state, old_state):
                return problem
        # A window has no readings, so nothing in it determines the unknowns.
        unknowns = self.external_trainable_variables if data.problem is data.problem.whole else []
        problem = batch_errors(data, batch, weights, unknowns)
        self._recent = [*self._recent[-2:], (batch[0], state, problem)]
        return problem

    def _newton_step(self, x: np.ndarray, _: Any, point_data: np.ndarray) -> None:
        optimizers = [self.opt, *self._later_optimizers]
        for optimizer, (data, batch) in zip(optimizers, self.data.pieces((x, None, point_data)), strict=True):
            self._step_window(optimizer, data, batch)

    def _step_window(self, optimizer: GaussNewton, data: LiftedPDE, batch: Batch) -> None:
        problem, following = self._errors(data, batch), self.train_state.step + 1
        control = Deferred(lambda: self._errors(data, data.draw(following)), problem) if self.data.resampled else None
        theta = problem.pack(data.net.trained_weights)
        try:
            with np.errstate(all="ignore"):  # A trial step may overflow; it is then rejected.
                # On a plane the weights that act most must also grow most, to sharpen the front.
                # Damping them by their effect stalls that.
                theta = optimizer.step(theta, problem, control, data.domain.nontemporal_dim > 1, len(problem.units))
        finally:
            problem.unpack(theta, data.net.trained_weights)

    def _train_step(self, inputs: Any, targets: Any, auxiliary_vars: Any) -> None:
        with nullcontext() if self._stepped else self.clock("compile"), variables.remembered():
            self.train_step(inputs, targets, auxiliary_vars)
        self._stepped = True

    def _outputs_losses(self, training: bool, inputs: Any, targets: Any, auxiliary_vars: Any) -> tuple[Any, Any]:
        if not self._squared:
            return super()._outputs_losses(
                training=training, inputs=inputs, targets=targets, auxiliary_vars=auxiliary_vars
            )
        with np.errstate(all="ignore"), parallel.shared_cores(), variables.remembered():
            pieces = self.data.pieces((inputs, None, auxiliary_vars))
            losses = [term_losses(data, self._errors(data, batch)) for data, batch in pieces]
            return self.net.evaluate(inputs), np.mean(losses, axis=0)

    def train(self, *args: Any, **kwargs: Any) -> Any:
        with self.clock("pde"):
            return super().train(*args, **kwargs)

    @property
    def solved_domain(self) -> Domain:
        """The whole time span, even while `solve` trains one window of it."""
        return self.data.problem.whole.domain if isinstance(self.data, LiftedPDE) else self.net.domain
