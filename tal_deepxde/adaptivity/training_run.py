"""A training run: one network, trained through the stages of its settings on one time slab."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..backend import dde
from ..backend.types import UserFunction, Variable
from ..backend.variables import read
from ..nn.lifted import LiftedFNN
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.newton import Newton
from ..optimizers.soap import SOAP
from ..problem.conditions import Condition
from ..problem.observations import ObservationWeights
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..training.continuation import ContinuationState, Snapshot, ViscosityContinuation
from ..training.feature_sampling import feature_loss_weights
from ..training.lifted_pde import LiftedPDE, LossScaling
from ..training.model import Model
from ..training.noise import NoiseWeighting
from ..training.resampler import MeasureWeightedResampler
from .budget import work_of_step

_HISTORY_ENTRIES = 40  # in DeepXDE's loss history, for a run that is long enough


def new_network(problem: Problem, settings: Settings, positive: Sequence[int], seed: int) -> LiftedFNN:
    """A network with random weights, and with the user's transforms."""
    net = LiftedFNN(
        problem.domain,
        problem.outputs,
        positive=positive,
        seed=seed,
        architecture=settings.network,
        coordinate=settings.coordinate_on(problem.domain),
        periodic=settings.periodic,
        dtype=problem.dtype,
    )
    problem.transforms.apply_to(net)
    return net


def _boundary_extent(condition: Condition) -> float:
    """How much of the boundary a condition covers, in sides of a box."""
    if condition.kind != "boundary":
        return 0
    return sum(region.share for region in condition.regions)


def _loss_weights(data: LiftedPDE, settings: Settings) -> list[float]:
    """The weight of each loss. An output's boundary conditions share the boundary weight by their extents."""
    if settings.network.random_features:
        return feature_loss_weights(data.problem, data.loss_count)
    by_kind = {"initial": settings.initial_weight, "boundary": settings.boundary_weight, "data": settings.data_weight}
    conditions = data.problem.conditions
    extents = {condition: _boundary_extent(condition) for condition in conditions}
    weights = [1.0] * (data.loss_count - len(conditions))
    for condition in conditions:
        of_its_output = sum(extents[other] for other in conditions if other.component == condition.component)
        share = extents[condition] / of_its_output if extents[condition] else 1.0
        weights.append(by_kind[condition.kind] * share)
    return weights


def compile_for(
    model: Model,
    settings: Settings,
    optimizer: GaussNewton | None = None,
    metrics: Sequence[UserFunction] | None = None,
    external_trainable_variables: list[Variable] | None = None,
) -> None:
    """Compile a model with the loss weights that the settings give, and by default with a new optimizer."""
    if optimizer is None and settings.optimizer == "gauss-newton":
        optimizer = Newton() if settings.network.random_features else GaussNewton(corrections=settings.corrections)
    if optimizer is not None:
        optimizer.memory.weight = settings.memory
    model.compile(
        optimizer or SOAP(precondition_vectors=settings.precondition_biases),
        loss_weights=_loss_weights(model.data, settings),
        metrics=metrics,
        external_trainable_variables=external_trainable_variables,
        verbose=0,
    )
    model.settings = settings


@dataclass(frozen=True)
class RunRecord:
    """All that is needed to make a `TrainingRun` again as it was, without its network and its traced functions.

    Attributes:
        span: The start and the end of its time slab.
        earlier_values: The values of an earlier attempt from which its scales were measured, if any.
        unknowns: Their values when those scales were measured.
        unknowns_held: Whether it is a slab of a fit, which leaves out the observations.
        error_ratio: If it has been assessed.
    """

    span: tuple[float, float]
    settings: Settings
    seed: int
    earlier_values: np.ndarray | None
    unknowns: list[np.ndarray]
    unknowns_held: bool
    scaling: LossScaling
    continuation: ContinuationState
    error_ratio: float | None = None


