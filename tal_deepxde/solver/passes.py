"""A pass: one network, trained through the stages of its settings on one window of time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.variables import read
from ..nn.lifted import LiftedFNN
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.soap import SOAP
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..settings import Settings, describe
from ..training.continuation import ViscosityContinuation
from ..training.lifted_pde import LiftedPDE
from ..training.model import Model
from .budget import work_of_step


def _loss_weights(data: LiftedPDE, settings: Settings) -> list[float]:
    """The boundary weight is shared among an output's conditions by their numbers of points."""
    conditions = data.problem.conditions
    rows = [c.size(data.sampling) / c.points_per_row if c.kind == "boundary" else 0 for c in conditions]
    # On an outline, a condition with fixed points is as common as any, and has more of them.
    if data.domain.steady or not data.domain.is_box:
        rows = [sum(region.share for region in c.regions) if c.kind == "boundary" else 0 for c in conditions]
    weights = [1.0] * (data.loss_count - len(conditions))
    for condition, own in zip(conditions, rows, strict=True):
        shared = sum(n for c, n in zip(conditions, rows, strict=True) if c.component == condition.component)
        share = own / shared if own else 1.0
        weights.append(getattr(settings, f"{condition.kind}_weight") * share)
    return weights


def new_network(problem: Problem, settings: Settings, positive: Sequence[int], seed: int) -> LiftedFNN:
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
    return problem.transforms.apply_to(net)


def compile_for(model: Model, settings: Settings, optimizer: Any = None, **options: Any) -> None:
    newton = settings.optimizer == "gauss-newton"
    optimizer = optimizer or (GaussNewton(corrections=settings.corrections) if newton else SOAP())
    if newton:
        optimizer.memory.weight = settings.memory
    model.compile(optimizer, loss_weights=_loss_weights(model.data, settings), verbose=0, **options)
    model.settings = settings


class Pass:
    """It is trained by making it the model's, with `enter`."""

    def __init__(self, scales: Scales, settings: Settings, net: LiftedFNN, viscosity: Viscosity, seed: int) -> None:
        self.problem, self.scales, self._planned, self.net = scales.problem, scales, settings, net
        self.data = LiftedPDE(self.problem, net, settings.sampling, seed=seed, scaled=settings.scaled, scales=scales)
        self.data.ridge = settings.ridge * settings.data_weight
        self.data.smoothness = settings.smoothness * settings.data_weight
        self.continuation = ViscosityContinuation(viscosity, settings.stages, settings.meshing, settings.fitting)
        self._unknowns: list[np.ndarray] = []  # their values when the scales were measured

    @property
    def settings(self) -> Settings:
        """With the steps that each stage has really taken."""
        return replace(self._planned, stages=tuple(self.continuation.stages))

    @property
    def end(self) -> float:
        return self.problem.domain.end

    def enter(self, model: Model, optimizer: Any = None, **options: Any) -> None:
        model.data, model.net = self.data, self.net
        compile_for(model, self.settings, optimizer, **options)
        self.continuation.set_model(model)
        self._unknowns = self._unknowns or [read(v) for v in model.external_trainable_variables]

    def cost(self, steps: int | None = None) -> float:
        """The work of so many steps; by default, of all that were planned."""
        return (self._planned.iterations if steps is None else steps) * work_of_step(self.problem.whole, self._planned)

    def seen(self, points: np.ndarray | None = None) -> np.ndarray:
        """What `Scales` can learn from this network."""
        return self.net.evaluate(self.scales.sample_points if points is None else points).T.astype(float)

    def get_state(self, ended: dict[str, Any] | None = None) -> dict[str, Any]:
        """`ended` is the continuation's snapshot at its end, if the network has been trained on since."""
        continuation = self.continuation.get_state()
        if ended is not None:
            continuation |= {"now": ended, "good": None}
        return {
            "span": self.problem.domain.span,
            "settings": describe(self.settings),
            "seed": self.data.seed,
            "seen": self.scales.seen,
            "unknowns": self._unknowns,
            "apart": self.problem.whole.is_fit and self.problem is not self.problem.whole,
            "scales": self.data.get_scales(),
            "continuation": continuation,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Once it has entered the model."""
        self.data.set_scales(state["scales"])
        self.continuation.set_state(state["continuation"])
