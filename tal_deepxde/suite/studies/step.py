"""One training step at the paper's batch: ours against stock DeepXDE with the same networks."""

from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from ...backend import dde, require_tensorflow, tf
from ...mesh.forward_map import Mesh
from ...nn.lifted import LiftedFNN
from ...nn.stack import Layer, Stack
from ...problem.problem import Problem as Statement
from ...sampling.through_mesh import MeshSampler
from ...settings import Settings
from ...training.resampler import MeasureWeightedResampler
from .. import registry
from ..methods.presets import PAPER
from ..methods.stock import stock_model
from ..methods.untrained import build_model
from .request import Findings, Request

PROBLEMS = ("burgers-stationary", "sod", "burgers-2d")
_REDRAWS = 20
_ACTIVATIONS = {"fourier": lambda a: tf.sin(2 * np.pi * a), "silu": lambda a: tf.nn.silu(a), None: None}


class StockNetwork(dde.nn.NN):
    """A `LiftedFNN` of the paper's kind as a user would write it, from Keras layers, with its weights."""

    def __init__(self, net: LiftedFNN) -> None:
        super().__init__()
        assert net.coordinate is not None
        self.positive = sorted(net.positive)
        (self.coordinate,) = self._chains(net.coordinate.stack, net.coordinate.trained_weights)
        self.coordinate.trainable = False
        self.trunk, *self.branches = self._chains(net.stack, net.trained_weights)

    @staticmethod
    def _chains(stack: Stack, weights: list[Any]) -> list[Any]:
        def dense(layer: Layer) -> Any:
            made = tf.keras.layers.Dense(layer.outputs, _ACTIVATIONS[layer.activation], layer.bias is not None)
            made.build((None, layer.inputs))
            made.set_weights([weights[i].numpy() for i in (layer.kernel, layer.bias) if i is not None])
            return made

        return [tf.keras.Sequential([dense(layer) for layer in layers]) for layers in [stack.trunk, *stack.branches]]

    def call(self, inputs: Any, training: bool = False) -> Any:
        y = self.trunk(tf.concat([inputs, self.coordinate(inputs)], 1))
        columns = [branch(y) for branch in self.branches] or [y]
        return tf.concat([tf.nn.softplus(c) + 1e-5 if j in self.positive else c for j, c in enumerate(columns)], 1)


class StockGeometry(dde.geometry.GeometryXTime):
    """DeepXDE drops a random point that falls on a rectangle's corner, and then fails for want of it."""

    def random_boundary_points(self, n: int, random: str = "pseudo") -> np.ndarray:
        for _ in range(_REDRAWS):
            with suppress(ValueError):
                return super().random_boundary_points(n, random)
        return super().random_boundary_points(n, random)


def _stepper(model: Any, resampler: Any) -> Callable[[], None]:
    """What DeepXDE's training loop does for one step, already traced."""
    model.train(1, callbacks=[resampler], verbose=0)
    resampler.on_train_begin()

    def step() -> None:
        resampler.on_batch_begin()
        model._train_step(*model.data.train_next_batch(None))
        model.train_state.step += 1
        resampler.on_epoch_end()

    return step


def _stock(data: Any, settings: Settings, net: LiftedFNN) -> Callable[[], None]:
    sampling, dim = settings.sampling, net.domain.dim
    conditions = [c for c in data.bcs if sampling.boundary or isinstance(c, dde.icbc.IC)]
    # TimePDE also evaluates the residual at its boundary and initial points; that is its cost.
    geometry = StockGeometry(data.geom.geometry, data.geom.timedomain)
    data = dde.data.TimePDE(
        geometry, data.pde, conditions, sampling.interior, 2 * dim * sampling.boundary, sampling.initial, "pseudo"
    )
    model = dde.Model(data, StockNetwork(net))
    model.compile("adam", lr=1e-3, verbose=0)
    return _stepper(model, dde.callbacks.PDEPointResampler(1))


def steppers(name: str) -> dict[str, Callable[[], None]]:
    """A step of the lifted stage, resampling and optimizer included, for "tal" and for "stock".

    "small_stock" is a step of the suite's `deepxde` method.
    """
    require_tensorflow("The step study")
    benchmark, settings = registry.find("problem", name), PAPER[name].settings
    data = benchmark.data(benchmark.viscosity)
    model = build_model(Statement(data, len(benchmark.variables)), settings, positive=benchmark.positive)
    assert settings.meshing is not None
    model.net.coordinate.fitted.assign(1)
    mesh = Mesh.uniform(model.net.domain.dim, settings.meshing.nodes, settings.meshing.levels)
    model.data.sampler = MeshSampler(model.net.domain, mesh)
    small = stock_model(data, len(benchmark.variables), seed=0)
    small.compile("adam", lr=1e-3, verbose=0)
    return {
        "stock": _stock(data, settings, model.net),
        "tal": _stepper(model, MeasureWeightedResampler()),
        "small_stock": _stepper(small, dde.callbacks.Callback()),
    }


def step(request: Request) -> Findings:
    """The median of steps that take turns, so that a busy moment slows all alike."""
    rows = []
    for name in PROBLEMS[:1] if request.preset == "smoke" else PROBLEMS:
        functions = steppers(name)
        times: dict[str, list[float]] = {kind: [] for kind in functions}
        for _ in range(request.iterations or 10):
            for kind, function in functions.items():
                start = perf_counter()
                function()
                times[kind].append(1e3 * (perf_counter() - start))
        medians = {f"{kind}_ms": float(np.median(own)) for kind, own in times.items()}
        rows.append({"problem": name, **medians, "speedup": medians["stock_ms"] / medians["tal_ms"]})
    return pd.DataFrame(rows), None
