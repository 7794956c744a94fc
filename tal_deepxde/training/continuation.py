"""Algorithm 1 of the paper with its multistage extension, as a callback."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from typing import Any

import numpy as np

from ..backend import classes, dde, variables
from ..errors import MeshError, SetupError, TrainingError
from ..mesh.build import check_meshing
from ..mesh.forward_map import Mesh
from ..mesh.meshing import Meshing, default_meshing
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.state import restart, slow_down
from ..problem.terms import Smoothing
from ..problem.viscosity import Viscosity
from ..sampling.particles import restored
from .adaptation import move_particles, move_points, refit_coordinate, sharpen_walls
from .clock import Clock
from .convergence import Convergence
from .coordinate_fit import CoordinateFit
from .least_squares import batch_losses
from .lifted_pde import LiftedPDE
from .model import loss_weights_of
from .resampler import lifted_data
from .stages import Fitting, Stage, check_stages

_RETRIES = 2
_DIVERGED = 100  # a stage that ends with this many times the loss that it began with
_NAN_PERIOD = 25
_LONG_STEPS, _FIRST_LONG_STEPS = 6, 30  # with which a stage begins, and the first


class ViscosityContinuation(dde.callbacks.Callback):
    """Lowers the viscosity stage by stage, rebuilding the mesh and the coordinate in between.

    A stage that fails starts again from the end of the one before, more gently, twice at most.
    Steps after the last stage continue it.

    Args:
        viscosity: The `Viscosity` that `pde` uses.
        stages: `(viscosity, iterations)` pairs, or `Stage`s. The last is at the target.
        meshing: How meshes are built; `None` keeps the mesh uniform. By default as in `solve`.
        fitting: How the coordinate network is fitted, if the network has one.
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
        fixed = isinstance(viscosity, Viscosity) and viscosity.origin != "added"
        if fixed and not np.isclose(last, viscosity.target, rtol=1e-9, atol=0):
            raise SetupError(f"The last stage has viscosity {last:g}. End the stages at {viscosity!r}.")
        self.viscosity, self._meshing, self.fitting = viscosity, meshing, fitting
        self.convergence: Convergence | None = None  # `solve` sets it. Each stage is then as long as that finds.

    def init(self) -> None:
        data = lifted_data(self)
        if not isinstance(data, LiftedPDE):
            raise SetupError("This model has windows of time, each at its final viscosity. Leave the continuation out.")
        self.data = data
        data.problem.require_viscosity(self.viscosity)
        data.viscosity = self.viscosity
        self.meshing = default_meshing(data.domain.dim) if isinstance(self._meshing, str) else self._meshing
        if self.meshing is not None and data.domain.supports_moving_mesh:
            check_meshing(self.meshing, data.domain.dim, data.net.width)
        self._clock = getattr(self.model, "clock", None) or Clock()
        self._fit = None if data.net.coordinate is None else CoordinateFit(data.net.coordinate, self.fitting)
        self._probes = data.domain.from_unit(data.domain.even_points(8192))
        self.position = 0  # steps done, not counting those of failed attempts
        self._attempt = 0
        self._record: dict[str, Any] | None = None  # of the stage under way
        self._good: dict[str, Any] | None = None

    @property
    def _ends(self) -> list[int]:
        return list(accumulate(stage.iterations for stage in self.stages))

    @property
    def iterations(self) -> int:
        return self._ends[-1]

    @property
    def stage(self) -> int:
        return min(int(np.searchsorted(self._ends, self.position, side="right")), len(self.stages) - 1)

    @property
    def remaining(self) -> int:
        return max(self.iterations - self.position, 0)

    def on_train_begin(self) -> None:
        self.model.stop_training = False  # A NaN at the start is dealt with like any other.

    def on_epoch_begin(self) -> None:
        while self._record is None and self.remaining:
            self._good = self._good or self.snapshot()
            try:
                self._begin_stage()
            except (MeshError, FloatingPointError) as fault:
                self._fall_back(str(fault))

    def on_epoch_end(self) -> None:
        if self.convergence is not None and self._record is not None:
            stage, last = self.stages[self.stage], self.stage + 1 == len(self.stages)
            length = self.convergence.length(
                stage.iterations, self.model.opt.loss, self._solution, last, self.stage == 0
            )
            self.stages[self.stage] = replace(stage, iterations=length)
        ending = self._record is not None and self.position + 1 == self._ends[self.stage]
        due = ending or self.model.stop_training or self.position % _NAN_PERIOD == 0
        if (due or isinstance(self._optimizer(), GaussNewton)) and not self._finite():
            self._fall_back("the weights or the loss became NaN")
        elif ending:
            self._end_stage()
        else:
            self.position += 1

    def on_train_end(self) -> None:
        if not self._finite():
            self._fall_back("the weights or the loss became NaN")

    def _optimizer(self) -> Any:
        """The optimizer, unless a plain `dde.Model` made it from a name and keeps it hidden."""
        candidates = self.model.opt, self.model.opt_name
        return next((c for c in candidates if isinstance(c, GaussNewton | classes.Optimizer)), None)

    def _finite(self) -> bool:
        state = self.model.train_state
        fresh = state.loss_train if self.model.losshistory.steps[-1:] == [state.step] else 0
        trained = [*self.data.net.trained_weights, *self.model.external_trainable_variables]
        return bool(np.isfinite(variables.flatten(trained)).all() and np.isfinite(fresh).all())

    def _solution(self) -> np.ndarray:
        return self.data.net.evaluate(self._probes) / (2 * self.data.scales.amplitude)

    def _losses(self) -> np.ndarray:
        """Weighted, on a batch that is the same every time."""
        with np.errstate(all="ignore"):
            return batch_losses(self.data, self.data.draw(0, 2)) * loss_weights_of(self.model)

    def loss(self) -> float:
        return float(self._losses().sum())

    def _begin_stage(self) -> None:
        data, stage = self.data, self.stages[self.stage]
        record: dict[str, Any] = {"viscosity": stage.viscosity, "retries": self._attempt}
        if data.net.landmarks is not None:
            with self.viscosity.at(stage.viscosity):
                sharpen_walls(data, data.net.landmarks, self.stage)
        if self.meshing is not None:
            particles = self.meshing.by_particles(data.domain)
            with self._clock("mesh"):
                if particles:
                    move_particles(data, self.stage, self._attempt)
                elif self.stage:
                    move_points(data, self.meshing, self.stage, self._attempt)
            has_a_target = self.fitting.target == "solution" or not particles
            if self.stage and stage.refit and self._fit is not None and has_a_target:
                with self._clock("coordinate"):
                    record |= refit_coordinate(data, self._fit, self.stage, self._attempt)
        self.viscosity.assign(stage.viscosity)
        data.smoothing = Smoothing(stage.blur, stage.ramp, stage.softness)
        if self.convergence is not None:
            self.convergence = replace(self.convergence, losses=[], values=[])
        data.batch = data.draw(self.model.train_state.step)
        if self._attempt or (self.stage and stage.refit):
            self._restart()
        if isinstance(optimizer := self._optimizer(), GaussNewton):
            optimizer.memory.forget(_LONG_STEPS if self.stage else _FIRST_LONG_STEPS)
        losses = self._losses()
        self._forget_best(losses)
        self._record = record | {"first_loss": float(losses.sum())}

    def _forget_best(self, losses: np.ndarray) -> None:
        """An earlier stage's loss is of another equation, and mostly smaller."""
        state = self.model.train_state
        state.disregard_best()
        for callback in self.model.callbacks.callbacks:
            if isinstance(callback, dde.callbacks.ModelCheckpoint):
                callback.best, state.loss_train, state.loss_test = np.inf, losses, losses

    def _restart(self) -> None:
        optimizer = self._optimizer()
        if optimizer is not None:
            restart(optimizer)
        else:
            warnings.warn(
                f"A plain dde.Model hides its {self.model.opt_name!r} optimizer, so it is not restarted "
                "between stages. Pass an optimizer object to compile, or use tal.Model.",
                stacklevel=2,
            )

    def _end_stage(self) -> None:
        assert self._record is not None
        loss, first = self.loss(), self._record["first_loss"]
        if not loss <= _DIVERGED * first:
            self._fall_back(f"the loss went from {first:.2g} to {loss:.2g}")
            return
        values, change = self.data.net.evaluate(self._probes), None
        if self._good is not None and self._good["probes"] is not None:
            change = float(np.max(np.abs(values - self._good["probes"]).mean(axis=0) / self.data.scales.amplitude))
        step = int(self.model.train_state.step)
        self.data.stages.append(self._record | {"step": step, "loss": loss, "change": change})
        self.position += 1
        self._record, self._attempt, self._good = None, 0, self.snapshot() | {"probes": values}

    def _fall_back(self, cause: str) -> None:
        where = f"Stage {self.stage + 1} of {len(self.stages)} (viscosity {self.stages[self.stage].viscosity:g})"
        if self._good is not None:
            self.restore(self._good)
        self.position = [0, *self._ends][self.stage]
        del self.data.stages[self.stage :]
        self._record = None
        self._attempt += 1
        if self._attempt > _RETRIES:
            raise TrainingError(
                f"{where} failed {self._attempt} times: {cause}. This error's `model` is the last good state, "
                f"at viscosity {float(self.viscosity):g}. Name the outputs that must stay `positive`, look for "
                "a root, logarithm or division in pde that the network's values can break, or use more stages.",
                self.model,
            )
        warnings.warn(f"{where} starts again, more gently: {cause}.", RuntimeWarning, stacklevel=2)
        self.model.stop_training = False
        if (optimizer := self._optimizer()) is not None:
            slow_down(optimizer)

    def _variables(self) -> list[Any]:
        return [*self.data.net.all_weights, *self.model.external_trainable_variables, self.viscosity.variable]

    def snapshot(self) -> dict[str, Any]:
        values = [variables.read(variable) for variable in self._variables()]
        points = {"mesh": self.data.mesh.nodes, "cloud": self.data.sampler.cloud}
        return {"values": values, "probes": None} | points | self.data.smoothing._asdict()

    def restore(self, snapshot: dict[str, Any]) -> None:
        for variable, value in zip(self._variables(), snapshot["values"], strict=True):
            variables.assign(variable, value)
        self.data.sampler = restored(self.data.domain, Mesh(snapshot["mesh"]), snapshot["cloud"])
        self.data.smoothing = Smoothing(*(snapshot.get(name, 0.0) for name in Smoothing._fields))

    def go_on_from(self, finished: "ViscosityContinuation") -> None:
        """Take over the place and the mesh of one whose stages are the first of ours."""
        old, data = finished.data, self.data
        data.sampler, data.smoothing = old.sampler, old.smoothing
        data.stages, self.position = list(old.stages), finished.iterations
        self._good = self.snapshot() | {"probes": old.net.evaluate(self._probes)}

    def get_state(self) -> dict[str, Any]:
        return {
            "now": self.snapshot(),
            "good": self._good,
            "position": self.position,
            "attempt": self._attempt,
            "record": self._record,
            "stages": self.data.stages,
            "convergence": self.convergence and asdict(self.convergence),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        self.restore(state["now"])
        self._good, self.position, self._attempt = state["good"], state["position"], state["attempt"]
        self._record, self.data.stages = state["record"], state["stages"]
        self.convergence = Convergence(**stored) if (stored := state.get("convergence")) else None
