"""Continuation in the viscosity: Algorithm 1 of the paper in its multistage form, as a DeepXDE callback."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

import numpy as np

from ..backend import classes, dde, variables
from ..backend.types import FrameworkOptimizer, Variable
from ..errors import MeshError, SetupError, TrainingError
from ..mesh.build import check_meshing
from ..mesh.meshing import Meshing, default_meshing
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.newton import Newton
from ..optimizers.state import restart, slow_down
from ..problem.terms import Smoothing
from ..problem.viscosity import Viscosity
from ..sampling.choice import choose_sampler
from ..sampling.sampler import SamplerState
from .adaptation import current_solution, refit_coordinate
from .batch_residuals import batch_losses, term_losses
from .clock import Clock
from .convergence import PLATEAU_STEPS, PLATEAU_STEPS_WITH_MATERIALS, Convergence, StagePosition, monitored_values
from .coordinate_fit import CoordinateFit
from .lifted_pde import LiftedPDE
from .model import loss_weights_of
from .resampler import lifted_data
from .stages import Fitting, Stage, StageRecord, check_stages

_RETRIES = 2  # of a stage that fails
_DIVERGED = 100  # A stage has failed if it ends with this many times the loss that it began with.
_NAN_PERIOD = 25  # steps from one look for NaN to the next, under an optimizer whose steps are cheap
_STEPS_WITHOUT_MEMORY = 6  # with which Gauss-Newton begins a stage, so that they can be long
_FIRST_STEPS_WITHOUT_MEMORY = 30
_MONITORED_POINTS = 8192  # at which the solution's changes are measured


@dataclass(frozen=True)
class Snapshot:
    """All that training changes, at one moment.

    Attributes:
        values: Those of the network's weights, then of the unknowns, then of the viscosity.
        solution: At the end of a stage, the solution at the monitored points.
    """

    values: list[np.ndarray]
    sampler: SamplerState
    smoothing: Smoothing
    solution: np.ndarray | None = None


@dataclass(frozen=True)
class ContinuationState:
    """How far a continuation has got.

    Attributes:
        last_good: That to which a stage that fails goes back.
        position: The steps that are done, without those of failed attempts.
        attempt: How often the stage under way has failed.
        record: Of the stage under way, or None between two stages.
        stages: The records of those that have ended.
    """

    now: Snapshot
    last_good: Snapshot | None
    position: int
    attempt: int
    record: StageRecord | None
    stages: list[StageRecord]
    convergence: Convergence | None


class ViscosityContinuation(dde.callbacks.Callback):
    """A DeepXDE callback that lowers the viscosity stage by stage, and adapts the points and the inputs in between.

    A stage that fails starts again from the end of the one before, more gently, twice at most. Steps after the last
    stage continue it.

    Args:
        viscosity: The `Viscosity` that `pde` uses.
        stages: `(viscosity, iterations)` pairs, or `Stage`s. The last is at the target.
        meshing: How meshes are built. `None` keeps the points uniform. By default as in `solve`.
        fitting: How the coordinate network is fitted, if the network has one.

    Example:
        >>> from tal_deepxde.settings import Fitting
        >>> continuation = tal.ViscosityContinuation(nu, [(0.02, 2), (0.005, 2)], fitting=Fitting(iterations=2))
        >>> untrained = tal.Model(data, tal.LiftedFNN(data.geom, seed=0))
        >>> untrained.compile(tal.GaussNewton(), loss_weights=[1, 10, 10], verbose=0)
        >>> _ = untrained.train(4, callbacks=[continuation, tal.MeasureWeightedResampler()], verbose=0)
        >>> [stage["viscosity"] for stage in untrained.data.stages]
        [0.02, 0.005]
    """

    def __init__(
        self,
        viscosity: Viscosity,
        stages: Sequence[Stage | tuple[float, int]],
        meshing: Meshing | str | None = "default",
        fitting: Fitting = Fitting(),
    ) -> None:
        super().__init__()
        self.stages = [stage if isinstance(stage, Stage) else Stage(*stage) for stage in stages]
        check_stages(self.stages)
        last = self.stages[-1].viscosity
        has_fixed_target = isinstance(viscosity, Viscosity) and viscosity.origin != "added"
        if has_fixed_target and not np.isclose(last, viscosity.target, rtol=1e-9, atol=0):
            raise SetupError(f"The last stage has viscosity {last:g}. End the stages at {viscosity!r}.")
        self.viscosity = viscosity
        self.fitting = fitting
        self._meshing = meshing
        self.convergence: Convergence | None = None  # If `solve` sets it, it decides the length of each stage.

    def init(self) -> None:
        """DeepXDE calls this when the callback gets its model."""
        data = lifted_data(self)
        if not isinstance(data, LiftedPDE):
            raise SetupError("This model has time slabs, each at its final viscosity. Leave the continuation out.")
        data.problem.require_viscosity(self.viscosity)
        data.viscosity = self.viscosity
        self.data = data
        domain = data.domain
        meshing = default_meshing(domain.dim) if isinstance(self._meshing, str) else self._meshing
        if meshing is not None and domain.supports_moving_mesh:
            check_meshing(meshing, domain.dim, data.net.output_count)
        sampler = choose_sampler(domain, data.sampling, meshing)
        self._adapts_points = sampler is not None
        if sampler is not None:  # A model that was trained before keeps its points for the first stage.
            data.sampler = sampler.with_state(data.sampler.get_state())
        self._coordinate_fit = None
        has_a_target = meshing is not None and (self.fitting.target == "solution" or data.sampler.builds_a_mesh)
        if data.net.coordinate is not None and has_a_target:
            self._coordinate_fit = CoordinateFit(data.net.coordinate, self.fitting)
        self._clock: Clock = getattr(self.model, "clock", None) or Clock()
        self._monitored_points = domain.from_unit(domain.even_points(_MONITORED_POINTS))

        # These are as in `ContinuationState`.
        self.position = 0
        self._attempt = 0
        self._record: StageRecord | None = None
        self._last_good: Snapshot | None = None

    @property
    def _ends(self) -> list[int]:
        """The position at which each stage ends."""
        return list(accumulate(stage.iterations for stage in self.stages))

    @property
    def iterations(self) -> int:
        """The steps of all stages."""
        return self._ends[-1]

    @property
    def stage(self) -> int:
        """The index of the stage under way."""
        return min(int(np.searchsorted(self._ends, self.position, side="right")), len(self.stages) - 1)

    @property
    def _trained_stages(self) -> int:
        """How many stages the network has been through. A warm start counts as one."""
        return self.stage + self.stages[0].warm

    @property
    def remaining(self) -> int:
        return max(self.iterations - self.position, 0)

    def on_train_begin(self) -> None:
        self.model.stop_training = False  # A NaN at the start is dealt with like any other.

    def on_epoch_begin(self) -> None:
        while self._record is None and self.remaining:
            if self._last_good is None:
                self._last_good = self.snapshot()
            try:
                self._begin_stage()
            except (MeshError, FloatingPointError) as fault:
                self._retry_stage(str(fault))

    def on_epoch_end(self) -> None:
        if self.convergence is not None and self._record is not None:
            self._test_convergence(self.convergence)
        ending = self._record is not None and self.position + 1 == self._ends[self.stage]
        due = ending or self.model.stop_training or self.position % _NAN_PERIOD == 0
        if (due or isinstance(self._optimizer(), GaussNewton)) and not self._is_finite():
            self._retry_stage("the weights or the loss became NaN")
        elif ending:
            self._end_stage()
        else:
            self.position += 1

    def on_train_end(self) -> None:
        if not self._is_finite():
            self._retry_stage("the weights or the loss became NaN")

    def _optimizer(self) -> GaussNewton | FrameworkOptimizer | None:
        """The optimizer, unless a plain `dde.Model` has made it from a name and keeps it hidden."""
        for candidate in (self.model.opt, self.model.opt_name):
            if isinstance(candidate, GaussNewton | classes.Optimizer):
                return candidate
        return None

    def _is_finite(self) -> bool:
        """Whether all that is trained is finite, and so is the loss if DeepXDE has just computed it."""
        state = self.model.train_state
        if self.model.losshistory.steps[-1:] == [state.step] and not np.isfinite(state.loss_train).all():
            return False
        trained = [*self.data.net.trained_weights, *self.model.external_trainable_variables]
        return bool(np.isfinite(variables.flatten(trained)).all())

    def _losses(self) -> np.ndarray:
        """The weighted losses, on a batch that is the same every time."""
        with np.errstate(all="ignore"):
            if isinstance(self._optimizer(), Newton):  # That is its only batch, whose residuals the model keeps.
                return term_losses(self.data, self.model.residuals_on(self.data, self.data.draw()))
            losses: np.ndarray = batch_losses(self.data, self.data.draw(0, 2)) * loss_weights_of(self.model)
        return losses

    def loss(self) -> float:
        return float(self._losses().sum())

    def _test_convergence(self, convergence: Convergence) -> None:
        """Shorten the stage under way so that it ends now, or lengthen it, as the test asks."""
        index = self.stage
        stage = self.stages[index]
        solution = partial(monitored_values, self.data, self._monitored_points)
        is_last = index == len(self.stages) - 1
        # With subdomains, or after a warm start, no steps are spent on accuracy that was not asked for.
        is_dear = bool(self.data.net.architecture.splits) or stage.warm
        plateau_steps = PLATEAU_STEPS if self.data.interfaces is None else PLATEAU_STEPS_WITH_MATERIALS
        position = StagePosition(not self._trained_stages, is_last, is_last and not is_dear, plateau_steps)
        length = convergence.length(stage.iterations, self.model.opt.loss, solution, position)
        self.stages[index] = replace(stage, iterations=length)

    def _adapt(self, record: StageRecord) -> None:
        """Adapt the feature maps, then the points, and then the coordinate. The record gets that fit's quality."""
        data = self.data
        stage = self.stages[self.stage]
        solution = current_solution(data, self.viscosity, stage.viscosity, self._trained_stages, self._attempt)
        for feature_map in data.net.feature_maps:
            feature_map.adapt(solution, data.sampler)
        if self._adapts_points:
            with self._clock("mesh"):
                data.sampler = data.sampler.adapt(solution)
        if self._coordinate_fit is not None and self.stage > 0 and stage.refit:
            with self._clock("coordinate"):
                quality = refit_coordinate(data, self._coordinate_fit, self.stage, self._attempt)
            record["fit_error"] = quality.error
            record["folded_share"] = quality.folded_share

    def _begin_stage(self) -> None:
        data = self.data
        stage = self.stages[self.stage]
        record = StageRecord(viscosity=stage.viscosity, retries=self._attempt)
        self._adapt(record)
        self.viscosity.assign(stage.viscosity)
        data.smoothing = Smoothing(stage.blur, stage.ramp, stage.softness)
        data.batch = data.draw(self.model.train_state.step)
        if self.convergence is not None:
            self.convergence = replace(self.convergence, losses=[], values=[])
        if self._attempt or (self.stage > 0 and stage.refit):
            self._restart_optimizer()
        optimizer = self._optimizer()
        if isinstance(optimizer, GaussNewton):
            optimizer.memory.forget(_STEPS_WITHOUT_MEMORY if self._trained_stages else _FIRST_STEPS_WITHOUT_MEMORY)
        losses = self._losses()
        self._forget_best(losses)
        record["first_loss"] = float(losses.sum())
        self._record = record

    def _forget_best(self, losses: np.ndarray) -> None:
        """Make DeepXDE forget its best loss so far. An earlier stage's is of another equation, and mostly smaller."""
        state = self.model.train_state
        state.disregard_best()
        for callback in self.model.callbacks.callbacks:
            if isinstance(callback, dde.callbacks.ModelCheckpoint):
                callback.best = np.inf
                state.loss_train = losses
                state.loss_test = losses

    def _restart_optimizer(self) -> None:
        optimizer = self._optimizer()
        if optimizer is not None:
            restart(optimizer)
        else:
            warnings.warn(
                f"A plain dde.Model hides its {self.model.opt_name!r} optimizer, so it is not restarted "
                "between stages. Pass an optimizer object to compile, or use tal.Model.",
                stacklevel=2,
            )

    def _has_diverged(self, loss: float, first_loss: float) -> bool:
        """One point beside a singular corner can make a batch's loss. So Gauss-Newton's last batch must agree."""
        optimizer = self._optimizer()
        if isinstance(optimizer, GaussNewton) and np.isfinite(loss):
            loss = min(loss, optimizer.loss)
        return not loss <= _DIVERGED * first_loss

    def _end_stage(self) -> None:
        record = self._record
        assert record is not None
        loss = self.loss()
        if self._has_diverged(loss, record["first_loss"]):
            self._retry_stage(f"the loss went from {record['first_loss']:.2g} to {loss:.2g}")
            return
        solution = self.data.net.evaluate(self._monitored_points)
        change = None
        if self._last_good is not None and self._last_good.solution is not None:
            mean_change = np.abs(solution - self._last_good.solution).mean(axis=0)
            change = float(np.max(mean_change / self.data.scales.amplitude))
        self.data.stages.append({**record, "step": int(self.model.train_state.step), "loss": loss, "change": change})
        self.position += 1
        self._record = None
        self._attempt = 0
        self._last_good = replace(self.snapshot(), solution=solution)

    def _retry_stage(self, cause: str) -> None:
        """Go back to the start of the stage under way, with smaller steps.

        Raises:
            TrainingError: If it has failed too often.
        """
        index = self.stage
        which = f"Stage {index + 1} of {len(self.stages)} (viscosity {self.stages[index].viscosity:g})"
        if self._last_good is not None:
            self.restore(self._last_good)
        self.position = [0, *self._ends][index]
        del self.data.stages[index:]
        self._record = None
        self._attempt += 1
        if self._attempt > _RETRIES:
            raise TrainingError(
                f"{which} failed {self._attempt} times: {cause}. This error's `model` is the last good state, "
                f"at viscosity {float(self.viscosity):g}. Name the outputs that must stay `positive`, look for "
                "a root, logarithm or division in pde that the network's values can break, or use more stages.",
                self.model,
            )
        warnings.warn(f"{which} starts again, more gently: {cause}.", RuntimeWarning, stacklevel=2)
        self.model.stop_training = False
        optimizer = self._optimizer()
        if optimizer is not None:
            slow_down(optimizer)

    def _variables(self) -> list[Variable]:
        return [*self.data.net.all_weights, *self.model.external_trainable_variables, self.viscosity.variable]

    def snapshot(self) -> Snapshot:
        values = [variables.read(variable) for variable in self._variables()]
        return Snapshot(values, self.data.sampler.get_state(), self.data.smoothing)

    def restore(self, snapshot: Snapshot) -> None:
        for variable, value in zip(self._variables(), snapshot.values, strict=True):
            variables.assign(variable, value)
        self.data.sampler = self.data.sampler.with_state(snapshot.sampler)
        self.data.smoothing = snapshot.smoothing

    def continue_from(self, finished: "ViscosityContinuation") -> None:
        """Take over the position and the points of a continuation whose stages are the first of this one's."""
        earlier = finished.data
        self.data.sampler = earlier.sampler
        self.data.smoothing = earlier.smoothing
        self.data.anchors = earlier.anchors
        self.data.stages = list(earlier.stages)
        self.position = finished.iterations
        self._last_good = replace(self.snapshot(), solution=earlier.net.evaluate(self._monitored_points))

    @property
    def state(self) -> ContinuationState:
        return ContinuationState(
            now=self.snapshot(),
            last_good=self._last_good,
            position=self.position,
            attempt=self._attempt,
            record=self._record,
            stages=self.data.stages,
            convergence=_copy_of(self.convergence),
        )

    def resume(self, state: ContinuationState) -> None:
        self.restore(state.now)
        self._last_good = state.last_good
        self.position = state.position
        self._attempt = state.attempt
        self._record = state.record
        self.data.stages = state.stages
        self.convergence = _copy_of(state.convergence)


def _copy_of(convergence: Convergence | None) -> Convergence | None:
    return None if convergence is None else replace(convergence, losses=list(convergence.losses))
