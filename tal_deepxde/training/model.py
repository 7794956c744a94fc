"""The `dde.Model` that takes Gauss-Newton steps, and quicker steps with any other optimizer."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import parallel
from ..backend import dde, variables
from ..backend.gradient import compiled_step
from ..backend.types import FrameworkOptimizer, UserFunction, Variable
from ..errors import SetupError
from ..geometry.domain import Domain
from ..nn.slabs import OurNetwork, networks_of
from ..optimizers.gauss_newton import GaussNewton, check_parameters
from ..optimizers.newton import Newton
from .batch_residuals import batch_residuals, term_losses
from .batches import Batch, Batches
from .clock import Clock
from .least_squares import DeferredResiduals, NetworkResiduals
from .lifted_pde import LiftedPDE
from .multi_slab_pde import data_for
from .tensor_losses import loss_gradient
from .verdict import Diagnosed

if TYPE_CHECKING:
    from ..settings import Settings

_KEPT_BATCHES = 3  # A batch tests one step, is fitted by the next, and then gives the loss history its entry.


def loss_weights_of(model: dde.Model) -> np.ndarray:
    """The weights that `compile` was given, or ones."""
    count = model.data.loss_count
    weights = np.ones(count) if model.loss_weights is None else np.asarray(model.loss_weights, float)
    if weights.shape != (count,) or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise SetupError(f"loss_weights is {model.loss_weights!r}. Give {count} numbers, none below zero.")
    return weights


class _KeptResiduals(NamedTuple):
    """A batch's least-squares problem, with the loss weights and the feature maps' state for which it was made."""

    x: np.ndarray
    depends_on: np.ndarray
    residuals: NetworkResiduals


class Model(Diagnosed):
    """A `dde.Model` whose `compile` also takes a `GaussNewton`, and whose steps are quicker.

    Args:
        data: A `LiftedPDE`, or a `PDE` or `TimePDE` to be made into one.
        net: A `LiftedFNN`, or the `net` of a model from `solve` or `load`.
        clock: One on which earlier work has been timed.

    Attributes:
        clock: Its `seconds()` says where the training time went.
        settings: After `solve`, those of its last training run.
        work: After `solve`, what it spent, in the unit of `max_work`.

    Example:
        >>> untrained = tal.Model(data, tal.LiftedFNN(data.geom, seed=0))
        >>> untrained.compile(tal.GaussNewton(), loss_weights=[1, 10, 10], verbose=0)
        >>> history, _ = untrained.train(3, verbose=0)
        >>> bool(sum(history.loss_train[-1]) < sum(history.loss_train[0]))
        True
    """

    opt_name: GaussNewton | FrameworkOptimizer | str
    settings: "Settings"
    work: float

    def __init__(self, data: dde.data.PDE | Batches, net: OurNetwork, clock: Clock | None = None) -> None:
        if not isinstance(data, Batches):
            data = data_for(data, net)
        super().__init__(data=data, net=net)
        self.clock = clock or Clock()
        self._loss_is_squared = False
        self._has_stepped = False  # since it was compiled. The first step traces, and so counts as compiling.
        self._kept: list[_KeptResiduals] = []
        self._later_optimizers: list[GaussNewton] = []  # for the time slabs after the first

    def compile(
        self,
        optimizer: GaussNewton | FrameworkOptimizer | str,
        lr: float | None = None,
        loss: UserFunction = "MSE",
        metrics: Sequence[UserFunction] | None = None,
        decay: tuple[object, ...] | None = None,
        loss_weights: Sequence[float] | None = None,
        external_trainable_variables: Variable | list[Variable] | None = None,
        verbose: int = 1,
    ) -> None:
        """As `dde.Model.compile`, but the metrics and the unknowns of the last call stay. Give [] to drop them."""
        if metrics is None:
            metrics = self.metrics
        if external_trainable_variables is None:
            external_trainable_variables = self.external_trainable_variables
        super().compile(
            optimizer=optimizer,
            lr=lr,
            loss=loss,
            metrics=metrics,
            decay=decay,
            loss_weights=loss_weights,
            external_trainable_variables=external_trainable_variables,
            verbose=verbose,
        )

    def _prepare(self, lr: float | None, loss_fn: UserFunction, decay: tuple[object, ...] | None) -> None:
        """Make the training step. DeepXDE's `compile` calls this in place of its own method for the backend."""
        self.data.require_unchanged(self.net)
        loss_weights_of(self)  # to refuse faulty ones now
        self._kept = []
        self._loss_is_squared = loss_fn is dde.losses.mean_squared_error
        self._has_stepped = isinstance(self.opt_name, Newton)  # Its first step is all of the training.
        if isinstance(self.opt_name, GaussNewton):
            self._prepare_gauss_newton(self.opt_name, loss_fn)
        else:
            self._prepare_framework_optimizer(lr, loss_fn, decay)

    def _refuse_coupled_terms(self, any_term: bool) -> None:
        """The gradient is taken point by point: always for a divisible term, and under Gauss-Newton for any."""
        for term in self.data.problem.coupled:
            if any_term or term.divisible:
                remedy = "Write it point by point." if term.divisible else "Use tal.SOAP or a Keras optimizer."
                raise SetupError(
                    f"{term.name} couples points, as a mean over them or their number does, so its gradient would be "
                    f"wrong. {remedy}"
                )

    def _prepare_gauss_newton(self, optimizer: GaussNewton, loss_fn: UserFunction) -> None:
        if not self._loss_is_squared:
            raise SetupError("Gauss-Newton minimises squared errors. Leave loss='MSE', or use tal.SOAP.")
        self._refuse_coupled_terms(any_term=True)
        self._compile_as_deepxde(
            "sgd", 1.0, loss_fn, None
        )  # It builds its other functions only for its own optimizers.
        unknowns = self.external_trainable_variables
        variables.ready_for_optimizers(unknowns)
        nets = networks_of(self.net)
        for net in nets:
            *others, last = net.stack.widths
            check_parameters([*others, last + sum(variables.size(unknown) for unknown in unknowns)])
        self._later_optimizers = [copy(optimizer) for _ in nets[1:]]
        self.opt = optimizer
        self.train_step = self._gauss_newton_step

    def _prepare_framework_optimizer(
        self, lr: float | None, loss_fn: UserFunction, decay: tuple[object, ...] | None
    ) -> None:
        self._refuse_coupled_terms(any_term=False)
        self._compile_as_deepxde(self.opt_name, lr, loss_fn, decay)
        unknowns = self.external_trainable_variables
        variables.ready_for_optimizers(unknowns)
        if unknowns and self.data.slabs[0].problem.is_slab:
            warnings.warn(
                "This fit has time slabs, which hold no observations, so its unknowns would drift. Give compile "
                "external_trainable_variables=[].",
                stacklevel=5,
            )
        # Our compiled step shares the points among the cores, which a sum of squares over single points allows.
        separable = isinstance(self.data, LiftedPDE) and self._loss_is_squared and not self.data.sampling.conservation
        if separable and self.compiles_steps and not dde.optimizers.is_external_optimizer(self.opt_name):
            tensors = [weight.value for weight in self.net.trained_weights] + unknowns
            gradient = partial(loss_gradient, self.data, tensors, loss_weights_of(self))
            step = compiled_step(gradient, self.opt, [*self.net.trained_weights, *unknowns])
            self.train_step = lambda x, _, point_data: step(x, point_data)

    def residuals_on(self, data: LiftedPDE, batch: Batch) -> NetworkResiduals:
        """The least-squares problem of one time slab on a batch. The last few are kept."""
        loss_weights = loss_weights_of(self)
        lifting_weights = data.net.lifting_weights
        depends_on = np.concatenate([loss_weights, variables.flatten(lifting_weights) if lifting_weights else []])
        for kept in self._kept:
            if kept.x is batch.x and np.array_equal(depends_on, kept.depends_on):
                return kept.residuals
        # A slab has no observations, so nothing in it determines the unknowns.
        unknowns = [] if data.problem.is_slab else self.external_trainable_variables
        residuals = batch_residuals(data, batch, loss_weights, unknowns)
        self._kept = [*self._kept, _KeptResiduals(batch.x, depends_on, residuals)][-_KEPT_BATCHES:]
        return residuals

    def _gauss_newton_step(self, x: np.ndarray, _: None, point_data: np.ndarray) -> None:
        optimizers = [self.opt, *self._later_optimizers]
        for optimizer, (data, batch) in zip(optimizers, self.data.pieces(Batch(x, None, point_data)), strict=True):
            self._step_on_slab(optimizer, data, batch)

    def _step_on_slab(self, optimizer: GaussNewton, data: LiftedPDE, batch: Batch) -> None:
        """One step, which is tested on the next batch if the points are resampled."""
        residuals = self.residuals_on(data, batch)
        next_step = self.train_state.step + 1
        control = None
        if self.data.resampled:
            control = DeferredResiduals(lambda: self.residuals_on(data, data.draw(next_step)), residuals)
        # Beyond one dimension, the weights that act most must also grow most, to sharpen a front. Marquardt's damping,
        # which is in proportion to their effect, stalls that. The inputs for a thin layer of material act far more
        # than any others, and there it is the isotropic damping that stalls.
        isotropic = data.domain.nontemporal_dim > 1 and not data.net.architecture.interfaces
        theta = residuals.pack(data.net.trained_weights)
        try:
            with np.errstate(all="ignore"):  # A trial step may overflow, and is then rejected.
                theta = optimizer.step(theta, residuals, control, isotropic, len(residuals.units), residuals.grouping)
        finally:
            residuals.unpack(theta, data.net.trained_weights)

    def _train_step(self, inputs: np.ndarray, targets: None, auxiliary_vars: np.ndarray) -> None:
        timing = nullcontext() if self._has_stepped else self.clock("compile")
        with timing, variables.cached_reads():
            self.train_step(inputs, targets, auxiliary_vars)
        self._has_stepped = True

    def _outputs_losses(
        self, training: bool, inputs: np.ndarray, targets: np.ndarray | None, auxiliary_vars: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution and the losses for DeepXDE's history. Squared losses are computed in NumPy, with no tracing."""
        if not self._loss_is_squared:
            outputs, losses = super()._outputs_losses(
                training=training, inputs=inputs, targets=targets, auxiliary_vars=auxiliary_vars
            )
            return outputs, losses
        with np.errstate(all="ignore"), parallel.shared_cores(), variables.cached_reads():
            pieces = self.data.pieces(Batch(inputs, None, auxiliary_vars))
            by_slab = [term_losses(data, self.residuals_on(data, batch)) for data, batch in pieces]
            return self.net.evaluate(inputs), np.mean(by_slab, axis=0)

    def train(self, *args: object, **kwargs: object) -> tuple[dde.model.LossHistory, dde.model.TrainState]:
        """As `dde.Model.train`, on the clock."""
        with self.clock("pde"):
            history, state = super().train(*args, **kwargs)
        return history, state

    @property
    def solved_domain(self) -> Domain:
        """The whole time span, even while `solve` trains one slab of it."""
        return self.data.problem.whole.domain if isinstance(self.data, LiftedPDE) else super().solved_domain
