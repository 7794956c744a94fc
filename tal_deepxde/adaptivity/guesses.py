"""Where a new network starts: from random weights, from a function that it is fitted to, or from an earlier model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..backend.variables import assign, read
from ..geometry.domain import Domain
from ..nn.architecture import Architecture
from ..nn.lifted import LiftedFNN
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.transforms import Transforms
from ..sampling.sampler import SamplerState
from ..settings import Settings
from ..training.outputs import fit_outputs
from .refinement import REFINING_STEPS
from .splitting import with_points_for
from .training_run import TrainingRun

_SET_BACK = 3.0  # A start from a model has failed if it ends with this many times that model's error.


class Guess:
    """No guess: a new network keeps its random weights. A subclass gives it other ones."""

    def values(self, problem: Problem) -> np.ndarray | None:
        """Those from which a problem's scales are measured, as `Scales` takes them."""
        return None

    def settings(self, settings: Settings, scales: Scales) -> Settings:
        """The settings for a run that starts from the guess, given those for a run from random weights."""
        return settings

    def initialize(self, run: TrainingRun) -> None:
        """Set the weights of a run that has not yet been trained."""

    def slab_end(self, start: float) -> float | None:
        """Where a time slab that begins at `start` had best end, if the guess tells."""
        return None

    def has_misled(self, error: float, tolerance: float) -> bool:
        """Whether the first run on a slab has ended with an error for which the guess is to blame."""
        return False

    @property
    def for_later_runs(self) -> "Guess":
        """The guess for a slab on which the first run has not served."""
        return self


@dataclass(frozen=True)
class FunctionGuess(Guess):
    """A function from points (n, columns) to values (n, outputs). Each new network is first fitted to it."""

    function: Callable[[np.ndarray], np.ndarray]

    def values(self, problem: Problem) -> np.ndarray:
        return self.function(problem.samples[problem.equation].x).T.astype(float)

    def initialize(self, run: TrainingRun) -> None:
        x = run.data.batch.x
        fit_outputs(run.net, x, self.function(x), run.scales.amplitude)


class TrainedSlab(NamedTuple):
    """One time slab of an earlier model: its network, and where its points lay."""

    net: LiftedFNN
    sampler: SamplerState


def _special_inputs(network: Architecture) -> tuple[object, ...]:
    """Those that belong to one shape, or to one set of sources and materials."""
    return network.walls, network.corners, network.pulses, network.interfaces


@dataclass(frozen=True)
class ModelGuess(FunctionGuess):
    """An earlier model. Where its network suits the problem, that is copied, and trained at the last viscosity only.

    Attributes:
        error: Its estimated error on its own problem.
        positive: The outputs that the new networks keep positive.
    """

    slabs: Sequence[TrainedSlab]
    error: float
    positive: frozenset[int]

    def _slab_on(self, domain: Domain) -> TrainedSlab | None:
        return next((slab for slab in self.slabs if slab.net.domain == domain), None)

    def settings(self, settings: Settings, scales: Scales) -> Settings:
        problem = scales.problem
        slab = self._slab_on(problem.domain)
        if slab is None:
            return settings
        net = slab.net
        coordinate = settings.coordinate_on(problem.domain) if problem.domain.supports_moving_mesh else None
        suits = (
            Transforms.of(net) == problem.transforms
            and (net.positive, net.periodic) == (self.positive, frozenset(settings.periodic))
            and _special_inputs(net.architecture) == _special_inputs(settings.network)
            and coordinate == (None if net.coordinate is None else net.coordinate.architecture)
        )
        if not suits:
            return settings
        stages = [stage for stage in settings.stages if stage.viscosity == settings.stages[-1].viscosity]
        last = replace(stages[-1], iterations=REFINING_STEPS, refit=False, warm=True)
        settings = replace(settings, stages=(last,))
        if net.architecture.splits:
            return with_points_for(net.architecture, settings, problem)
        interior = max(settings.sampling.interior, 2 * net.stack.size // problem.outputs)
        return replace(settings, network=net.architecture, sampling=replace(settings.sampling, interior=interior))

    def initialize(self, run: TrainingRun) -> None:
        slab = self._slab_on(run.problem.domain)
        if slab is None or not run.settings.stages[0].warm:
            super().initialize(run)
            return
        for weight, trained in zip(run.net.all_weights, slab.net.all_weights, strict=True):
            assign(weight, read(trained))
        run.data.sampler = run.data.sampler.with_state(slab.sampler)

    def slab_end(self, start: float) -> float | None:
        return next((slab.net.domain.end for slab in self.slabs if slab.net.domain.start == start), None)

    def has_misled(self, error: float, tolerance: float) -> bool:
        """A thin front cannot follow a change of the problem that moves it far."""
        return error > max(_SET_BACK * self.error, tolerance)

    @property
    def for_later_runs(self) -> Guess:
        return FunctionGuess(self.function)
