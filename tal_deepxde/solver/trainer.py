"""Passes take turns on one model, whose `data` and `net` are those of the pass under way."""

import sys
from collections.abc import Callable
from typing import Any

from ..backend import dde
from ..nn.growing import take_over
from ..nn.slabs import MultiSlabFNN
from ..optimizers.gauss_newton import GaussNewton
from ..problem.scales import Scales
from ..settings import Settings
from ..training.model import Model
from ..training.multi_slab_pde import MultiSlabPDE
from ..training.noise import NoiseWeighting
from ..training.resampler import MeasureWeightedResampler
from .passes import Pass, new_network


class _Until(dde.callbacks.Callback):
    """Ends a call of `train`. It comes last, so that it can tell its own stop from another callback's."""

    def __init__(self, done: Callable[[], bool]) -> None:
        super().__init__()
        self.done, self.stopped = done, False

    def on_epoch_end(self) -> None:
        self.stopped = self.done() and not self.model.stop_training
        if self.stopped and self.model.losshistory.steps[-1] != self.model.train_state.step:
            self.model._test(verbose=0)
        self.model.stop_training |= self.stopped

    def on_train_end(self) -> None:
        if self.stopped:
            self.model.stop_training = False


class Trainer:
    """`first` is the pass on the whole time span, which has entered the model already."""

    def __init__(self, model: Model, first: Pass) -> None:
        self.model, self.first, self.current = model, first, first
        self.passes, self.earlier_work, self.first_step = 1, 0.0, 0  # The last two are of the pass under way.

    @property
    def work(self) -> float:
        return self.earlier_work + self.current.cost(self.model.train_state.step - self.first_step)

    def train(self, stages: int, callbacks: list[Any]) -> None:
        """Until so many stages of the pass under way have ended, or a callback stops it."""
        passed, model = self.current, self.model
        until = _Until(lambda: len(passed.data.stages) >= stages)
        steps = [passed.continuation, MeasureWeightedResampler(), *callbacks, until]
        if passed.settings.by_noise and passed.problem.observations:
            steps.insert(0, NoiseWeighting(self.first_step))
        while not until.done() and not model.stop_training:
            model.train(
                iterations=sys.maxsize,
                display_every=max(5, passed.settings.iterations // 40),
                callbacks=steps,
                verbose=0,
            )

    def start(self, scales: Scales, settings: Settings, seed: int, net: Any = None, optimizer: Any = None) -> Pass:
        """Makes a pass, by default with a new network, and lets it enter the model."""
        net = net or new_network(scales.problem, settings, sorted(self.first.net.positive), seed)
        passed = Pass(scales, settings, net, self.first.continuation.viscosity, seed)
        self.earlier_work, self.first_step = self.work, self.model.train_state.step
        self.passes += 1
        self.current = passed
        passed.enter(self.model, optimizer)
        return passed

    def go_on(self, passed: Pass, settings: Settings) -> None:
        """Further stages, on the same network or on a wider copy of it."""
        same = settings.network == passed.settings.network
        optimizer = GaussNewton(self.model.opt.damping if same else 1e-4, settings.corrections)
        following = self.start(passed.scales, settings, passed.data.seed, passed.net if same else None, optimizer)
        if not same:
            take_over(following.net, passed.net)
        following.data.set_scales(passed.data.get_scales())
        following.continuation.go_on_from(passed.continuation)

    def assemble(self, passes: list[Pass]) -> None:
        """The model becomes these windows of time."""
        model, last = self.model, passes[-1]
        if last.problem is not last.problem.whole:
            model.net = MultiSlabFNN([passed.net for passed in passes])
            model.data = MultiSlabPDE([passed.data for passed in passes], model.net)
            model.compile(
                GaussNewton(corrections=last.settings.corrections), loss_weights=model.loss_weights, verbose=0
            )
        elif last.data is not model.data:
            last.enter(model)
        model.earlier, model.settings = (), last.settings