class _StopWhen(dde.callbacks.Callback):
    """Ends a call of `train` once `done()`. It comes last, so that it can tell its own stop from another callback's."""

    def __init__(self, done: Callable[[], bool]) -> None:
        super().__init__()
        self.done = done
        self.stopped = False

    def on_epoch_end(self) -> None:
        self.stopped = self.done() and not self.model.stop_training
        if not self.stopped:
            return
        if self.model.losshistory.steps[-1] != self.model.train_state.step:
            self.model._test(verbose=0)  # DeepXDE records the last step only if it knew that to be the last.
        self.model.stop_training = True

    def on_train_end(self) -> None:
        if self.stopped:
            self.model.stop_training = False


class TrainingRun:
    """A network with its data and its continuation. The runs of a solve take turns in one model."""

    def __init__(
        self,
        scales: Scales,
        settings: Settings,
        net: LiftedFNN,
        viscosity: Viscosity,
        seed: int,
        observation_weights: ObservationWeights | None = None,
    ) -> None:
        self.problem = scales.problem
        self.scales = scales
        self.net = net
        self.data = LiftedPDE(
            self.problem,
            net,
            settings.sampling,
            seed=seed,
            scaled=settings.scaled,
            scales=scales,
            observation_weights=observation_weights,
        )
        self.data.ridge = settings.ridge * settings.data_weight
        self.data.smoothness = settings.smoothness * settings.data_weight
        self.data.layer_penalty = settings.layer_penalty if net._output_transform is None else 0.0
        self.continuation = ViscosityContinuation(viscosity, settings.stages, settings.meshing, settings.fitting)
        self._planned = settings
        self._first_unknowns: list[np.ndarray] = []

    @property
    def settings(self) -> Settings:
        """Its settings, with the steps that each stage has really taken."""
        return replace(self._planned, stages=tuple(self.continuation.stages))

    @property
    def end(self) -> float:
        """Of its time slab."""
        return self.problem.domain.end

    def cost(self, steps: int | None = None) -> float:
        """The work of so many of its steps, by default of all that were planned."""
        if steps is None:
            steps = self._planned.iterations
        return steps * work_of_step(self.problem.whole, self._planned)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """The solution as `Scales` takes it, (outputs, points)."""
        return self.net.evaluate(points).T.astype(float)

    def enter(
        self,
        model: Model,
        optimizer: GaussNewton | None = None,
        metrics: Sequence[UserFunction] | None = None,
        unknowns: list[Variable] | None = None,
    ) -> None:
        """Make this run the one that the model trains. By default the model keeps its metrics and its unknowns."""
        model.data = self.data
        model.net = self.net
        compile_for(model, self.settings, optimizer, metrics, unknowns)
        self.continuation.set_model(model)
        if not self._first_unknowns:
            self._first_unknowns = [read(unknown) for unknown in model.external_trainable_variables]

    def train(self, model: Model, stages: int, callbacks: Sequence[dde.callbacks.Callback], first_step: int) -> None:
        """Train until so many stages have ended, or a callback stops it. The run began at the model's `first_step`."""
        stop = _StopWhen(lambda: len(self.data.stages) >= stages)
        all_callbacks = [self.continuation, MeasureWeightedResampler(), *callbacks, stop]
        if self.settings.by_noise and self.problem.observations:
            all_callbacks.insert(0, NoiseWeighting(first_step, self.continuation))
        while not stop.done() and not model.stop_training:
            period = max(5, self.settings.iterations // _HISTORY_ENTRIES)
            model.train(iterations=sys.maxsize, display_every=period, callbacks=all_callbacks, verbose=0)

    def record(self, ended: Snapshot | None = None) -> RunRecord:
        """Its record now or, if its network may have been trained on since, as it was when it `ended`."""
        continuation = self.continuation.state
        if ended is not None:
            continuation = replace(continuation, now=ended, last_good=None)
        return RunRecord(
            span=self.problem.domain.span,
            settings=self.settings,
            seed=self.data.seed,
            earlier_values=self.scales.earlier_values,
            unknowns=self._first_unknowns,
            unknowns_held=self.problem.is_slab and self.problem.whole.is_fit,
            scaling=self.data.scaling,
            continuation=continuation,
        )
